"""A block kriged over the samples, with a covariance that the other blocks give."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.optimize

from inftucker.candidates.linked.side import View

MAX_SAMPLES = 1500  # beyond which the covariance is only linear
_MAX_LEARNING_SAMPLES = 300
_OWN_DIRECTIONS = 2  # the block's leading ones, which get weights of their own
_PRIOR_PRECISION = 1.0  # of the terms' log weights, about their mean


def predict(scores: np.ndarray, known: np.ndarray, views: Sequence[View]) -> np.ndarray:
    """Return each row of `scores`, as predicted from the other rows that are `known`."""
    if len(scores) > MAX_SAMPLES:
        return _by_ridge(scores, known, views)
    terms = np.array([term for view in views for term in _terms(view)] + [np.eye(len(scores))])
    rows = np.flatnonzero(known)
    left, sizes, right = np.linalg.svd(scores[rows], full_matrices=False)
    count, found = np.count_nonzero(sizes > 1e-8 * sizes[0]), np.zeros(scores.shape)
    some = np.unique(np.linspace(0, len(rows) - 1, _MAX_LEARNING_SAMPLES).round().astype(int))
    for group in filter(len, np.split(np.arange(count), np.arange(_OWN_DIRECTIONS) + 1)):
        values, squares = left[:, group] * sizes[group], sizes[group] ** 2
        worth = squares.sum() ** 2 / (squares @ squares)  # in independent columns
        scatter = values[some] @ values[some].T * len(rows) / squares.sum()
        weights = _weights(terms[:, rows[some]][:, :, rows[some]], scatter, worth)
        covariance = np.tensordot(weights, terms, 1) + 1
        inverse = scipy.linalg.inv(covariance[np.ix_(rows, rows)])
        guesses = covariance[:, rows] @ (duals := inverse @ values)
        guesses[rows] = values - duals / inverse.diagonal()[:, None]
        found += guesses @ right[group]
    return found


def _by_ridge(scores: np.ndarray, known: np.ndarray, views: Sequence[View]) -> np.ndarray:
    """The same for a linear covariance, with the noise that predicts left-out rows best."""
    design = np.hstack([view.scores / np.sqrt(view.n_columns) for view in views])
    left, sizes, right = np.linalg.svd(design[known], full_matrices=False)
    values, pulls = scores[known], left.T @ scores[known]

    def misses(noise: float) -> np.ndarray:
        shares = sizes**2 / (sizes**2 + noise)
        return (values - left * shares @ pulls) / (1 - left**2 @ shares)[:, None]

    noise = min(np.logspace(-2, 4, 13), key=lambda own: np.sum(misses(own) ** 2))
    found = design @ (right.T * (sizes / (sizes**2 + noise)) @ pulls)
    found[known] = values - misses(noise)
    return found


def _terms(view: View) -> tuple[np.ndarray, np.ndarray]:
    """A linear and a smooth covariance. A sample that lacks the block is like no other."""
    has, alone = view.has_data, np.diag(~view.has_data * 1.0)
    linear = view.scores @ view.scores.T
    linear /= (linear.trace() or 1) / max(has.sum(), 1)
    squares = np.maximum(np.add.outer(linear.diagonal(), linear.diagonal()) - 2 * linear, 0)
    usual = np.median(squares[np.ix_(has, has)]) or 1
    return linear + alone, np.exp(-squares / 2 / usual) * np.outer(has, has) + alone


def loss(
    logs: np.ndarray, terms: np.ndarray, scatter: np.ndarray, worth: float
) -> tuple[float, np.ndarray]:
    """Return minus the log posterior of the terms' log weights, and its gradient."""
    weights, apart = np.exp(logs), np.append(logs[:-1] - logs[:-1].mean(), 0)
    root = scipy.linalg.cholesky(np.tensordot(weights, terms, 1) + 1, lower=True)
    inverse = scipy.linalg.cho_solve((root, True), np.eye(len(root)))
    value = worth * (np.log(root.diagonal()).sum() + np.vdot(inverse, scatter) / 2)
    slopes = worth / 2 * weights * np.tensordot(terms, inverse - inverse @ scatter @ inverse, 2)
    return value + _PRIOR_PRECISION * apart @ apart / 2, slopes + _PRIOR_PRECISION * apart


def _weights(terms: np.ndarray, scatter: np.ndarray, worth: float) -> np.ndarray:
    start = np.append(np.full(len(terms) - 1, np.log(0.3 / (len(terms) - 1))), -0.5)
    bounds = [(-12, 5)] * (len(terms) - 1) + [(-8, 2)]
    found = scipy.optimize.minimize(
        loss, start, (terms, scatter, worth), "L-BFGS-B", True, bounds=bounds, tol=1e-5
    )
    return np.exp(found.x)
