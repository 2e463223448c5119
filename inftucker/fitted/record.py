"""What a fit leaves behind, and the latent tensor's distribution that follows from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inftucker.data.features import Scaling
from inftucker.data.labels import Labels
from inftucker.data.observations import Observations
from inftucker.engines.entries.posterior import EntriesPosterior
from inftucker.engines.grid.posterior import GridPosterior
from inftucker.likelihoods import NoiseModel, Probit
from inftucker.ops import _memory
from inftucker.prior.priors import TensorScale

_RESULT_COPIES = 10  # float64 arrays that a whole-grid prediction can hold at once


class NotFittedError(ValueError, AttributeError):
    """Raised when a model is used before `fit`."""


def require_grid(shape: tuple[int, ...], remedy: str, copies: int = 0) -> None:
    """Refuse a result for every cell of `shape` if it cannot fit in memory."""
    size = math.prod(shape)
    _memory.require(
        8 * size * (_RESULT_COPIES + copies), f"the whole grid {shape}, of {size:,} cells,", remedy
    )


@dataclass(frozen=True)
class Fitted:
    """A fit builds this whole before the estimator takes it, so a failed fit changes nothing."""

    posterior: GridPosterior | EntriesPosterior
    noise: NoiseModel
    scale: TensorScale | None  # for the t process
    scalings: list[Scaling]
    labels: Labels
    data: Observations | None  # None if they stayed on a cluster
    inference: str
    history: np.ndarray
    converged: bool
    seed: int  # for random choices after the fit

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(mode.features) for mode in self.posterior.modes)

    @property
    def engine(self) -> str:
        return "grid" if isinstance(self.posterior, GridPosterior) else "entries"

    def latent(self, indices: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the latent mean and variance at (n, K) `indices`, or on the whole grid."""
        if indices is None:
            require_grid(self.shape, "pass the indices of the cells you need")
        mean, variance = self.posterior.moments(indices)
        return mean, self.widened(variance)

    def widened(self, variance: np.ndarray) -> np.ndarray:
        """Return a latent variance, allowing for the t process's unknown scale."""
        return variance * self.scale.inflation if self.scale else variance

    def sample(self, n: int, indices: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """Return `n` joint draws of E[y | latent]."""
        if indices is None:
            require_grid(self.shape, "pass the indices of the cells you need, or draw fewer", 4 * n)
        else:
            _memory.require(
                32 * n * len(indices), f"{n:,} draws of {len(indices):,} cells", "draw fewer"
            )
        widths = np.sqrt(self.scale.draw_inflation(n, rng)) if self.scale else np.ones(n)
        return self.noise.expectation(self.posterior.sample(widths, indices, rng))

    def factors(self, mode: int, rows: np.ndarray | None = None) -> np.ndarray:
        """Return a mode's latent vectors, or other `rows` like them, widest dimension first."""
        fitted = self.posterior.draws.mean["factors", mode]
        return (fitted if rows is None else rows)[:, np.argsort(-fitted.var(axis=0), kind="stable")]

    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        """Return the prior correlations among some entities of a mode, without the nugget."""
        own, parameters = self.posterior.modes[mode], self.posterior.draws.mean
        points = own.points(parameters, rows)
        matrix, _ = own.covariance.pairs(points, points, own.log_weights(parameters))
        spread = np.sqrt(np.diag(matrix))
        return matrix / spread / spread[:, None]

    def measured(self, purpose: str, rows: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Return each cell's mean measurement, or NaN: on the grid, or the block `rows` span."""
        data = self.own_data(purpose)
        data = data if rows is None else data.block(rows)
        is_binary = isinstance(self.noise, Probit)
        return (data.recoded(self.noise.encode) if is_binary else data).on_grid()

    def own_data(self, purpose: str) -> Observations:
        """Return the training data."""
        if self.data is None:
            raise ValueError(
                f"{purpose} needs the data, which stayed on the cluster: use predict(indices)"
            )
        return self.data
