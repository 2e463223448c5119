"""Where an entity with no data lies: among the others, and near those with like features."""

from functools import cache
from typing import Any

import numpy as np

from inftucker.prior.covariance import Covariance

_MAX_EXAMPLES = 400
_LENGTH_SCALES = np.geomspace(0.03, 10, 9)  # in standard deviations of the features
_NUGGETS = np.geomspace(1e-5, 10, 13)


def place(
    factors: np.ndarray, spreads: np.ndarray, features: np.ndarray, new_features: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and sd of new entities' latent vectors, given those of entities with data.

    This is a Gaussian-process regression of the vectors on the features, with the length scale
    and nugget that predict best leaving one out. Without features it is their mean and sd.
    """
    centre, own = factors.mean(axis=0), np.mean(spreads**2, axis=0)
    shape = len(new_features), factors.shape[1]
    if not (features.shape[1] and len(factors) > 2 and all(shape)):
        return np.broadcast_to(centre, shape), np.broadcast_to(
            np.sqrt(factors.var(axis=0) + own), shape
        )
    rows = np.linspace(0, len(factors) - 1, min(len(factors), _MAX_EXAMPLES)).astype(int)
    features, targets = features[rows], factors[rows] - centre
    scales = _LENGTH_SCALES * np.sqrt(features.shape[1])
    trial = cache(lambda i: _best_trial(features, targets, scales[i]))
    # Each scale costs an eigendecomposition: try every third, then the neighbours of the best.
    best = min(range(1, len(scales), 3), key=lambda i: trial(i)[0])
    best = min(range(best - 1, best + 2), key=lambda i: trial(i)[0])
    scale, (_, nugget, weights, precisions, gains, vectors) = scales[best], trial(best)
    between = _correlations(new_features, features, scale)
    unexplained, most = np.maximum(1 - np.square(between @ vectors) @ gains, 0), factors.var(axis=0)
    variance = np.outer(unexplained + nugget, np.mean(weights**2 / precisions[:, None], axis=0))
    variance = np.clip(variance, np.outer(unexplained, most), most)
    return centre + between @ weights, np.sqrt(variance + own)


def _best_trial(features: np.ndarray, targets: np.ndarray, scale: float) -> tuple[Any, ...]:
    """Return the least error leaving one out, with its nugget and the terms of its regression."""
    values, vectors = np.linalg.eigh(_correlations(features, features, scale))
    gains = 1 / (np.maximum(values, 0) + _NUGGETS[:, None])
    precisions = gains @ np.square(vectors).T
    weights = vectors @ (gains[..., None] * (vectors.T @ targets))
    errors = np.mean((weights / precisions[..., None]) ** 2, axis=(1, 2))
    i = errors.argmin()
    return errors[i], _NUGGETS[i], weights[i], precisions[i], gains[i], vectors


def _correlations(left: np.ndarray, right: np.ndarray, scale: float) -> np.ndarray:
    return Covariance("matern52", 0.5 / scale**2).pairs(left, right, np.zeros(0))[0]
