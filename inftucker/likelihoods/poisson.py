"""Counts."""

import math

import numpy as np
from scipy.special import betainc, ndtri, roots_hermitenorm

from inftucker.likelihoods.base import NoiseModel

_MAX_COUNT = 2.0**53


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
        return rate, np.sqrt(rate + rate**2 * self._excess(variance))

    def _excess(self, variance: np.ndarray) -> np.ndarray:
        """The squared coefficient of variation of the rate."""
        return np.expm1(variance) + np.exp(variance) / self.dispersion

    def _cdf(self, count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        # Moving some of the latent variance into the gamma noise smooths what the nodes sum.
        moved = np.minimum(variance / 3, 0.1)
        size = 1 / self._excess(moved)
        centre, spread = mean + self.offset + moved / 2, np.sqrt(variance - moved)
        nodes, weights = roots_hermitenorm(12)
        total = np.zeros_like(mean)
        for node, weight in zip(nodes, weights / weights.sum()):
            total += weight * betainc(
                size, count + 1, size / (size + np.exp(centre + node * spread))
            )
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
