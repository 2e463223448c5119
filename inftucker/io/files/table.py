"""Long tables, wide tables and labelled matrices, as tensors."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inftucker.data.entries import Entries
from inftucker.data.kinds import CLASS_KINDS, Kinds, Variable
from inftucker.data.tensor_data import Labels, TensorData
from inftucker.io.files import absent_rows, arrays, limits
from inftucker.io.files.forms import TableForm
from inftucker.io.files.header import NoHeader
from inftucker.io.files.sheet import (
    Sheet,
    with_whole_names,
    without_filler,
    without_units_and_totals,
)
from inftucker.io.tables import logs, mixed, numerals, roles, spellings
from inftucker.io.tables.classes import as_classes
from inftucker.io.tables.columns import Column, Grid, as_text, is_padded
from inftucker.io.tables.messages import ask_unlisted, option, quoted, unused


@dataclass(frozen=True)
class TableOptions:
    """The arguments of `read_tensor` that say what a table's cells mean."""

    modes: Sequence[str] | None = None
    value: str | Sequence[str] | None = None
    sigma: str | None = None
    shared: Sequence[str | int] = ()
    categorical: bool = False
    unlisted: str | None = None
    decimal: str | None = None
    na: numerals.GapCodes = numerals.GapCodes()  # noqa: RUF009
    kinds: Mapping[str, Any] | None = None
    add_rows: bool = False

    @property
    def names(self) -> list[str]:
        """Columns that the header must have."""
        values = [self.value] if isinstance(self.value, str) else self.value or []
        return [*(self.modes or ()), *values, *([self.sigma] if self.sigma else [])]


def read_table(load: Callable[[Collection[str]], Sheet], options: TableOptions) -> TensorData:
    """Read the sheet that `load` finds by its columns' names. Entities keep their first order."""
    if isinstance(options.modes, str):
        raise ValueError(
            f"modes must be a list of column names, not the one string {options.modes!r}"
        )
    shared = [name for name in options.shared if isinstance(name, str)]
    try:
        sheet = load(options.names)
    except NoHeader:
        if options.names or not shared:
            raise
        sheet = load(shared)  # two columns alone are found only by name
    sheet = _prepared(sheet, options)
    request = roles.Request(options.modes, options.value, shared, options.categorical)
    request = request._replace(kinds=[*map(str, options.kinds or ())])
    sheet, events, log = _surveyed(sheet, request, options)
    columns = _usable(sheet, options)
    is_bare = {column.name for column in columns} == set(options.modes or shared)
    if is_bare and options.value is None and (shared or options.unlisted):  # a list of links
        columns.append(Column("value", np.zeros(len(sheet.lines), np.intp), ["1"]))
    found = mixed.decide(columns, request, log)
    limits.check_modes(
        f"the table with the header on {sheet.where()}",
        max(len(found.modes), found.is_wide) + found.is_wide,
    )
    texts = _columns_of_classes(found, options)
    numbers = [_blank(column) if column in texts else column for column in found.values]
    values, sides, classes, mark = read_values(sheet, numbers, options)
    variables = [Variable("real")] * len(found.values)
    for j in map(found.values.index, texts):
        variables[j], values[:, j] = as_classes(replace(found.values[j], is_text=True))
    if options.value is None and not options.categorical and found.passed is None:
        _check_are_values(sheet, found.values[-1])
    check_are_labelled(sheet, found.modes)
    keys = spellings.unified(found.modes)
    keys, added = absent_rows.settle(found.modes, keys, log, options.add_rows)
    taken = [key.name for key in keys]
    modes = [key.name or unused("row", taken) for key in keys] or ["row"]
    labels: list[Labels] = [tuple(key.texts) for key in keys] or [range(1, len(values) + 1)]
    indices = np.column_stack([key.codes for key in keys] or [np.arange(len(values))])
    if found.is_wide:
        labels.append(tuple(column.name for column in found.values))
        modes.append(unused(roles.name_of_columns(found.values), modes))
        indices = roles.for_each_variable(indices, len(found.values))
    shape, is_matrix = tuple(map(len, labels)), found.is_wide and len(labels) == 2
    is_array = is_matrix and shape[0] == len(values)
    if added and is_matrix and Grid.of(keys, len(values)).is_unique:
        values, sides = (
            _with_rows(own, keys[0], gap) for own, gap in ((values, np.nan), (sides, 0))
        )
        is_array = True
    per_cell = shape if is_array else (-1,)
    return TensorData(
        values if is_array else _listed(indices, values.ravel(), shape, options.unlisted),
        tuple(modes),
        tuple(labels),
        "value" if found.is_wide else found.values[0].name,
        sigma=None if options.sigma is None else _errors(sheet, found, values, options, mark),
        censored=sides.reshape(per_cell) if sides.any() else None,
        classes=classes,
        _sigma_name=options.sigma,
        _form=TableForm(sheet, found, keys, mark, bool(added), added, events),
        _kinds=Kinds(len(shape) - 1, tuple(variables)) if found.is_wide and not classes else None,
        _passed=() if found.passed is None else roles.notes(found, columns),
    )


