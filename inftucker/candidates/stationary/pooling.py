"""Letting the directions' spectra lend each other their shapes, where each has few frequencies."""

import numpy as np

_LEAST_DIRECTIONS = 6


def pooled(spectra: np.ndarray, hats: np.ndarray, observed_share: float) -> np.ndarray:
    """Shrink each row's log values at the knots towards those of directions of like strength.

    The shrinkage is empirical Bayes: what the rows differ by beyond chance is kept.
    """
    if len(spectra) < _LEAST_DIRECTIONS:
        return spectra
    gram = (hats @ hats.T).astype(float)
    inverse = np.linalg.inv(gram + 1e-6 * np.eye(len(gram)))
    knots, chance = np.log(spectra) @ hats.T @ inverse, np.diag(inverse) / observed_share
    # Two measures of strength: over the slow changes, and over all.
    weights = np.array([1 / np.sqrt(chance), 1 / chance])
    weights[0, len(chance) // 2 :] = 0
    design = np.column_stack([np.ones(len(knots)), knots @ weights.T / weights.sum(axis=1)])
    misses = knots - design @ np.linalg.lstsq(design, knots)[0]
    usual = np.sum(misses**2, axis=0) / (len(knots) - design.shape[1])
    # A row that stands far out is believed all the same.
    own = np.maximum(np.maximum(usual - chance, 0), misses**2 / 3 - chance)
    return np.exp((knots - misses * chance / (own + chance)).astype(np.float32) @ hats)
