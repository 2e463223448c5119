"""A fit's mean and draws as tensors to decompose: the samples first, and the variables alike."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from inftucker.analysis.components import blind_spots
from inftucker.analysis.components.cp import CP, norms
from inftucker.data.observations import along
from inftucker.ensemble.fitted import Fitted
from inftucker.ops import _inner

MAX_CELLS = 2_000_000  # that are decomposed at once
MAX_LISTED_CELLS = 300_000  # the same, for a fit that computes each cell when it is asked
_CELLS_PER_LOADING = 8  # from which an entity outside those gets each of its loadings
_SOLVING_SWEEPS = 30
_FEW = 20  # samples, whose mean stands for that of all


class Source:
    """Its modes are those of the fit in the order `modes`. Its values are the user's over `units`.

    `rows` has the entities that are decomposed together: all, unless the tensor is too large.
    `places` has the sample behind each row of a shared factor.
    """

    def __init__(self, fitted: Fitted, samples: int, places: np.ndarray, most_cells: int) -> None:
        if not fitted.noise.has_baselines:
            raise ValueError("classes with no order have no components: they cannot be added up")
        self.fitted, self.places = fitted, places
        self.modes = [samples, *(k for k in range(len(fitted.shape)) if k != samples)]
        self.shape = [fitted.shape[k] for k in self.modes]
        most_cells = min(most_cells, MAX_LISTED_CELLS) if fitted.is_listed else most_cells
        self.lengths, self._most_cells = _shortened(self.shape, most_cells), most_cells
        self.units, self.variables = np.ones(1), fitted.units.variables
        self.rows = [
            self.best_known(np.arange(n), count, k)
            for k, (n, count) in enumerate(zip(self.shape, self.lengths))
        ]
        self.common_unit = 1.0  # the user's unit or, for variables, their root mean square
        self.blind, self.has_scatter = np.zeros([1] * (len(self.shape) - 1), bool), False
        if fitted.data is not None and not fitted.is_listed and len(self.shape) > 2:
            self._find_blind_spots(fitted.measured("components").transpose(self.modes))

    def _find_blind_spots(self, data: np.ndarray) -> None:
        self.blind, axes = blind_spots.never_measured(data), self.fitted.findings.axes
        if len(self.modes) == 3 and all(k in axes for k in self.modes[1:]):
            at = np.ix_(*(axes[k].order for k in self.modes[1:]))
            mean = np.nansum(data, axis=0) / np.maximum(np.sum(~np.isnan(data), axis=0), 1)
            if (is_empty := np.isnan(data).all(axis=0)).any():
                rows = [self.rows[0][:_FEW], *map(np.arange, self.shape[1:])]
                mean[is_empty] = self.mean(rows).mean(axis=0)[is_empty]
            ridges = blind_spots.scatter(mean[at]) & ~is_empty[at]
            self.blind[at] |= ridges
            self.has_scatter = bool(ridges.any())

    def blind_at(self, rows: Sequence[np.ndarray]) -> np.ndarray | None:
        """Flag the cells of a sample's slice that carry no weight, if there are any."""
        return self.blind[np.ix_(*rows[1:])] if self.blind.any() else None

    def best_known(self, entities: np.ndarray, count: int, k: int = 0) -> np.ndarray:
        """Choose among the `entities` of mode k: evenly, or of a list those with the most data."""
        data = self.fitted.data
        if count == len(entities) or data is None or not self.fitted.is_listed:
            return np.linspace(0, len(entities) - 1, count).round().astype(int)
        totals = data.totals(self.modes[k], ~np.isnan(data.cells[0]))
        return np.sort(np.argsort(-totals[entities], kind="stable")[:count])

    def settle(self, samples: np.ndarray) -> np.ndarray:
        """Take these rows of the shared factor, set the `units`, and return the mean.

        Variables get one size, and so does each whole tensor: then none outvotes another.
        """
        self.rows[0], self.units = self.places[samples], np.ones(1)
        mean = self.mean(self.rows)
        largest = np.abs(mean).max() or 1.0
        self.units = np.array([largest * (np.linalg.norm(mean / largest) or 1)])
        self.common_unit = float(self.units[0])
        if self.variables is not None and self.variables != self.modes[0]:
            k = self.modes.index(self.variables)
            self.units, self.common_unit = np.ones(1), math.sqrt(mean.size)
            whole = mean if self.lengths[k] == self.shape[k] else self.mean(self.view(k))
            slices = np.moveaxis(whole, k, 0).reshape(self.shape[k], -1)
            largest = np.abs(slices).max(axis=1) + 1e-300
            slices = slices / largest[:, None]
            sizes = np.sqrt(np.mean(slices**2, axis=1) * mean.size) * largest
            self.units = np.where(sizes > 0, sizes, 1)
        return mean / self.units_at(self.rows)

    def units_at(self, rows: Sequence[np.ndarray]) -> np.ndarray:
        if len(self.units) == 1:
            return self.units
        assert self.variables is not None
        k = self.modes.index(self.variables)
        return along(self.units[rows[k]], k, len(rows))

    def _cells(self, rows: Sequence[np.ndarray]) -> np.ndarray | None:
        """None stands for the whole grid, where that is quicker than a list of the cells."""
        if 4 * math.prod(map(len, rows)) > math.prod(self.shape):
            return None
        grids = np.broadcast_arrays(*np.ix_(*rows))
        return np.column_stack([grids[k].ravel() for k in np.argsort(self.modes)])

    def _laid(self, values: np.ndarray, rows: Sequence[np.ndarray]) -> np.ndarray:
        block = (
            values.reshape([*map(len, rows)]) if values.ndim == 1 else values.transpose(self.modes)
        )
        for k, own in enumerate(rows if values.ndim > 1 else ()):
            if not np.array_equal(own, np.arange(self.shape[k])):
                block = block.take(own, k)
        if (kinds := self.fitted.readout.kinds) is not None:  # a category cannot be added up
            k = self.modes.index(kinds.mode)
            block = block * along(~kinds.are("category")[rows[k]], k, len(rows))
        return np.ascontiguousarray(block / self.units_at(rows))

    def mean(self, rows: Sequence[np.ndarray]) -> np.ndarray:
        return self._laid(self.fitted.predictive(self._cells(rows), True).averages(), rows)

    def draws(
        self, rows: Sequence[np.ndarray], count: int, rng: np.random.Generator
    ) -> list[np.ndarray]:
        drawn = self.fitted.sample(count, self._cells(rows), rng, noise=False)
        return [self._laid(own, rows) for own in drawn]

    def measured(self, rows: Sequence[np.ndarray] | None = None) -> np.ndarray | None:
        """Return the data, with NaN for gaps; None if they stayed on a cluster."""
        if self.fitted.data is None:
            return None
        rows = self.rows if rows is None else rows
        ascending = [np.sort(rows[k]) for k in np.argsort(self.modes)]
        return self.laid_out(self.fitted.measured("components", ascending), rows)

    def laid_out(self, block: np.ndarray, rows: Sequence[np.ndarray]) -> np.ndarray:
        """Take a `block` with the fit's own order of modes, and these `rows` in ascending order."""
        block = block.transpose(self.modes)[np.ix_(*(np.argsort(np.argsort(own)) for own in rows))]
        block, blind = self._laid(block.ravel(), rows), self.blind_at(rows)
        return block if blind is None else np.where(blind, np.nan, block)

    def view(self, k: int, factors: Sequence[np.ndarray] = ()) -> list[np.ndarray]:
        """Return all entities of mode k, and some `rows` of the others, which `factors` choose."""
        rank = factors[0].shape[1] if factors else 1
        n_cells = max(_CELLS_PER_LOADING * rank, self._most_cells // self.shape[k])
        lengths = _shortened(
            [1 if j == k else len(own) for j, own in enumerate(self.rows)], n_cells
        )
        picks = [np.arange(len(own)) for own in self.rows]
        for j, factor in enumerate(factors):  # first the entities that tell the components apart
            unit = factor / (norms(factor) + 1e-300)
            picks[j] = scipy.linalg.qr(unit.T, mode="r", pivoting=True)[1]
        rows = [own[pick[:n]] for own, pick, n in zip(self.rows, picks, lengths)]
        return [np.arange(self.shape[j]) if j == k else own for j, own in enumerate(rows)]

    def extended(
        self,
        k: int,
        fits: Sequence[Sequence[np.ndarray]],
        nonnegative: bool,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Return mode k's factor for all its entities, given the other factors on the `rows`.

        The first of the `fits` is to the mean, and the others are to draws.
        """
        rows, found = (
            self.view(k, fits[0]),
            np.zeros((len(fits), self.shape[k], fits[0][0].shape[1])),
        )
        fixed = [j for j in range(len(rows)) if j != k]
        picks = {
            j: np.argsort(self.rows[j])[np.searchsorted(np.sort(self.rows[j]), rows[j])]
            for j in fixed
        }
        tensors = [self.mean(rows), *self.draws(rows, len(fits) - 1, rng)]
        for own, tensor, factors in zip(found, tensors, fits):
            own[:] = found[0]
            whole = [own if j == k else factor[picks[j]] for j, factor in enumerate(factors)]
            for _ in range(1 if (blind := self.blind_at(rows)) is None else _SOLVING_SWEEPS):
                if blind is not None:
                    tensor[:, blind] = (
                        whole[0] @ CP(whole[0], [whole[1:]]).patterns(0)[blind.ravel()].T
                    )
                _inner.cp_sweeps(
                    tensor, whole, nonnegative, _SOLVING_SWEEPS if nonnegative else 1, fixed
                )
        return found


def _shortened(shape: Sequence[int], most_cells: int) -> list[int]:
    """Lengths within `shape`, as even as can be, whose product is at most `most_cells`."""
    lengths, left = list(shape), float(most_cells)
    for turn, k in enumerate(np.argsort(shape, kind="stable")):
        lengths[k] = max(min(shape[k], int(left ** (1 / (len(shape) - turn)) + 1e-9)), 1)
        left /= lengths[k]
    return lengths
