"""The time of each row of a table: in one column, or spread over several."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.io.tables import dates, names, steps
from inftucker.io.tables.columns import Column, Grid, as_text
from inftucker.io.tables.dates import DAY
from inftucker.io.tables.evidence import DENSE, MOST
from inftucker.io.tables.messages import unused

_PARTS = {
    "year": ("year yr yy yyyy", 0, 2200),
    "month": ("month mo mon mm", 1, 12),
    "day": ("day dy dd", 1, 31),
    "day of year": ("doy yday jday julian julianday dayofyear day", 1, 366),
    "hour": ("hour hr hh time", 0, 24),
    "hhmm": ("hhmm hrmn hourminute hour time", 0, 2400),
    "minute": ("minute min mn mi mm", 0, 59),
    "second": ("second sec ss", 0, 59),
}
_UNIX_TIMES = 1e8, 5e9


@dataclass(frozen=True)
class Stamp:
    """The `times` of the items of `key`, in seconds. It may have been joined from `parts`.

    `parts` has each such column by what it holds: "date", "clock", "year" and so on.
    """

    key: Column
    times: np.ndarray
    parts: dict[str, Column]

    @property
    def of_rows(self) -> np.ndarray:
        return self.times[self.key.codes]

    @property
    def is_series(self) -> bool:
        """Whether the rows run in time, at a regular step or by the clock."""
        moves = np.sign(np.diff(self.of_rows))
        if (
            len(self.times) < steps.MIN_TIMES
            or abs(moves.sum()) < (2 * MOST - 1) * np.abs(moves).sum()
        ):
            return False
        return bool(np.ptp(self.times % DAY)) or steps.holes(np.unique(self.times)) is not None

    def cells_at(self, wanted: np.ndarray) -> dict[Column, list[Any]]:
        """Return what the key and its parts would hold at the `wanted` times."""
        found = {own: _part_at(own, role, wanted) for role, own in self.parts.items()}
        if "hour" in self.parts and self.parts["hour"].is_whole:
            found[self.parts["hour"]] = _part_at(self.parts["hour"], "hour", wanted - wanted % 3600)
        return found | {self.key: _like(self.key, self.times, wanted)}


def of_column(column: Column) -> Stamp | None:
    """Return the times of a column of dates, of digits that spell them, or of Unix times."""
    first = as_text(column.items[0])
    if dates.readings([first]):
        return Stamp(column, column.dates[0], {}) if len(column.dates) == 1 else None
    is_unix = first.isdecimal() and len(first) in (9, 10) and names.suggests_time(column.name)
    if is_unix and _UNIX_TIMES[0] < column.numbers.min() <= column.numbers.max() < _UNIX_TIMES[1]:
        return Stamp(column, column.numbers, {})
    return None


def joined(columns: Sequence[Column]) -> Stamp | None:
    """Return the time that several columns give together.

    Those that make a true grid, as whole days by their hours do, are better left as two modes. So
    are the date and the time of a long table.
    """
    parts = _parts(columns)
    if len(parts) < 2 or (days := _days(parts)) is None:
        return None
    clocks = _clocks(parts)
    times, first, codes = np.unique(days + clocks, return_index=True, return_inverse=True)
    grid = Grid.of(parts.values(), len(codes))
    is_grid = grid.fill == 1
    if "date" in parts:
        is_wide = sum(c.is_numeric and c not in parts.values() for c in columns) > 1
        is_whole = np.ptp(times) == np.ptp(days) + np.ptp(clocks)
        is_grid = grid.fill >= DENSE and (is_whole or not is_wide)
    if is_grid and (len(parts) == 2 or all(own.levels > 1 for own in parts.values())):
        return None
    texts = np.datetime_as_string(np.round(times).astype("M8[s]"), "s" if clocks.any() else "D")
    labels = [text.replace("T", " ") for text in texts.tolist()]
    for i in np.flatnonzero(clocks[first] == DAY):  # it belongs to the day that it ends
        labels[i] = f"{np.datetime64(int(times[i]) - DAY, 's').astype('M8[D]')} 24:00:00"
    name, taken = "time" if clocks.any() else "date", [column.name for column in columns]
    name = unused("_".join(own.name for own in parts.values()) if name in taken else name, taken)
    order = np.argsort(first, kind="stable")
    key = Column(name, codes, labels).recoded(codes)
    return Stamp(key, times[order], parts)


def _parts(columns: Sequence[Column]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for column in columns[:12]:
        name = re.sub(r"[\W_]+", "", re.sub(r"\s*[(\[].*", "", column.name)).lower()
        roles = [role for role, (words, *_) in _PARTS.items() if name in words.split()]
        if dates.clock_times([as_text(column.items[0])]) is not None:
            found |= (
                {}
                if "clock" in found or dates.clock_times(column.texts) is None
                else {"clock": column}
            )
        elif "date" not in found and (stamp := of_column(column)) and not (stamp.times % DAY).any():
            found["date"] = column
        for role in roles if column not in found.values() else ():
            low, high = _PARTS[role][1:]
            needs = {"day": "month", "minute": "hour", "second": "minute"}.get(role)
            is_due = role not in found and (needs is None or needs in found)
            is_valid = low <= column.numbers.min() and column.numbers.max() <= high
            if is_due and is_valid and (column.is_whole or role == "hour"):
                found[role] = column
                break
    date = next(
        (
            own
            for own in (["date"], ["year", "month", "day"], ["year", "day of year"])
            if set(own) <= set(found)
        ),
        [],
    )
    clock = next(([own] for own in ("clock", "hhmm") if own in found), ["hour", "minute", "second"])
    return {role: found[role] for role in date + clock if date and role in found}


def _numbers(column: Column) -> np.ndarray:
    return column.numbers[column.codes]


def _days(parts: dict[str, Column]) -> np.ndarray | None:
    """Each row's midnight, or None if one has a day that its month or year lacks."""
    if "date" in parts:
        stamp = of_column(parts["date"])
        return None if stamp is None else stamp.of_rows
    years = _numbers(parts["year"]).astype(int)
    years = np.where(years < 100, years + np.where(years < 69, 2000, 1900), years)
    starts = (years - 1970).astype("M8[Y]")
    if "month" in parts:
        starts = starts.astype("M8[M]") + _numbers(parts["month"]).astype(int) - 1
    days = (
        starts.astype("M8[D]") + _numbers(parts.get("day") or parts["day of year"]).astype(int) - 1
    )
    return days.astype(float) * DAY if (days.astype(starts.dtype) == starts).all() else None


