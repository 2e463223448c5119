"""A mixed tensor as the candidates see it: a slot for each variable, or for each class of one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, roots_hermitenorm, softmax

from inftucker.data.kinds import Kinds
from inftucker.data.observations import Observations, variables
from inftucker.likelihoods.intervals import Intervals
from inftucker.ops._inner import OPEN

MAX_COUNT_LEVELS = 32  # distinct values, up to which a count is modelled as levels
_PRIOR_CELLS = 0.3  # of each class, so that one that was never seen stays possible
_LEAST_SHARE_OF_VARIANCE = 0.02  # that a plain method is believed to leave unexplained
_NODES, _WEIGHTS = roots_hermitenorm(15)


@dataclass(frozen=True)
class Slots:
    """Slot i belongs to the variable `owners[i]` of `mode`. `levels` are as in `Kinds`.

    A number stays as it is. A level becomes the mean of a standard normal within its interval.
    """

    mode: int
    owners: np.ndarray
    levels: np.ndarray
    intervals: Intervals

    @classmethod
    def of(cls, data: Observations, kinds: Kinds) -> "Slots":
        """Cut each variable's intervals so that they have the shares of its levels in `data`."""
        owners, groups, edges, values = [], [], [], []
        for j, (own, variable) in enumerate(zip(variables(data, kinds.mode), kinds.variables)):
            counts: np.ndarray
            levels, counts = np.unique(own, return_counts=True)
            if variable.levels:
                found = kinds.positions(levels, np.full(len(levels), j))
                counts = np.bincount(found, counts, len(variable.levels)) + _PRIOR_CELLS
            elif variable.kind != "count" or not 1 < len(levels) <= MAX_COUNT_LEVELS:
                counts = counts[:0]
            is_split = variable.kind == "category" and len(counts) > 2
            for parts in [(counts.sum() - n, n) for n in counts] if is_split else [counts]:
                cuts = ndtri(np.cumsum(parts)[:-1] / np.sum(parts))
                edges.append(np.concatenate([[-OPEN], cuts, [OPEN]]))
                means = -np.diff(np.exp(-(edges[-1] ** 2) / 2)) / np.diff(ndtr(edges[-1]))
                own_values = means / np.sqrt(2 * np.pi) if variable.levels else levels
                values.append(own_values[: len(parts)])
                owners.append(j)
                groups.append(j if is_split else -1)
        lengths = np.array([len(own) for own in values])
        tables = (_padded(rows, OPEN) for rows in (values, edges))
        intervals = Intervals(lengths, next(tables), next(tables), np.array(groups))
        return cls(kinds.mode, np.array(owners), kinds.levels, intervals)

    def of_variable(self, j: int) -> np.ndarray:
        return np.flatnonzero(self.owners == j)

    @property
    def firsts(self) -> np.ndarray:
        """The first slot of each variable."""
        return np.searchsorted(self.owners, np.arange(len(self.levels)))

    def n_classes(self, j: int) -> int:
        return int(np.count_nonzero(~np.isnan(self.levels[j])))

    def spread(self, data: Observations) -> Observations:
        """Return `data` with a slice per slot."""
        data = data.densified().rearranged(lambda array, _: array.take(self.owners, self.mode))
        slices = np.moveaxis(data.cells[0], self.mode, 0)
        for j in (j for j in range(len(self.levels)) if self.n_classes(j)):
            slots, levels = self.of_variable(j), self.levels[j, : self.n_classes(j)]
            given = slices[slots[0]].copy()
            classes = np.searchsorted((levels[1:] + levels[:-1]) / 2, given)
            for number, i in enumerate(slots):
                own = classes if len(slots) == 1 else (classes == number).astype(int)
                slices[i] = np.where(np.isnan(given), np.nan, self.intervals.values[i, own])
        return data

    def chances(self, j: int, mean: np.ndarray, variance: np.ndarray, reading: str) -> np.ndarray:
        """Return the (n, levels) probabilities of variable `j`, given (n, slots) moments.

        The `reading` says what those are of: the slots' "values"; latent values that are each
        "cut" by themselves; or those of which a category shows the "highest".
        """
        slots = self.of_variable(j)
        if reading == "highest" and len(slots) > 1:
            return _chances_of_highest(mean, np.sqrt(variance + 1e-12))
        read = self._chances_of_values if reading == "values" else self.intervals.chances
        each = [read(i, mean[:, k], variance[:, k]) for k, i in enumerate(slots)]
        chances = each[0] if len(slots) == 1 else np.column_stack([own[:, 1] for own in each])
        chances = np.maximum(chances, 1e-12)
        return chances / chances.sum(axis=1, keepdims=True)

    def _chances_of_values(self, i: int, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Bayes' rule, with a normal prediction over the slot's own normal as the likelihood.

        For a linear prediction, that is linear discriminant analysis.
        """
        count = self.intervals.counts[i]
        values = self.intervals.values[i, :count]
        shares = np.diff(ndtr(self.intervals.edges[i, : count + 1]))
        whole = shares @ values**2 + 1e-12
        variance = np.clip(variance, _LEAST_SHARE_OF_VARIANCE * whole, whole)[:, None]
        gains = values**2 / whole - (values - mean[:, None]) ** 2 / variance
        return softmax(np.log(shares) + gains / 2, axis=1)


def _chances_of_highest(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The chance of each of some independent normal values to be the highest in its row."""
    chances = np.full(mean.shape, 1e-12)
    for own in range(mean.shape[1]):
        others, spreads = np.delete(mean, own, 1), np.delete(spread, own, 1)
        for node, weight in zip(_NODES, _WEIGHTS):
            value = mean[:, own, None] + node * spread[:, own, None]
            chances[:, own] += weight * ndtr((value - others) / spreads).prod(axis=1)
    return chances / chances.sum(axis=1, keepdims=True)


def _padded(rows: list[np.ndarray], fill: float) -> np.ndarray:
    table = np.full((len(rows), max(2, *map(len, rows))), fill)
    for row, own in zip(table, rows):
        row[: len(own)] = own
    return table
