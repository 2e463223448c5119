"""Classes on the grid, which gets one more mode, over the classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    Folded,
    Header,
    Moments,
    Newcomers,
    Outcome,
    Posterior,
    Task,
    Wrapper,
)
from inftucker.candidates.process.grid import engine as grid
from inftucker.data.observations import Observations
from inftucker.inference.progress import Progress
from inftucker.likelihoods import Categorical, NoiseModel


def fit(task: Task, rng: np.random.Generator, progress: Progress) -> Outcome:
    """Fit the grid to the tensor of each cell's votes."""
    votes, settings = _votes(task.data, task.noise), task.settings
    count = votes.shape[-1]
    settings = replace(
        settings,
        ranks=[*settings.ranks, max(*settings.ranks, 1)],
        covariances=[*settings.covariances, settings.covariances[-1]],
        basis_sizes=[*settings.basis_sizes, None],
    )
    inner = replace(
        task,
        data=votes,
        settings=settings,
        features=[*task.features, np.zeros((count, 0))],
        trials=[(count * places[:, None] + np.arange(count)).ravel() for places in task.trials],
    )
    outcome = grid.fit(inner, rng, progress)
    trials = [(m.reshape(-1, count), v.reshape(-1, count)) for m, v in outcome.trials]
    return replace(outcome, posterior=ByClass(outcome.posterior), trials=trials, rehearsals=())


def _votes(data: Observations, noise: NoiseModel) -> Observations:
    assert isinstance(noise, Categorical)
    votes = noise.one_hot(data.on_grid())
    return Observations(votes.shape, votes)


@dataclass
class ByClass(Wrapper):
    """Its moments and draws have a last axis over the classes."""

    kind = "classes"

    inner: Posterior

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

    def fold_in(self, new: Newcomers, noise: NoiseModel, rng: np.random.Generator) -> Folded:
        return self.inner.fold_in(replace(new, data=_votes(new.data, noise)), noise, rng)

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[Posterior]]:
        return {}, {}, [self.inner]

    @classmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence[Posterior]) -> Posterior:
        return cls(*parts)
