"""Latent vectors that all blocks share: group factor analysis (Virtanen et al. 2012).

Each block weighs each dimension in its own way, so that one can belong to one block or to several.
"""

from collections.abc import Sequence

import numpy as np

from inftucker.candidates.linked.side import View

RANK = 15
MAX_WORTH = 30  # columns that a block counts as, so that a large one cannot outvote a small one
_ROUNDS = 100
_VAGUE = 2e-3  # twice the shape and the rate of the prior on a dimension's precision


def predict(scores: np.ndarray, known: np.ndarray, views: Sequence[View]) -> np.ndarray:
    """Return each row of `scores`, from the latent vector that the other blocks give it."""
    views = [View(scores, known, scores.shape[1]), *views]
    worths = [min(view.n_columns, MAX_WORTH) for view in views]
    tables = [v.scores * np.sqrt(worth / v.n_columns) for v, worth in zip(views, worths)]
    joined = np.hstack([table / np.sqrt(worth) for table, worth in zip(tables, worths)])
    latent = np.linalg.svd(joined, full_matrices=False)[0][:, :RANK] * np.sqrt(len(scores))
    # Samples that have the same blocks have the same posterior covariance.
    has, pattern_of, counts = np.unique(
        np.transpose([view.has_data for view in views]), False, True, True, axis=0
    )
    pattern_of = pattern_of.ravel()
    rank, totals = latent.shape[1], [np.vdot(table, table) for table in tables]
    doubts = np.zeros((len(has), rank, rank))
    relevance, precisions = np.ones((len(views), rank)), np.full(len(views), 2.0)
    for _ in range(_ROUNDS):
        grams, pulls, loadings = np.empty((len(views), rank, rank)), [], []
        for b, (view, table, worth) in enumerate(zip(views, tables, worths)):
            own = latent[view.has_data]
            moments, cross = (
                own.T @ own + np.tensordot(counts * has[:, b], doubts, 1),
                table.T @ latent,
            )
            spread = np.linalg.inv(precisions[b] * moments + np.diag(relevance[b]))
            loadings.append(weights := precisions[b] * cross @ spread)
            gram = weights.T @ weights + worth * spread
            relevance[b] = (worth + _VAGUE) / (gram.diagonal() + _VAGUE)
            misfit = totals[b] - 2 * np.vdot(weights, cross) + np.vdot(gram, moments)
            precisions[b] = len(own) * worth / (misfit + 1e-4 * totals[b])
            grams[b] = precisions[b] * gram
            pulls.append(precisions[b] * table @ weights)
        doubts = np.linalg.inv(np.eye(rank) + np.tensordot(has, grams, 1))
        latent = _by_pattern(doubts, pattern_of, np.sum(pulls, axis=0))
    others = np.linalg.inv(np.eye(rank) + np.tensordot(has[:, 1:], grams[1:], 1))
    return (
        _by_pattern(others, pattern_of, np.sum(pulls[1:], axis=0))
        @ loadings[0].T
        / np.sqrt(worths[0] / scores.shape[1])
    )


def _by_pattern(matrices: np.ndarray, pattern_of: np.ndarray, rows: np.ndarray) -> np.ndarray:
    found = np.empty(rows.shape)
    for number, matrix in enumerate(matrices):
        found[pattern_of == number] = rows[pattern_of == number] @ matrix
    return found
