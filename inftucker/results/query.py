"""The cells that a caller asks about, and the form in which the answers go back."""

from typing import Any

import numpy as np
import pandas as pd

from inftucker.data import checks
from inftucker.ensemble.fitted import Fitted
from inftucker.io.labels import matching
from inftucker.io.tables.libraries import as_pandas


class Query:
    """`indices` as the estimator's methods take them; `cells` is (n, K), or None for the grid."""

    def __init__(self, fitted: Fitted, indices: Any) -> None:
        indices = as_pandas(indices)
        self._labels, self._noise = fitted.labels, fitted.noise
        self._rows = indices.index if isinstance(indices, pd.DataFrame) else None
        self.cells: np.ndarray | None = None
        self._is_one = False
        if indices is not None:
            positions = indices if self._rows is None else matching.cells(fitted.labels, indices)
            checked = checks.cell_indices(positions, fitted.shape)
            self.cells, self._is_one = checked.reshape(-1, len(fitted.shape)), checked.ndim == 1

    def with_values(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells, and `values` checked as one possible observation of each."""
        if self.cells is None:
            raise ValueError("indices is None: name the cells, for instance with np.argwhere(mask)")
        if self._rows is not None and isinstance(values, pd.Series):
            values = matching.rows_of(values, self._rows, "values", "indices")
        if self._labels.classes is not None:
            values = matching.class_numbers("values", values, self._labels.classes)[0]
        if (
            (kinds := self._labels.kinds)
            and kinds.has_classes
            and np.size(values) == len(self.cells)
        ):
            values = matching.numbers_by_variable(
                "values", values, kinds, self.cells[:, kinds.mode]
            )
        array = np.atleast_1d(checks.real_array("values", values))
        if array.shape != (len(self.cells),):
            raise ValueError(
                f"values has shape {array.shape}: give one value for each of the "
                f"{len(self.cells)} cells"
            )
        if not np.isfinite(array).all():
            cell = checks.cell_name(~np.isfinite(array), self.cells)
            raise ValueError(f"values is not finite at cell {cell}: leave that cell out")
        self._noise.check("values", array, self.cells)
        return self.cells, array

    def named(self, values: np.ndarray, of_means: bool = False) -> np.ndarray:
        """Return the cells' `values` with classes under their own names."""
        return self._labels.named(values, self.cells, of_means)

    def answer(self, result: np.ndarray) -> Any:
        """Return one number per cell, in the form that the cells were asked for."""
        if self.cells is None:
            return self._labels.wrap(result)
        if self._rows is not None:
            return pd.Series(result, self._rows, name=self._labels.value_name)
        return result[0] if self._is_one else result

    def answer_by_class(self, result: np.ndarray, names: np.ndarray) -> Any:
        """The same, for a result with a last axis over the classes."""
        if self.cells is None:
            return self._labels.wrap(result, after=("class", names))
        if self._rows is not None:
            return pd.DataFrame(result, self._rows, names)
        return self.answer(result)

    def answer_by_draw(self, result: np.ndarray) -> Any:
        """The same, for a result with a first axis over draws. A table has a column per draw."""
        if self.cells is None:
            return self._labels.wrap(result, before="draw")
        if self._rows is not None:
            return pd.DataFrame(result.T, self._rows)
        return result[:, 0] if self._is_one else result
