"""Results as the tables to write, whichever format then holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from inftucker.data.kinds import Kinds
from inftucker.io.files.sheet import Sheet
from inftucker.io.labels import own_table
from inftucker.io.labels.labelled import Labelled
from inftucker.io.labels.record import class_names
from inftucker.io.messages import unused
from inftucker.io.tables.origin import Origin

CLASS_RESULTS = ("filled", "predicted")
Results = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Page:
    """A `table`, below its columns' names unless it has other `headers`.

    `marks` flags, by column, the cells that were filled. If it has a `decimal` mark, numbers may
    be text as they were typed.
    """

    table: pd.DataFrame
    headers: Sequence[Sequence[Any]] | None = None
    marks: Mapping[int, np.ndarray] | None = None
    decimal: str | None = None

    @property
    def header_rows(self) -> Sequence[Sequence[Any]]:
        return [self.table.columns.tolist()] if self.headers is None else self.headers


def shown(tensor: Labelled, mode: int) -> pd.Index:
    """Return a mode's labels. Without any, its entities count as their file does."""
    index, file = tensor.index(mode), tensor.labels.file
    return index + file.starts[mode] if file and tensor.labels.entities[mode] is None else index


def of_cells(tensor: Labelled, results: Results, cells: np.ndarray | None) -> Page:
    """Return a row for each of the (n, K) `cells`, or of the grid: its labels and `results`."""
    labels = tensor.labels
    if is_grid := cells is None:
        spans = np.meshgrid(*orders(tensor), indexing="ij")
        cells = np.stack([own.ravel() for own in spans], axis=1)
    assert cells is not None
    results = {k: own[tuple(cells.T)] if is_grid else own for k, own in results.items()}
    table = {name: shown(tensor, k)[cells[:, k]] for k, name in enumerate(labels.mode_names)}
    if is_grid and labels.sigma_name and (variances := tensor.data.variances) is not None:
        errors = np.where(np.isnan(tensor.data.cells[0]), np.nan, np.sqrt(variances))
        table[labels.sigma_name] = tensor.data.with_values(errors).on_grid()[tuple(cells.T)]
    variables = cells[:, labels.kinds.mode] if labels.kinds else None
    if is_grid and "observed" in results and labels.roles and not labels.layout.is_wide:
        # A long table has the columns that its own had.
        table[str(labels.value_name)] = _spelled(tensor, "filled", results["filled"], variables)
        table = {
            own.column: table[own.column] for own in labels.roles if own.column in table
        } | table
    for name, own in results.items():
        table[unused(name, table)] = _spelled(tensor, name, own, variables)
    marks = None
    if "filled" in results and "observed" in results:
        marks = {len(table) - len(results): ~results["observed"]}
    return Page(pd.DataFrame(table), marks=marks)


def orders(tensor: Labelled) -> list[np.ndarray]:
    """Return each mode's entities in the order that a file first had them."""
    ranks = tensor.labels.appearance if tensor.labels.container == "array" else {}
    shape = tensor.data.shape
    return [np.argsort(ranks[k]) if k in ranks else np.arange(n) for k, n in enumerate(shape)]


def of_own_table(tensor: Labelled, results: Results, sides: Sequence[str]) -> dict[str, Page]:
    """Return the user's table with its gaps filled, and the other `results`.

    A long table gains a column for each of them. A wide one has a page for each of the `sides`.
    """
    origin = own_table.whole(tensor.labels, tensor.data.shape)
    table = origin.filled(results["filled"], own_table.variables(tensor.labels))
    page, first = like_the_file(tensor, origin, table), next(iter(results))
    if origin.entities is None:
        table, headers = page.table.copy(deep=False), [list(own) for own in page.header_rows]
        for name, own in results.items():
            title, cells = unused(name, [*table.columns]), _of_rows(origin, name, own)[:, 0]
            table[title] = _spelled(tensor, name, cells, None)
            if name == "filled":  # repeats of a cell each keep their own value
                table[title] = table.iloc[:, origin.values[0]]
            headers = [[*row, "" if k else title] for k, row in enumerate(headers)]
        return {first: replace(page, table=table, headers=headers)}
    pages = {first: page}
    for name in sides:
        table = origin.table.copy(deep=False)
        columns = zip(origin.values, _of_rows(origin, name, results[name]).T, origin.entities)
        for k, own, j in columns:
            table.isetitem(k, _spelled(tensor, name, own, np.full(len(own), j), is_wide=True))
        pages[name] = replace(page, table=table, marks=None)
    return pages


def like_the_file(tensor: Labelled, origin: Origin, table: pd.DataFrame) -> Page:
    """Return a `table` with the rows of the `origin`, below the file's own header."""
    sheet = tensor.labels.file.form
    assert isinstance(sheet, Sheet)
    if sheet.is_typed:
        return Page(table, marks=dict(zip(origin.values, origin.gaps.T)))
    more = table.columns[len(sheet.header) :].tolist()
    headers = [[*sheet.header, *more], *([*row, *[""] * len(more)] for row in sheet.units)]
    return Page(table, headers, dict(zip(origin.values, origin.gaps.T)), origin.decimal)


def stacked(pages: Sequence[Page], gap: str | None) -> Page:
    """Return the data and their imputations as one table, in the layout that R's mice reads.

    The first page has the data, whose blank gaps become `gap`.
    """
    first = pages[0]
    if {".imp", ".id"} & set(first.table.columns):
        raise ValueError(
            "the table has a column .imp or .id, which the imputations need: rename it"
        )
    tables = [own.table.copy(deep=False) for own in pages]
    for k, is_gap in (first.marks or {}).items() if gap else ():
        tables[0].isetitem(k, tables[0].iloc[:, k].astype(object).mask(is_gap, gap))
    table = pd.concat(tables)
    table.insert(0, ".id", np.tile(np.arange(len(first.table)) + 1, len(pages)))
    table.insert(0, ".imp", np.repeat(np.arange(len(pages)), len(first.table)))
    return Page(table, [[".imp", ".id", *first.header_rows[0]]], None, first.decimal)


def _of_rows(origin: Origin, name: str, grid: np.ndarray) -> np.ndarray:
    """A row that repeats a cell is observed only if it has a value of its own."""
    if name == "observed":
        return ~origin.gaps & origin.of_cells(grid, False)
    return origin.of_cells(grid)


def _spelled(
    tensor: Labelled,
    name: str,
    values: np.ndarray,
    variables: np.ndarray | None,
    is_wide: bool = False,
) -> np.ndarray:
    """A result's cells. Classes have their names, and no standard deviation."""
    kinds: Kinds | None = tensor.labels.kinds
    if tensor.labels.classes and name in CLASS_RESULTS:
        return class_names(values, tensor.labels.classes)
    if values.dtype == bool:
        return values.astype(np.uint8)
    if kinds is None or not kinds.has_classes or name not in ("filled", "mean", "std"):
        return values
    found = values.astype(object)
    for j, own in enumerate(kinds.variables):
        if own.levels and (is_wide or name == "filled" or not own.has_mean):
            rows = (variables == j) & ~np.isnan(values)
            places = np.searchsorted(own.levels, values[rows])
            found[rows] = None if name == "std" else class_names(places, own.classes)
    return found
