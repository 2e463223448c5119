"""The time of each row of a table: in one column, or spread over several."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inftucker.io.messages import unused
from inftucker.io.tables import dates, names
from inftucker.io.tables.columns import Column
from inftucker.io.tables.dates import DAY
from inftucker.io.tables.evidence import DENSE, Groups
from inftucker.io.tables.spellings import as_text

# The names of each part, its range, and the part that must come with it.
_PARTS = {
    "year": ("year yr yy yyyy", 0, 2200, None),
    "month": ("month mo mon mm", 1, 12, None),
    "day": ("day dy dd", 1, 31, "month"),
    "day of year": ("doy yday jday julian julianday dayofyear day", 1, 366, None),
    "hour": ("hour hr hh time", 0, 24, None),
    "hhmm": ("hhmm hrmn hourminute hour time", 0, 2400, None),
    "minute": ("minute min mn mi mm", 0, 59, "hour"),
    "second": ("second sec ss", 0, 59, "minute"),
}
_DATES = (["date"], ["year", "month", "day"], ["year", "day of year"])
_CLOCKS = (["clock"], ["hhmm"], ["hour", "minute", "second"])
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_MAX_PLACE = 12  # the parts of a time stand among the first columns


@dataclass(frozen=True)
class Joined:
    """A new column of times, and the `parts` that it was made of, by what each holds."""

    key: Column
    parts: dict[str, Column]

    def cells_at(self, wanted: np.ndarray) -> dict[Column, list[Any]]:
        """Return what the key and its parts would hold at the `wanted` seconds."""
        found = {own: _part_at(own, role, wanted) for role, own in self.parts.items()}
        return found | {self.key: cells_at(self.key, wanted)}


def joined(columns: Sequence[Column], wanted: Sequence[str] | None = None) -> Joined | None:
    """Return the time that several columns give together, if its name is among any `wanted`.

    Unless it is wanted, columns that make a true grid, as whole days by their hours do, are better
    left as two modes. So are the date and the time of a long table.
    """
    parts = _parts(columns)
    if len(parts) < 2 or np.isnan(days := _days(parts)).any():
        return None
    clocks = np.sum([_seconds(own, role) for role, own in parts.items()], axis=0)
    name, taken = "time" if clocks.any() else "date", [column.name for column in columns]
    name = unused("_".join(own.name for own in parts.values()) if name in taken else name, taken)
    codes, times = pd.factorize(days + clocks)
    grid = Groups.of(parts.values(), len(codes))
    is_grid = grid.fill == 1
    if "date" in parts:
        is_wide = sum(c.is_numeric and c not in parts.values() for c in columns) > 1
        is_whole = np.ptp(times) == np.ptp(days) + np.ptp(clocks)
        is_grid = grid.fill >= DENSE and (is_whole or not is_wide)
    is_grid &= len(parts) == 2 or all(own.levels > 1 for own in parts.values())
    if is_grid if wanted is None else name not in wanted:
        return None
    texts = np.datetime_as_string(np.round(times).astype("M8[s]"), "s" if clocks.any() else "D")
    labels = np.array([text.replace("T", " ") for text in texts.tolist()], object)
    for i in np.unique(codes[clocks == DAY]):  # it belongs to the day that it ends
        labels[i] = f"{np.datetime64(int(times[i]) - DAY, 's').astype('M8[D]')} 24:00:00"
    return Joined(Column(name, codes, pd.Index(labels, object)), parts)


def is_a_part(column: Column) -> bool:
    """Whether a column is named as a part of a time, and has its range."""
    return bool(_parts_named(column))


def cells_at(column: Column, wanted: np.ndarray, times: np.ndarray | None = None) -> list[Any]:
    """Return cells for the `wanted` seconds, of the type and the spelling that `column` has."""
    times, first = column.dates[0] if times is None else times, column.items[0]
    moves = [datetime.timedelta(seconds=x) for x in (wanted - times[0]).tolist()]
    if isinstance(first, datetime.date | datetime.timedelta):
        return [first + move for move in moves]
    if isinstance(first, datetime.time):
        return dates.as_times(wanted).time.tolist()
    if column.is_numeric and not dates.readings([as_text(first)]):  # Unix times
        texts = [f"{x:.0f}" for x in wanted * round(column.numbers[0] / times[0])]
    else:
        texts = dates.spelled_like(column.texts, times, wanted)
    return [*map(type(first), texts)]


def _parts_named(column: Column) -> list[str]:
    name = re.sub(r"[\W_]+", "", re.sub(r"\s*[(\[].*", "", column.name)).lower()
    return [
        role
        for role, (words, low, high, _) in _PARTS.items()
        if name in words.split() and low <= column.numbers.min() <= column.numbers.max() <= high
        if role == "hour" or not (column.numbers % 1).any()
    ]


def _parts(columns: Sequence[Column]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for column in (c for c in columns[:_MAX_PLACE] if c.codes.min() >= 0):
        roles = [role for role in _parts_named(column) if _PARTS[role][3] in (None, *found)]
        if _is_a_clock(column):
            roles = ["clock"]
        elif len(column.dates) == 1 and not (column.dates[0] % DAY).any():
            roles = ["date"]
        if role := next((role for role in roles if role not in found), None):
            found[role] = column
    date = next((own for own in _DATES if set(own) <= set(found)), [])
    clock = next((own for own in _CLOCKS if own[0] in found), [])
    return {role: found[role] for role in date + clock if date and role in found}


def _is_a_clock(column: Column) -> bool:
    """Dilutions such as 1:10, 1:20 and 1:40 are none."""
    if dates.clock_times([as_text(column.items[0])]) is None:
        return False
    times = dates.clock_times(column.texts)
    return times is not None and (names.suggests_time(column.name) or np.ptp(times) >= 3600)


def _days(parts: dict[str, Column]) -> np.ndarray:
    """Each row's midnight, or NaN for a day that its month or year lacks."""
    if "date" in parts:
        return parts["date"].of_rows(parts["date"].dates[0])
    fields = {role: own.of_rows(own.numbers) for role, own in parts.items()}
    year = fields["year"] + np.select([fields["year"] < 69, fields["year"] < 100], [2000, 1900])
    date = {"year": year, "month": fields.get("month", 1), "day": fields.get("day", 1)}
    start = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(date), errors="coerce"))
    later = fields.get("day of year", 1) - 1
    return np.where(later < 365 + start.is_leap_year, dates.as_seconds(start) + later * DAY, np.nan)


