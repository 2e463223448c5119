"""Predictions from a fitted core."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from inftucker.candidates.base import Arrays, EnginePosterior, Header, NewSlices
from inftucker.candidates.process.entries.cells import Cells
from inftucker.candidates.process.entries.new_slices import NewSliceObjective
from inftucker.candidates.process.entries.projection import Projection, core_root
from inftucker.candidates.process.latent import LatentPosterior
from inftucker.inference import adam, progress
from inftucker.likelihoods import NoiseModel
from inftucker.ops import _inner
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, CORE, Parameters

BLOCK = 2**16  # listed cells worked on at once


def _outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return np.ravel(reduce(np.multiply.outer, [np.ones(1), *vectors]))


class EntriesPosterior(LatentPosterior):
    """Moments are computed when asked for, averaged over the draws of the factors."""

    kind = "entries"

    @property
    def n_effective(self) -> float:
        core = self.draws.mean[CORE]
        left = math.prod(
            float(np.sum(core_root(self.draws.mean, k) ** 2)) for k in range(core.ndim)
        )
        return max(core.size - left, 0.0)

    def moments(self, indices: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        shape = self.shape if indices is None else len(indices)
        mean, variance = np.zeros(shape), np.zeros(shape)
        for number in range(len(self.draws) if mean.size else 0):
            parameters = self.draws[number]
            drawn = self._on_grid(parameters) if indices is None else self._at(parameters, indices)
            _inner.accumulate(mean, variance, drawn[0], number + 1)
            variance += drawn[1]
        variance /= len(self.draws)
        return mean, variance

    def mean_tucker(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return a core, and a matrix for each mode, whose product is about the latent mean."""
        parameters, count = self.draws.mean, len(self.draws)
        rows = [
            sum(Projection(mode, self.draws[i], np.arange(n)).features for i in range(count))
            for mode, n in zip(self.modes, self.shape)
        ]
        core = parameters[CORE] * math.exp(parameters[AMPLITUDE] / 2)
        return core, [np.asarray(own) / count for own in rows]

    def _at(self, parameters: Parameters, indices: np.ndarray) -> np.ndarray:
        moments = np.empty((2, len(indices)))
        for start in range(0, len(indices), BLOCK):
            cells = Cells(self.modes, parameters, indices[start : start + BLOCK])
            moments[:, start : start + BLOCK] = cells.mean, cells.variance
        return moments

    def _on_grid(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        amplitude = math.exp(parameters[AMPLITUDE])
        views = [
            Projection(mode, parameters, np.arange(n)) for mode, n in zip(self.modes, self.shape)
        ]
        mean = _inner.product(
            parameters[CORE] * math.sqrt(amplitude), [view.features for view in views]
        )
        # Three terms, each an outer product: that of the first modes times that of the others.
        middle = int(np.searchsorted(np.cumprod(self.shape), math.sqrt(mean.size)))
        first, last = (
            np.array([_outer([v.norms[j] for v in part]) for j in range(3)])
            for part in (views[: middle + 1], views[middle + 1 :])
        )
        variance = (first.T @ (last * [[amplitude], [amplitude], [-amplitude]])).reshape(mean.shape)
        return mean, np.maximum(variance, 0, out=variance)

    def sample(
        self, widths: np.ndarray, indices: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        if indices is None:
            distinct, cell_of = np.argwhere(np.ones(self.shape, bool)), None
        else:
            distinct, cell_of = np.unique(indices, axis=0, return_inverse=True)
        core = self.draws.mean[CORE]
        roots = [core_root(self.draws.mean, k) for k in range(core.ndim)]
        samples = np.empty((len(widths), len(distinct)))
        chosen, seeds = rng.integers([[len(self.draws)], [2**63 - 1]], size=(2, len(widths)))
        for number in np.unique(chosen):
            for start in range(0, len(distinct), BLOCK):
                cells = Cells(self.modes, self.draws[number], distinct[start : start + BLOCK])
                spread = np.sqrt(cells.residual_variance)
                for i in np.flatnonzero(chosen == number):
                    deviates = np.random.default_rng(seeds[i]).standard_normal(
                        core.shape
                    )  # one core for all blocks
                    error = cells.contract(
                        _inner.product(deviates, roots)
                    ) + spread * rng.standard_normal(len(spread))
                    samples[i, start : start + BLOCK] = cells.mean + widths[i] * error
                    progress.tick()
        return samples.reshape(-1, *self.shape) if cell_of is None else samples[:, cell_of.ravel()]

    def _new_slices(
        self, mode: Mode, new: NewSlices, noise: NoiseModel, rng: np.random.Generator
    ) -> tuple[Any, np.ndarray, adam.Pace]:
        start = np.zeros((len(mode.features), self.factors(mode.number).shape[1]))
        pace = adam.FOLDING_ON_ALL_ENTRIES if new.apart else adam.FOLDING_ON_BATCHES
        return NewSliceObjective(self, noise, mode, new, rng), start, pace

    @classmethod
    def unpack(
        cls, header: Header, arrays: Arrays, parts: Sequence[EnginePosterior]
    ) -> EnginePosterior:
        return cls(*cls._unpack_latent(header, arrays))