def _clocks(parts: dict[str, Column]) -> np.ndarray:
    total = np.zeros(len(next(iter(parts.values()))))
    for role, column in parts.items():
        if role == "clock":
            total += np.asarray(dates.clock_times(column.texts))[column.codes]
        elif role == "hhmm":
            total += _numbers(column) // 100 * 3600 + _numbers(column) % 100 * 60
        elif unit := {"hour": 3600, "minute": 60, "second": 1}.get(role):
            total += np.round(_numbers(column) * unit)
    return total


def _part_at(column: Column, role: str, wanted: np.ndarray) -> list[Any]:
    clocks, moments = wanted % DAY, np.round(wanted).astype("M8[s]")
    if role == "date":
        stamp = of_column(column)
        assert stamp is not None
        return _like(column, stamp.times, wanted - clocks)
    if role == "clock":
        return _like(column, np.asarray(dates.clock_times(column.texts)), clocks)
    years, months, days = (moments.astype(f"M8[{unit}]") for unit in "YMD")
    numbers = {
        "year": (years.astype(int) + 1970) % (100 if column.numbers.max() < 100 else 10000),
        "month": months.astype(int) % 12 + 1,
        "day": (days - months).astype(int) + 1,
        "day of year": (days - years).astype(int) + 1,
        "hour": clocks / 3600,
        "hhmm": clocks // 3600 * 100 + clocks % 3600 // 60,
        "minute": clocks % 3600 // 60,
        "second": clocks % 60,
    }[role].tolist()
    known, kind = dict(zip(column.numbers.tolist(), column.items)), type(column.items[0])
    width = min(map(len, column.texts)) if any(text[0] == "0" for text in column.texts) else 0
    return [
        known.get(x, as_text(float(x)).zfill(width) if kind is str else kind(x)) for x in numbers
    ]


def _like(column: Column, times: np.ndarray, wanted: np.ndarray) -> list[Any]:
    """Cells for the `wanted` times, of the type and the spelling that the column has."""
    first, moves = column.items[0], (wanted - times[0]).tolist()
    if isinstance(first, datetime.datetime) and first.tzinfo:
        start = first.astimezone(datetime.UTC)
        return [(start + datetime.timedelta(seconds=x)).astimezone(first.tzinfo) for x in moves]
    if isinstance(first, datetime.date | datetime.timedelta):
        return [first + datetime.timedelta(seconds=x) for x in moves]
    if isinstance(first, datetime.time):
        return [
            (datetime.datetime.min + datetime.timedelta(seconds=x)).time() for x in wanted.tolist()
        ]
    is_unix = as_text(first).isdecimal() and not dates.readings([as_text(first)])
    texts = (
        [f"{x:.0f}" for x in wanted] if is_unix else dates.respelled(column.texts, times, wanted)
    )
    return [*map(type(first), texts)]
