"""Telling numbers that are labels (keys) from numbers that were measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from inftucker.data.checks import MAX_MODES
from inftucker.io.tables import dates, evidence, names, numerals
from inftucker.io.tables.columns import Column, Grid
from inftucker.io.tables.request import Request, two_readings

MANY_MODES = 7  # so many columns of plain numbers are likelier a questionnaire


@dataclass
class Sorting:
    """The columns so far. The `unsure` are among the `keys` on trial."""

    rows: int
    keys: list[Column]
    unsure: list[Column] = field(default_factory=list)
    measures: list[Column] = field(default_factory=list)
    fixed: Sequence[Column] = ()  # keys that the user named
    is_design: bool = False  # the sure keys tell the rows apart beyond chance
    _grids: dict[tuple[Column, ...], Grid] = field(default_factory=dict)

    @property
    def sure(self) -> list[Column]:
        return [key for key in self.keys if key not in self.unsure]

    @property
    def plain(self) -> list[Column]:
        """The keys that are mere numbers, with no telling name."""
        return [c for c in self.keys if c.is_numeric and not names.suggests_labels(c.name)]

    def grid(self, keys: Sequence[Column]) -> Grid:
        if tuple(keys) not in self._grids:
            self._grids[tuple(keys)] = Grid.of(independent(keys), self.rows)
        return self._grids[tuple(keys)]

    def measure_the_unsure(self) -> None:
        self.keys, self.measures, self.unsure = self.sure, self.unsure + self.measures, []


def sort(sorting: Sorting, numeric: list[Column], columns: list[Column], is_open: bool) -> None:
    """Make each numeric column a key or a measure. If `is_open`, one at least is a measure."""
    grid, queue = sorting.grid(sorting.keys), list(numeric)
    headings = {c for c in numeric if is_a_coordinate(c.name)}
    if len(headings) < 2 or [c.name for c in columns] == [str(k) for k in range(len(columns))]:
        headings = set()
    while is_open and len(queue) > 1 and _is_a_trailing_label(queue, grid, sorting.keys):
        sorting.keys.append(queue.pop())
        grid = sorting.grid(sorting.keys)
    first_text = next((k for k, c in enumerate(columns) if not c.is_numeric), 0)
    place = {column: k for k, column in enumerate(columns)}
    grid = _without_attributes(sorting, queue, place)
    for column in queue:
        # With more columns than a tensor has modes, the labels are among the first few.
        separates = False
        is_far = len(numeric) > MAX_MODES + 1 and (sorting.measures or sorting.unsure[1:])
        if is_far or column in headings or (is_open and column is queue[-1]):
            is_key: bool | None = False
        elif sorting.rows < evidence.FEW_ROWS and place[column] + 1 == first_text == 1:
            is_key = True
        elif any(evidence.determines(key, column) for key in sorting.keys):
            is_key = not sorting.measures and column.is_whole and not column.has_gaps
        else:
            before = [key for key in sorting.keys if place[key] < place[column]]
            separates = evidence.separates(column, grid)
            is_key = _is_key(column, grid, sorting, before, separates)
        if is_key is False:
            sorting.measures.append(column)
            continue
        sorting.keys.append(column)
        if separates:
            sorting.unsure.clear()
            sorting.is_design = True
        elif is_key is None:
            sorting.unsure.append(column)
        elif len(sorting.unsure) == 1 and evidence.crosses(column, grid):
            sorting.unsure.clear()  # it is a factor of the same design
        grid = _without_attributes(sorting, queue, place)


def _without_attributes(sorting: Sorting, numeric: list[Column], place: dict[Column, int]) -> Grid:
    """Drop text that stands among the measurements, if the other keys fill a grid without it."""
    measured = (c for c in numeric if c not in sorting.sure and not names.suggests_labels(c.name))
    start = next((place[column] for column in measured), len(place))
    late = [key for key in sorting.keys if place[key] > start and not key.is_numeric]
    for column in [key for key in late[::-1] if key not in sorting.fixed]:
        others = [key for key in sorting.sure if key is not column]
        if (
            len(others) > 1
            and (grid := sorting.grid(others)).is_unique
            and evidence.is_complete(grid)
        ):
            sorting.keys = [key for key in sorting.keys if key is not column]
    return sorting.grid(sorting.keys)


def _is_key(
    column: Column, grid: Grid, sorting: Sorting, before: list[Column], separates: bool
) -> bool | None:
    """Whether numbers are labels, given the `grid` of the keys so far; None if that is open."""
    follows_a_measure = any(
        not any(evidence.determines(key, measure) for key in sorting.keys)
        for measure in sorting.measures[:8]
    )
    is_named, is_full = (
        names.suggests_labels(column.name),
        grid.is_unique and evidence.is_complete(grid),
    )
    crosses = evidence.crosses(column, grid)
    if crosses and (is_named or (grid.split(column).is_unique and not sorting.unsure[1:])):
        return True
    if column.has_gaps and (column.levels > 1 or column.blanks.any()):
        return False
    if names.suggests_counter(column.name) and column.is_whole:
        return True
    if follows_a_measure:
        return False
    if separates:
        return True
    if sorting.is_design and evidence.tapers(column) and not evidence.counts_from_the_start(column):
        return False
    if is_named and (not is_full or (column.is_whole and 3 * column.levels <= len(column))):
        return True
    if not column.is_whole and (
        is_full or (evidence.is_nearly_distinct(column) and len(column) > 2)
    ):
        return False
    if len(sorting.keys) > 1 and evidence.is_replicated(grid):
        return (evidence.is_replicated(grid.split(column)) and crosses) or None
    if (
        crosses
        and not sorting.unsure[1:]
        and not any(map(evidence.tapers, [column, *sorting.unsure]))
    ):
        return True
    return (evidence.is_sorted(column, before) and not grid.is_unique) or None


def _is_a_trailing_label(queue: list[Column], grid: Grid, keys: list[Column]) -> bool:
    """Whether the last numeric column is a mode, as in site, species, count, year."""
    *others, last = queue

    def completes(column: Column) -> bool:
        return evidence.crosses(column, grid, evidence.MOST) and grid.split(column).is_unique

    if last.has_gaps or all(names.suggests_labels(column.name) for column in others):
        return False
    if names.suggests_counter(last.name) and last.is_whole:
        return True
    return len(last) >= evidence.FEW_ROWS and completes(last) and not any(map(completes, others))


def judge_the_unsure(sorting: Sorting, columns: list[Column], request: Request) -> None:
    """Settle the keys on trial, now that all columns have been seen."""
    unsure, rows = sorting.unsure, sorting.rows
    whole, sure = sorting.grid(sorting.keys), sorting.grid(sorting.sure)
    is_design = (
        len(sorting.keys) > 1 and whole.fill >= evidence.DENSE and whole.groups > sure.groups
    )
    is_crossed = whole.is_unique and whole.fill >= evidence.MOST
    has_replicates = len(sorting.sure) > 1 and evidence.is_replicated(sure) and not is_crossed
    is_design &= not has_replicates
    if len(variables(sorting.measures, sorting.keys, columns)) > 1:
        if not is_design or any(map(evidence.tapers, unsure)):
            sorting.measure_the_unsure()
        _check_rows_are_told_apart(sorting, columns, request)
        return
    plain = sorting.plain
    if sure.is_unique and evidence.is_complete(sure):
        if not _is_a_latin_square(unsure):
            sorting.measure_the_unsure()
        return
    is_doubtful = len(plain) >= MANY_MODES
    if rows >= evidence.FEW_ROWS:
        is_doubtful |= not whole.is_unique and any(
            evidence.tapers(c) and not evidence.counts_from_the_start(c) for c in plain
        )
        if unsure and not is_design:
            is_doubtful |= sure.size > 1 and (sure.is_unique or evidence.is_complete(sure))
            is_doubtful |= has_replicates
            is_doubtful |= not all(
                evidence.counts_from_the_start(c) or (evidence.recurs(c) and not evidence.tapers(c))
                for c in unsure
            )
    elif 3 * rows >= evidence.FEW_ROWS:
        is_doubtful |= any(
            evidence.is_nearly_distinct(c) and not evidence.counts_from_the_start(c) for c in unsure
        )
    if is_doubtful:
        doubted = unsure if unsure and len(sorting.sure) > 1 else plain
        raise _either(sorting, doubted, sorting.measures[-1:], columns, request)


def _check_rows_are_told_apart(sorting: Sorting, columns: list[Column], request: Request) -> None:
    """Refuse to merge a wide table's rows by numbers that may be scores or counts."""
    grid = sorting.grid(sorting.keys)
    if sorting.is_design or grid.groups >= evidence.MOST * sorting.rows:
        return
    keys = [c for c in columns if c in sorting.keys]
    doubted = [c for c in sorting.plain if not evidence.is_sorted(c, keys[: keys.index(c)])]
    if doubted and not evidence.is_replicated(grid):
        raise _either(sorting, doubted, sorting.measures, columns, request)


