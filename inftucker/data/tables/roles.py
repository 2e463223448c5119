"""Which columns of a table are modes, and which hold values. docs/files.md states the rules."""

import shlex
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from inftucker.data.tables import dates, evidence, names, numerals
from inftucker.data.tables.columns import Column, Grid
from inftucker.data.tables.messages import listing, option, quoted

_MANY_MODES = 7  # so many columns of plain numbers are likelier a questionnaire


class Request(NamedTuple):
    """What the user said of the columns. A list of `values` asks for a wide table."""

    modes: Sequence[str] | None = None
    values: str | Sequence[str] | None = None
    shared: Sequence[str] = ()
    categorical: bool = False
    is_frame: bool = False  # a dataframe, for which there are no flags and no `modes`


class Roles(NamedTuple):
    """In a wide table the columns of `values` are the entities of one more mode.

    `companions` maps a column to the mode that determines it, as a variable does its unit.
    """

    modes: list[Column]
    values: list[Column]
    is_wide: bool
    companions: dict[Column, Column]


@dataclass
class _Sorting:
    """The columns so far. The `unsure` are among the `keys` on trial."""

    rows: int
    keys: list[Column]
    unsure: list[Column] = field(default_factory=list)
    measures: list[Column] = field(default_factory=list)
    _grids: dict[tuple[Column, ...], Grid] = field(default_factory=dict)

    @property
    def sure(self) -> list[Column]:
        return [key for key in self.keys if key not in self.unsure]

    def grid(self, keys: Sequence[Column]) -> Grid:
        if tuple(keys) not in self._grids:
            self._grids[tuple(keys)] = Grid.of(_independent(keys), self.rows)
        return self._grids[tuple(keys)]

    def measure_the_unsure(self) -> None:
        self.keys, self.measures, self.unsure = self.sure, self.unsure + self.measures, []


def decide(columns: Sequence[Column], request: Request) -> Roles:
    """Return the roles of `columns`. Refuse if two readings are plausible."""
    modes = None if request.modes is None else _named(columns, request.modes)
    rest = [column for column in columns if column not in (modes or ())]
    values, is_wide = _given_values(columns, rest, modes, request)
    if twice := [c for c in [*(modes or ()), *values] if [*(modes or ()), *values].count(c) > 1]:
        raise ValueError(
            f"column {quoted(twice[0].name)} is given twice among the modes and the value"
        )
    if modes is None or not values:
        rest = [column for column in rest if column not in values]
        modes, values, is_wide = _found(list(columns), rest, modes, values, is_wide, request)
    companions = {}
    for column in columns:
        if column not in modes and column not in values:
            if key := next((m for m in modes if evidence.determines(m, column)), None):
                companions[column] = key
            elif request.values is None and _is_worth_a_warning(column, request):
                _warn_left_out(column, request)
    return Roles(modes, values, is_wide, companions)


def _named(columns: Sequence[Column], wanted: Sequence[str]) -> list[Column]:
    by_name = {column.name: column for column in columns}
    for name in wanted:
        if name not in by_name:
            raise ValueError(f"no column is named {quoted(name)}: the table has {_names(columns)}")
    return [by_name[name] for name in wanted]


def _given_values(
    columns: Sequence[Column], rest: list[Column], modes: list[Column] | None, request: Request
) -> tuple[list[Column], bool]:
    """The columns of values, if the request or a name settles them, and whether they are wide."""
    if isinstance(request.values, str):
        return _named(columns, [request.values]), False
    if request.values is not None:
        if not request.values:
            raise ValueError("value is an empty list: name the columns of values")
        return _named(columns, request.values), True
    if not rest:
        raise ValueError(f"{option('modes')} lists every column: leave out that of the values")
    if found := [column for column in rest if column.name.lower() == "value"]:
        return found[:1], False
    if not request.categorical:
        return [], False
    if modes is not None and len(modes) < 2:
        return rest, True
    is_matrix = not columns[0].is_numeric and columns[0].levels == len(columns[0]) > 1
    return (rest[1:], True) if modes is None and is_matrix else (rest[-1:], False)


