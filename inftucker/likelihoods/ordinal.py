"""Ordered levels, of which binary data are the case of two."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from inftucker.likelihoods.base import NoiseModel

MAX_LEVELS = 256
_START_SPREAD = np.sqrt(2)  # of latent + noise, when both have unit variance


def _normal_score(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The point with these shares of N(0, 1) on its two sides. The larger may have rounded to 1."""
    return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))


class Ordinal(NoiseModel):
    """The level is the number of cut points below latent + N(0, 1).

    The parameters are the first cut point and the logarithms of the gaps after it.
    """

    name = "ordinal"

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        self.classes, level = np.unique(values, return_inverse=True)
        if len(self.classes) > MAX_LEVELS:
            raise ValueError(
                f"the data have {len(self.classes):,} distinct values, and the ordinal likelihood "
                f"takes at most {MAX_LEVELS} levels: bin them, or use likelihood='gaussian'"
            )
        counts = np.bincount(level, weights) + 0.5
        below, above = np.cumsum(counts)[:-1], np.cumsum(counts[::-1])[-2::-1]
        cuts = _START_SPREAD * _normal_score(below / counts.sum(), above / counts.sum())
        self.offset = -float(cuts[0]) if len(cuts) else 0.0
        self.parameters = np.concatenate([np.zeros_like(cuts[:1]), np.log(np.diff(cuts))])

    @property
    def cuts(self) -> np.ndarray:
        return np.cumsum(np.concatenate([self.parameters[:1], np.exp(self.parameters[1:])]))

    def check(self, name: str, values: np.ndarray, indices: np.ndarray | None = None) -> None:
        if hasattr(self, "classes"):
            remedy = f"the fitted levels are {self.classes.tolist()}"
            self.refuse(name, ~np.isin(values, self.classes), values, indices, remedy)

    def encode(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), np.nan, np.searchsorted(self.classes, values))

    def pilot(self, y: np.ndarray) -> np.ndarray:
        edges = np.concatenate([[-np.inf], (self.cuts - self.offset) / _START_SPREAD, [np.inf]])
        below, above = ((tail[1:] + tail[:-1]) / 2 for tail in (ndtr(edges), ndtr(-edges)))
        return np.interp(y, np.arange(len(self.classes)), _normal_score(below, above))

    def compiled(self) -> tuple[np.ndarray, np.ndarray]:
        steps = np.exp(self.parameters)
        steps[:1] = 1
        return self.cuts, np.tri(len(steps)) * steps

    def probabilities(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the probability of each level, along a new last axis."""
        return np.stack(
            [self._probability(i, mean, variance) for i in range(len(self.classes))], -1
        )

    def _probability(self, level: int, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        edges = np.concatenate([[-np.inf], self.cuts - self.offset, [np.inf]])
        low, high = ((edge - mean) / np.sqrt(1 + variance) for edge in edges[level : level + 2])
        sign = np.where(low > 0, -1, 1)  # subtract small numbers, not numbers near 1
        return np.abs(ndtr(sign * high) - ndtr(sign * low))

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Moments about the median keep a nearly certain level's spread from cancelling.
        median = self.quantile(0.5, mean, variance)
        # A power of two keeps the squares of 1e200 and 1e-200 in range, and rounds nothing.
        unit = math.ldexp(0.5, math.frexp(np.abs(self.classes).max())[1])
        first, second = np.zeros_like(mean), np.zeros_like(mean)
        for level, value in enumerate(self.classes):
            gap = (value - median) / unit
            moment = gap * self._probability(level, mean, variance)
            first += moment
            second += gap * moment
        return median + unit * first, unit * np.sqrt(np.maximum(second - first**2, 0))

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        reach = mean + self.offset + ndtri(share) * np.sqrt(1 + variance)
        return self.classes[np.searchsorted(self.cuts, reach)]

    def draw(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.classes[np.searchsorted(self.cuts, rng.normal(latent + self.offset))]


class Probit(Ordinal):
    """y = 1 if latent + N(0, 1) is positive. Data coded as −1 and 1 are taken as 0 and 1."""

    name = "probit"
    is_binary = True

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        self.classes = np.array([0.0, 1.0])
        self.offset = float(
            _START_SPREAD * ndtri((weights @ (values > 0) + 0.5) / (weights.sum() + 1))
        )

    @property
    def cuts(self) -> np.ndarray:
        return np.zeros(1)

    def check(self, name: str, values: np.ndarray, indices: np.ndarray | None = None) -> None:
        negative = 0 if (values == 0).any() else -1
        remedy = "use only 0 and 1, or only -1 and 1; for more levels use likelihood='ordinal'"
        self.refuse(name, (values != 1) & (values != negative), values, indices, remedy)

    def encode(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, 0)

    def compiled(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(0), np.zeros((0, 0))

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (mean + self.offset) / np.sqrt(1 + variance)
        rarer = ndtr(-np.abs(z))
        return np.where(z < 0, rarer, 1 - rarer), np.sqrt(rarer * (1 - rarer))