def _usable(sheet: Sheet, options: TableOptions) -> list[Column]:
    return [c for c in sheet.columns if c.name != options.sigma and (c.name or c.is_index)]


def _surveyed(
    sheet: Sheet, request: roles.Request, options: TableOptions
) -> tuple[Sheet, Sheet | None, logs.Log]:
    """The rows of data, the rows that hold only events, and the columns that hold no data."""
    events, log = None, logs.survey(_usable(sheet, options), request.named, options.modes, True)
    if (rows := log.events(_usable(sheet, options))).any():
        sheet, events = sheet.without(rows), sheet.without(~rows)
        aside = {column.name: reason for column, reason in log.aside.items()}
        log = logs.survey(_usable(sheet, options), request.named, options.modes, True)
        log.aside.update({c: aside[c.name] for c in sheet.columns if c.name in aside})
    seen = set()
    for column in (column for column in sheet.columns if column not in log.aside):
        is_needed = options.modes is None or options.value is None or column.name in options.names
        if column.name in seen and column.name and is_needed:
            raise ValueError(f"{sheet.where()} names two columns {quoted(column.name)}: rename one")
        seen.add(column.name)
        is_nameless = not column.name and not column.is_index and not column.blanks.all()
        if is_nameless and options.modes is None:
            raise ValueError(
                f"a column of the header on {sheet.where()} has no name: name it, or list the "
                f"modes with {option('modes')}"
            )
    return sheet, events, log


def _with_rows(matrix: np.ndarray, key: Column, gap: float) -> np.ndarray:
    whole = np.full((key.levels, matrix.shape[1]), gap, matrix.dtype)
    whole[key.codes] = matrix
    return whole


def _columns_of_classes(found: roles.Roles, options: TableOptions) -> list[Column]:
    """The variables of a mixed table whose cells are words."""

    def has_words(column: Column) -> bool:
        kind = (options.kinds or {}).get(column.name)
        if not column.is_numeric or "true" in map(str.lower, column.texts[:3]):
            return True
        has_classes = isinstance(kind, list | tuple) or kind in CLASS_KINDS
        return has_classes and not all(
            map(numerals.is_numeral, np.array(column.texts)[~column.gaps])
        )

    return [] if found.passed is None else [*filter(has_words, found.values)]


def _blank(column: Column) -> Column:
    return Column(column.name, np.zeros(len(column), np.intp), np.full(1, np.nan))


def _prepared(sheet: Sheet, options: TableOptions) -> Sheet:
    """The sheet with its rows of data alone, and each column told of the codes for gaps."""
    sheet = without_filler(sheet)
    columns = [
        replace(column, na=options.na, is_index=column.is_index or not (k or column.name))
        for k, column in enumerate(sheet.columns)
    ]
    return with_whole_names(without_units_and_totals(replace(sheet, columns=columns)))


def read_values(
    sheet: Sheet, columns: list[Column], options: TableOptions
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...] | None, str]:
    """Return the (rows, columns) values and censored sides, any classes, and the decimal mark."""
    if options.categorical and any(not c.is_numeric or np.isinf(c.numbers).any() for c in columns):
        values, classes = _classes(columns, options.na)
        return values, np.zeros(values.shape, np.int8), classes, options.decimal or "."
    mark, reason = (options.decimal, "as given") if options.decimal else _mark(sheet, columns)
    parsed = [_parsed(sheet, column, mark, reason) for column in columns]
    values, sides = (np.column_stack(part) for part in zip(*parsed))
    return values, sides, None, mark


