"""The one checked form of everything that `fit` accepts."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries, is_sparse

_FEW = 40  # repeated cells, which are quicker to look for one by one than by sorting


@dataclass(frozen=True)
class Observations:
    """Either a `dense` float64 array with NaN for gaps, or `entries`. It owns its arrays.

    `variances` are known errors. `censored` is −1 where the truth is at most the value, and 1 where
    it is at least that. Both are aligned with the values.
    """

    shape: tuple[int, ...]
    dense: np.ndarray | None = None
    entries: Entries | None = None
    variances: np.ndarray | None = None
    censored: np.ndarray | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_remote(self) -> bool:
        return self.entries is not None and self.entries._is_remote

    @property
    def zero_weight(self) -> float:
        """How much an unlisted cell counts as a zero: 0 if it is missing."""
        if self.entries is None or self.entries.unlisted == "missing":
            return 0.0
        return self.entries.unlisted_weight

    @property
    def n_zeros(self) -> int:
        """The number of unlisted cells that are zeros."""
        return self.size - int(np.sum(~self._repeats)) if self.zero_weight else 0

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
        known = ~np.isnan(self.entries.values)
        measured = self.entries.indices if known.all() else self.entries.indices[known]
        again = self._repeats if known.all() else repeats(measured)
        return checks.cell_name(again, measured) if again.any() else None

    def weighted_values(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the observed values and how much each counts; one zero stands for the unlisted."""
        values, _ = self.cells
        values = values[~np.isnan(values)]
        weights = np.broadcast_to(1.0, len(values))
        if n_zeros := self.n_zeros:
            return np.append(values, 0.0), np.append(weights, n_zeros * self.zero_weight)
        return values, weights

    @property
    def extras(self) -> dict[str, np.ndarray]:
        """Those of `variances` and `censored` that are given."""
        given = {"variances": self.variances, "censored": self.censored}
        return {name: array for name, array in given.items() if array is not None}

    def with_values(self, values: np.ndarray) -> "Observations":
        """Return the same cells with other values. Unlisted zeros stay zeros."""
        if self.entries is None:
            return replace(self, dense=values)
        entries = copy(self.entries)
        entries.values = values
        return replace(self, entries=entries)

    def rearranged(self, arrange: Callable[[np.ndarray, float], np.ndarray]) -> "Observations":
        """Return an array's cells as `arrange(array, value for a new cell)` lays them out."""
        dense = arrange(self.cells[0], np.nan)
        extras = {name: arrange(array, 0) for name, array in self.extras.items()}
        return Observations(dense.shape, dense, None, **extras)

    def densified(self) -> "Observations":
        """Return the data as an array. No cell may be measured twice."""
        if self.entries is None:
            return self
        measured = ~np.isnan(self.entries.values)
        extras = {name: np.zeros(self.shape, a.dtype) for name, a in self.extras.items()}
        for name, array in extras.items():
            array[tuple(self.entries.indices[measured].T)] = self.extras[name][measured]
        return Observations(self.shape, self.on_grid(), None, **extras)

    def without(self, places: np.ndarray) -> "Observations":
        """Return the data with gaps at some flat positions among the values."""
        values = self.cells[0].copy()
        values.flat[places] = np.nan
        return self.with_values(values)

    def indices_of(self, places: np.ndarray) -> np.ndarray:
        """Return the (n, K) cells at some flat positions among the values."""
        if self.entries is not None:
            return self.entries.indices[places]
        return np.column_stack(np.unravel_index(places, self.shape))

    def entities(self, mode: int) -> np.ndarray:
        """Return each value's entity of `mode`, in a shape that broadcasts against the values."""
        if self.entries is not None:
            return self.entries.indices[:, mode]
        return along(np.arange(self.shape[mode]), mode, len(self.shape))

    def totals(self, mode: int, terms: np.ndarray) -> np.ndarray:
        """Return the sum over each slice of `terms`, which are aligned with the values."""
        if self.entries is not None:
            return np.bincount(self.entities(mode), terms, self.shape[mode])
        return margin(terms, mode)

    def block(self, rows: Sequence[np.ndarray]) -> "Observations":
        """Return the part that some entities of each mode span. Their positions must ascend."""
        shape = tuple(map(len, rows))
        if self.entries is None:
            return Observations(shape, dense=self.cells[0][np.ix_(*rows)])
        indices, values = self.listed()
        inside = np.all([np.isin(column, kept) for column, kept in zip(indices.T, rows)], axis=0)
        places = [np.searchsorted(kept, column) for column, kept in zip(indices[inside].T, rows)]
        entries = _like(self.entries, np.column_stack(places), values[inside], shape)
        return Observations(shape, entries=entries)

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
        totals = np.bincount(cell_of, np.nan_to_num(values), len(cells))
        return cells, counts, totals / np.maximum(counts, 1)


