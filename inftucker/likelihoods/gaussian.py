"""Real values with normal noise."""

import math

import numpy as np
from scipy.special import ndtri

from inftucker.likelihoods.base import NoiseModel


class Gaussian(NoiseModel):
    """y ~ N(latent, σ²) on standardised values. The parameter is log σ."""

    name = "gaussian"

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        # Dividing by the largest value first keeps squares of 1e200 and 1e-200 in range.
        largest = float(np.abs(values).max()) or 1.0
        relative = values / largest
        centre = np.average(relative, weights=weights)
        spread = math.sqrt(np.average((relative - centre) ** 2, weights=weights))
        self.centre = float(centre * largest)
        self.unit = spread * largest if np.ptp(relative) > 0 else largest
        self.parameters = np.log([0.3])

    @property
    def noise_variance(self) -> float:
        return math.exp(2 * self.parameters[0])

    def encode(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.unit

    def pilot(self, y: np.ndarray) -> np.ndarray:
        return y

    def tilted(self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        precision = 1 / (variance + self.noise_variance)
        slope = (y - mean) * precision
        log_density = 0.5 * (np.log(precision / (2 * np.pi)) - slope * (y - mean))
        return np.stack([log_density, slope, precision])

    def expected(
        self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        precision, gap = 1 / self.noise_variance, y - mean
        misfit = (gap * gap + variance) * precision
        value = 0.5 * (math.log(precision / (2 * np.pi)) - misfit)
        terms = np.stack([value, gap * precision, np.full_like(gap, -0.5 * precision)])
        return terms, np.array([weights @ (misfit - 1)])

    def log_predictive(
        self, values: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        return super().log_predictive(values, mean, variance) - math.log(self.unit)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.centre + self.unit * mean, self.unit * np.sqrt(variance + self.noise_variance)

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        centre, spread = self.moments(mean, variance)
        return centre + ndtri(share) * spread