def _found(
    columns: list[Column],
    rest: list[Column],
    modes: list[Column] | None,
    values: list[Column],
    is_wide: bool,
    request: Request,
) -> tuple[list[Column], list[Column], bool]:
    """Find the modes, the values or both, among the `rest` of the columns."""
    rows, is_open = len(columns[0]), not values
    rest = [column for column in rest if not _is_remark(column, columns)]
    numeric = [c for c in rest if c.is_numeric and not c.is_index and c.name not in request.shared]
    errors = names.errors_among([column.name for column in numeric + values])
    rest = [column for column in rest if column.name not in errors]
    identifiers = [
        column
        for column in rest
        if column.is_index or evidence.is_identifier(column, column is columns[0])
        if column.name not in request.shared and not _is_a_mode_in_the_index(column, rest)
    ]
    numeric = [c for c in numeric if c.name not in errors and c not in identifiers]
    texts = [column for column in rest if column not in numeric and column not in identifiers]
    if is_open and not numeric:  # reading the last column will show what is wrong with it
        return (
            modes or [c for c in columns[:-1] if c not in identifiers or c.name],
            columns[-1:],
            False,
        )
    if is_open and modes is not None and len(modes) < 2:
        return modes, numeric, True

    sorting = _Sorting(rows, list(texts if modes is None else modes))
    _sort(sorting, numeric, columns, is_open)
    if modes is not None:
        sorting.measure_the_unsure()
        values = _variables(sorting.measures, modes, columns)
        return modes, values, len(values) > 1
    if is_open:
        if columns[0] not in sorting.sure and _are_the_only_labels(identifiers, sorting):
            sorting = _Sorting(rows, [], measures=numeric)
        _judge_the_unsure(sorting, columns, request)
        values = _variables(sorting.measures, sorting.keys, columns)
        is_wide = len(values) > 1
    elif _suffice(sorting, is_wide):
        sorting.measure_the_unsure()
    keys = _without_remarks([c for c in columns if c in sorting.keys], values, columns, request)
    if is_wide:
        return _wide_modes(keys, identifiers, values, request), values, True
    keys = [c for c in columns if c in keys or (c in identifiers and not c.is_index)]
    if len(keys) < 2:
        keys = [c for c in columns if c in keys or (c in identifiers and not c.is_numeric)]
    if len(keys) < 2:
        keys = [c for c in rest if c not in values and not c.is_index]
    if is_open and columns[-1] in keys and not columns[-1].is_numeric:
        # It could hold classes, with the numbers as a mode. Reading it asks for the values' name.
        return [c for c in columns[:-1] if c in keys or c in values], columns[-1:], False
    _check_are_modes(keys, columns, request)
    return _pruned(keys, 2, request), values, False


def _sort(sorting: _Sorting, numeric: list[Column], columns: list[Column], is_open: bool) -> None:
    """Make each numeric column a key or a measure. If `is_open`, one at least is a measure."""
    grid, queue = sorting.grid(sorting.keys), list(numeric)
    headings = [c for c in numeric if _is_a_coordinate(c.name)]
    if len(headings) < 2 or [c.name for c in columns] == [str(k) for k in range(len(columns))]:
        headings = []
    while is_open and len(queue) > 1 and _is_a_trailing_label(queue, grid, sorting.keys):
        sorting.keys.append(queue.pop())
        grid = sorting.grid(sorting.keys)
    first_text = next((k for k, c in enumerate(columns) if not c.is_numeric), 0)
    place = {column: k for k, column in enumerate(columns)}
    for column in queue:
        if column in headings or (is_open and column is queue[-1]):
            is_key: bool | None = False
        elif sorting.rows < evidence.FEW_ROWS and place[column] < first_text:
            is_key = True
        elif any(evidence.determines(key, column) for key in sorting.keys):
            is_key = not sorting.measures and column.is_whole and not column.has_gaps
        else:
            before = [key for key in sorting.keys if place[key] < place[column]]
            is_key = _is_key(column, grid, sorting, before)
        if is_key is False:
            sorting.measures.append(column)
            continue
        sorting.keys.append(column)
        if is_key is None:
            sorting.unsure.append(column)
        grid = sorting.grid(sorting.keys)


def _is_key(column: Column, grid: Grid, sorting: _Sorting, before: list[Column]) -> bool | None:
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
    if is_named and (column.is_whole or not is_full):
        return True
    if not column.is_whole and (
        is_full or (evidence.is_nearly_distinct(column) and len(column) > 2)
    ):
        return False
    if len(sorting.keys) > 1 and evidence.is_replicated(grid):
        return (evidence.is_replicated(grid.split(column)) and crosses) or None
    if crosses and not sorting.unsure[1:]:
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


