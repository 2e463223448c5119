"""The mean and spread of normal values, of which some are known only to lie beyond a limit."""

import numpy as np

from inftucker.ops import truncated_normal_moments

_ROUNDS = 300  # of EM, which is slow where most values are censored
_MIN_EXACT = 3


def censored_moments(
    values: np.ndarray, sides: np.ndarray, groups: np.ndarray, start: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's likeliest mean and standard deviation, from those to `start` with.

    `sides` is −1 for at most the value, 1 for at least, and 0 for a measured one. A group with
    hardly any measured values, or none censored, keeps its start.
    """
    centre, unit = start[0], np.where(start[1] > 0, start[1], 1)
    scores, is_exact, n = (values - centre[groups]) / unit[groups], sides == 0, len(centre)
    exact, first, second = (
        np.bincount(groups[is_exact], scores[is_exact] ** power, n) for power in range(3)
    )
    is_usable = (exact >= _MIN_EXACT) & (start[1] > 0)
    cut = ~is_exact & is_usable[groups]
    if not cut.any():
        return start
    distinct, counts = np.unique([groups[cut], scores[cut], sides[cut]], axis=1, return_counts=True)
    own, limits, is_above = distinct[0].astype(int), distinct[1], 1.0 * (distinct[2] > 0)
    total = np.maximum(exact + np.bincount(own, counts, n), 1)
    mean, spread = np.zeros(n), np.ones(n)
    for _ in range(_ROUNDS):
        beyond, variance = truncated_normal_moments((mean[own] - limits) / spread[own], is_above)
        expected, variance = limits + spread[own] * beyond, spread[own] ** 2 * variance
        mean = (first + np.bincount(own, counts * expected, n)) / total
        squares = (second + np.bincount(own, counts * (expected**2 + variance), n)) / total
        spread = np.sqrt(np.maximum(squares - mean**2, 1e-6))
    moves = total > np.maximum(exact, 1)
    return np.where(moves, centre + unit * mean, centre), np.where(moves, unit * spread, start[1])
