"""The numbers that a mode's labels stand for."""

import datetime
import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from inftucker.io.extras import require
from inftucker.io.labels.record import Labels
from inftucker.io.tables import names
from inftucker.io.tables.dates import DAY, spelled_times
from inftucker.io.tables.numerals import spelled_numbers
from inftucker.io.tables.spellings import as_text, natural

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


class Coordinates(NamedTuple):
    """A float64 per entity, in the entities' order. Times are in seconds."""

    values: np.ndarray
    is_time: bool


def coordinates(labels: Labels, mode: int) -> Coordinates | None:
    """Return where a mode's entities lie on a line, if their labels are distinct numbers or times.

    Text counts if it spells numbers, times of day or unambiguous dates.
    """
    entities = labels.entities[mode]
    found = None if entities is None or not len(entities) else _spelled(entities)
    if entities is not None and mode in labels.calendars and entities.dtype.kind == "U":
        seconds = calendar_numbers(
            entities.tolist(), "seconds since 1970-01-01", labels.calendars[mode][1]
        )
        found = Coordinates(seconds, True)
    if found is None or not np.isfinite(found.values).all():
        return None
    return found if len(np.unique(found.values)) == len(found.values) else None


def sequence(labels: Labels, mode: int, length: int) -> np.ndarray:
    """Return each entity's rank in the likeliest order of labels that have no coordinates.

    Labels such as "week 9" and "week 10" go by their numbers, and a table's others by their rows.
    """
    own = labels.entities[mode]
    texts = own.tolist() if own is not None and own.dtype.kind == "U" else []
    if len({re.sub(r"[0-9]+|^[A-Za-z]$", "", text) for text in texts}) == 1:
        return np.argsort(sorted(range(length), key=lambda i: natural(texts[i])))
    return labels.appearance.get(mode, np.arange(length))


def calendar_modes(labels: Labels) -> tuple[list[int], bool]:
    """Return the modes that are units of time, the longest first.

    Also return whether one is a day or week within a month or year, of which not each has as many.
    """
    units = {}
    for k, name in enumerate(labels.mode_names):
        if (found := coordinates(labels, k)) is not None and found.is_time:
            units[k] = "hour" if np.abs(found.values).max() <= DAY else "date"
        elif unit := names.unit_of_time(name):
            units[k] = unit
    has = set(units.values())
    is_uneven = bool(has & {"year", "month"} and has & {"week", "day", "doy", "date"})
    return sorted(units, key=lambda k: names.UNITS_OF_TIME.index(units[k])), is_uneven


def calendar_numbers(texts: Sequence[str], units: str, calendar: str) -> np.ndarray:
    """Return dates such as "2000-02-30 12:00:00" in `units` such as "days since 1850-01-01"."""
    cftime = require("cftime", "netcdf")
    fields = ([*map(int, re.findall(r"^-\d+|\d+", text))] for text in texts)
    moments = [cftime.datetime(*own, calendar=calendar) for own in fields]
    return np.asarray(cftime.date2num(moments, units, calendar), float)


def time_modes(labels: Labels, shape: Sequence[int]) -> list[int]:
    """Return the mode of time, by its labels or its name; and after it any of the time of day."""
    found = {k: coordinates(labels, k) for k in range(len(shape))}
    timed = {k: own.values for k, own in found.items() if own is not None and own.is_time}
    clocks = [k for k, values in timed.items() if np.abs(values).max() <= DAY]
    if days := [k for k in timed if k not in clocks]:
        return [max(days, key=shape.__getitem__), *clocks[:1]]
    return (clocks or [k for k in found if names.suggests_time(labels.mode_names[k])])[:1]


def latitudes(labels: Labels) -> tuple[int, np.ndarray] | None:
    """Return the mode of latitudes, known by its name or its CF attributes, and its degrees."""
    for k, name in enumerate(labels.mode_names):
        attrs = (
            labels.coords[name].attrs
            if labels.coords is not None and name in labels.coords.coords
            else {}
        )
        texts = {str(own).lower() for own in (name, attrs.get("standard_name"), attrs.get("units"))}
        if texts & {"lat", "latitude", "degrees_north", "degree_north", "degrees_n"}:
            found = coordinates(labels, k)
            if found and not found.is_time and np.abs(found.values).max() <= 90:
                return k, found.values
    return None


def _spelled(entities: np.ndarray) -> Coordinates | None:
    kind = entities.dtype.kind
    if kind in "iuf" and len(entities) > 2 and entities.min() > 1e5:  # such as 20240301
        times = spelled_times([*map(as_text, entities.tolist())])
        if times is not None:
            return Coordinates(times, True)
    if kind in "iuf":
        return Coordinates(entities.astype(np.float64), False)
    if kind in "mM":
        fine = entities.astype(np.promote_types(entities.dtype, f"{kind}8[s]"), casting="unsafe")
        return Coordinates((fine - np.zeros((), fine.dtype)) / np.timedelta64(1, "s"), True)
    items = (entities.astype(str) if kind == "S" else entities).tolist()
    if all(isinstance(item, str) for item in items):
        if (values := spelled_times(items)) is not None:
            return Coordinates(values, True)
        values = spelled_numbers([item.strip() for item in items])
        return None if values is None else Coordinates(values, False)
    items = [getattr(item, "mid", item) for item in items]  # intervals
    if all(isinstance(x, numbers.Real | Decimal) and not isinstance(x, bool) for x in items):
        return Coordinates(np.array(items, np.float64), False)
    return Coordinates(np.array([_seconds(item) for item in items]), True)


def _seconds(label: Any) -> float:
    """NaN for a label that is no time."""
    if type(label).__name__ == "NaTType":
        return np.nan
    label = getattr(label, "start_time", label)  # a period
    if isinstance(label, datetime.datetime):
        label = label.replace(tzinfo=label.tzinfo or datetime.UTC) - _EPOCH
    elif isinstance(label, datetime.date):
        label = label - _EPOCH.date()
    elif isinstance(label, datetime.time):
        label = datetime.datetime.combine(_EPOCH, label, label.tzinfo or datetime.UTC) - _EPOCH
    elif type(label).__module__.startswith("cftime"):  # the calendars of climate models
        label = label - label.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0)
    return label.total_seconds() if isinstance(label, datetime.timedelta) else np.nan