def _judge_the_unsure(sorting: _Sorting, columns: list[Column], request: Request) -> None:
    """Settle the keys on trial, now that all columns have been seen."""
    unsure, rows = sorting.unsure, sorting.rows
    whole, sure = sorting.grid(sorting.keys), sorting.grid(sorting.sure)
    is_design = (
        len(sorting.keys) > 1 and whole.fill >= evidence.DENSE and whole.groups > sure.groups
    )
    has_replicates = len(sorting.sure) > 1 and evidence.is_replicated(sure)
    is_design &= not has_replicates
    if len(_variables(sorting.measures, sorting.keys, columns)) > 1:
        if not is_design:
            sorting.measure_the_unsure()
        return
    plain = [c for c in sorting.keys if c.is_numeric and not names.suggests_labels(c.name)]
    if sure.is_unique and evidence.is_complete(sure):
        if not _is_a_latin_square(unsure):
            sorting.measure_the_unsure()
        return
    is_doubtful = len(plain) >= _MANY_MODES
    if rows >= evidence.FEW_ROWS:
        is_doubtful |= not whole.is_unique and any(
            evidence.tapers(c) and not evidence.counts_from_the_start(c) for c in plain
        )
        if unsure and not is_design:
            is_doubtful |= sure.size > 1 and (sure.is_unique or evidence.is_complete(sure))
            is_doubtful |= has_replicates
            is_doubtful |= not all(
                evidence.counts_from_the_start(c) or (whole.is_unique and 3 * c.levels <= rows)
                for c in unsure
            )
    if is_doubtful:
        plain = unsure if unsure and len(sorting.sure) > 1 else plain
        kept = [c for c in columns if c in sorting.keys and c not in plain]
        raise _two_readings(
            ([c for c in columns if c in sorting.keys], sorting.measures[-1:]),
            (kept, [c for c in columns if c in plain or c in sorting.measures]),
            request,
        )


def _suffice(sorting: _Sorting, is_wide: bool) -> bool:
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


def _are_the_only_labels(identifiers: list[Column], sorting: _Sorting) -> bool:
    """Whether the table is a matrix, since nothing but its rows' names tells them apart."""
    numeric_keys = [key for key in sorting.keys if key.is_numeric]
    if all(c.is_index and c.is_numeric and not c.name for c in identifiers):
        return False  # row numbers
    if not numeric_keys:
        return False
    if all(names.suggests_labels(key.name) for key in numeric_keys) and len(sorting.keys) > 1:
        return False
    grid = sorting.grid(sorting.keys)
    return not (grid.is_unique and grid.fill >= evidence.DENSE and len(sorting.keys) > 1)


def _is_a_mode_in_the_index(column: Column, rest: list[Column]) -> bool:
    """Whether an index holds labels, and not the row numbers of tables joined end to end."""
    if not column.is_index or evidence.is_nearly_distinct(column):
        return False
    if column.name or not column.is_numeric:
        return True
    others = [c for c in rest[:-1] if c is not column and (not c.is_numeric or c.is_whole)]
    others = [c for c in others if not c.is_numeric or names.suggests_labels(c.name)] or others
    return evidence.crosses(column, Grid.of(others, len(column)))


def _is_a_coordinate(name: str) -> bool:
    return numerals.is_numeral(name) or bool(dates.readings([name]))


def _is_remark(column: Column, columns: list[Column]) -> bool:
    """Whether a column holds notes or nothing, whatever the other columns are."""
    if names.suggests_remarks(column.name) and (column.levels == 1 or column.blanks.any()):
        return len(columns) > 3
    is_last = column is columns[-1] and len(columns) > 3
    return is_last and not column.is_numeric and 2 * column.blanks.sum() > len(column)


def _variables(measures: list[Column], keys: list[Column], columns: list[Column]) -> list[Column]:
    """The `measures`, less those that describe a key or add up the others."""
    chosen = set(measures)
    found = [
        column
        for column in columns
        if column in chosen
        if column.has_gaps or not any(evidence.determines(key, column) for key in keys)
    ]
    if found and names.is_total(found[-1].name) and evidence.is_sum(found[-1], found[:-1]):
        found.pop()
    filled = [column for column in found if not np.isnan(column.numbers).all()]
    return filled if len(filled) == 1 and len(keys) > 1 else found or measures[-1:]


def _without_remarks(
    keys: list[Column], values: list[Column], columns: list[Column], request: Request
) -> list[Column]:
    """Drop keys that follow the values or are named as notes, if the others make a full grid."""
    for key in keys[::-1]:
        is_late = columns.index(key) > columns.index(values[0])
        if (is_late or names.suggests_remarks(key.name)) and key.name not in request.shared:
            others = [other for other in keys if other is not key]
            grid = Grid.of(_independent(others), len(key))
            if (
                len(others) + (len(values) > 1) > 1
                and grid.is_unique
                and evidence.is_complete(grid)
            ):
                keys = others
    return keys


