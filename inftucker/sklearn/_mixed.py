"""A dataframe of mixed types as rows of numbers, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inftucker.data.kinds import Kinds, Variable
from inftucker.data.tensor_data import TensorData
from inftucker.io.labels import frames, series
from inftucker.io.labels.frame import gaps_of, with_fills
from inftucker.io.tables.mixed import reason_to_pass
from inftucker.model import InfTucker


def is_mixed(data: Any, kinds: Mapping[Any, Any] | None) -> bool:
    """Whether `data` is a dataframe with stated kinds, or with a column that is not of numbers."""
    if not frames.library_of(data):
        return False
    columns = (column for _, column in frames.as_pandas(data).items())
    return kinds is not None or any(map(_holds_classes, columns))


def _holds_classes(column: Any) -> bool:
    if column.dtype.kind in "iuf" or column.dtype != object:
        return column.dtype.kind not in "iuf"
    return any(isinstance(cell, str | bool | np.bool_) for cell in column)


@dataclass(frozen=True)
class MixedTable:
    """The variables are the columns at these `positions`. The others pass through."""

    positions: tuple[int, ...]

    @classmethod
    def of(cls, data: Any, kinds: Mapping[Any, Any] | None) -> tuple["MixedTable", TensorData]:
        """Return the table, and its variables as a matrix to fit."""
        table, found, passed = frames.as_pandas(data), {}, []
        for k, (name, own) in enumerate(table.items()):
            column = series.as_column(str(name), own)
            reason = "" if name in (kinds or ()) else reason_to_pass(column)
            # A later batch may have gaps where this one has none.
            if reason and not (column.is_numeric and reason != "is empty") and column.levels != 1:
                passed.append(f"{name!r} {reason}")
            else:
                found[k] = series.as_variable(own, column)
        if not found:
            raise ValueError(f"the table has no variable: {'; '.join(passed)}")
        variables, values = zip(*found.values())
        labels = range(len(table)), tuple(str(table.columns[k]) for k in found)
        tensor = TensorData(np.column_stack(values), ("row", "variable"), labels, "value")
        return cls(tuple(found)), replace(tensor, _kinds=Kinds(1, variables), _passed=tuple(passed))

    def encoded(self, data: Any, model: InfTucker) -> np.ndarray:
        """Return the rows. A class that the `model` never saw tells it nothing, like a gap."""
        table = frames.as_pandas(data)
        pairs = zip(self.positions, self._variables(model))
        return np.column_stack([series.positions(table.iloc[:, k], own, True) for k, own in pairs])

    def decoded(self, data: Any, rows: np.ndarray, model: InfTucker) -> Any:
        """Return a copy of the table, with the values of the `rows` in its gaps."""
        table, types = frames.as_pandas(data).copy(), frames.polars_types(data)
        for k, own in zip(self.positions, self._variables(model)):
            if own.names and table.dtypes.iloc[k].kind == "f" and gaps_of(table.iloc[:, k]).all():
                table.isetitem(k, table.iloc[:, k].astype(object))  # gaps alone have no type
        filled = with_fills(table, self.positions, rows, self._variables(model))
        return filled if types is None else frames.as_polars(filled, types)

    def _variables(self, model: InfTucker) -> list[Variable]:
        return list(model._state.labels.variables.values()) or [Variable("real")] * len(
            self.positions
        )
