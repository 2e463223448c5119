"""Real values with normal noise."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri, roots_hermitenorm

from inftucker.likelihoods.base import RealNoise, absorb_tilted
from inftucker.ops import _inner

_NODES, _WEIGHTS = roots_hermitenorm(12)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_FAR = -1e4  # below this z, the curvature of log Φ is nearer 1 than its formula can tell


class Gaussian(RealNoise):
    """y ~ N(latent, σ²) on standardised values. The parameter is log σ.

    Some methods take the `variances` and `censored` of `Observations`. A known variance adds to
    σ². A censored y says only on which side of it the value lay, which makes a probit site.
    """

    name = "gaussian"

    @classmethod
    def standard(cls) -> "Gaussian":
        """Return one for values that are in latent units already."""
        noise = cls()
        noise.calibrate(np.array([-1.0, 1.0]), np.ones(2))
        return noise

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        # Dividing by the largest value first keeps squares of 1e200 and 1e-200 in range.
        low, high, total = float(values.min()), float(values.max()), weights.sum()
        relative = values / (largest := max(high, -low) or 1.0)
        relative -= (centre := np.einsum("i,i", relative, weights) / total)
        spread = math.sqrt(np.einsum("i,i,i", relative, relative, weights) / total)
        self.centre = float(centre * largest)
        self.unit = spread * largest if high > low else largest
        self.parameters = np.log([0.3])

    @property
    def noise_variance(self) -> float:
        return math.exp(2 * self.parameters[0])

    def encode(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.unit

    def pilot(self, y: np.ndarray) -> np.ndarray:
        return y

    def _spread(self, variances: np.ndarray | None) -> np.ndarray | float:
        known = 0.0 if variances is None else variances / self.unit / self.unit
        return self.noise_variance + known

    def start_precision(
        self, y: np.ndarray, variances: np.ndarray | None = None, censored: np.ndarray | None = None
    ) -> np.ndarray | float:
        return 1 / self._spread(variances)

    def tilted(
        self,
        y: np.ndarray,
        mean: np.ndarray,
        variance: np.ndarray,
        variances: np.ndarray | None = None,
        censored: np.ndarray | None = None,
    ) -> np.ndarray:
        precision = 1 / (variance + self._spread(variances))
        slope = (y - mean) * precision
        log_density = 0.5 * (np.log(precision / (2 * np.pi)) - slope * (y - mean))
        terms = np.stack([log_density, slope, precision])
        if censored is not None:
            cut = censored != 0
            scale = censored[cut] * np.sqrt(precision[cut])
            terms[:, cut] = _beyond((mean - y)[cut] * scale, scale)
        return terms

    def expected(
        self,
        y: np.ndarray,
        mean: np.ndarray,
        variance: np.ndarray,
        weights: np.ndarray,
        variances: np.ndarray | None = None,
        censored: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        precision, gap = np.broadcast_to(1 / self._spread(variances), y.shape), y - mean
        misfit = (gap * gap + variance) * precision
        value = 0.5 * (np.log(precision / (2 * np.pi)) - misfit)
        terms, by_log_spread = np.stack([value, gap * precision, -0.5 * precision]), misfit - 1
        if censored is not None:
            cut = censored != 0
            scale = (censored[cut] * np.sqrt(precision[cut]))[:, None]
            spread = np.sqrt(variance[cut])
            leads = spread[:, None] * _NODES - gap[cut, None]
            log_mass, slope, _ = _beyond(leads * scale, scale)
            by_variance = slope @ (_WEIGHTS * _NODES) / (2 * spread)
            terms[:, cut] = log_mass @ _WEIGHTS, slope @ _WEIGHTS, by_variance
            by_log_spread[cut] = -(slope * leads) @ _WEIGHTS
        return terms, np.array([self.noise_variance * (weights @ (by_log_spread * precision))])

    def update_sites(
        self, y: np.ndarray, state: _inner.SiteState, **extras: np.ndarray
    ) -> tuple[float, np.ndarray]:
        evidence, terms = absorb_tilted(self.tilted, y, state, **extras)
        return evidence, np.array([self.noise_variance * np.sum(terms[1] ** 2 - terms[2])])

    def draw(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        drawn = np.array(self.centre + self.unit * latent, float, order="C", copy=None)
        return _inner.add_normals(drawn, self.unit * math.sqrt(self.noise_variance), rng)

    def reach(self, share: float, variance: np.ndarray) -> np.ndarray:
        return ndtri(share) * np.sqrt(variance + self.noise_variance)


def _beyond(z: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """log Φ(z), and its slope and curvature by a mean of which z is `scale` times."""
    hazard = math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))
    curvature = np.where(z < _FAR, 1, np.clip(hazard * (hazard + z), 0, 1))
    return np.stack([log_ndtr(z), hazard * scale, curvature * scale**2])
