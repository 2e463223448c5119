"""Which columns of a table are modes, and which hold values. docs/files.md states the rules."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from inftucker.io.tables import evidence, names
from inftucker.io.tables.columns import Column, Grid
from inftucker.io.tables.messages import option, quoted
from inftucker.io.tables.request import Request, names_of, two_readings
from inftucker.io.tables.sorting import (
    MANY_MODES,
    Sorting,
    are_the_only_labels,
    independent,
    is_a_coordinate,
    judge_the_unsure,
    sort,
    suffice,
    variables,
)


class Roles(NamedTuple):
    """In a wide table the columns of `values` are the entities of one more mode.

    `companions` maps a column to the mode that determines it, as a variable does its unit.
    In a mixed table, `passed` says of each column that is neither a mode nor a variable why not.
    """

    modes: list[Column]
    values: list[Column]
    is_wide: bool
    companions: dict[Column, Column]
    passed: dict[Column, str] | None = None
    doubts: Sequence[str] = ()  # to warn of, if this reading is used
    aside: Mapping[Column, str] = {}  # what flags, counters and the like hold


def decide(columns: Sequence[Column], request: Request) -> Roles:
    """Return the roles of `columns`. Refuse if two readings are plausible."""
    modes = None if request.modes is None else named(columns, request.modes)
    rest = [column for column in columns if column not in (modes or ())]
    values, is_wide = _given_values(columns, rest, modes, request)
    for column, count in Counter([*(modes or ()), *values]).items():
        if count > 1:
            raise ValueError(
                f"column {quoted(column.name)} is given twice among the modes and the value"
            )
    if modes is None or not values:
        given = set(values)
        rest = [column for column in rest if column not in given]
        *labels, last = columns
        may_list = modes is None and request.values is None and values in ([], [last])
        may_list = may_list and not request.categorical and _could_list_cells(labels, last)
        try:
            modes, values, is_wide = _found(list(columns), rest, modes, values, is_wide, request)
            is_list = may_list and is_wide and len(last) < evidence.FEW_ROWS
        except ValueError:
            if not (is_list := may_list and (request.is_frame or not _has_distinct(labels))):
                raise
        if is_list:
            modes, values, is_wide = labels, [last], False
    assert modes is not None
    used = {*modes, *values}
    companions, doubts = {}, []
    for column in columns:
        if column not in used:
            if key := next((m for m in modes if evidence.determines(m, column)), None):
                companions[column] = key
            elif request.values is None and _is_worth_a_warning(column, request):
                doubts.append(_about_left_out(column, request))
    return Roles(modes, values, is_wide, companions, None, doubts)


def _could_list_cells(labels: Sequence[Column], last: Column) -> bool:
    """Whether each row may be a cell's labels and its value, if nothing shows another reading."""
    texts, numeric = ([c for c in labels if c.is_numeric == flag] for flag in (False, True))
    if not 1 < len(labels) < MANY_MODES or not last.is_numeric or any(c.is_index for c in labels):
        return False
    if not all(map(evidence.could_be_positions, numeric)) or any(c.blanks.any() for c in texts):
        return False
    grid = Grid.of(texts, len(last))
    are_rows = texts and grid.is_unique and grid.fill >= evidence.MOST
    if are_rows and not all(names.suggests_labels(column.name) for column in numeric):
        return False
    return Grid.of(labels, len(last)).is_unique


def _has_distinct(labels: Sequence[Column]) -> bool:
    return len(labels[0]) >= evidence.FEW_ROWS and any(map(evidence.is_nearly_distinct, labels))


def notes(found: Roles, columns: Sequence[Column]) -> tuple[str, ...]:
    """Return a sentence on each of a wide table's `columns` that is no mode and no variable."""
    used, passed = {*found.modes, *found.values}, {**found.aside, **(found.passed or {})}
    return tuple(
        f"{quoted(column.name)} {passed.get(column, 'is used only if its kind is stated')}"
        for column in columns
        if found.is_wide and column not in used and not column.is_index
    )


def named(columns: Sequence[Column], wanted: Sequence[str]) -> list[Column]:
    """Return the columns with the `wanted` names."""
    by_name = {column.name: column for column in columns}
    for name in wanted:
        if name not in by_name:
            raise ValueError(
                f"no column is named {quoted(name)}: the table has {names_of(columns)}"
            )
    return [by_name[name] for name in wanted]


