"""Real values with outliers."""

import math

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from inftucker.likelihoods.base import RealNoise

DOF = 4.0


class StudentT(RealNoise):
    """y = latent + σ t, where t has four degrees of freedom. The parameter is log σ."""

    name = "student_t"

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        # Quantiles, so that a few wild cells do not set the units.
        shares = [0.1, 0.5, 0.9]
        low, centre, high = np.quantile(values, shares, weights=weights, method="inverted_cdf")
        self.centre = float(centre)
        self.unit = float((high - low) / 2.56 or np.abs(values - centre).max() or abs(centre) or 1)
        self.parameters = np.log([0.3])

    def encode(self, values: np.ndarray) -> np.ndarray:
        # Past this, a cell's only effect would be to overflow float32.
        return np.clip((values - self.centre) / self.unit, -1e15, 1e15)

    def pilot(self, y: np.ndarray) -> np.ndarray:
        return np.clip(y, -3, 3)

    def start_precision(self, y: np.ndarray) -> np.ndarray:
        return 4 / (1 + y**2)

    def compiled(self) -> tuple[np.ndarray, np.ndarray]:
        scale = math.exp(self.parameters[0])
        return np.array([scale, DOF]), np.array([[scale], [0.0]])

    def cell_weights(
        self, values: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """Return each cell's expected precision, relative to 1/σ²."""
        square = (self.encode(values) - mean) ** 2 + variance
        return (DOF + 1) / (DOF + square * math.exp(-2 * self.parameters[0]))

    @property
    def noise_variance(self) -> float:
        return math.exp(2 * self.parameters[0]) * DOF / (DOF - 2)

    def draw(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = math.exp(self.parameters[0]) * rng.standard_t(DOF, latent.shape)
        return self.centre + self.unit * (latent + noise)

    def reach(self, share: float, variance: np.ndarray) -> np.ndarray:
        # In units of √(variance + σ²), a quantile depends only on the noise's part of that.
        noise = math.exp(2 * self.parameters[0])
        parts = np.linspace(0, 1, 129)
        tail = min(share, 1 - share)
        table = _upper_quantiles(tail, parts**2) * (1 if share > 0.5 else -1)
        spread = np.sqrt(variance + noise)
        return spread * np.interp(math.sqrt(noise) / spread, parts, table)


def _upper_quantiles(tail: float, noise_parts: np.ndarray) -> np.ndarray:
    """The point beyond which √(1 − p) z + √p t has probability `tail`, for each part p."""
    log_precision = np.linspace(-40, 3.5, 175)
    mass = np.exp(DOF / 2 * (log_precision - np.exp(log_precision)))
    spread = np.sqrt(1 - noise_parts[:, None] * (1 - np.exp(-log_precision)))
    low = np.zeros_like(noise_parts)
    high = low - stdtrit(DOF, tail / 2) - ndtri(tail / 2)
    for _ in range(45):
        middle = (low + high) / 2
        is_short = ndtr(-middle[:, None] / spread) @ mass > tail * mass.sum()
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high
