"""The one checked form of everything that `fit` accepts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries, is_sparse


@dataclass(frozen=True)
class Observations:
    """Either a `dense` float64 array with NaN for gaps, or `entries`. It owns its arrays."""

    shape: tuple[int, ...]
    dense: np.ndarray | None = None
    entries: Entries | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_remote(self) -> bool:
        return self.entries is not None and self.entries._is_remote

    @property
    def zero_weight(self) -> float:
        """How much an unlisted cell counts as a zero: 0 if it is missing."""
        is_zero = self.entries is not None and self.entries.unlisted == "zero"
        return self.entries.unlisted_weight if self.entries and is_zero else 0.0

    @property
    def n_listed(self) -> int:
        """The number of entries, or of an array's cells, that hold a measurement."""
        return int(np.count_nonzero(~np.isnan(self.cells[0])))

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The array and None; or the entries' values and their indices."""
        if self.entries is not None:
            return self.entries.values, self.entries.indices
        assert self.dense is not None
        return self.dense, None

    def listed(self) -> tuple[np.ndarray, np.ndarray]:
        """Return (n, K) indices and their values: the entries, or an array's observed cells."""
        values, indices = self.cells
        if indices is not None:
            return indices, values
        observed = ~np.isnan(values)
        return np.argwhere(observed), values[observed]

    @cached_property
    def _repeats(self) -> np.ndarray:
        """Whether each entry is a second or later listing of its cell."""
        return repeats(self.listed()[0])

    def repeated_cell(self) -> tuple[int, ...] | None:
        """Return a cell that has several measurements, if there is one."""
        if self.entries is None or not self._repeats.any():
            return None
        measured = self.entries.indices[~np.isnan(self.entries.values)]
        again = repeats(measured)
        return checks.cell_name(again, measured) if again.any() else None

    def weighted_values(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the observed values and how much each counts; one zero stands for the unlisted."""
        values, _ = self.cells
        values = values[~np.isnan(values)]
        weights = np.ones(len(values))
        n_zeros = self.size - int(np.sum(~self._repeats)) if self.zero_weight else 0
        if n_zeros:
            return np.append(values, 0.0), np.append(weights, n_zeros * self.zero_weight)
        return values, weights

    def on_grid(self) -> np.ndarray:
        """Return each cell's mean measurement, NaN for a gap. It may be `dense` itself."""
        if self.entries is None:
            return self.cells[0]
        grid = np.full(self.shape, 0.0 if self.zero_weight else np.nan)
        cells, counts, means = self.cell_means()
        grid.flat[cells] = np.where(counts > 0, means, np.nan)
        return grid

    def cell_means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the flat position, number of measurements and mean of each listed cell."""
        indices, values = self.listed()
        cells, cell_of = np.unique(
            np.ravel_multi_index(tuple(indices.T), self.shape), return_inverse=True
        )
        counts = np.bincount(cell_of, ~np.isnan(values), len(cells))
        return (
            cells,
            counts,
            np.bincount(cell_of, np.nan_to_num(values), len(cells)) / np.maximum(counts, 1),
        )


def repeats(indices: np.ndarray) -> np.ndarray:
    """Return whether each row of `indices` equals an earlier one."""
    order = np.lexsort(indices.T)
    again = np.zeros(len(indices), bool)
    again[order[1:]] = (indices[order[1:]] == indices[order[:-1]]).all(axis=1)
    return again


def observe(data: Any, mask: Any = None, name: str = "tensor") -> Observations:
    """Check an array or `Entries`. `mask` is True on an array's observed cells."""
    if is_sparse(data):
        raise ValueError(
            f"{name} is a sparse array, which does not say what its unlisted cells are: pass "
            'Entries(array, unlisted="zero") or Entries(array, unlisted="missing")'
        )
    if isinstance(data, Entries):
        if mask is not None:
            raise ValueError(
                "mask does not apply to Entries: list a missing cell with the value NaN"
            )
        own = Entries(
            data.indices,
            data.values,
            data.shape,
            unlisted=data.unlisted,
            unlisted_weight=data.unlisted_weight,
        )
        return Observations(own.shape, entries=own)
    dense = checks.real_array(name, data)
    checks.tensor_shape(name, dense.shape)
    dense = (
        dense.copy() if mask is None else np.where(_checked_mask(mask, dense.shape), dense, np.nan)
    )
    checks.no_infinity(name, dense)
    return Observations(dense.shape, dense=dense)


def _checked_mask(mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    flags = checks.real_array("mask", mask)
    if flags.shape != shape:
        raise ValueError(f"mask has shape {flags.shape}: it needs the tensor's shape, {shape}")
    bad = (flags != 0) & (flags != 1)
    if bad.any():
        raise ValueError(
            f"mask is {flags[bad][0]} at cell {checks.cell_name(bad)}: "
            "use True for observed cells and False for missing ones"
        )
    return flags == 1
