"""Counts."""

import math

import numpy as np
from scipy.special import betainc, expit, ndtr, ndtri, roots_hermitenorm

from inftucker.likelihoods.base import NoiseModel

_MAX_COUNT = 2.0**53
_NODES, _WEIGHTS = roots_hermitenorm(12)
_STEPS = np.linspace(-2.6, 2.6, 27)  # of a trapezoid rule, stretched by sinh to reach long tails


class Poisson(NoiseModel):
    """Poisson counts whose rate is exp(latent) times gamma noise of mean 1 and variance 1/r.

    That is the negative binomial; it becomes Poisson as r grows. The parameter is ½ log r.
    """

    name = "poisson"

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        rate = (weights @ values + 0.5) / weights.sum()
        self.floor = float(min(0.5, rate))  # added to a count before taking its logarithm
        self.offset = float(np.average(np.log(values + self.floor), weights=weights))
        self.parameters = np.log([3.0])

    @property
    def dispersion(self) -> float:
        return math.exp(2 * self.parameters[0])

    def check(self, name: str, values: np.ndarray, indices: np.ndarray | None = None) -> None:
        bad = (values < 0) | (values != np.floor(values)) | (values > _MAX_COUNT)
        self.refuse(name, bad, values, indices, "counts are whole numbers from 0 to 2**53")

    def pilot(self, y: np.ndarray) -> np.ndarray:
        return np.log(y + self.floor) - self.offset

    def start_precision(self, y: np.ndarray) -> np.ndarray:
        return 1 / (1 / (y + self.floor) + 1 / self.dispersion)

    def compiled(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([self.dispersion]), np.array([[2 * self.dispersion]])

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rate = np.exp(mean + self.offset + variance / 2)
        excess = np.expm1(variance) + np.exp(variance) / self.dispersion  # var(rate)/rate²
        return rate, np.sqrt(rate + rate**2 * excess)

    def _cdf(self, count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """P(y ≤ count), which is P(latent − log r < logit B) for B ~ Beta(count + 1, r).

        The nodes go on the narrower of the two sides, so that what they sum is smooth.
        """
        r = self.dispersion
        cells = np.stack([count + 1, mean + self.offset - math.log(r), np.sqrt(variance)])
        is_sharp = variance <= 1 / (count + 1) + 1 / r
        total = np.empty_like(mean)
        total[is_sharp] = _over_the_normal(r, *cells[:, is_sharp])
        total[~is_sharp] = _over_the_beta(r, *cells[:, ~is_sharp])
        return total

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        shape, mean, variance = mean.shape, mean.ravel(), variance.ravel()
        # Start from a log-normal guess; stride away from it until bracketed, then bisect.
        rate = np.exp(mean + self.offset)
        spread = np.sqrt(variance + 1 / self.dispersion + 1 / (rate + 1))
        count = np.minimum(np.floor(rate * np.exp(ndtri(share) * spread)), _MAX_COUNT)
        below, enough = np.full_like(mean, -1), np.full_like(mean, np.inf)
        stride, open_cells = 1.0, np.arange(len(mean))
        while len(open_cells):
            tried = count[open_cells]
            reached = self._cdf(tried, mean[open_cells], variance[open_cells]) >= share
            reached |= tried >= _MAX_COUNT
            enough[open_cells[reached]], below[open_cells[~reached]] = (
                tried[reached],
                tried[~reached],
            )
            middle = np.floor((below[open_cells] + enough[open_cells]) / 2)
            onward = np.where(
                reached, np.maximum(tried - stride, middle), np.minimum(tried + stride, middle)
            )
            count[open_cells] = np.minimum(onward, _MAX_COUNT)
            open_cells = open_cells[enough[open_cells] - below[open_cells] > 1]
            stride *= 2
        return enough.reshape(shape)


def _over_the_normal(r: float, a: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """P(N(centre, spread²) < logit Beta(a, r)), by Gauss-Hermite quadrature."""
    total = np.zeros_like(centre)
    for node, weight in zip(_NODES, _WEIGHTS):
        total += weight * betainc(r, a, expit(-centre - node * spread))
    return total / _WEIGHTS.sum()


def _over_the_beta(r: float, a: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The same, by the trapezoid rule around the peak of the logit's density."""
    # Measuring from the side of the lesser shape keeps huge counts from cancelling.
    lesser, side = np.minimum(a, r), np.where(a < r, 1, -1)
    gap, width = np.log(a / r) - centre, np.sqrt(1 / a + 1 / r)
    total, mass = np.zeros_like(centre), np.zeros_like(centre)
    for step in _STEPS:
        move = 2.5 * math.sinh(step) * width
        log_density = lesser * move - (a + r) * np.log1p(lesser / (a + r) * np.expm1(move))
        weight = math.cosh(step) * np.exp(log_density)
        total += weight * ndtr((gap + side * move) / spread)
        mass += weight
    return total / mass
