"""Chained equations: each column of a table in turn is drawn, given all the others.

A draw is a regression's prediction, with the error or the value of a donor: a known row with a
like prediction. Each regression is fitted to a bootstrap sample, which carries its own doubt.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from inftucker.detect.supports import MIN_SHARE_OF_SPIKE
from inftucker.detect.units import MAX_LEVELS
from inftucker.inference import progress

N_SWEEPS, N_DONORS = 4, 10
MAX_TERMS, ROWS_PER_TERM = 12, 20  # of curves and interactions
MIN_SQUARED_SCORE = 8.0  # of such a term, where there are too many to take all
_LARGEST_FACTOR = 3.0  # in a product, in standard deviations


class Table(NamedTuple):
    """`values` have NaN for gaps, and each column has (2, columns) `bounds`.

    The `predictors` are complete. Each array among the `clusters` numbers the rows' groups.
    """

    values: np.ndarray
    are_categories: np.ndarray
    bounds: np.ndarray
    predictors: np.ndarray
    clusters: Sequence[np.ndarray] = ()


class Chain:
    """Draws completions of a `table`. Each starts afresh, so they are independent."""

    def __init__(self, table: Table) -> None:
        self._table, self._gaps = table, np.isnan(table.values)
        self._known = [own[~np.isnan(own)] for own in table.values.T]
        self._levels = [*map(np.unique, self._known)]
        fixed = table.predictors[:, np.ptp(table.predictors, axis=0) > 0]
        self._fixed = (fixed - fixed.mean(axis=0)) / fixed.std(axis=0)
        widths = [len(own) if flag else 1 for own, flag in zip(self._levels, table.are_categories)]
        self._owners = np.repeat(np.arange(-1, len(widths)), [self._fixed.shape[1], *widths])
        counts = self._gaps.sum(axis=0)
        self._gappy = [j for j in np.argsort(counts, kind="stable").tolist() if counts[j]]

    def completed(self, rng: np.random.Generator) -> np.ndarray:
        """Return the table with a draw in each gap."""
        values, owners = self._table.values.copy(), self._owners
        design = np.zeros((len(values), len(owners)))
        design[:, owners < 0] = self._fixed
        for j in set(range(values.shape[1])) - set(self._gappy):
            design[:, owners == j] = self._coded(j, values[:, j])
        # The first sweep goes from the fullest column on, and is exact for dropout. In it, the
        # columns that are still to come are 0.
        terms = dict.fromkeys(self._gappy, np.zeros((2, 0), int))
        for sweep in range(1 + N_SWEEPS) if len(self._gappy) > 1 else [1]:
            for j in self._gappy:
                others = design[:, owners != j]
                sample = rng.choice(np.flatnonzero(~self._gaps[:, j]), len(self._known[j]))
                target = self._coded(j, values[sample, j])
                if sweep == 1:
                    terms[j] = _chosen_terms(others[sample], target)
                whole = np.hstack([others, _terms(others, terms[j])])
                values[self._gaps[:, j], j] = self._drawn(j, whole, sample, target, rng)
                design[:, owners == j] = self._coded(j, values[:, j])
                progress.tick()
        return values

    def _coded(self, j: int, values: np.ndarray) -> np.ndarray:
        """Column j's `values` as terms of a regression, of about unit size."""
        if self._table.are_categories[j]:
            return 2.0 * (values[:, None] == self._levels[j]) - 2 / len(self._levels[j])
        return (values[:, None] - self._known[j].mean()) / (self._known[j].std() or 1)

    def _drawn(
        self,
        j: int,
        design: np.ndarray,
        sample: np.ndarray,
        target: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draws of column j's gaps, from the `target` that it has in a `sample` of its rows."""
        table, gaps, known = self._table, self._gaps[:, j], self._known[j]
        predicted = _regression(design[sample], target, design)
        for groups in table.clusters:
            misses = self._coded(j, known) - predicted[~gaps]
            effects = _group_effects(misses, groups[~gaps], groups.max() + 1, rng)[groups]
            predicted = effects + _regression(design[sample], target - effects[sample], design)
        donors = sample[_donors(predicted[sample], predicted[gaps], rng)]
        given = table.values[donors, j]
        has_spike = (
            max(np.mean(known == end) for end in self._levels[j][[0, -1]]) > MIN_SHARE_OF_SPIKE
        )
        if table.are_categories[j] or len(self._levels[j]) <= MAX_LEVELS or has_spike:
            return given
        # A regression misses its own rows by less than it does others.
        widening = max(1 - 2 * design.shape[1] / len(sample), 0.4) ** -0.5
        errors = widening * (self._coded(j, given) - predicted[donors])
        drawn = known.mean() + known.std() * (predicted[gaps] + errors)[:, 0]
        return np.where((table.bounds[0, j] < drawn) & (drawn < table.bounds[1, j]), drawn, given)


def _regression(design: np.ndarray, target: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Predict the `wanted` rows. The ridge counts only where the terms are many for the rows."""
    centre, level = design.mean(axis=0), target.mean(axis=0)
    design = design - centre
    gram = design.T @ design
    gram.flat[:: len(gram) + 1] += 0.01 + 0.5 * len(gram) ** 2 / len(design)
    slopes = np.linalg.solve(gram, design.T @ target)
    return wanted @ slopes + (level - centre @ slopes)


def _factors(design: np.ndarray) -> np.ndarray:
    return np.clip(design, -_LARGEST_FACTOR, _LARGEST_FACTOR)


def _terms(design: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The product of each pair of columns. One paired with −1 or −2 gives a sine or a cosine."""
    first, second = _factors(design[:, pairs[0]]), _factors(design[:, np.maximum(pairs[1], 0)])
    found, is_wave = first * second, pairs[1] < 0
    found[:, is_wave] = np.cos(2 * first[:, is_wave] + np.pi / 2 * (pairs[1, is_wave] == -1))
    return found


def _chosen_terms(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The (2, n) pairs for `_terms` that explain most of what a line leaves."""
    n_rows, width = design.shape
    if not width:
        return np.zeros((2, 0), int)
    misses, factors = target - _regression(design, target, design), _factors(design)
    misses, squares = misses / (misses.std(axis=0) + 1e-9), factors**2
    waves = np.stack([own(2 * factors.astype(np.float32)) for own in (np.cos, np.sin)], axis=-1)
    sums = [
        np.hstack([(factors.T * own) @ factors, np.tensordot(own, waves, 1)]) for own in misses.T
    ]
    sizes = squares.T @ squares - (factors.T @ factors) ** 2 / n_rows
    sizes = np.hstack([np.triu(sizes), n_rows * waves.var(axis=0)])
    is_curved = np.count_nonzero(np.diff(np.sort(design[:200], axis=0), axis=0), axis=0) > 1
    sizes[~is_curved, width:] = sizes[~is_curved, np.flatnonzero(~is_curved)] = 0
    scores = np.max(np.square(sums), axis=0) / np.where(sizes > 1e-6 * n_rows, sizes, np.inf)
    most = min(MAX_TERMS, n_rows // ROWS_PER_TERM)
    # Where there is room, every product stays: a weak one that is dropped biases its analysis.
    is_product = (scores > 0) & (np.arange(width + 2) < width)
    scores[is_product] += MIN_SQUARED_SCORE * (np.count_nonzero(is_product) <= most)
    best = np.argsort(-scores, axis=None, kind="stable")[:most]
    first, second = np.unravel_index(best[scores.flat[best] > MIN_SQUARED_SCORE], scores.shape)
    return np.array([first, np.where(second < width, second, second - width - 2)])


def _group_effects(
    misses: np.ndarray, groups: np.ndarray, n_groups: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw a random intercept for each group, with variances from an analysis of the `misses`."""
    counts, misses = np.bincount(groups, minlength=n_groups)[:, None], misses - misses.mean(axis=0)
    sums = np.column_stack([np.bincount(groups, own, n_groups) for own in misses.T])
    means = sums / np.maximum(counts, 1)
    n_seen = np.count_nonzero(counts)
    within = np.sum((misses - means[groups]) ** 2, axis=0) / max(len(groups) - n_seen, 1) + 1e-9
    between = np.maximum(np.sum(counts * means**2, axis=0) - (n_seen - 1) * within, 0) / len(groups)
    trust = counts * between / (counts * between + within)
    return trust * means + np.sqrt(between * (1 - trust)) * rng.standard_normal(means.shape)


def _donors(known: np.ndarray, wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each of the `wanted` predictions, one of the `known` ones that are nearest to it."""
    known, wanted = (own + rng.normal(0, 1e-6, own.shape) for own in (known, wanted))  # for ties
    count = min(N_DONORS, -(-len(known) // 4))
    turns = rng.integers(count, size=len(wanted))
    if known.shape[1] > 1:
        near = KDTree(known).query(wanted, list(range(1, count + 1)))[1]
        return near[np.arange(len(wanted)), turns]
    order = np.argsort(known[:, 0])
    line = known[order, 0]
    # The run of so many neighbours that lies closest around each.
    return order[np.searchsorted((line[:-count] + line[count:]) / 2, wanted[:, 0]) + turns]