def _given_values(
    columns: Sequence[Column], rest: list[Column], modes: list[Column] | None, request: Request
) -> tuple[list[Column], bool]:
    """The columns of values, if the request or a name settles them, and whether they are wide."""
    if isinstance(request.values, str):
        return named(columns, [request.values]), False
    if request.values is not None:
        if not request.values:
            raise ValueError("value is an empty list: name the columns of values")
        return named(columns, request.values), True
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
    sorted_out = {*numeric, *identifiers}
    texts = [column for column in rest if column not in sorted_out]
    if is_open and not numeric:  # reading the last column will show what is wrong with it
        return (
            modes or [c for c in columns[:-1] if c not in identifiers or c.name],
            columns[-1:],
            False,
        )
    if is_open and modes is not None and len(modes) < 2:
        return modes, numeric, True

    sorting = Sorting(rows, list(texts if modes is None else modes))
    sorting.fixed = modes or [column for column in texts if column.name in request.shared]
    sort(sorting, numeric, columns, is_open)
    if modes is not None:
        sorting.measure_the_unsure()
        values = variables(sorting.measures, modes, columns)
        return modes, values, len(values) > 1
    if is_open:
        if columns[0] not in sorting.sure and are_the_only_labels(identifiers, sorting):
            sorting = Sorting(rows, [], measures=numeric)
        judge_the_unsure(sorting, columns, request)
        values = variables(sorting.measures, sorting.keys, columns)
        is_wide = len(values) > 1
    elif suffice(sorting, is_wide):
        sorting.measure_the_unsure()
    keys = _without_remarks([c for c in columns if c in sorting.keys], values, columns, request)
    if is_wide:
        return _wide_modes(keys, identifiers, values, request), values, True
    grid = Grid.of(independent(keys), rows)
    is_design = len(keys) > 1 and (evidence.is_complete(grid) or evidence.is_replicated(grid))
    are_counters = all(names.suggests_identifier(c.name) or c.is_index for c in identifiers)
    is_design |= len(keys) > 1 and grid.is_unique and are_counters
    if not is_design or request.values is not None:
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


def _is_a_mode_in_the_index(column: Column, rest: list[Column]) -> bool:
    """Whether an index holds labels, and not the row numbers of tables joined end to end."""
    if not column.is_index or evidence.is_nearly_distinct(column):
        return False
    if column.name or not column.is_numeric:
        return True
    others = [c for c in rest[:-1] if c is not column and (not c.is_numeric or c.is_whole)]
    others = [c for c in others if not c.is_numeric or names.suggests_labels(c.name)] or others
    return evidence.crosses(column, Grid.of(others, len(column)))


def _is_remark(column: Column, columns: list[Column]) -> bool:
    """Whether a column holds notes or nothing, whatever the other columns are."""
    if names.suggests_remarks(column.name) and (column.levels == 1 or column.blanks.any()):
        return len(columns) > 3
    is_last = column is columns[-1] and len(columns) > 3
    return is_last and not column.is_numeric and 2 * column.blanks.sum() > len(column)


def _without_remarks(
    keys: list[Column], values: list[Column], columns: list[Column], request: Request
) -> list[Column]:
    """Drop keys that follow the values or are named as notes, if the others make a full grid."""
    for key in keys[::-1]:
        is_late = columns.index(key) > columns.index(values[0])
        if (is_late or names.suggests_remarks(key.name)) and key.name not in request.shared:
            others = [other for other in keys if other is not key]
            grid = Grid.of(independent(others), len(key))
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
    if not keys and rows == 1:
        raise ValueError(
            f"the table has one row, which is no matrix, and hardly a cell of {len(values) - 1} "
            "modes: give more rows"
        )
    if not keys:
        return identifiers[:1]
    if len(keys) == 1 and grid.groups < evidence.MOST * rows and request.values is None:
        raise two_readings((keys, values), ([], values), request)
    return keys


def _pruned(keys: list[Column], least: int, request: Request) -> list[Column]:
    """Drop the keys that say nothing new, unless fewer than `least` would be left."""
    for key in [key for key in keys if names.suggests_identifier(key.name)]:
        parts = independent([c for c in keys if c is not key and evidence.determines(key, c)])
        grid = Grid.of(parts, len(key))
        if len(parts) > 1 and grid.groups == key.levels and grid.fill >= evidence.DENSE:
            keys = [c for c in keys if c is not key]  # a sample's code for its site and date
    left = independent(keys, request.shared)
    if Grid.of(left, len(keys[0]) if keys else 0).fill < evidence.DENSE / 2:
        # In a sparse list of positions, one may follow from another and still be a mode.
        positions = [c for c in keys if c.is_numeric and evidence.counts_from_the_start(c)]
        left = keys if len(positions) == len(keys) else left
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
                else f"choose among {names_of(columns)} with {option('modes')} "
                f"and {option('value')}"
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


def _about_left_out(column: Column, request: Request) -> str:
    advice = "name the values with " + ("value=" if request.is_frame else option("value"))
    if names.errors_among([column.name, "mean"]):
        advice += ", or known errors with " + ("sigma=" if request.is_frame else option("sigma"))
    return f"column {quoted(column.name)} was left out: {advice}"


def name_of_columns(values: Sequence[Column]) -> str:
    """A name for the mode that the columns of a wide table make."""
    return "column" if all(is_a_coordinate(column.name) for column in values) else "variable"


def for_each_variable(indices: np.ndarray, count: int) -> np.ndarray:
    """Turn the positions of a wide table's rows into those of its cells, row by row."""
    cells = np.empty((len(indices), count, indices.shape[1] + 1), np.int64)
    cells[..., :-1], cells[..., -1] = indices[:, None], np.arange(count)
    return cells.reshape(-1, cells.shape[-1])
