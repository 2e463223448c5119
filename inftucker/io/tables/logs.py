"""What the tables of loggers and archives hold beside their measurements.

That is flags, events, counters, and further columns for the time. None is a mode or a variable.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from inftucker.io.tables import evidence, names, stamps, steps
from inftucker.io.tables.columns import Column, Grid
from inftucker.io.tables.stamps import Stamp

MAX_FLAG_LEVELS = 32
_FLAGS = "flags?|qc|qa|qf|qaqc|qualifiers?|attributes"
_STATES = f"{_FLAGS}|status|quality|events?|alarms?|errors?|err"  # only in a series
_CODES = f"{_STATES}|code|cd"  # only in a series, and after a variable's name


class Log(NamedTuple):
    """`aside` says of some columns why they are not modelled. `twins` repeat the `stamp`'s time.

    Without a `stamp`, the table is no series.
    """

    aside: dict[Column, str]
    stamp: Stamp | None = None
    twins: Sequence[Stamp] = ()

    def events(self, columns: Sequence[Column]) -> np.ndarray:
        """Return which rows lie between the steps of the series, and hold no measurement."""
        rows = np.zeros(len(columns[0]), bool)
        if self.stamp is None or not self.aside:
            return rows
        numbers = [
            c for c in columns if c.is_numeric and c not in self.aside and c is not self.stamp.key
        ]
        if numbers and all(c.has_gaps for c in numbers):
            rows = np.all([c.gaps[c.codes] for c in numbers], axis=0)
            times = self.stamp.of_rows
            rows[rows] = steps.are_off_step(times[rows], np.unique(times[~rows]))
        return rows

    def kept(self, columns: Sequence[Column]) -> list[Column]:
        """Return the columns that may be modes or variables. A joined time stands for its parts."""
        stamp = self.stamp
        first = stamp and next((c for c in columns if c in stamp.parts.values()), None)
        joined = [stamp.key if stamp and c is first else c for c in columns]
        return [column for column in joined if column not in self.aside]


def survey(
    columns: Sequence[Column], named: Collection[str], modes: Collection[str] | None, may_join: bool
) -> Log:
    """Return what a table holds beside its data. The user has `named` some columns' roles."""
    free = [column for column in columns if column.name not in named]
    singles = [own for column in columns if (own := stamps.of_column(column))]
    candidates = [own for own in singles if modes is None or own.key.name in modes]
    if may_join and modes is None and (whole := stamps.joined(free)):
        candidates.insert(0, whole)
    stamp = max(candidates, key=lambda own: len(own.times), default=None)
    is_panel = any(
        names.suggests_subject(c.name) and not names.suggests_identifier(c.name) for c in columns
    )
    if stamp is None or is_panel or not stamp.is_series:
        return Log(_flags(free, columns, _FLAGS))
    aside = _flags(free, columns, _CODES) | dict.fromkeys(
        stamp.parts.values(), "is part of the time"
    )
    twins = [
        own for own in singles if own.key in free and own is not stamp and own.key not in aside
    ]
    twins = [own for own in twins if _go_together(own, stamp)]
    aside |= {own.key: "repeats the time" for own in twins}
    grid, rows = Grid.of([stamp.key], len(stamp.key)), len(stamp.key)
    for column in (
        c for c in free if c not in aside and c is not stamp.key and c.name.lower() != "value"
    ):
        if not column.is_numeric and 2 * column.blanks.sum() > rows:
            aside[column] = "holds events"
        elif _is_a_counter(column, stamp):
            aside[column] = "counts the rows"
        elif _is_a_state(column) and not evidence.separates(column, grid):
            aside[column] = "holds flags"
    if not any(
        column.is_numeric for column in columns if column not in aside and column is not stamp.key
    ):
        return Log({})
    return Log(aside, stamp, twins)


def _stem(name: str) -> str:
    return re.sub(r"[\W_]+", "", re.sub(r"\s*[(\[].*?[)\]]", "", name)).lower()


def _flags(free: Sequence[Column], columns: Sequence[Column], words: str) -> dict[Column, str]:
    """Columns such as pH_flag or QC_pH, beside one of numbers such as pH."""
    pattern = re.compile(
        rf"(.+?)(?:[ _.-]+|(?<=[a-z])(?=[A-Z]))(?i:{words})|(?i:{words})[ _.-]+(.+)"
    )
    found = {c: _stem(m[1] or m[2]) for c in free if (m := pattern.fullmatch(c.name))}
    stems = {_stem(c.name) for c in columns if c not in found and c.is_numeric} if found else set()
    return {column: "holds flags" for column, stem in found.items() if stem in stems}


def _is_a_state(column: Column) -> bool:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\s*[(\[].*", "", column.name))
    is_named = re.search(
        rf"(?:^|[ _.-])(?:{_STATES})(?:[ _.-]?(?:\d+|code|word))?$", name, re.IGNORECASE
    )
    return bool(is_named) and (
        not column.is_numeric or (column.is_whole and column.levels <= MAX_FLAG_LEVELS)
    )


def _go_together(twin: Stamp, stamp: Stamp) -> bool:
    """Whether two columns tell one time, as the start and the end of a period do."""
    apart = twin.of_rows - stamp.of_rows
    return len(twin.times) >= evidence.MOST * len(stamp.times) and len(np.unique(apart)) <= 4


def _is_a_counter(column: Column, stamp: Stamp) -> bool:
    """Whether whole numbers go up by 1 from row to row, and are not those of stations."""
    if not column.is_numeric or column.has_gaps or not column.is_whole:
        return False
    rises = np.diff(column.numbers[column.codes]) == 1
    if evidence.is_nearly_distinct(column) and names.suggests_identifier(column.name):
        return True
    is_timed = evidence.is_nearly_distinct(column) or np.diff(stamp.of_rows).all()
    return bool(is_timed and np.mean(rises) >= 0.9)
