"""Values of a series that are known only to lie beyond a limit."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from inftucker.candidates.base import Moments
from inftucker.candidates.stationary.precision import Precision
from inftucker.candidates.stationary.series import Series
from inftucker.candidates.stationary.start import first_completion
from inftucker.detect.timeline import Timeline
from inftucker.likelihoods.censored_moments import censored_moments
from inftucker.ops import truncated_normal_moments
from inftucker.ops._threads import current

_LARGEST_SCORE = 4.0  # of a draw; its variance is only an estimate, and may be far too small
_MOSTLY = 0.7  # of a series: where so much is censored, its distribution alone sets the depth


class Censored:
    """The cells of `values` whose `sides` are not 0. Answers are less the `level`.

    They are solved for as gaps, and each one's distribution is then cut at its limit. Drawing them
    one at a time given the rest would be exact, but needs thousands of sweeps in a long run.
    """

    def __init__(
        self, values: np.ndarray, sides: np.ndarray, timeline: Timeline, level: np.ndarray
    ) -> None:
        self.places = np.flatnonzero((sides != 0) & ~np.isnan(values))
        self._sides, self._limits = sides.flat[self.places], (values - level).flat[self.places]
        exact = np.where(sides != 0, np.nan, values)
        self._open = Series(exact, timeline, level)
        self._open.start(first_completion(exact, timeline.is_ordered, None) - level)
        self._series = self.places // values.shape[-1]
        self._depths, self._trust = _by_distribution(values, sides)

    def _stretch(self, beyond: np.ndarray) -> np.ndarray:
        """The factor on values so far `beyond` their limits, for each series to go deep enough.

        Solved for as gaps, they hang from the measured values, and each round would lift them more.
        """
        own = np.bincount(self._series, np.abs(beyond), len(self._depths)) + 1e-30
        return (np.maximum(self._depths / own, 1) ** self._trust)[self._series]

    def _uncut(self, precision: Precision, rng: np.random.Generator) -> Moments:
        """Return their means, and their standard deviations signed by the side."""
        mean, variance = (a.flat[self.places] for a in self._open.moments(precision, rng, True))
        mean = mean - np.broadcast_to(self._open.level, self._open.filled.shape).flat[self.places]
        return mean.astype(float), self._sides * np.sqrt(variance + precision.noise_variance)

    def draw(self, precision: Precision, rng: np.random.Generator) -> np.ndarray:
        """Return a joint draw: each value keeps the quantile that it has in a draw of gaps."""
        self._open.step(rng, precision)
        mean, step = self._uncut(precision, rng)
        log_share = log_ndtr((mean - self._limits) / step)
        scores = (mean - self._open.filled.flat[self.places]) / step
        log_share += log_ndtr(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE))
        beyond = mean - step * ndtri_exp(log_share) - self._limits
        return self._limits + beyond * self._stretch(beyond)

    def moments(self, precision: Precision, rng: np.random.Generator) -> Moments:
        """Return their means and variances, noise included."""
        mean, step = self._uncut(precision, rng)
        lead = (mean - self._limits) / step
        beyond, variance = truncated_normal_moments(lead, np.ones_like(lead), n_threads=current())
        step = step * self._stretch(step * beyond)
        return self._limits + step * beyond, step**2 * variance


def _by_distribution(values: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each series' censored values lie beyond their limits in all, if it is normal.

    Also return how far to trust that. The series run along the last axis.
    """
    known = ~np.isnan(values)
    series, counts = np.flatnonzero(known) // values.shape[-1], np.maximum(known.sum(-1).ravel(), 1)
    own, cut = values[known].astype(float), sides[known]
    means = np.bincount(series, own, len(counts)) / counts
    spreads = np.sqrt(np.bincount(series, (own - means[series]) ** 2, len(counts)) / counts)
    means, spreads = censored_moments(own, cut, series, (means, spreads))
    series, own, cut = series[cut != 0], own[cut != 0], cut[cut != 0]
    lead = cut * (means[series] - own) / np.maximum(spreads[series], 1e-6)
    beyond = spreads[series] * truncated_normal_moments(lead, np.ones_like(lead))[0]
    shares = np.bincount(series, minlength=len(counts)) / counts
    return np.bincount(series, beyond, len(counts)), np.minimum(shares / _MOSTLY, 1) ** 2
