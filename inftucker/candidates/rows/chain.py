"""A Gibbs sampler for a table whose rows are normal, though some cells are only intervals.

This is the Gaussian copula of Hoff (2007), with fixed cuts and a mean that is a regression.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from inftucker.likelihoods.intervals import Intervals
from inftucker.ops import _inner
from inftucker.ops._inner import OPEN

_SPARE_ROWS = 4  # beyond the columns, so that the scatter is not singular
_INTERCEPT_PRECISION = 0.1
_MAX_GAPS_OF_PREDICTOR = 0.02
_MIN_SCORE = 3.0  # of a column that predicts the gaps, in standard errors


class Regression(NamedTuple):
    """Rows are normal around design @ `slopes`, with this `covariance`."""

    slopes: np.ndarray
    covariance: np.ndarray


class Chain:
    """`values` are (rows, columns), with NaN for gaps, and `design` has the rows' covariates.

    `latent` is the chain's state. After a step, `mean` and `variance` are those of the gaps in it.
    """

    def __init__(self, values: np.ndarray, design: np.ndarray, intervals: Intervals) -> None:
        self._design, self._intervals, self._missing = design, intervals, np.isnan(values)
        self._is_seen = ~self._missing.all(axis=1)
        low, high = intervals.bounds(values, 1)
        terms = _inner.interval_terms(low, high, np.zeros(low.shape), np.ones(low.shape))
        self.latent, winners = terms[1].reshape(low.shape), np.full(low.shape, -1, np.int64)
        groups = intervals.groups
        self._groups = [np.flatnonzero(groups == g) for g in np.unique(groups[groups >= 0])]
        for own in self._groups:
            winner = own[(low[:, own] > -OPEN).argmax(axis=1)]
            winners[:, own] = np.where(self._missing[:, own], -1, winner[:, None])
            low[:, own], high[:, own] = -OPEN, OPEN
        self._bounds = low, high, winners
        self._roots = np.sqrt(_weights_near_gaps(values[self._is_seen]))[:, None]
        self._is_cut = bool(intervals.counts.any())

    def learn(self, pseudo_rows: float, rng: np.random.Generator) -> Regression:
        """Draw the parameters, given the state. `pseudo_rows` show columns that are unrelated."""
        self._standardise(rng)
        design, latent = (self._roots * own[self._is_seen] for own in (self._design, self.latent))
        n_rows, width, n_terms = float(np.sum(self._roots**2)), latent.shape[1], design.shape[1]
        prior = np.diag([_INTERCEPT_PRECISION] + [1 + pseudo_rows] * (n_terms - 1))
        root = np.linalg.cholesky(design.T @ design + prior)
        explained = scipy.linalg.solve_triangular(root, design.T @ latent, lower=True)
        freedom = max(n_rows - n_terms, n_rows / 2)
        pseudo_rows = max(pseudo_rows, width + _SPARE_ROWS - freedom)
        scatter = latent.T @ latent - explained.T @ explained + pseudo_rows * np.eye(width)
        # Bartlett's decomposition of a Wishart draw. With fewer degrees of freedom, the prior would
        # favour a covariance so near to singular that the latent values could no longer move.
        lower = np.tril(rng.standard_normal((width, width)), -1)
        lower += np.diag(np.sqrt(rng.chisquare(freedom + pseudo_rows + width - np.arange(width))))
        spread = scipy.linalg.solve_triangular(lower, np.linalg.cholesky(scatter).T, lower=True)
        explained += rng.standard_normal(explained.shape) @ spread
        return Regression(scipy.linalg.solve_triangular(root.T, explained), spread.T @ spread)

    def step(self, given: Regression, rng: np.random.Generator, alike: bool = False) -> None:
        """Draw the state anew. Rows that are `alike` all use the same random numbers."""
        centres, root = self._design @ given.slopes, np.linalg.cholesky(given.covariance)
        precision = np.ascontiguousarray(scipy.linalg.cho_solve((root, True), np.eye(len(root))))
        if self._is_cut:
            seed = int(rng.integers(2**63))
            _inner.sweep_intervals(precision, centres, self._bounds, self.latent, seed, alike)
        # A gap's error is distributed as a fresh row's cell is, less that row's own fill.
        drawn = rng.standard_normal((1 if alike else len(centres), len(root))) @ root.T
        fills = np.stack(np.broadcast_arrays(self.latent - centres, drawn), axis=1)
        variances = np.zeros_like(fills)
        _inner.fill_rows(precision, np.repeat(self._missing, 2, axis=0), fills, variances)
        self.mean, self.variance = centres + fills[:, 0], variances[:, 0]
        np.copyto(self.latent, self.mean + drawn - fills[:, 1], where=self._missing)

    def _standardise(self, rng: np.random.Generator) -> None:
        """Fix what the data leave open, and what would otherwise drift without end.

        That is the scale of a column with one cut, and the scale and common part of a category.
        """
        intervals, latent = self._intervals, self.latent
        for j in np.flatnonzero((intervals.counts > 0) & (intervals.counts < 3)):
            if intervals.groups[j] < 0:
                cut = intervals.edges[j, 1] if intervals.counts[j] == 2 else 0.0
                latent[:, j] = cut + (latent[:, j] - cut) / (latent[:, j].std() or 1)
        for own in self._groups:
            block = latent[:, own] - latent[:, own].mean(axis=1, keepdims=True)
            block /= np.sqrt(block.var(axis=0).sum() / (len(own) - 1)) or 1
            latent[:, own] = block + rng.normal(0, len(own) ** -0.5, (len(block), 1))


def _weights_near_gaps(values: np.ndarray) -> np.ndarray:
    """Weigh each row by its odds of a gap, as the columns that have nearly none predict them.

    Where relations differ from group to group, the gaps need those of their own group. The weights
    add up to the number of rows that they are worth.
    """
    missing = np.isnan(values)
    is_full = missing.mean(axis=0) <= _MAX_GAPS_OF_PREDICTOR
    if is_full.all() or not is_full.any():
        return np.ones(len(values))
    shares, known = missing[:, ~is_full].mean(axis=1), values[:, is_full]
    known = np.nan_to_num(known - np.nanmean(known, axis=0))
    known = known / (np.linalg.norm(known, axis=0) + 1e-12)
    # Only what stands out from chance counts, as most columns have nothing to do with the gaps.
    known = known[:, np.abs((shares - shares.mean()) @ known) > _MIN_SCORE * shares.std()]
    expected = shares.mean() + known @ np.linalg.lstsq(known, shares - shares.mean())[0]
    expected = np.clip(expected, shares.mean() / 3, (2 + shares.mean()) / 3)
    odds = expected / (1 - expected)
    return odds * odds.sum() / (odds @ odds)
