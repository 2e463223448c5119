"""Where a fitted model's data lie, and how large each variable's values are."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inftucker.data.observations import repeats
from inftucker.results import Results

# One scale flattens a variable that varies this many times less than all of them together.
_FLATTENED = 5


class Units(NamedTuple):
    """The mean and the standard deviation of each entity of the `mode` of variables."""

    mode: int
    centres: np.ndarray
    spreads: np.ndarray

    def of(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and the spread for each of (n, K) cells."""
        return self.centres[cells[:, self.mode]], self.spreads[cells[:, self.mode]]


class Census:
    """Counts that cost no more than the listed cells, however large the grid is.

    `indices`, `values` and the data's `extras` have an item per measurement.
    """

    def __init__(self, model: Results, purpose: str) -> None:
        self.data, self._variables = model._state.own_data(purpose), model.scale_
        self.shape = self.data.shape
        indices, values = self.data.listed()
        is_measured = ~np.isnan(values)
        self.indices, self.values = indices[is_measured], values[is_measured]
        is_known = ~np.isnan(self.data.cells[0])
        self.extras = {name: array[is_known] for name, array in self.data.extras.items()}
        self._blanks = indices[~is_measured]

    @cached_property
    def marked(self) -> np.ndarray:
        """The distinct cells with a value or, if unlisted cells are zeros, those without."""
        if self.data.entries is None:
            return self.indices
        if not self.data.zero_weight:
            return self.indices[~repeats(self.indices)]
        is_again = repeats(np.concatenate([self.indices, self._blanks]))
        return self._blanks[~is_again[len(self.indices) :]]

    @property
    def n_gaps(self) -> int:
        return len(self.marked) if self.data.zero_weight else self.data.size - len(self.marked)

    def gaps(self, marked: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
        """Return how many gaps there are in parts with these numbers of marked and of all cells."""
        return marked if self.data.zero_weight else sizes - marked

    @staticmethod
    def inside(cells: np.ndarray, fixed: Mapping[int, int]) -> np.ndarray:
        """Return which cells lie at the entities `fixed`."""
        return (cells[:, list(fixed)] == list(fixed.values())).all(axis=1)

    def telling(self, modes: Sequence[int], within: dict[int, int] | None = None) -> dict[int, int]:
        """Return an entity of each of `modes`, whose part has the most of both data and gaps."""
        fixed = within or {}
        cells = self.marked[self.inside(self.marked, fixed)]
        if not len(cells) or not modes:
            return dict.fromkeys(modes, 0) | fixed
        keys = cells[:, modes]
        keys = keys[np.lexsort(keys.T[::-1])]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        counts = np.diff(starts, append=len(keys))
        size = math.prod(n for k, n in enumerate(self.shape) if k not in [*modes, *fixed])
        best = starts[np.argmax(np.minimum(counts, float(size) - counts))]
        return dict(zip(modes, keys[best].tolist())) | fixed

    @cached_property
    def units(self) -> Units | None:
        """None unless a mode's entities are too unlike to share one scale in a picture."""
        if self._variables is None or not len(self.values):
            return None
        rows, length = self.indices[:, self._variables], self.shape[self._variables]
        largest = np.abs(self.values).max() or 1.0  # keeps the squares in range
        values, counts = self.values / largest, np.maximum(np.bincount(rows, minlength=length), 1)
        centres = np.bincount(rows, values, length) / counts
        spreads = np.sqrt(np.bincount(rows, (values - centres[rows]) ** 2, length) / counts)
        varies = spreads > 1e-12 * np.abs(centres)
        if not varies.any() or values.std() < _FLATTENED * np.quantile(spreads[varies], 0.1):
            return None
        spreads = np.where(varies, spreads, np.where(centres, np.abs(centres), values.std()))
        return Units(self._variables, largest * centres, largest * spreads)
