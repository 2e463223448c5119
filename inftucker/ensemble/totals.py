"""Errors that go together. A total over gaps is only as sure as their correlations allow.

The rehearsals show how far the errors of a run, a fibre or a slice go together. Where the members'
draws do so less, each such group gets one more error, which all of its cells share.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from inftucker.ensemble.census import Census
from inftucker.ensemble.error_bars import LEVEL
from inftucker.ops._threads import side_by_side

WINDOWS = 24, 200  # steps
MIN_GROUPS = 4
MIN_CORRELATION = 0.002
MAX_CORRELATION = 0.95
_N_SHIFTS = 6
_IN_ONE_WINDOW = 5 / 6  # the share of the pairs in a window that a random one twice as long holds

Grouped = tuple[np.ndarray, float]  # the number of each cell's group, and the correlation in one


class Tie(NamedTuple):
    """The gaps of each `group` of a `mode` have this `correlation`.

    A group is a "run", a "fibre", a "slice", or a "window" of a fibre, of this `length`.
    Two gaps that share several groups have the sum of their correlations.
    """

    group: str
    mode: int
    correlation: float = 0.0
    length: int = 0

    def numbers(self, census: Census, cells: np.ndarray, shift: int = 0) -> np.ndarray:
        """Return a number for the group of each of the (n, K) `cells`. `shift` moves windows."""
        assert census.known is not None
        k, moved = self.mode, cells.copy()
        if self.group == "slice":
            return cells[:, k]
        moved[:, k] = 0
        if self.group == "window":
            moved[:, k] = (np.argsort(census.orders[k])[cells[:, k]] + shift) // self.length
        if self.group == "run":  # its gaps have the same count of known cells before them
            order = census.orders[k]
            moved[:, k] = np.argsort(order)[cells[:, k]]
            moved[:, k] = census.known.take(order, k).cumsum(k, np.int32)[tuple(moved.T)]
        return np.ravel_multi_index(tuple(moved.T), census.known.shape, "clip")


def groupings(census: Census) -> list[Tie]:
    """Return the ways to group a tensor's gaps, the smallest groups first."""
    if census.known is None:
        return []
    modes = sorted(range(census.known.ndim), key=census.known.shape.__getitem__)
    ordered = [k for k in modes if k in census.orders]
    ties = [
        Tie("window", k, 0.0, n) for n in WINDOWS for k in ordered if 8 * n <= census.known.shape[k]
    ]
    ties += [Tie("run", k) for k in ordered]
    ties += [Tie("fibre", k) for k in modes]
    return ties + [Tie("slice", k) for k in modes[::-1] if len(modes) > 2]


def needed(
    numbers: np.ndarray, errors: np.ndarray, spreads: np.ndarray, smaller: Sequence[Grouped] = ()
) -> float:
    """Return the least correlation within groups at which their totals' intervals hold.

    `errors` and their claimed `spreads` have an item per cell, and `numbers` names its group.
    The correlations within `smaller` groups are counted first.
    """
    return _least(pd.factorize(numbers)[0], errors, spreads, smaller)


def _least(
    groups: np.ndarray, errors: np.ndarray, spreads: np.ndarray, smaller: Sequence[Grouped]
) -> float:
    several = np.bincount(groups) > 1
    if np.count_nonzero(several) < MIN_GROUPS:
        return 0.0
    known = np.bincount(groups, spreads**2) + _covariances(groups, spreads, smaller)
    reach = (np.bincount(groups, errors) / ndtri((1 + LEVEL) / 2)) ** 2
    pairs = _covariances(groups, spreads, [(groups, 1.0)])
    each = (reach - known)[several] / np.maximum(pairs[several], 1e-300)
    return float(np.clip(np.quantile(each, LEVEL, method="weibull"), 0, MAX_CORRELATION))


def _covariances(groups: np.ndarray, spreads: np.ndarray, ties: Sequence[Grouped]) -> np.ndarray:
    """What the `ties` add to the variance of each group's total."""
    added = np.zeros(groups.max() + 1)
    for numbers, correlation in ties:
        both = groups if numbers is groups else pd.factorize(numbers * len(added) + groups)[0]
        others = np.bincount(both, spreads)[both] - spreads
        added += correlation * np.bincount(groups, spreads * others)
    return added


def shortfalls(
    ties: Sequence[Tie],
    census: Census,
    cells: np.ndarray,
    scores: np.ndarray,
    spreads: np.ndarray,
    rng: np.random.Generator,
) -> list[Tie]:
    """Return the shares of shared error that give draws the correlations of the `ties`.

    `scores` are some draws of the errors at the gaps `cells`, over their `spreads`.
    """
    grouped = [(_from_zero(tie.numbers(census, cells)), tie.correlation) for tie in ties]

    def wanted_by(i: int) -> float:
        numbers = grouped[i][0]
        pairs = _covariances(numbers, spreads, [(numbers, 1.0)]).sum() + 1e-300
        return min(_covariances(numbers, spreads, grouped[: i + 1]).sum() / pairs, MAX_CORRELATION)

    found, targets = [], side_by_side(wanted_by, range(len(ties)), len(cells))
    for tie, (numbers, _), wanted in zip(ties, grouped, targets):
        each = (numbers * len(scores) + np.arange(len(scores))[:, None]).ravel()
        own = _least(each, (scores * spreads).ravel(), np.tile(spreads, len(scores)), ())
        if wanted - own > MIN_CORRELATION:
            found.append(tie._replace(correlation=(wanted - own) / (1 - own)))
            sharing = Sharing(found[-1:], census, cells, len(scores), rng)
            for i, drawn in enumerate(scores):
                sharing.tie(drawn, i, rng)
    return found


def _from_zero(numbers: np.ndarray) -> np.ndarray:
    """Number the groups of a grid anew, leaving no number out."""
    is_used = np.zeros(numbers.max(initial=0) + 1, bool)
    is_used[numbers] = True
    return (np.cumsum(is_used) - 1)[numbers]


class Sharing:
    """Makes the errors at `cells` share these `shares` of their variance, in `n_draws` draws."""

    def __init__(
        self,
        shares: Sequence[Tie],
        census: Census,
        cells: np.ndarray,
        n_draws: int,
        rng: np.random.Generator,
    ) -> None:
        def grouping(tie: Tie, shift: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            # A user's periods fall anywhere, so windows are twice as long here, and start anywhere.
            groups = _from_zero(tie._replace(length=2 * tie.length).numbers(census, cells, shift))
            strength = min(tie.correlation / (_IN_ONE_WINDOW if tie.length else 1), 1)
            # A cell alone in its group keeps what it shares with other groups.
            share = strength * (np.bincount(groups) > 1)
            return groups.astype(np.int32), np.sqrt(1 - share), np.sqrt(share)

        self._groupings = []
        for tie in shares:
            n_turns = min(_N_SHIFTS, n_draws) if tie.length else 1
            shifts = rng.integers(2 * tie.length or 1, size=n_turns)
            self._groupings.append(side_by_side(partial(grouping, tie), shifts, len(cells)))

    def tie(self, scores: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
        """Change the `scores` of the draw with this `number` in place, and return them."""
        for turns in self._groupings:
            groups, kept, added = turns[number % len(turns)]
            scores *= kept[groups]
            scores += (added * rng.standard_normal(len(added)))[groups]
        return scores
