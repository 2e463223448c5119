"""Exact relations among a table's columns: sums, ratios, and dummies of one category."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

MAX_COLUMNS, SPARE_ROWS = 100, 15
MAX_RELATIONS = 16  # more are a matrix of low rank, which the fit itself handles
MAX_MISS = 0.02  # of a relation, in standard deviations of its columns
_MOST_ROWS, _MOST_DIGITS, _ROUNDS = 5000, 7, 4


class Relations(NamedTuple):
    """Rows x, or their logarithms, have ``(x[columns] - centre) / spread @ slopes.T == 0``.

    Each relation gives one of the `derived` columns from the others. `patterns` are the distinct
    complete rows, if all the columns have only two values.
    """

    columns: np.ndarray
    is_log: bool
    centre: np.ndarray
    spread: np.ndarray
    slopes: np.ndarray
    derived: np.ndarray
    patterns: np.ndarray | None

    def imposed(self, values: np.ndarray, gaps: np.ndarray, low: np.ndarray) -> np.ndarray:
        """Return the `values` with their `gaps` moved as little as makes the relations hold.

        A derived column moves first, and no value passes its `low` bound.
        """
        found, rows = values.copy(), np.flatnonzero(gaps[:, self.columns].any(axis=1))
        at = np.ix_(rows, self.columns)
        own, free, low = values[at], gaps[at], low[self.columns]
        if self.patterns is not None:
            costs = np.where(free, 1, 1e6)[:, None] * (own[:, None] - self.patterns) ** 2
            found[at] = np.where(free, self.patterns[costs.sum(axis=-1).argmin(axis=1)], own)
            return found
        if self.is_log:
            least = np.exp(self.centre - 6 * self.spread)
            own, low = np.log(np.where(own > 0, own, least)), np.full(len(low), -np.inf)
        scores, low = (own - self.centre) / self.spread, (low - self.centre) / self.spread
        doubts = free * np.where(np.isin(self.columns, self.derived), 1e4, 1.0)
        for _ in range(_ROUNDS):
            shares = doubts[:, :, None] * self.slopes.T
            steps = np.linalg.pinv(self.slopes @ shares, 1e-9) @ (scores @ self.slopes.T)[..., None]
            scores -= (shares @ steps)[..., 0]
            if not (is_low := free & (scores < low)).any():
                break
            scores, doubts = np.where(is_low, low, scores), doubts * ~is_low
        own = self.centre + self.spread * scores
        found[at] = np.where(free, np.exp(own) if self.is_log else own, values[at])
        return found


def find(values: np.ndarray, are_numbers: np.ndarray) -> list[Relations]:
    """Return the relations that hold, up to rounding, in every row that has all their columns."""
    found: list[Relations] = []
    if not 1 < values.shape[1] <= MAX_COLUMNS:
        return found
    for is_log in (False, True):
        usable = are_numbers & (~(values <= 0).any(axis=0) | (not is_log))
        usable[[j for own in found for j in own.derived]] = False
        columns = np.flatnonzero(usable)
        columns = columns[np.argsort(np.isnan(values[:, columns]).sum(axis=0), kind="stable")]
        # As many of the fullest columns as leave enough complete rows.
        counts = np.count_nonzero(~np.isnan(values[:, columns]).cumsum(axis=1, dtype=bool), axis=0)
        columns = np.sort(columns[counts >= np.arange(len(columns)) + SPARE_ROWS])
        if len(columns) > 1:
            found += _among(values, columns, is_log)
    return found


def _among(values: np.ndarray, columns: np.ndarray, is_log: bool) -> list[Relations]:
    whole = _complete(values, columns, is_log)[:_MOST_ROWS]
    varies = np.ptp(whole, axis=0) > 0
    columns, whole = columns[varies], whole[:, varies]
    if len(columns) < 2:
        return []
    scores = (whole - whole.mean(axis=0)) / whole.std(axis=0)
    sizes, axes = np.linalg.eigh(scores.T @ scores / len(scores))
    if not 0 < len(null := axes[:, sizes < MAX_MISS**2].T) <= MAX_RELATIONS:
        return []
    pivots = scipy.linalg.qr(null, mode="r", pivoting=True)[1][: len(null)]
    each = [
        (columns[np.abs(row) > MAX_MISS / 4], columns[pivot])
        for row, pivot in zip(np.linalg.solve(null[:, pivots], null), pivots)
    ]
    groups: list[tuple[set[int], list[int]]] = []  # relations that share a column hold together
    for own, derived in (pair for pair in each if _is_exact(values, *pair, is_log)):
        joined = [group for group in groups if not group[0].isdisjoint(own)]
        merged = (
            {*own}.union(*(g[0] for g in joined)),
            [derived, *(j for g in joined for j in g[1])],
        )
        groups = [group for group in groups if group not in joined] + [merged]
    return [_fitted(values, np.array(sorted(a)), np.array(b), is_log) for a, b in groups]


def _complete(values: np.ndarray, columns: np.ndarray, is_log: bool) -> np.ndarray:
    whole = values[:, columns][~np.isnan(values[:, columns]).any(axis=1)]
    return np.log(whole) if is_log else whole


def _fitted(
    values: np.ndarray, columns: np.ndarray, derived: np.ndarray, is_log: bool
) -> Relations:
    whole, is_derived = _complete(values, columns, is_log), np.isin(columns, derived)
    centre, spread = whole.mean(axis=0), whole.std(axis=0)
    scores, slopes = (whole - centre) / spread, -np.eye(len(columns))[is_derived]
    slopes[:, ~is_derived] = np.linalg.lstsq(scores[:, ~is_derived], scores[:, is_derived])[0].T
    are_dummies = all(len(np.unique(own)) == 2 for own in whole.T)
    patterns = np.unique(_complete(values, columns, False), axis=0) if are_dummies else None
    return Relations(columns, is_log, centre, spread, slopes, derived, patterns)


def _is_exact(values: np.ndarray, columns: np.ndarray, derived: int, is_log: bool) -> bool:
    """Whether a relation misses by no more than the rounding of its columns explains."""
    own, plain = (
        _fitted(values, columns, np.array([derived]), is_log),
        _complete(values, columns, False),
    )
    misses = (_complete(values, columns, is_log) - own.centre) / own.spread @ own.slopes[0]
    steps = 10.0 ** -np.arange(_MOST_DIGITS)[:, None, None]
    are_whole = (np.abs(plain / steps - np.round(plain / steps)) < 1e-4).all(axis=1)
    rounding = np.max(are_whole * steps[:, 0], axis=0) + 1e-6 * np.abs(plain)
    allowed = rounding / (plain if is_log else 1) / own.spread @ np.abs(own.slopes[0])
    return bool(len(columns) > 1 and (np.abs(misses) <= allowed).all() and misses.std() < MAX_MISS)
