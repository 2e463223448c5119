"""The numbers that a mode's labels stand for."""

import datetime
import numbers
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from inftucker.io.labels import Labels
from inftucker.io.tables.dates import spelled_times
from inftucker.io.tables.numerals import spelled_numbers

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
    if found is None or not np.isfinite(found.values).all():
        return None
    return found if len(np.unique(found.values)) == len(found.values) else None


def _spelled(entities: np.ndarray) -> Coordinates | None:
    kind = entities.dtype.kind
    if kind in "iuf":
        return Coordinates(entities.astype(np.float64), False)
    if kind in "mM":
        fine = entities.astype(np.promote_types(entities.dtype, f"{kind}8[s]"), casting="unsafe")
        return Coordinates((fine - np.zeros((), fine.dtype)) / np.timedelta64(1, "s"), True)
    items = (entities.astype(str) if kind == "S" else entities).tolist()
    if all(isinstance(item, str) for item in items):
        if (values := spelled_numbers([item.strip() for item in items])) is not None:
            return Coordinates(values, False)
        return None if (values := spelled_times(items)) is None else Coordinates(values, True)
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
