"""What a fit leaves behind, and the predictions that follow from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inftucker.candidates.base import Moments, Posterior
from inftucker.data.observations import Observations
from inftucker.ensemble.calibration import Calibration
from inftucker.ensemble.plan import Plan
from inftucker.ensemble.validation import Validation
from inftucker.io.features import Scaling
from inftucker.io.labels import Labels
from inftucker.likelihoods import NoiseModel, RealNoise
from inftucker.likelihoods.predictive import Predictive, ScaledPredictive
from inftucker.likelihoods.scale import Scale
from inftucker.ops import _memory
from inftucker.prior.priors import TensorScale

_RESULT_COPIES = 10  # float64 arrays that a whole-grid prediction can hold at once


def require_grid(shape: tuple[int, ...], remedy: str, copies: int = 0) -> None:
    """Refuse a result for every cell of `shape` if it cannot fit in memory."""
    size = math.prod(shape)
    _memory.require(
        8 * size * (_RESULT_COPIES + copies), f"the whole grid {shape}, of {size:,} cells,", remedy
    )


@dataclass(frozen=True)
class Readout:
    """What turns latent moments into the distribution of a new observation."""

    noise: NoiseModel
    scale: Scale
    calibration: Calibration | None = None
    repeat_variance: float = 0.0  # that each measurement of a cell has to itself, in latent units
    dof: float | None = None  # of the t process
    n_effective: float = 0.0

    def widths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return how much the t process's unknown scale widens each of `n` draws."""
        if self.dof is None:
            return np.ones(n)
        return np.sqrt(TensorScale(self.dof, self.n_effective).draw_inflation(n, rng))

    def predictive(self, moments: Moments, cells: np.ndarray | None) -> Predictive:
        """Return the distribution at (n, K) `cells`, or on the whole grid."""
        mean, variance = moments
        if self.dof is not None:
            variance = variance * TensorScale(self.dof, self.n_effective).inflation
        if not isinstance(self.noise, RealNoise):
            return Predictive(self.noise, mean, variance)
        stretch = self.calibration.stretch(mean, cells) if self.calibration else 1.0
        scale, own = self.scale.at(cells, mean.ndim), self.repeat_variance
        return ScaledPredictive(self.noise, mean, variance + own, scale, stretch, own)


@dataclass(frozen=True)
class Fitted:
    """A fit builds this whole before the estimator takes it, so a failed fit changes nothing."""

    posterior: Posterior
    readout: Readout
    plan: Plan
    scalings: list[Scaling]  # of the features
    labels: Labels
    data: Observations | None  # None if they stayed on a cluster
    history: np.ndarray
    converged: bool
    seed: int  # for random choices after the fit
    shares: dict[str, float]  # of each engine in the predictions for the gaps
    validation: Validation | None = None
    warnings: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.posterior.shape

    @property
    def noise(self) -> NoiseModel:
        return self.readout.noise

    def coordinates(self, mode: int) -> np.ndarray | None:
        """Return where a mode's entities lie along its order, if it has one."""
        return self.plan.axes[mode].coordinates if mode in self.plan.axes else None

    def predictive(self, cells: np.ndarray | None) -> Predictive:
        """Return the distribution of new observations at (n, K) `cells`, or on the whole grid."""
        if cells is None:
            require_grid(self.shape, "pass the indices of the cells you need")
        return self.readout.predictive(self.posterior.moments(cells), cells)

    def sample(
        self, n: int, cells: np.ndarray | None, rng: np.random.Generator, noise: bool
    ) -> np.ndarray:
        """Return `n` joint draws of E[y | latent] or, with `noise`, of new observations."""
        if cells is None:
            require_grid(self.shape, "pass the indices of the cells you need, or draw fewer", 4 * n)
        else:
            _memory.require(
                32 * n * len(cells), f"{n:,} draws of {len(cells):,} cells", "draw fewer"
            )
        latent = self.posterior.sample(self.readout.widths(n, rng), cells, rng)
        return self.predictive(cells).observe(latent, rng if noise else None)

    def factors(self, mode: int, rows: np.ndarray | None = None) -> np.ndarray:
        """Return a mode's latent vectors, or other `rows` like them, widest dimension first."""
        fitted = self.posterior.factors(mode)
        return (fitted if rows is None else rows)[:, np.argsort(-fitted.var(axis=0), kind="stable")]

    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        """Return the prior correlations among some entities of a mode, without the nugget."""
        return self.posterior.similarity(mode, rows)

    def measured(self, purpose: str, rows: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Return each cell's mean measurement, or NaN: on the grid, or the block `rows` span."""
        data = self.own_data(purpose)
        data = data if rows is None else data.block(rows)
        if self.noise.is_binary:
            data = data.with_values(np.maximum(data.cells[0], 0))
        return data.on_grid()

    def own_data(self, purpose: str) -> Observations:
        """Return the training data."""
        if self.data is None:
            raise ValueError(
                f"{purpose} needs the data, which stayed on the cluster: use predict(indices)"
            )
        return self.data