def _either(
    sorting: Sorting,
    doubted: list[Column],
    values: list[Column],
    columns: list[Column],
    request: Request,
) -> ValueError:
    """The error that shows the `doubted` keys as modes, and as variables."""
    keys = [c for c in columns if c in sorting.keys]
    kept = [c for c in keys if c not in doubted]
    measured = [c for c in columns if c in doubted or c in sorting.measures]
    return two_readings((keys, values), (kept, measured), request)


def suffice(sorting: Sorting, is_wide: bool) -> bool:
    """Whether the sure keys make the table's grid, when the values are given."""
    sure = sorting.grid(sorting.sure)
    if len(sorting.sure) + is_wide < 2 or _is_a_latin_square(sorting.unsure):
        return False
    if sorting.measures or is_wide:
        return evidence.is_complete(sure) or evidence.is_replicated(sure)
    return sure.is_unique and evidence.is_complete(sure)


def _is_a_latin_square(unsure: list[Column]) -> bool:
    """Whether one column, though the rows need it not, is a factor of the design or a constant."""
    return len(unsure) == 1 and (evidence.is_balanced(unsure[0]) or unsure[0].levels == 1)


def are_the_only_labels(identifiers: list[Column], sorting: Sorting) -> bool:
    """Whether the table is a matrix, since nothing but its rows' names tells them apart."""
    numeric_keys = [key for key in sorting.keys if key.is_numeric]
    if all(c.is_index and c.is_numeric and not c.name for c in identifiers):
        return False  # row numbers
    if not numeric_keys:
        return False
    if all(names.suggests_labels(key.name) for key in numeric_keys) and len(sorting.keys) > 1:
        return False
    grid = sorting.grid(sorting.keys)
    return sorting.rows < evidence.FEW_ROWS or not (
        grid.is_unique and grid.fill >= evidence.DENSE and len(sorting.keys) > 1
    )


def variables(measures: list[Column], keys: list[Column], columns: list[Column]) -> list[Column]:
    """The `measures`, less those that describe a key or add up the others."""
    chosen = set(measures)
    found = [
        column
        for column in columns
        if column in chosen
        if column.has_gaps
        or not any(evidence.determines(key, column) for key in keys)
        or is_a_coordinate(column.name)
    ]
    if found and names.is_total(found[-1].name) and evidence.is_sum(found[-1], found[:-1]):
        found.pop()
    filled = [column for column in found if not np.isnan(column.numbers).all()]
    return filled if len(filled) == 1 and len(keys) > 1 else found or measures[-1:]


def independent(keys: Sequence[Column], kept: Sequence[str] = ()) -> list[Column]:
    """The `keys` that no other determines. Of two that match one to one, the first stays."""
    left = list(keys)
    for key in sorted(keys[::-1], key=lambda key: not names.suggests_remarks(key.name)):
        if key.name not in kept and any(o is not key and evidence.determines(o, key) for o in left):
            left.remove(key)
    return left


def is_a_coordinate(name: str) -> bool:
    return numerals.is_numeral(name) or bool(dates.readings([name]))
