"""A user's own dataframe, into which the fills go back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.data.kinds import Kinds, Variable
from inftucker.io.extras import require
from inftucker.io.labels import frames


@dataclass(frozen=True, eq=False)
class Frame:
    """`table` is a pandas dataframe, and `rows` has each row's entities of the modes of its labels.

    The tensor's values came from the columns at the positions `values`, and the columns at `extras`
    were not used. One that is not `is_own` answers `impute` with a row for every combination of
    labels. `types` names each column's type, if the user's dataframe was one of polars.
    """

    table: Any
    rows: np.ndarray
    values: tuple[int, ...]
    extras: tuple[int, ...]
    is_own: bool = False
    types: tuple[str, ...] | None = None

    def filled(self, grid: np.ndarray, kinds: Kinds | None) -> Any:
        """Return the table, with the `grid`'s values in its gaps."""
        variables = kinds.variables if kinds else [Variable("real")] * len(self.values)
        found = grid[tuple(self.rows.T)].reshape(len(self.rows), -1)
        return self.as_given(with_fills(self.table, self.values, found, variables))

    def as_given(self, table: Any) -> Any:
        """Return a table with these columns in the user's library."""
        return table if self.types is None else frames.as_polars(table, self.types)

    def with_extras(self, whole: Any, shape: Sequence[int]) -> Any:
        """Add the columns that were not used to a table with a row for every combination."""
        shape = shape[: self.rows.shape[1]]
        source = np.full(shape, -1)
        source[tuple(self.rows[::-1].T)] = np.arange(len(self.rows))[::-1]
        whole = whole.copy(deep=False)
        for k in self.extras:
            column, own = self.table.iloc[:, k], source
            codes = require("pandas", "pandas").factorize(column)[0]
            for mode, entities in enumerate(self.rows.T):  # one that a label determines, as a unit
                first = np.full(shape[mode], -1)
                first[entities] = np.arange(len(entities))
                if 2 * shape[mode] <= len(codes) and (codes[first[entities]] == codes).all():
                    own = np.where(source < 0, first[np.indices(shape, sparse=True)[mode]], source)
            if column.name not in whole.columns:
                whole[column.name] = column.array.take(own.ravel(), allow_fill=True)
        return whole


def gaps_of(column: Any) -> np.ndarray:
    """Return which cells of a pandas series are missing. Empty text is."""
    gaps = column.isna().to_numpy()
    return gaps if column.dtype.kind != "O" else gaps | column.isin([""]).to_numpy()


def with_fills(
    table: Any, columns: Sequence[int], values: np.ndarray, variables: Sequence[Variable]
) -> Any:
    """Return a copy of `table` with (rows, columns) `values` in the gaps of some `columns`."""
    pandas, table = require("pandas", "pandas"), table.copy()
    for k, found, variable in zip(columns, values.T, variables):
        column = table.iloc[:, k].copy()
        if not (gaps := gaps_of(column) & ~np.isnan(found)).any():
            continue
        fills: Any = found[gaps]
        if variable.levels:
            classes = np.fromiter(variable.classes, object)
            fills = classes[np.searchsorted(variable.levels, fills)]
        elif column.dtype.kind in "iu":
            ends = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
            fills = np.clip(np.round(fills), ends.min, ends.max)
        if isinstance(column.dtype, pandas.CategoricalDtype):
            unseen = pandas.Index(fills).difference(column.cat.categories, sort=False)
            column = column.cat.add_categories(unseen) if len(unseen) else column
        elif column.dtype.kind == "b" and not variable.levels:
            fills = fills > 0.5
        column.iloc[np.flatnonzero(gaps)] = pandas.array(fills.tolist(), column.dtype)
        table.isetitem(k, column)
    return table
