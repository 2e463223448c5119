"""One mode of a variational matrix factorisation (Lim and Teh 2007), given the other.

A cell is the level of its row, plus that of its column, plus the product of their vectors. Its
noise has the product of their precisions. Who has a value for whom tells of an entity too, and so
the prior mean of its level and vector is a line in that, and in its features.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

MAX_DIRECTIONS = 32  # of the pattern of the listed cells
PRIOR_CELLS = 12.0  # that say that an entity is as noisy as the others
_RIDGE, _START_VARIANCE = 5.0, 0.2


class Side(NamedTuple):
    """Each entity's level and vector have a `mean` and a `covariance`, and its noise a `precision`.

    Their prior has the `spread`, and a mean of `slopes` times the entity's predictors. Some of
    those are the mean of the `directions` of the other mode's entities that it has values for.
    """

    mean: np.ndarray
    covariance: np.ndarray
    precision: np.ndarray
    spread: np.ndarray
    slopes: np.ndarray
    directions: np.ndarray

    @classmethod
    def start(
        cls, table: scipy.sparse.csr_array, n_features: int, rank: int, rng: np.random.Generator
    ) -> "Side":
        """For the rows of a `table` of values."""
        pattern, count = _pattern(table), min(MAX_DIRECTIONS, min(table.shape) // 10)
        rows, columns = ((pattern.sum(axis=k) + 1) ** -0.5 for k in (1, 0))
        scaled = pattern * rows[:, None] * columns
        # A rough subspace will do, and this way no solver can fail to converge.
        directions = rng.standard_normal((len(columns), count))
        for _ in range(8):
            directions = np.linalg.qr(scaled.T @ (scaled @ directions))[0]
        directions *= columns[:, None]
        directions /= np.std(pattern @ directions * rows[:, None] ** 2, axis=0) + 1e-12
        mean, width = 0.1 * rng.standard_normal((len(rows), rank + 1)), rank + 1
        prior = _START_VARIANCE * np.eye(width), np.zeros((2 + count + n_features, width))
        return cls(
            mean, np.zeros((len(rows), width, width)), np.ones(len(rows)), *prior, directions
        )

    def predictors(self, table: scipy.sparse.csr_array, features: np.ndarray) -> np.ndarray:
        """Return those of the rows of a `table`."""
        counts = np.diff(table.indptr)[:, None]
        means = _pattern(table) @ self.directions / (counts + 1)
        return np.hstack([np.ones(counts.shape), np.log1p(counts), means, features])

    def terms(self, is_other: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the moments of (level, vector, 1), or of the other side's (1, vector, level)."""
        count, width = self.mean.shape
        first = np.column_stack([self.mean, np.ones(count)])
        second = first[:, :, None] * first[:, None]
        second[:, :-1, :-1] += self.covariance
        order = np.r_[width, 1:width, 0] if is_other else np.arange(width + 1)
        return first[:, order], second[:, order][:, :, order]

    def given(self, other: "Side", table: scipy.sparse.csr_array, predictors: np.ndarray) -> "Side":
        """Return the posterior of the rows of a `table`, under this prior and these precisions."""
        (first, second), pattern = other.terms(True), _pattern(table)
        upper, weights = np.triu_indices(first.shape[1]), other.precision[:, None]
        gram = np.empty((table.shape[0], *second.shape[1:]))
        gram[:, *upper] = gram[:, *upper[::-1]] = pattern @ (weights * second[:, *upper])
        pulls, prior = table @ (weights * first), np.linalg.inv(self.spread)
        own = self.precision[:, None]
        covariance = np.linalg.inv(own[..., None] * gram[:, :-1, :-1] + prior)
        right = own * (pulls[:, :-1] - gram[:, :-1, -1]) + predictors @ self.slopes @ prior
        found = self._replace(mean=(covariance @ right[..., None])[..., 0], covariance=covariance)
        first, second = found.terms(False)
        squares = table**2 @ other.precision - 2 * np.einsum("ij,ij->i", first, pulls)
        squares += np.einsum("ijk,ijk->i", gram, second)
        counts = np.diff(table.indptr)
        usual = max(squares.sum() / max(counts.sum(), 1), 1e-6)
        return found._replace(precision=(counts + PRIOR_CELLS) / (squares + PRIOR_CELLS * usual))

    def with_prior(self, predictors: np.ndarray, has_values: np.ndarray) -> "Side":
        """Return the side with the prior that suits those of its entities that have values."""
        known, means = predictors[has_values], self.mean[has_values]
        slopes = np.linalg.solve(known.T @ known + _RIDGE * np.eye(known.shape[1]), known.T @ means)
        rest = means - known @ slopes
        spread = (rest.T @ rest + self.covariance[has_values].sum(axis=0)) / len(rest)
        return self._replace(slopes=slopes, spread=spread)


def _pattern(table: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(table.nnz), table.indices, table.indptr), table.shape)