def _wide_modes(
    keys: list[Column], identifiers: list[Column], values: list[Column], request: Request
) -> list[Column]:
    """The modes of a wide table's rows. With none, the rows are numbered."""
    rows = len(values[0])
    keys = _pruned(keys, 1, request)
    grid = Grid.of(keys, rows)
    named = [c for c in identifiers if c.name or not c.is_numeric]
    if named and keys and named[0].levels < rows and not grid.is_unique:
        return _pruned([named[0], *keys], 1, request)
    if named and not (len(keys) > 1 and grid.is_unique and grid.fill >= evidence.DENSE / 2):
        return named[:1]
    if not keys:
        return identifiers[:1]
    if len(keys) == 1 and grid.groups < evidence.MOST * rows and request.values is None:
        raise _two_readings((keys, values), ([], values), request)
    return keys


def _independent(keys: Sequence[Column], kept: Sequence[str] = ()) -> list[Column]:
    """The `keys` that no other determines. Of two that match one to one, the first stays."""
    left = list(keys)
    for key in sorted(keys[::-1], key=lambda key: not names.suggests_remarks(key.name)):
        if key.name not in kept and any(o is not key and evidence.determines(o, key) for o in left):
            left.remove(key)
    return left


def _pruned(keys: list[Column], least: int, request: Request) -> list[Column]:
    """Drop the keys that say nothing new, unless fewer than `least` would be left."""
    for key in [key for key in keys if names.suggests_identifier(key.name)]:
        parts = _independent([c for c in keys if c is not key and evidence.determines(key, c)])
        grid = Grid.of(parts, len(key))
        if len(parts) > 1 and grid.groups == key.levels and grid.fill >= evidence.DENSE:
            keys = [c for c in keys if c is not key]  # a sample's code for its site and date
    left = _independent(keys, request.shared)
    return left if len(left) >= least else keys


def _check_are_modes(keys: list[Column], columns: list[Column], request: Request) -> None:
    """Refuse to take row numbers or notes for a mode unasked."""
    if request.is_frame and (request.values is not None or len(keys) == 2):
        return
    for key in keys:
        is_suspect = len(key) >= evidence.FEW_ROWS and key.name not in request.shared
        if is_suspect and evidence.is_nearly_distinct(key):
            remedy = (
                "drop it, or keep it as one by naming the values with value="
                if request.is_frame
                else f"choose among {_names(columns)} with {option('modes')} and {option('value')}"
            )
            raise ValueError(
                f"column {quoted(key.name)} has {key.levels:,} labels in {len(key):,} rows, so it "
                f"may not be a mode: {remedy}"
            )


def _is_worth_a_warning(column: Column, request: Request) -> bool:
    """Whether a column that is left out looks like measurements."""
    if column.is_index or not column.is_numeric or column.levels == 1:
        return False
    return request.modes is None and not names.suggests_labels(column.name)


def _warn_left_out(column: Column, request: Request) -> None:
    advice = "name the values with " + ("value=" if request.is_frame else option("value"))
    if names.errors_among([column.name, "mean"]):
        advice += ", or known errors with " + ("sigma=" if request.is_frame else option("sigma"))
    warnings.warn(f"column {quoted(column.name)} was left out: {advice}", stacklevel=2)


def _two_readings(
    first: tuple[list[Column], list[Column]],
    second: tuple[list[Column], list[Column]],
    request: Request,
) -> ValueError:
    def reading(modes: list[Column], values: list[Column]) -> str:
        sizes = [f"{mode.name or 'row'} ({mode.levels:,})" for mode in modes]
        sizes = sizes or [f"row ({len(values[0]):,})"]
        if len(values) > 1:
            sizes.append(f"variable ({len(values):,})")
        what = f"{len(sizes)} modes, {' x '.join(sizes[:8])}{' x ...' * (len(sizes) > 8)}"
        if not request.is_frame:
            flags = ["--modes", *(mode.name for mode in modes)]
            flags += ["--value", values[0].name] if len(values) == 1 else []
            return f"{what}, with {shlex.join(flags)}"
        if len(values) == 1:
            return f"{what}, with value={values[0].name!r}"
        how = f"value=[{_names(values)}]"
        return f"{what}, with {how}" + ("" if modes else " and no other column")

    python = "" if request.is_frame else " (in Python, modes= takes a list, which may be empty)"
    return ValueError(
        f"the table can be read in two ways: as {reading(*first)}; or as {reading(*second)}{python}"
    )


def _names(columns: Sequence[Column]) -> str:
    return listing(quoted(column.name) for column in columns)


def name_of_columns(values: Sequence[Column]) -> str:
    """A name for the mode that the columns of a wide table make."""
    return "column" if all(_is_a_coordinate(column.name) for column in values) else "variable"


def for_each_variable(indices: np.ndarray, count: int) -> np.ndarray:
    """Turn the positions of a wide table's rows into those of its cells, row by row."""
    last = np.tile(np.arange(count), len(indices))
    return np.column_stack([np.repeat(indices, count, axis=0), last])