def _seconds(column: Column, role: str) -> np.ndarray:
    """What a part adds to the time of day."""
    if role == "clock":
        return column.of_rows(np.asarray(dates.clock_times(column.texts)))
    if role == "hhmm":
        return column.of_rows(column.numbers // 100 * 3600 + column.numbers % 100 * 60)
    if role not in _SECONDS:
        return np.zeros(len(column))
    return column.of_rows(np.round(column.numbers * _SECONDS[role]))


def _part_at(column: Column, role: str, wanted: np.ndarray) -> list[Any]:
    clocks, times = wanted % DAY, dates.as_times(wanted)
    if role == "date":
        return cells_at(column, wanted - clocks)
    if role == "clock":
        return cells_at(column, clocks, dates.clock_times(column.texts))
    special = {
        "year": times.year % (100 if column.numbers.max() < 100 else 10000),
        "hour": clocks / 3600 if (column.numbers % 1).any() else times.hour,
        "hhmm": 100 * times.hour + times.minute,
    }
    numbers = special[role] if role in special else getattr(times, role.replace(" ", "_"))
    known, kind = dict(zip(column.numbers.tolist(), column.items)), type(column.items[0])
    width = min(map(len, column.texts)) if any(text[0] == "0" for text in column.texts) else 0
    return [
        known.get(x, as_text(x).zfill(width) if kind is str else kind(x)) for x in numbers.tolist()
    ]
