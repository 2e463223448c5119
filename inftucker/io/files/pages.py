"""Results laid out as tables, whichever format then holds them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inftucker.data.entries import Entries
from inftucker.data.kinds import Kinds, Variable
from inftucker.data.tensor_data import TensorData
from inftucker.io.files import row_order
from inftucker.io.files.fields import Field, Page
from inftucker.io.files.forms import FolderForm, TableForm
from inftucker.io.tables import evidence
from inftucker.io.tables.columns import Column
from inftucker.io.tables.messages import unused
from inftucker.io.tables.spellings import normal

CLASS_RESULTS = ("filled", "predicted")

Results = Mapping[str, np.ndarray]


def is_wide(tensor: TensorData) -> bool:
    """Whether the tensor came from a wide table whose labels are still its own."""
    form = tensor._form
    if not isinstance(form, TableForm) or not form.roles.is_wide:
        return False
    return set(tensor.labels[-1]) == {column.name for column in form.roles.values} and (
        len(form.keys) > 1
        or form.is_extended
        or tensor.data.shape[0] == (form.keys[0].levels if form.keys else len(form.sheet.lines))
    )


def long_page(
    tensor: TensorData, results: Results, cells: np.ndarray | None, marks: Any = None
) -> Page:
    """A row per cell: its labels, the columns that those determine, and the `results`."""
    shape, form = tensor.data.shape, tensor._form

    def position(k: int, rows: np.ndarray) -> np.ndarray:
        return rows // math.prod(shape[k + 1 :]) % shape[k] if cells is None else cells[rows, k]

    header = list(tensor.modes)
    fields = [Field(_items(tensor, k), partial(position, k)) for k in range(len(shape))]
    for column, mode in form.roles.companions.items() if isinstance(form, TableForm) else ():
        k = form.roles.modes.index(mode)
        header.append(column.name)
        fields.append(Field(_companion(tensor, column, k), partial(position, k)))
    for name, values in results.items():
        header.append(unused(name, header))
        if tensor._kinds and tensor._kinds.has_classes:
            variables = position(tensor._kinds.mode, np.arange(values.size))
            fields.append(_of_many_kinds(tensor._kinds, name, values.ravel(), variables))
        else:
            fields.append(_result(tensor, name, values.ravel()))
        if name == "filled" and marks is not None:
            fields[-1].marks = marks.ravel()
    return Page([header], fields, math.prod(shape) if cells is None else len(cells))


def like_long_table(page: Page, tensor: TensorData) -> Page:
    """Give a `long_page` of the whole grid the input's other columns, and its order in time."""
    form, size, data = tensor._form, page.length, tensor.data
    if not isinstance(form, TableForm) and tensor._sigma_name and isinstance(data, Entries):
        errors, known, k = np.full(data.shape, np.nan), ~np.isnan(data.values), len(data.shape)
        errors[tuple(data.indices[known][::-1].T)] = np.asarray(tensor.sigma)[known][::-1]
        header, fields = list(page.headers[0]), list(page.fields)
        header.insert(k, unused(tensor._sigma_name, header))
        fields.insert(k, Field(numbers=errors.ravel()))
        return Page([header], fields, size)
    if not isinstance(form, TableForm) or form.roles.is_wide:
        return page
    rows, header, fields = _own_rows(tensor), list(page.headers[0]), list(page.fields)
    for place, column in enumerate(form.extras, len(tensor.modes) + len(form.roles.companions)):
        codes = np.full(size, column.levels if column.levels > 1 else 0)
        order = np.argsort(
            ~column.blanks[::-1], kind="stable"
        )  # of repeats, the first that is filled
        codes[rows[::-1][order]] = column.codes[::-1][order]
        header.insert(place, unused(column.name, header))
        fields.insert(place, Field([*_plain(column.items), ""], codes.__getitem__))
    page = Page([header], fields, size)
    has_all = len(rows) >= size and np.bincount(rows, minlength=size).all()
    return (
        page if has_all or (cells := row_order.of_grid(tensor)) is None else page.reordered(cells)
    )


