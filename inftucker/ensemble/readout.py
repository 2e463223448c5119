"""From the weighed latent moments to the distribution of a new observation."""

from dataclasses import dataclass

import numpy as np

from inftucker.data.kinds import CLASS_KINDS, Kinds
from inftucker.data.support import Supports
from inftucker.ensemble.error_bars import ErrorBars
from inftucker.ensemble.evidence import Evidence
from inftucker.likelihoods import NoiseModel, RealNoise
from inftucker.likelihoods.mixed import MixedPredictive
from inftucker.likelihoods.predictive import Predictive, ScaledPredictive
from inftucker.likelihoods.scale import Scale
from inftucker.prior.priors import TensorScale


@dataclass(frozen=True)
class Readout:
    """The noise, the units and the error bars."""

    noise: NoiseModel
    scale: Scale
    error_bars: ErrorBars | None = None
    repeat_variance: float = 0.0  # that each measurement of a cell has to itself, in latent units
    dof: float | None = None  # of the t process
    n_effective: float = 0.0
    kinds: Kinds | None = None  # if some variables have classes
    supports: Supports = Supports()  # noqa: RUF009

    @property
    def inflation(self) -> float:
        """By how much the t process's unknown scale widens the latent variances."""
        return 1.0 if self.dof is None else TensorScale(self.dof, self.n_effective).inflation

    def widths(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return how much the t process's unknown scale widens each of `n` draws."""
        if self.dof is None:
            return np.ones(n)
        return np.sqrt(TensorScale(self.dof, self.n_effective).draw_inflation(n, rng))

    def predictive(self, evidence: Evidence, is_for_means: bool = False) -> Predictive:
        """Return the distribution. One that `is_for_means` may lack the error bars."""
        mean, total, noise = evidence.mean, evidence.variance, self.noise
        is_stretched = self.error_bars and not (is_for_means and isinstance(noise, RealNoise))
        stretch = self.error_bars.stretch(evidence) if self.error_bars and is_stretched else 1.0
        if not isinstance(noise, RealNoise):
            return Predictive(noise, mean, total * (self.inflation * stretch**2))
        # A plain member can be surer than the noise allows, as it is of a value that never changes.
        narrowing = np.sqrt(np.minimum(total / noise.noise_variance, 1))
        variance = (
            np.maximum(total - noise.noise_variance, 0) * self.inflation + self.repeat_variance
        )
        scale = self.scale.at(evidence.cells, mean.ndim)
        widths = stretch * narrowing, self.repeat_variance, narrowing
        about = noise, mean, variance, scale, *widths, self.supports.at(evidence.cells, mean.ndim)
        if self.kinds is None:
            return ScaledPredictive(*about)
        variables = self.kinds.of_cells(evidence.cells, mean.shape)
        chances = evidence.weighed_chances(self.kinds.are(*CLASS_KINDS)[variables])
        return MixedPredictive(*about, kinds=self.kinds, variables=variables, chances=chances)
