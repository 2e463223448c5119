"""The groups of cells that `aggregate` is asked for: by entities, or by periods of the calendar."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from inftucker.ensemble.fitted import Fitted
from inftucker.io.labels import matching
from inftucker.io.labels.coordinates import coordinates, time_modes
from inftucker.io.labels.record import Labels
from inftucker.io.messages import listing
from inftucker.io.tables import dates, names
from inftucker.io.tables.spellings import as_text

PERIODS = ("hour", "day", "week", "month", "quarter", "year")
ALL = "all"


class Grouping(NamedTuple):
    """Each entity's group of one `mode`, as `codes` among the groups' `labels`.

    Without `labels`, the groups are the entities.
    """

    mode: int
    codes: np.ndarray
    labels: list[Any] | None = None
    is_period: bool = False


def groupings(fitted: Fitted, by: Any) -> list[Grouping]:
    """Check `by`. Different variables stay apart, unless it pools them as "all"."""
    labels, shape, asked = fitted.labels, fitted.shape, dict[int, Any]()
    is_list = isinstance(by, Iterable) and not isinstance(by, str)
    pairs = (
        by.items()
        if isinstance(by, Mapping)
        else [(x, None) for x in (by if is_list else [by] * (by is not None))]
    )
    for mode, period in pairs:
        if period is None and mode in PERIODS and mode not in labels.mode_names:
            if not (timed := time_modes(labels, shape)):
                raise ValueError(
                    f"by={mode!r} needs a mode of dates; the modes are {list(labels.mode_names)}"
                )
            mode, period = timed[0], mode
        if (k := labels.mode_number(mode, "by: the mode")) in asked:
            raise ValueError(f"by names {labels.mode_phrases[k]} twice")
        asked[k] = period
    for k in _modes_of_variables(fitted):
        asked.setdefault(k, None)
    return [
        _grouping(labels, shape[k], k, own)
        for k, own in asked.items()
        if not (isinstance(own, str) and own == ALL)
    ]


def _modes_of_variables(fitted: Fitted) -> list[int]:
    """Those whose entities measure different things, by their values, their name or their units."""
    labels = fitted.labels
    found = [k for k, name in enumerate(labels.mode_names) if names.suggests_variables(name)]
    found += [labels.kinds.mode] if labels.kinds and labels.has_classes else []
    found += [
        k for k, own in labels.features.items() if any(map(names.suggests_units, map(str, own)))
    ]
    angles = fitted.readout.supports.mode if fitted.readout.supports.having("period") else None
    return found + [k for k in (fitted.units.variables, angles) if k is not None]


def _grouping(labels: Labels, length: int, k: int, period: Any) -> Grouping:
    if period is None:
        return Grouping(k, np.arange(length))
    if isinstance(period, str):
        if period not in PERIODS:
            raise ValueError(
                f"the period {period!r} is unknown: use one of {listing(map(repr, PERIODS))}"
            )
        keys, codes = np.unique(_periods(labels, k, period), return_inverse=True)
        return Grouping(k, codes, keys.tolist(), is_period=True)
    period = matching.of_entities(labels, k, period, "by")
    if np.ndim(period) != 1 or len(period) != length:
        raise ValueError(
            f"by needs a period for {labels.mode_phrases[k]}, or a group for each of its "
            f"{length:,} entities"
        )
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(key, len(places)) for key in np.asarray(period, object)])
    return Grouping(k, codes, list(places))


def _periods(labels: Labels, k: int, period: str) -> np.ndarray:
    """Each entity's period, as text that sorts by time. A week goes by its Monday."""
    lengths = {"hour": 13, "day": 10, "week": 10, "month": 7, "quarter": 7, "year": 4}
    if k in labels.calendars:
        if period == "week":
            raise ValueError(
                f"the {labels.calendars[k][1]} calendar has no weeks: use another period"
            )
        texts = np.array([*map(str, labels.of_mode(k, ()))])
    else:
        moments = np.floor(_local_times(labels, k)).astype("M8[s]")
        if names.suggests_end(labels.mode_names[k]) and (moments != moments.astype("M8[D]")).any():
            moments -= np.timedelta64(1, "s")
        if period == "week":
            days = moments.astype("M8[D]")
            moments = days - (days.astype(int) + 3) % 7
        texts = np.datetime_as_string(moments)
    keys, codes = np.unique(texts.astype(f"U{lengths[period]}"), return_inverse=True)
    if period == "quarter":
        return np.array([f"{key[:4]}-Q{(int(key[5:]) + 2) // 3}" for key in keys])[codes]
    return np.array([key.replace("T", " ") + ":00" * (period == "hour") for key in keys])[codes]


def _local_times(labels: Labels, k: int) -> np.ndarray:
    """The seconds since 1970 that the clock on the spot showed."""
    entities, found = labels.entities[k], coordinates(labels, k)
    if labels.time_zones[k]:
        return labels.index(k).tz_localize(None).to_numpy("M8[s]").astype(float)
    if entities is not None and entities.dtype.kind not in "mM":
        items = (getattr(item, "start_time", item) for item in entities.tolist())
        readings = dates.readings([*map(as_text, items)], is_local=True)
        if len(readings) == 1:
            return readings[0]
        if readings:
            raise ValueError(
                f"the dates of {labels.mode_phrases[k]} could have the day or the month first: "
                "write them as year-month-day"
            )
    if found is not None and entities is not None:
        is_unix = names.suggests_time(labels.mode_names[k]) and found.values.min() > 1e8
        if entities.dtype.kind == "M" or is_unix:
            return found.values
    raise ValueError(
        f"{labels.mode_phrases[k]} has no dates for labels, so it has no periods: label it with "
        "dates, or give a list with the group of each entity"
    )
