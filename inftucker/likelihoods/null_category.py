"""Binary data whose gaps are unlabelled examples: the null category (Lawrence and Jordan 2005)."""

import math

import numpy as np
from scipy.special import expit, log_ndtr

from inftucker.likelihoods.base import absorb_tilted
from inftucker.likelihoods.ordinal import Probit
from inftucker.ops import _inner

MARGIN = 1.0
_WEIGHT = 0.2  # the most that all unlabelled cells together count, beside the labelled ones
_UNLABELLED = 0.5


class NullCategory(Probit):
    """y = 1 if latent + N(0, 1) is above the `MARGIN`, and 0 if it is below minus that.

    What lies between is never seen, so an unlabelled cell says that its value lies outside.
    """

    name = "null_category"
    doubt = 0.0  # the least chance of either label

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        super().calibrate(values, weights)
        # The margin makes a misplaced entity look certain. So few labels cannot bear that out.
        self.doubt = 0.5 / float(weights.sum() + 1)

    def encode(self, values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(super().encode(values), nan=_UNLABELLED)

    def pilot(self, y: np.ndarray) -> np.ndarray:
        return np.where(y == _UNLABELLED, 0, super().pilot(y))

    def start_precision(self, y: np.ndarray) -> np.ndarray:
        return np.where(y == _UNLABELLED, 1e-9, 1.0)

    def _sides(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far beyond the margin the mean is, in standard deviations, below and above."""
        spread = np.sqrt(1 + variance)
        return (np.multiply.outer([-1, 1], mean + self.offset) - MARGIN) / spread, spread

    def tilted(self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        z, spread = self._sides(mean, variance)
        is_possible = np.stack([y < 1, y > 0])
        log_z = np.logaddexp(*np.where(is_possible, log_ndtr(z), -np.inf))
        densities = np.exp(
            np.where(is_possible, -0.5 * (z * z + math.log(2 * math.pi)) - log_z, -np.inf)
        )
        slope = (densities[1] - densities[0]) / spread
        return np.stack([log_z, slope, slope**2 + (z * densities).sum(axis=0) / spread**2])

    def update_sites(self, y: np.ndarray, state: _inner.SiteState) -> tuple[float, np.ndarray]:
        # Thousands of unlabelled cells would drown a few labels, and entrench any early mistake.
        unlabelled = int(np.count_nonzero(y == _UNLABELLED))
        weight = min(_WEIGHT * (y.size - unlabelled) / max(unlabelled, 1), 1)

        def tempered(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
            return self.tilted(y, mean, variance) * np.where(y == _UNLABELLED, weight, 1)

        return absorb_tilted(tempered, y, state)[0], np.zeros(0)

    def _log_odds(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        below, above = log_ndtr(self._sides(mean, variance)[0])
        if not self.doubt:
            return above - below
        floor = math.log(self.doubt)
        return np.logaddexp(above, below + floor) - np.logaddexp(below, above + floor)

    def _probability(self, level: int, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return expit((2 * level - 1) * self._log_odds(mean, variance))

    def log_predictive(
        self, values: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        return -np.logaddexp(0, np.where(values > 0, -1, 1) * self._log_odds(mean, variance))

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        odds = self._log_odds(mean, variance)
        return expit(odds), np.sqrt(expit(odds) * expit(-odds))

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return (self._probability(0, mean, variance) < share).astype(float)

    def draw(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(latent.shape) < self.expectation(latent)).astype(float)
