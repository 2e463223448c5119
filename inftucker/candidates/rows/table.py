"""A table with gaps whose rows are normal, and the EM that learns their distribution."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg

from inftucker.ops import _inner

_BLOCK = 2**17  # cells that are filled at a time
_PRIOR_CELLS = 2.0  # that say that a column varies as the others do
_ROWS_PER_COLUMN, _LEAST_ROWS = 20, 1000  # more rows tell the covariance little more
_LEAST_SPREAD = 1e-5  # of the latent values, which in a constant column differ by rounding alone
_SETTLED = 0.01  # the root mean square by which a round moves the fills, in the columns' spreads


class Normal(NamedTuple):
    """Rows are centre + spread × z, where z has the mean 0 and this `covariance`."""

    centre: np.ndarray
    spread: np.ndarray
    covariance: np.ndarray

    @classmethod
    def among(cls, learned: Mapping[str, np.ndarray]) -> "Normal":
        """Pick it out of all that a candidate has `learned`."""
        return cls(*(learned[name] for name in cls._fields))

    def precision(self) -> np.ndarray:
        root, _ = scipy.linalg.lapack.dpotrf(self.covariance, lower=True)
        lower, _ = scipy.linalg.lapack.dpotri(root, lower=True)
        return np.ascontiguousarray(lower + np.tril(lower, -1).T)


class Table:
    """`values` are (rows, columns), and count only where they are not `missing`."""

    def __init__(self, values: np.ndarray, missing: np.ndarray) -> None:
        self.values, self.missing = values, missing
        # Rows with the same gaps become neighbours, and share one factorisation.
        keys = np.einsum("ij,j->i", missing, np.random.default_rng(0).random(missing.shape[1]))
        self._order = np.argsort(keys, kind="stable")
        self._n_gaps = np.count_nonzero(missing, axis=1)[self._order]

    def learn(self, start: np.ndarray | Normal, pseudo_rows: float, most_rounds: int) -> Normal:
        """Run EM from a first guess of the gaps, or from an earlier answer.

        The covariance is shrunk towards the identity as if `pseudo_rows` had shown that.
        """
        width = self.values.shape[1]
        rows = self._order[self._n_gaps < width]
        stride = max(len(rows) // max(_ROWS_PER_COLUMN * width, _LEAST_ROWS), 1)
        rows, pseudo_rows = rows[::stride], pseudo_rows / stride
        missing = self.missing[rows]
        if isinstance(start, Normal):
            centre, spread = start.centre, start.spread
            # A column that had no value before may lie far from where it was taken to be.
            counts = np.maximum(np.count_nonzero(~missing, axis=0), 1)
            offsets = np.where(missing, 0, self.values[rows] - centre).sum(axis=0) / counts
            centre = centre + offsets * (np.abs(offsets) > 3 * spread)
            scores = (self.values[rows] - centre) / spread
            variances = np.empty_like(scores)
            doubt = _inner.fill_rows(start.precision(), missing, scores, variances)
        else:
            scores = np.where(missing, start[rows], self.values[rows])
            centre, spread = scores.mean(axis=0), _spreads(scores, missing)
            scores = (scores - centre) / spread
            variances = np.empty_like(scores)
            # The guess is taken to be as wrong in the gaps as it is on the observed cells.
            misses = np.where(missing, 0, self.values[rows] - start[rows]) / spread
            n_missing = np.count_nonzero(missing, axis=0)
            wrong = (np.square(misses).sum(axis=0) + 1) / (len(rows) - n_missing + 1)
            doubt = np.diag(n_missing * np.minimum(wrong, 1))
        probe = np.flatnonzero(missing)
        probe, before = probe[:: len(probe) // 1000 + 1], np.inf
        for turn in range(most_rounds, 0, -1):
            shift = scores.mean(axis=0)
            scores -= shift
            centre = centre + spread * shift
            scatter = scores.T @ scores + doubt
            scatter.flat[:: width + 1] += pseudo_rows
            normal = Normal(centre, spread, scatter / (len(rows) + pseudo_rows))
            fills = scores.ravel()[probe]
            if turn == 1 or np.sum((fills - before) ** 2) <= _SETTLED**2 * len(probe):
                break
            doubt, before = _inner.fill_rows(normal.precision(), missing, scores, variances), fills
        return normal

    def moments(self, normal: Normal, dtype: type = np.float64) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of each gap, given the rest of its row."""
        (mean, variance), precision = np.zeros((2, *self.values.shape), dtype), normal.precision()
        gappy = self._order[self._n_gaps > 0]
        for rows in np.array_split(gappy, len(gappy) * len(precision) // _BLOCK + 1):
            scores = (self.values[rows] - normal.centre) / normal.spread
            variances = np.zeros_like(scores)
            _inner.fill_rows(precision, self.missing[rows], scores, variances)
            mean[rows] = normal.centre + normal.spread * scores
            variance[rows] = normal.spread**2 * variances
        return mean, variance

    def draw_errors(self, normal: Normal, rng: np.random.Generator) -> np.ndarray:
        """Return a draw of the gaps less their mean: a draw of whole rows, less its own fills."""
        rows = self._order[self._n_gaps > 0]
        root = np.linalg.cholesky(normal.covariance)
        drawn = _inner.normals((len(rows), len(root)), rng) @ root.T
        filled, errors = drawn.copy(), np.zeros(self.values.shape)
        _inner.fill_rows(normal.precision(), self.missing[rows], filled, np.empty_like(filled))
        errors[rows] = normal.spread * (drawn - filled)
        return errors


def _spreads(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Each column's standard deviation. One with few values leans on the others."""
    weights = ~missing * 1.0
    counts = weights.sum(axis=0)
    means = np.einsum("ij,ij->j", values, weights) / np.maximum(counts, 1)
    squares = np.einsum("ij,ij->j", np.square(values - means), weights)
    freedom = np.maximum(counts - 1, 0)
    usual = squares.sum() / freedom.sum() if squares.any() else 1.0
    return np.sqrt((squares + _PRIOR_CELLS * usual) / (freedom + _PRIOR_CELLS)) + _LEAST_SPREAD
