"""Values of a series that are known only to lie beyond a limit."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from inftucker.candidates.base import Moments
from inftucker.candidates.stationary.precision import Precision
from inftucker.candidates.stationary.series import Series
from inftucker.candidates.stationary.start import first_completion
from inftucker.detect.timeline import Timeline
from inftucker.ops import truncated_normal_moments
from inftucker.ops._threads import current

_LARGEST_SCORE = 4.0  # of a draw; its variance is only an estimate, and may be far too small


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
        return mean - step * ndtri_exp(log_share)

    def moments(self, precision: Precision, rng: np.random.Generator) -> Moments:
        """Return their means and variances, noise included."""
        mean, step = self._uncut(precision, rng)
        lead = (mean - self._limits) / step
        beyond, variance = truncated_normal_moments(lead, np.ones_like(lead), n_threads=current())
        return self._limits + step * beyond, step**2 * variance
