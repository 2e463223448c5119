"""Counts."""

import math

import numpy as np
from scipy.special import betainc, expit, log_ndtr, ndtr, ndtri, roots_hermitenorm

from inftucker.likelihoods.base import NoiseModel

_MAX_COUNT = 2.0**53
_NODES, _WEIGHTS = roots_hermitenorm(12)
_STEPS = np.linspace(-2.6, 2.6, 27)  # of a trapezoid rule, stretched by sinh to reach long tails
_MOST_THINNING = 2.0
_PRIOR_COUNTS = 5  # made-up counts above the knee, from a tail too heavy to call for thinning
_FEW = 64  # counts up to which adding probabilities is the quicker way to a quantile...
_NARROW = 0.5  # ...the latent variance up to which those sums are good...
_MARGIN = 1e-4  # ...to well within this


class Poisson(NoiseModel):
    """Poisson counts whose rate is exp(latent) times gamma noise of mean 1 and variance 1/r.

    That is the negative binomial; it becomes Poisson as r grows. The parameter is ½ log r.

    The mean of a wide log-normal rate comes from a far tail that no data support. So the moments
    weigh rates above the `knee` by (knee/rate)^`thinning`, as far as the data's own tail is thin.
    """

    name = "poisson"
    knee: float = 1.0
    thinning: float = 0.0

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        rate = (weights @ values + 0.5) / weights.sum()
        self.floor = float(min(0.5, rate))  # added to a count before taking its logarithm
        self.offset = float(np.average(np.log(values + self.floor), weights=weights))
        self.parameters = np.log([3.0])
        # The knee is the size of the cell that a counted item lies in, on average. Above it,
        # Hill's estimate gives the tail's index; a mean exists where that exceeds 1.
        self.knee = float((weights @ values**2 + 1) / (weights @ values + 1))
        above = values > self.knee
        excess = weights[above] @ np.log(values[above] / self.knee)
        index = (weights[above].sum() + _PRIOR_COUNTS) / (excess + _PRIOR_COUNTS)
        self.thinning = float(np.clip(index - 1, 0, _MOST_THINNING))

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
        log_rate, log_ratio = np.array(mean + self.offset + variance / 2), np.array(variance)
        gap = mean + self.offset - math.log(self.knee)
        reaches = (variance > 0) & (gap + 2 * variance + 6 * np.sqrt(variance) > 0)
        if self.thinning and reaches.any():
            gap, wide = gap[reaches].astype(float), variance[reaches].astype(float)
            power = self.thinning * np.minimum(wide, 1)  # a narrow distribution is left alone
            mass, first, second = (_thinned_moment(n, gap, wide, power) for n in range(3))
            log_rate[reaches] = math.log(self.knee) + first - mass
            log_ratio[reaches] = np.maximum(second + mass - 2 * first, 0)
        # Far from all data the moments can pass any count, and their squares any float.
        rate = np.exp(np.minimum(log_rate, math.log(_MAX_COUNT)))
        log_ratio = np.minimum(log_ratio, 2 * math.log(_MAX_COUNT))
        excess = np.expm1(log_ratio) + np.exp(log_ratio) / self.dispersion  # var(rate)/rate²
        return rate, np.sqrt(rate + rate**2 * excess)

    def draw(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        r = self.dispersion
        rate = np.exp(latent + self.offset) * rng.gamma(r, 1 / r, latent.shape)
        return rng.poisson(np.minimum(rate, _MAX_COUNT)).astype(latent.dtype)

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

    def _count_up(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The quantile by adding probabilities from 0 up; infinity if it is far, or in doubt."""
        found, cells, total = np.full(len(mean), np.inf), np.arange(len(mean)), np.zeros(len(mean))
        for count in range(2 * _FEW):
            if not len(cells):
                break
            total += np.exp(
                self.tilted(np.full(len(cells), count), mean[cells], variance[cells])[0]
            )
            found[cells[total > share + _MARGIN]] = count
            is_short = total < share - _MARGIN
            cells, total = cells[is_short], total[is_short]
        return found

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        shape, mean, variance = mean.shape, mean.ravel(), variance.ravel()
        # Start from a log-normal guess; stride away from it until bracketed, then bisect.
        rate = np.exp(mean + self.offset)
        spread = np.sqrt(variance + 1 / self.dispersion + 1 / (rate + 1))
        count = np.minimum(np.floor(rate * np.exp(ndtri(share) * spread)), _MAX_COUNT)
        below, enough = np.full_like(mean, -1), np.full_like(mean, np.inf)
        easy = (count < _FEW) & (variance <= _NARROW)
        enough[easy] = self._count_up(share, mean[easy], variance[easy])
        stride, open_cells = 1.0, np.flatnonzero(np.isinf(enough))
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


def _thinned_moment(
    n: int, mean: np.ndarray, variance: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """log E[exp(n x − power max(x, 0))] for a normal x."""
    spread, upper = np.sqrt(variance), n - power
    return np.logaddexp(
        n * (mean + n * variance / 2) + log_ndtr(-mean / spread - n * spread),
        upper * (mean + upper * variance / 2) + log_ndtr(mean / spread + upper * spread),
    )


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