def wide_page(
    tensor: TensorData, name: str, values: np.ndarray, keep_text: bool, may_grow: bool = True
) -> Page:
    """The input's own rows and columns, with a row for each combination of labels that it lacks.

    A mixed table gains no row, unless that was asked for.

    For "filled" only the gaps change, and with `keep_text` the other cells stay as they were typed.
    """
    form: TableForm = tensor._form
    sheet, shape, given = form.sheet, tensor.data.shape, _own_rows(tensor)
    absent = np.flatnonzero(np.bincount(given, minlength=math.prod(shape[:-1])) == 0)
    absent = absent if form.is_extended or (may_grow and not _is_mixed(tensor)) else absent[:0]
    flat = np.concatenate([given, absent])
    positions = np.unravel_index(flat, shape[:-1]) if len(absent) else [flat]
    matrix = values.reshape(-1, shape[-1])
    variables, fields = _places(tensor, -1), []
    measured = set(form.roles.values)
    for column in sheet.columns:
        codes = column.codes
        if len(absent):
            codes = np.concatenate([codes, np.full(len(absent), column.levels)])
        items = [*_plain(column.items), ""]
        fields.append(Field(items, codes.__getitem__))
        mode = form.roles.companions.get(column, column)
        if mode in form.roles.modes and len(absent):
            k = form.roles.modes.index(mode)
            codes[len(given) :] = len(items) + positions[k][len(given) :]
            items += _items(tensor, k) if mode is column else _companion(tensor, column, k)
        elif column.levels == 1 and column not in measured and len(absent):
            codes[:] = 0
        elif column in measured:
            own = matrix[flat, j := variables[column.name]]
            variable = tensor._kinds.variables[j] if tensor._kinds else Variable("real")
            if variable.levels and name != "observed":
                fields[-1] = _classes(variable, column, fields[-1], own, name)
            elif name == "filled":
                fields[-1] = _filled(
                    tensor, column, fields[-1], _result(tensor, name, own), keep_text
                )
                if variable.kind == "count" and (numbers := fields[-1].numbers) is not None:
                    fields[-1].numbers = (
                        numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers
                    )
            else:
                fields[-1] = _result(tensor, name, own)
    page, order = (
        Page([sheet.header, *sheet.units], fields, len(flat)),
        row_order.placed(tensor, positions, len(given)),
    )
    if form.events is None:
        return page.reordered(order)
    following = np.searchsorted(sheet.lines, form.events.lines)
    places = np.append(np.argsort(order)[: len(given)], len(order))[following]
    others = [[own.items[code] for code in own.codes] for own in form.events.columns]
    return page.reordered(np.insert(order, places, len(flat) + np.arange(len(places))), others)


def _own_rows(tensor: TensorData) -> np.ndarray:
    """The flat position of each of a table's rows, among all combinations of labels."""
    form: TableForm = tensor._form
    own = [
        np.array([*map(_places(tensor, k).get, key.texts)])[key.codes]
        for k, key in enumerate(form.keys)
    ]
    rows = tuple(own or [np.arange(len(form.sheet.lines))])
    return np.ravel_multi_index(rows, tensor.data.shape[: len(rows)])


def _is_mixed(tensor: TensorData) -> bool:
    is_stated = tensor.kinds is not None or tensor._form.roles.passed is not None
    return is_stated or bool(tensor._kinds and tensor._kinds.has_classes)


def listed_rows(tensor: TensorData) -> np.ndarray:
    """Return which cells lie in the input's own rows, as an array that broadcasts to the grid."""
    if not is_wide(tensor) or tensor._form.is_extended:
        return np.ones((), bool)
    flags = np.zeros((*tensor.data.shape[:-1], 1), bool)
    flags.flat[_own_rows(tensor)] = True
    return flags


def _classes(
    variable: Variable, column: Column, typed: Field, values: np.ndarray, name: str
) -> Field:
    """A column of classes with its gaps filled. It has no standard deviation."""
    if name != "filled":
        return Field([""], np.zeros_like)
    gaps = (column if variable.names is None else replace(column, is_text=True)).gaps[column.codes]
    added = 0, len(values) - len(gaps)
    gaps, given = np.pad(gaps, added, constant_values=True), np.pad(column.codes, added)
    classes = variable.classes if column.is_all_text or variable.names else _typed(variable, column)
    codes = np.where(gaps, len(typed.items) + np.searchsorted(variable.levels, values), given)
    return Field([*typed.items, *classes, ""], codes.__getitem__, marks=gaps)


