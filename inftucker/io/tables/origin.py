"""The user's own table. A result is a copy of it, with the fills assigned to its gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from inftucker.data.kinds import Variable
from inftucker.io.tables import classes, libraries
from inftucker.io.tables.columns import Column


@dataclass(frozen=True, eq=False)
class Origin:
    """`rows` has each row's entities, with -1 for a row that is outside the tensor.

    The values came from the columns at the positions `values`, and `gaps` flags those to fill. In
    a wide table, each such column is one of the `entities` of the last mode. A table that
    `gains_rows` gets one for each cell that it lacks. Numbers that are text have a `decimal` mark.
    """

    table: pd.DataFrame
    rows: np.ndarray
    values: tuple[int, ...]
    gaps: np.ndarray
    entities: np.ndarray | None
    gains_rows: bool
    decimal: str = "."
    polars_types: tuple[libraries.PolarsType, ...] | None = None

    @property
    def is_inside(self) -> np.ndarray:
        return self.rows[:, 0] >= 0

    def of_cells(self, grid: np.ndarray, outside: Any = np.nan) -> np.ndarray:
        """Return the (rows, columns of values) that a result on the whole `grid` has for them."""
        found = grid[tuple(self.rows.T)]
        found = found[:, None] if self.entities is None else found[:, self.entities]
        return found if self.is_inside.all() else np.where(self.is_inside[:, None], found, outside)

    def filled(self, grid: np.ndarray, variables: Sequence[Variable]) -> pd.DataFrame:
        """Return the table with the `grid`'s values in its gaps."""
        return self.with_fills(self.of_cells(grid), variables)

    def as_given(self, table: pd.DataFrame) -> Any:
        """Return a table with these columns in the user's library."""
        types = self.polars_types
        return table if types is None else libraries.as_polars(table, types)

    def with_fills(self, fills: np.ndarray, variables: Sequence[Variable]) -> pd.DataFrame:
        """Like `filled`, for (rows, columns of values) `fills`. A gap that gets NaN is blank."""
        fills = np.where(self.gaps, fills, np.nan)
        table = assigned(self.table, self.values, fills, variables, self.decimal)
        for k, is_left in zip(self.values, (self.gaps & np.isnan(fills)).T):
            if (is_left & (column := table.iloc[:, k]).notna()).any():
                has_no_blank = column.dtype.kind in "biu"
                table.isetitem(
                    k, (column.convert_dtypes() if has_no_blank else column).mask(is_left)
                )
        return table


def assigned(
    table: pd.DataFrame,
    columns: Sequence[int],
    fills: np.ndarray,
    variables: Sequence[Variable],
    decimal: str = ".",
) -> pd.DataFrame:
    """Return a copy of `table` with the (rows, columns) `fills`, wherever those are not NaN."""
    found = dict(enumerate(column for _, column in table.items()))
    for k, own, variable in zip(columns, fills.T, variables):
        if (gaps := ~np.isnan(own)).any():
            cells = _as_cells(own[gaps], found[k], variable, decimal)
            found[k] = _with_cells(found[k], gaps, cells)
    result = pd.DataFrame({k: own.reset_index(drop=True) for k, own in found.items()}, copy=True)
    result.index, result.columns, result.attrs = table.index, table.columns, table.attrs.copy()
    return result


def spelled(numbers: np.ndarray, decimal: str) -> np.ndarray:
    """Return the shortest text of each number, as objects. NaN is empty."""
    codes, distinct = pd.factorize(numbers)
    texts = "\n".join([*map(repr, distinct.tolist()), ""]).replace(".", decimal)
    return np.array(texts.split("\n"), object)[codes]


def _as_cells(fills: np.ndarray, column: pd.Series, variable: Variable, decimal: str) -> np.ndarray:
    """The fills as cells of the type that the `column` holds."""
    known = column.dropna()
    kind = infer_dtype(known.iloc[:1000]) if len(known) else infer_dtype(column)
    if variable.levels:
        names = np.fromiter(variable.classes, object)[np.searchsorted(variable.levels, fills)]
        if not all(isinstance(name, int | float) for name in variable.classes):
            return names
        fills = names.astype(float)
    if kind == "categorical":
        return fills if variable.levels else _nearest(fills, column.cat.categories)
    if kind == "boolean":
        return fills > 0.5
    if kind == "integer" and column.dtype != object:
        ends = np.iinfo(np.asarray(known.iloc[:1].astype(column.dtype)).dtype)
        return np.clip(np.round(fills), ends.min, ends.max).astype(ends.dtype)
    if kind == "decimal":
        step = Decimal(1).scaleb(min(own.as_tuple().exponent for own in known))
        return np.array([Decimal(x).quantize(step) for x in fills.tolist()])
    is_whole = variable.kind != "real" and not (fills % 1).any()
    if kind != "string":
        return fills.astype(np.int64) if is_whole and column.dtype == object else fills
    if classes.holds_truths(own := Column.of("", known.iloc[:1000], is_typed=False)):
        words = {0.0: "False", 1.0: "True"} | dict(zip(own.numbers.tolist(), own.items))
        return np.array([words[0], words[1]], object)[(fills > 0.5) * 1]
    return spelled(fills.astype(np.int64) if is_whole else fills, decimal)


def _nearest(fills: np.ndarray, categories: pd.Index) -> np.ndarray:
    """A categorical column of numbers can hold only its own categories."""
    numbers = np.asarray(categories, float)
    return np.asarray(categories)[np.abs(fills[:, None] - numbers).argmin(axis=1)]


def _with_cells(column: pd.Series, gaps: np.ndarray, cells: np.ndarray) -> pd.Series:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):  # a level that was stated, and never seen
        unseen = pd.Index(cells).unique().difference(dtype.categories, sort=False)
        dtype = column.cat.add_categories(unseen).dtype if len(unseen) else dtype
    if dtype.kind == "f" and cells.dtype == object:  # gaps alone have no type
        dtype = np.dtype(object)
    whole = column.to_numpy(dtype if isinstance(dtype, np.dtype) else object, copy=True)
    whole[gaps] = cells
    return pd.Series(whole, dtype=dtype)
