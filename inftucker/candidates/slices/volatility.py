"""How much rougher or calmer than usual a series of slices is around a gap."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from inftucker.candidates.slices.kriging import Trials

_FADING = math.exp(-1 / 2)  # of a slice's say, for each slice between it and the gap
_PRIOR_STRETCHES = 5  # that say the neighbours tell nothing
_PRIOR_WEIGHT = 0.05  # of the usual surprise, for a gap that has no neighbours


class Volatility:
    """Judged by how surprising the known `slices` are under their covariance `matrix`.

    Those before a gap are predicted from earlier ones and those after it from later ones, so a
    hidden stretch has no say in its own factor. The `trials` show how far errors follow surprises.
    """

    def __init__(self, matrix: np.ndarray, slices: np.ndarray, trials: Sequence[Trials]) -> None:
        self._count = len(slices)
        self._before = _surprises(matrix, slices)
        self._after = _surprises(matrix[::-1, ::-1], slices[::-1])[:, ::-1]
        logs = np.concatenate([self._logs(*self._ends(trial)) for trial in trials])
        self._usual, self._range = logs.mean(), (logs.min(), logs.max())
        logs -= self._usual
        scores = [np.abs(t.errors / np.sqrt(t.variances[..., None])).mean(axis=1) for t in trials]
        slope = logs @ np.log(_sizes(np.concatenate(scores))) / (logs @ logs + 1e-9)
        n_apart = sum(len(np.unique(t.rows)) / t.rows.shape[1] for t in trials)
        self._power = np.clip(slope, 0, 1) * n_apart / (n_apart + _PRIOR_STRETCHES)

    def between(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return the factors on variances, given the slices before `first` and from `stop` on."""
        logs = np.clip(self._logs(first, stop), *self._range)
        return np.exp(2 * self._power * (logs - self._usual))

    def applied(self, trials: Trials) -> Trials:
        """Return the `trials` with their variances times their factors."""
        factors = self.between(*self._ends(trials))
        return trials._replace(variances=trials.variances * factors[:, None])

    def _logs(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        total, weight = self._before[:, first] + self._after[:, stop] + _PRIOR_WEIGHT
        return np.log(total / weight)

    def _ends(self, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
        first, stop = trials.rows.min(axis=1), trials.rows.max(axis=1) + 1
        return np.where(trials.side < 0, 0, first), np.where(trials.side > 0, self._count, stop)


def _sizes(errors: np.ndarray) -> np.ndarray:
    """Each row's mean, in units of the columns' means."""
    return np.mean(errors / (errors.mean(axis=0) + 1e-30), axis=1) + 1e-3


def _surprises(matrix: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """For each place, a fading sum of the innovations' sizes before it, and that of its weights."""
    root = scipy.linalg.cholesky(matrix, lower=True, check_finite=False)
    innovations = scipy.linalg.solve_triangular(root, slices, lower=True, check_finite=False)
    sums = np.zeros((2, len(slices) + 1))
    for place, size in enumerate(_sizes(np.abs(innovations[1:])), 2):
        sums[:, place] = _FADING * sums[:, place - 1] + (size, 1)
    return sums