def along(vector: np.ndarray, mode: int, order: int) -> np.ndarray:
    """Return a value per entity of `mode`, shaped to broadcast against a tensor."""
    return vector.reshape([-1 if k == mode else 1 for k in range(order)])


def margin(tensor: np.ndarray, mode: int) -> np.ndarray:
    """Return the sum of each slice of `mode`, in float64."""
    before, length = math.prod(tensor.shape[:mode]), tensor.shape[mode]
    after = math.prod(tensor.shape[mode + 1 :])
    slices = tensor.reshape(before, length * after)
    slices = np.einsum("ij->j", slices, dtype=float) if before != 1 else slices
    return np.einsum("ij->i", slices.reshape(length, after), dtype=float)


def variables(data: Observations, mode: int | None) -> list[np.ndarray]:
    """Return the observed values of each entity of `mode`, or all of them as one."""
    values, indices = data.cells
    if mode is None:
        parts = [values]
    elif indices is None:
        parts = list(np.moveaxis(values, mode, 0))
    else:
        order = np.argsort(indices[:, mode], kind="stable")
        ends = np.cumsum(np.bincount(indices[:, mode], minlength=data.shape[mode]))
        parts = np.split(values[order], ends[:-1])
    return [part[~np.isnan(part)] for part in parts]


def _like(entries: Entries, indices: Any, values: Any, shape: Sequence[int]) -> Entries:
    """Return checked entries of their own, whose unlisted cells are like those of `entries`."""
    weight = entries.unlisted_weight
    return Entries(indices, values, shape, unlisted=entries.unlisted, unlisted_weight=weight)


def repeats(indices: np.ndarray) -> np.ndarray:
    """Return whether each row of `indices` equals an earlier one."""
    return _first_listings(indices) < np.arange(len(indices))


def distinct_cells(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each distinct cell, in the rows' order, and each row's cell."""
    firsts = _first_listings(indices)
    is_first = firsts == np.arange(len(indices))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[firsts]


def _first_listings(indices: np.ndarray) -> np.ndarray:
    """Return, for each row of `indices`, the first that equals it."""
    firsts, keys = np.arange(len(indices)), _cell_keys(indices)
    ranked = np.sort(keys)  # many times quicker than finding the order
    if len(repeated := ranked[1:][ranked[1:] == ranked[:-1]]):
        is_repeated = np.isin(keys, repeated) if len(repeated) < _FEW else np.ones(len(keys), bool)
        rows = np.flatnonzero(is_repeated)
        rows = rows[np.argsort(keys[rows])]
        starts = np.flatnonzero(np.diff(keys[rows], prepend=-1))
        firsts[rows] = np.repeat(
            np.minimum.reduceat(rows, starts), np.diff(starts, append=len(rows))
        )
    return firsts


def _cell_keys(indices: np.ndarray) -> np.ndarray:
    """Return a number for each row of `indices`, which sorts as the rows do."""
    extents = [int(column.max(initial=0)) + 1 for column in indices.T]
    if math.prod(extents) < 2**63:
        return np.ravel_multi_index(tuple(indices.T), extents)
    return np.unique(indices, axis=0, return_inverse=True)[1].ravel()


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
        return Observations(data.shape, entries=_like(data, data.indices, data.values, data.shape))
    dense = checks.real_array(name, data)
    checks.tensor_shape(name, dense.shape)
    if mask is None:
        dense = dense.copy()
    else:
        dense = np.where(checks.observed_cells(mask, dense.shape), dense, np.nan)
    checks.no_infinity(name, dense)
    return Observations(dense.shape, dense=dense)
