"""Classes on the grid, which gets one more mode, over the classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    EnginePosterior,
    Fit,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    Task,
    Wrapper,
)
from inftucker.candidates.process.grid import engine as grid
from inftucker.data.observations import Observations
from inftucker.inference.progress import Progress
from inftucker.likelihoods import Categorical, NoiseModel


def fit(task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None) -> Fit:
    """Fit the grid to the tensor of each cell's votes."""
    votes, options = _votes(task.data, task.noise), task.options
    options = replace(
        options,
        ranks=[*options.ranks, max(*options.ranks, 1)],
        kernels=[*options.kernels, options.kernels[-1]],
        gammas=[*options.gammas, options.gammas[-1]],
        basis_sizes=[*options.basis_sizes, None],
    )
    features = [*task.features, np.zeros((votes.shape[-1], 0))]
    inner = replace(task, data=votes, options=options, features=features)
    found = grid.fit(inner, rng, progress, earlier)
    assert isinstance(found.posterior, EnginePosterior)
    return found._replace(posterior=ByClass(found.posterior))


def _votes(data: Observations, noise: NoiseModel) -> Observations:
    assert isinstance(noise, Categorical)
    votes = noise.one_hot(data.on_grid())
    return Observations(votes.shape, votes)


@dataclass
class ByClass(Wrapper):
    """Its moments and draws have a last axis over the classes."""

    kind = "classes"

    inner: EnginePosterior

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape[:-1]

    def _each_class(self, cells: np.ndarray | None) -> tuple[np.ndarray | None, tuple[int, ...]]:
        """Return the inner cells, and the shape of a result for them."""
        if cells is None:
            return None, self.inner.shape
        count = self.inner.shape[-1]
        classes = np.tile(np.arange(count), len(cells))
        return np.column_stack([np.repeat(cells, count, axis=0), classes]), (len(cells), count)

    def moments(self, cells: np.ndarray | None) -> Moments:
        inner, shape = self._each_class(cells)
        mean, variance = self.inner.moments(inner)
        return mean.reshape(shape), variance.reshape(shape)

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        inner, shape = self._each_class(cells)
        return self.inner.sample(widths, inner, rng).reshape(len(widths), *shape)

    def folds_apart(self, mode: int) -> bool:
        return self.inner.folds_apart(mode)

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        return self.inner.fold_in(replace(new, data=_votes(new.data, noise)), noise, rng)

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[EnginePosterior]]:
        return {}, {}, [self.inner]

    @classmethod
    def unpack(
        cls, header: Header, arrays: Arrays, parts: Sequence[EnginePosterior]
    ) -> EnginePosterior:
        return cls(*parts)