def _mark(sheet: Sheet, columns: list[Column]) -> tuple[str, str]:
    texts: list[str] = []
    for column in columns:
        if column.is_all_text:
            texts.extend(column.items)
        elif not isinstance(column.items, np.ndarray):
            texts += [item if type(item) is str else "" for item in column.items]

    def where(item: int) -> str:
        for column in columns:
            if not isinstance(column.items, np.ndarray):
                if item < column.levels:
                    break
                item -= column.levels
        return sheet.where(column.first_row(item))

    return numerals.decimal_mark(texts, where, sheet.delimiter or ",")


def _parsed(sheet: Sheet, column: Column, mark: str, reason: str) -> tuple[np.ndarray, np.ndarray]:
    values, sides = column.parsed(mark)
    if (bad := np.isinf(values)).any():
        item = int(np.argmax(bad))
        text = as_text(column.items[item])
        where = (
            f"{sheet.where(column.first_row(item))}: {quoted(text)} in column {quoted(column.name)}"
        )
        other = numerals.parse([text], "," if mark == "." else ".", column.na)[0]
        if np.isfinite(other).all():
            raise ValueError(f"{where} does not have the decimal mark {mark!r} ({reason})")
        classes = (
            ""
            if column.is_numeric
            else ". Classes need --likelihood categorical (categorical=True in Python)"
        )
        raise ValueError(
            f"{where} is not a finite number: declare it a gap with {option('na')}, or name the "
            f"column of values with {option('value')}{classes}"
        )
    return values[column.codes], sides[column.codes]


def _classes(columns: list[Column], na: numerals.GapCodes) -> tuple[np.ndarray, tuple[str, ...]]:
    gaps = {*numerals.GAPS, *na.texts} - ({"none"} - na.texts)  # "none" is a class like any other
    texts = [[spellings.normal(text) for text in column.texts] for column in columns]
    classes = tuple(sorted({text for part in texts for text in part if text.lower() not in gaps}))
    place = {name: float(k) for k, name in enumerate(classes)}
    positions = [np.array([place.get(text, np.nan) for text in part]) for part in texts]
    return np.column_stack([part[c.codes] for part, c in zip(positions, columns)]), classes


def _errors(
    sheet: Sheet, found: roles.Roles, values: np.ndarray, options: TableOptions, mark: str
) -> np.ndarray:
    if found.is_wide:
        raise ValueError(
            f"{option('sigma')} needs a long table, with one column of values: name it with "
            f"{option('value')}"
        )
    column = next(column for column in sheet.columns if column.name == options.sigma)
    if column in found.values or column in found.modes:
        raise ValueError(f"column {quoted(column.name)} cannot hold both the errors and the data")
    errors = _parsed(sheet, column, mark, "as the values have")[0]
    if (bad := ~(errors >= 0) & ~np.isnan(values[:, 0])).any():
        raise ValueError(
            f"{sheet.where(int(np.argmax(bad)))} has a value, and no error of 0 or more in column "
            f"{quoted(column.name)}: give one, or 0 if none is known"
        )
    return errors


def _listed(
    indices: np.ndarray, values: np.ndarray, shape: tuple[int, ...], unlisted: str | None
) -> Entries:
    known = values[~np.isnan(values)]
    only_ones = len(known) and (known == 1).all()
    if unlisted is None and only_ones and not arrays.lists_every_cell(indices, shape):
        raise ask_unlisted()  # a list of links, whose absent rows are most likely zeros
    return arrays.listed(indices, values, shape, unlisted or "missing")


def _check_are_values(sheet: Sheet, column: Column) -> None:
    """Refuse to take codes such as 007 for the values unasked."""
    if not column.is_numeric and any(map(is_padded, column.texts)):
        item = [*map(is_padded, column.texts)].index(True)
        raise ValueError(
            f"{sheet.where(column.first_row(item))}: {quoted(column.texts[item])} in column "
            f"{quoted(column.name)} looks like a label: name the column of values with "
            f"{option('value')}"
        )


def check_are_labelled(sheet: Sheet, modes: list[Column]) -> None:
    """Refuse a row that lacks a label."""
    for mode in modes:
        if mode.blanks.any():
            raise ValueError(
                f"{sheet.where(int(np.argmax(mode.blanks)))} has no label in column "
                f"{quoted(mode.name)}: fill it in, delete the row if it is a total or a note, or "
                f"choose the columns with {option('modes')} and {option('value')}"
            )
