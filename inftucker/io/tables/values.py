"""The numbers that a table's columns of values stand for."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from inftucker.data.kinds import CLASS_KINDS, Variable
from inftucker.io.messages import quoted
from inftucker.io.tables import classes, numerals
from inftucker.io.tables.columns import Column
from inftucker.io.tables.request import Request
from inftucker.io.tables.spellings import is_padded

Where = Callable[[int], str]


class Values(NamedTuple):
    """`numbers` and `sides` are (rows, columns). A side is -1 or 1 where a cell is a limit.

    Each column has a variable, unless all of them have one set of `classes`.
    """

    numbers: np.ndarray
    sides: np.ndarray
    variables: list[Variable]
    classes: tuple[Any, ...] | None
    decimal: str


def read(columns: Sequence[Column], is_mixed: bool, request: Request, where: Where) -> Values:
    """Return the values. `where` names a row in an error."""
    numbers = np.empty((len(columns[0]), len(columns)))
    sides, variables = np.zeros(numbers.shape, np.int8), [Variable("real")] * len(columns)
    if request.categorical and any(not c.is_numeric or np.isinf(c.numbers).any() for c in columns):
        names = classes.of_all(columns)
        numbers = np.column_stack([classes.positions(column, names) for column in columns])
        return Values(numbers, sides, variables, names, request.decimal or ".")
    are_classes = [is_mixed and _holds_classes(column, request) for column in columns]
    mark, reason = _decimal_mark([c for c, f in zip(columns, are_classes) if not f], request, where)
    for j, column in enumerate(columns):
        if are_classes[j]:
            variables[j], numbers[:, j] = classes.as_classes(column)
        else:
            numbers[:, j], sides[:, j] = as_numbers(column, mark, request, where, reason)
    return Values(numbers, sides, variables, None, mark)


def as_numbers(
    column: Column, mark: str, request: Request, where: Where, reason: str = "as the values have"
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's number and side. `reason` is why this is the decimal `mark`."""
    values, sides = column.parsed(mark)
    is_bad = np.isinf(values)
    if not column.is_numeric and request.values is None and column.has_words:
        is_bad |= [*map(is_padded, column.texts)]
    if not is_bad.any():
        return column.of_rows(values), column.of_rows(sides, 0)
    item = int(np.argmax(is_bad))
    text = column.texts[item]
    place = f"{where(column.first_row(item))}: {quoted(text)} in column {quoted(column.name)}"
    if is_padded(text):
        raise ValueError(
            f"{place} looks like a label: name the values with {request.option('value')}"
        )
    if np.isfinite(numerals.parse([text], "," if mark == "." else ".", column.na)[0]).all():
        raise ValueError(f"{place} does not have the decimal mark {mark!r} ({reason})")
    gap = f"declare it a gap with {request.option('na')}" if request.where else "make it NaN"
    likelihood = "--likelihood categorical (categorical=True in Python)"
    likelihood = likelihood if request.where else "likelihood='categorical'"
    raise ValueError(
        f"{place} is not a finite number: {gap}, or name the column of values with "
        f"{request.option('value')}" + f". Classes need {likelihood}" * (not column.is_numeric)
    )


def _holds_classes(column: Column, request: Request) -> bool:
    if not column.is_numeric or classes.holds_truths(column):
        return True
    kind = request.kinds.get(column.name)
    is_stated = isinstance(kind, list | tuple) or kind in CLASS_KINDS
    return is_stated and bool(np.isinf(column.numbers).any())


def _decimal_mark(columns: Sequence[Column], request: Request, where: Where) -> tuple[str, str]:
    """The one decimal mark of all the numbers that are text, and what shows it."""
    if request.decimal:
        return request.decimal, "as given"
    columns = [column for column in columns if column.has_words]
    starts = np.cumsum([0, *(column.levels for column in columns)])
    texts = list[str]()
    for c in columns:
        is_text = c.cell_type == "string"
        texts += c.texts if is_text else [x if type(x) is str else "" for x in c.items]

    def where_is(item: int) -> str:
        k = np.searchsorted(starts, item, "right") - 1
        return where(columns[k].first_row(item - starts[k]))

    return numerals.decimal_mark(texts, where_is, request.delimiter or ",")
