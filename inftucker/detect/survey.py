"""Measures of the values, from which units, warps and bounds are chosen."""

from functools import partial
from typing import NamedTuple

import numpy as np

from inftucker.data.observations import Observations
from inftucker.ops import _inner

_LEAST_CELLS = 8  # of a slice, for its spread to be judged
_WILD = 3.5  # standard deviations from its slice's mean, beyond which a value is left out
_GIANT = 20.0
_MOST_VALUES = 50_000


class Slices(NamedTuple):
    """Of each slice of a mode: its number of values, their mean and their standard deviation."""

    counts: np.ndarray
    means: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, data: Observations, values: np.ndarray, mode: int, is_robust: bool) -> "Slices":
        """`values` are aligned with those of `data`. If `is_robust`, wild ones do not count."""
        sums = partial(_inner.slice_sums, np.ascontiguousarray(values), data.cells[1], mode)
        # In units of each slice's size, the squares of 1e200 and of 1e-200 stay in range.
        counts, totals, _, sizes = sums(np.full(data.shape[mode], float(values.size)))
        sizes = sizes + 1e-300
        totals = totals / sizes * values.size
        low, high = np.full((2, len(sizes)), [[-np.inf], [np.inf]])
        for turn in range(3 if is_robust else 1, 0, -1):
            means = totals / np.maximum(counts, 1)
            spreads = np.sqrt(sums(sizes, means, (low, high))[2] / np.maximum(counts - 1, 1))
            if turn == 1:
                break
            tame = (
                np.maximum(low, means - _WILD * spreads),
                np.minimum(high, means + _WILD * spreads),
            )
            n_tame, tame_totals = sums(sizes, 0.0, tame)[:2]
            if not (is_trimmed := n_tame < counts).any():
                break
            # A slice of few distinct values keeps them, rare as some may be.
            is_trimmed &= sums(sizes, tame_totals / np.maximum(n_tame, 1), tame)[3] > 1e-9 * spreads
            if not is_trimmed.any():
                break
            low, high, counts, totals = np.where(
                is_trimmed, (*tame, n_tame, tame_totals), (low, high, counts, totals)
            )
        return cls(counts, means * sizes, (spreads > 1e-12 * np.abs(means)) * spreads * sizes)

    def unlikeness(self, order: np.ndarray) -> tuple[float, float]:
        """How far neighbouring slices differ in spread, and in level, as logarithms.

        A smooth spectrum scores low, however tall its peaks.
        """
        usable = order[(self.counts[order] >= _LEAST_CELLS) & (self.spreads[order] > 0)]
        if len(usable) < 2 or self.counts[usable].sum() < 0.5 * self.counts.sum():
            return 0.0, 0.0
        means, spreads = self.means[usable], self.spreads[usable]
        sizes = np.sqrt(np.mean(np.diff(np.log(spreads)) ** 2) / 2)
        levels = np.mean(np.square(np.diff(means) / np.median(spreads))) / 2
        return float(sizes), float(0.5 * np.log1p(levels))

    def has_a_giant(self) -> bool:
        """Whether some slice dwarfs most others and a neighbour, as one in other units would."""
        spreads = self.spreads[(self.counts >= _LEAST_CELLS) & (self.spreads > 0)]
        if len(spreads) < 2:
            return False
        lesser = np.minimum(np.append(spreads[1:], np.inf), np.append(np.inf, spreads[:-1]))
        return bool((spreads / _GIANT > np.maximum(lesser, np.median(spreads))).any())

    def noise_growth(
        self, tensor: np.ndarray, mode: int, ordered: int, order: np.ndarray
    ) -> float | None:
        """The power of a slice's spread with which it grows rough along an `ordered` mode."""
        bends = np.abs(np.diff(tensor.take(order, ordered), 2, ordered))
        others = tuple(k for k in range(tensor.ndim) if k != mode)
        counts = np.count_nonzero(~np.isnan(bends), axis=others)
        roughness = np.nansum(bends, axis=others) / np.maximum(counts, 1)
        usable = (counts >= _LEAST_CELLS) & (roughness > 0) & (self.spreads > 0)
        if usable.sum() < 3:
            return None
        moments = np.cov(np.log([self.spreads[usable], roughness[usable]]))
        return float(moments[0, 1] / max(moments[0, 0], 1e-12))

    def log_spread(self) -> float:
        """The mean over the values of the log spread of their slice: lower says more of them."""
        varies = self.spreads > 0
        return float(np.average(np.log(self.spreads[varies]), weights=self.counts[varies]))


def thinned(values: np.ndarray) -> np.ndarray:
    """Return enough of `values` to judge their distribution."""
    if len(values) <= _MOST_VALUES:
        return values
    return np.random.default_rng(0).choice(values, _MOST_VALUES, replace=False, shuffle=False)


def skewness(values: np.ndarray) -> float:
    """The skewness, with the extreme values drawn in so that no single one decides it."""
    cut = max(len(values) // 500, 1)
    ends = np.partition(values, [cut, -1 - cut])[[cut, -1 - cut]]
    values = np.clip(values, *ends) / (np.abs(ends).max() or 1)
    values -= values.mean()
    spread = np.sqrt(np.mean(values * values))
    return float(np.mean(values * values * values) / spread**3) if spread > 1e-12 else 0.0