def _typed(variable: Variable, column: Column) -> list[Any]:
    """The levels as the file's own cells have them, such as True or 1.0."""
    cells = dict(zip(column.numbers.tolist(), _plain(column.items)))
    return [cells.get(level, own) for level, own in zip(variable.levels, variable.classes)]


def _of_many_kinds(kinds: Kinds, name: str, values: np.ndarray, variables: np.ndarray) -> Field:
    """A result with a row per cell: classes have their names, and no standard deviation."""
    if name not in ("filled", "mean", "std"):
        return Field(numbers=values.astype(np.int8))
    items, codes, are_numbers = [""], np.zeros(len(values), np.intp), np.ones(len(values), bool)
    for j, own in enumerate(kinds.variables):
        if own.levels and (name == "filled" or not own.has_mean):
            are_numbers[rows := variables == j] = False
            if name != "std":
                codes[rows] = len(items) + np.searchsorted(own.levels, values[rows])
                items += [*own.classes, ""]
    return Field(items, codes.__getitem__, values, are_numbers=are_numbers)


def _filled(
    tensor: TensorData, column: Column, typed: Field, result: Field, keep_text: bool
) -> Field:
    """A column's own values, with the `result` in its gaps and in place of its limits."""
    assert typed.pick is not None
    if tensor.classes:
        place = {name: k for k, name in enumerate(tensor.classes)}
        codes, predicted = typed.pick(slice(None)), result.pick(slice(None))  # type: ignore[arg-type, misc]
        known = np.array([place.get(normal(text), -1) for text in [*column.texts, ""]])[codes]
        return Field(
            result.items, np.where(known < 0, predicted, known).__getitem__, marks=known < 0
        )
    assert result.numbers is not None
    numbers, sides = column.parsed(tensor._form.decimal)
    known = np.append(np.where(sides == 0, numbers, np.nan), np.nan)[
        typed.pick(np.arange(len(result.numbers)))
    ]
    marks = np.isnan(known)
    if keep_text:
        return Field(typed.items, typed.pick, result.numbers, marks)
    return Field(numbers=np.where(marks, result.numbers, known), marks=marks)


def matrix_page(tensor: TensorData, matrix: np.ndarray) -> Page:
    """One sample of a folder, laid out as its file was."""
    form: FolderForm = tensor._form
    fields = [Field(numbers=column) for column in matrix.T]
    if form.corner is None:
        return Page([], fields, len(matrix))
    labels = Field(tensor.labels[1], np.asarray)
    return Page([[form.corner, *tensor.labels[2]]], [labels, *fields], len(matrix))


def _result(tensor: TensorData, name: str, values: np.ndarray) -> Field:
    if tensor.classes and name in CLASS_RESULTS:
        codes = np.nan_to_num(values, nan=len(tensor.classes)).astype(np.intp)
        return Field([*tensor.classes, ""], codes.__getitem__)
    return Field(numbers=values.astype(np.uint8) if values.dtype == bool else values)


def _plain(items: Any) -> list[Any]:
    return items.tolist() if isinstance(items, np.ndarray) else list(items)


def _places(tensor: TensorData, k: int) -> dict[Any, int]:
    return {label: i for i, label in enumerate(tensor.labels[k])}


def _items(tensor: TensorData, k: int) -> Any:
    """A mode's labels, as dates and numbers if the file held them so."""
    form, labels = tensor._form, tensor.labels[k]
    if not isinstance(form, TableForm) or k >= len(form.keys):
        return labels
    typed = dict(zip(form.keys[k].texts, _plain(form.keys[k].items)))
    return [typed.get(label, label) for label in labels]  # type: ignore[arg-type]


def _companion(tensor: TensorData, column: Column, k: int) -> list[Any]:
    """What `column` holds for each entity of mode `k`."""
    key, items = tensor._form.keys[k], _plain(column.items)
    pairs = zip(key.texts, evidence.lookup(key, column), key.counts)
    held = {label: items[code] for label, code, count in pairs if count}
    held |= tensor._form.added.get(column, {})
    return [held.get(label, "") for label in tensor.labels[k]]
