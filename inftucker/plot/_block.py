"""The data and the predictions on some entities of each mode, as numbers to draw."""

from collections.abc import Sequence

import numpy as np

from inftucker.likelihoods import Categorical, Ordinal
from inftucker.likelihoods.predictive import ScaledPredictive
from inftucker.ops import _threads
from inftucker.plot import _canvas, _places
from inftucker.results import Results


def class_names(model: Results) -> list[str] | None:
    """Return the names of the classes, if the values are unordered ones."""
    if not isinstance(model._state.noise, Categorical):
        return None
    return [_canvas.short(str(name)) for name in model.classes_.tolist()]


def has_one_set_of_classes(model: Results) -> bool:
    """Whether every cell has the same levels or classes."""
    return isinstance(model._state.noise, Categorical | Ordinal)


def class_numbers(model: Results, values: np.ndarray) -> np.ndarray:
    """Return the place of each of the data's values among `classes_`."""
    noise = model._state.noise
    assert isinstance(noise, Categorical | Ordinal)
    return np.searchsorted(noise.classes, values)  # −1, as a binary code, comes first too


def are_numbers(model: Results, cells: np.ndarray) -> np.ndarray:
    """Return which of the (n, K) `cells` are not of a mixed table's variables with classes."""
    kinds = model._state.readout.kinds
    return kinds.are("real", "count")[cells[:, kinds.mode]] if kinds else np.ones(len(cells), bool)


def has_intervals(model: Results) -> bool:
    """Whether an interval says anything: not for unordered classes, nor for 0 and 1."""
    return class_names(model) is None and not model._state.noise.is_binary


class Block:
    """Each array has an item per row of `cells`. Unordered classes are numbered from 0."""

    def __init__(self, model: Results, rows: Sequence[np.ndarray]) -> None:
        """`rows` ascend. The attribute of that name has them in the order to draw them in."""
        fitted, self._model = model._state, model
        self.rows = [_places.in_order(fitted, k, part) for k, part in enumerate(rows)]
        grids = np.broadcast_arrays(*np.ix_(*self.rows))
        self.cells = np.column_stack([grid.ravel() for grid in grids])
        order = np.ix_(*map(np.searchsorted, rows, self.rows))
        self.observed = fitted.measured("a picture of the data", rows)[order].ravel()
        if class_names(model) is not None:
            is_gap = np.isnan(self.observed)
            self.observed = np.where(is_gap, np.nan, class_numbers(model, self.observed))
        self.sides = np.zeros(len(self.cells), np.int64)  # as `censored` has them
        data = fitted.own_data("a picture of the data")
        if data.censored is not None:
            sides = data.with_values(np.where(np.isnan(data.cells[0]), np.nan, data.censored))
            self.sides[:] = np.nan_to_num(sides.block(rows).on_grid()[order].ravel())

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the sd; or the most probable class, and the chance of another."""
        if class_names(self._model) is None:
            return self._model._predictive(self.cells).moments()
        chances = np.asarray(self._model.predict_proba(self.cells))
        return chances.argmax(axis=1).astype(float), 1 - chances.max(axis=1)

    def filled(self, mean: np.ndarray) -> np.ndarray:
        """Return what `impute` gives, from the predictions' `mean`."""
        filled, cut = np.where(np.isnan(self.observed), mean, self.observed), self.sides != 0
        if cut.any():
            with _threads.running_on(self._model.n_threads):
                beyond = self._model._state.predictive(self.cells[cut])
            assert isinstance(beyond, ScaledPredictive)
            filled[cut] = beyond.expectation_beyond(filled[cut], self.sides[cut])
        return filled
