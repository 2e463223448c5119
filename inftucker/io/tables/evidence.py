"""What the cells of a table show about its columns."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from inftucker.io.tables import names
from inftucker.io.tables.columns import Column

FEW_ROWS = 12  # fewer show no pattern
MOST = 0.8
DENSE = 0.5  # of a grid's cells
SURPRISE = math.log(1000)  # a pattern counts if chance gives it less than once in so many tables


class Groups(NamedTuple):
    """The rows that agree in some columns: `n_groups` of them, in a grid of `size` cells."""

    codes: np.ndarray
    n_groups: int
    size: int

    @classmethod
    def of(cls, columns: Iterable[Column], n_rows: int) -> "Groups":
        groups = cls(np.zeros(n_rows, np.intp), 1, 1)
        for column in columns:
            groups = groups.split(column)
        return groups

    def split(self, column: Column) -> "Groups":
        """Return the groups that also agree in `column`."""
        size = self.size * max(column.levels, 1)
        if self.is_unique:
            return self._replace(size=size)
        codes, found = pd.factorize(self.codes * (column.levels + 1) + column.codes)
        return Groups(codes, len(found), size)

    @property
    def is_unique(self) -> bool:
        return self.n_groups == len(self.codes)

    @property
    def are_cells(self) -> bool:
        """Whether most rows have a group of their own."""
        return self.n_groups >= MOST * len(self.codes)

    @property
    def are_replicated(self) -> bool:
        """Whether nearly all groups have the same number of rows, and more than one."""
        sizes = np.bincount(np.bincount(self.codes))
        return bool(self.n_groups > 3 and sizes.argmax() > 1 and sizes.max() >= 0.9 * self.n_groups)

    @property
    def fill(self) -> float:
        return self.n_groups / self.size

    @property
    def n_collisions(self) -> float:
        """The number of pairs of rows that share a group."""
        return _n_pairs(np.bincount(self.codes))


def _n_pairs(counts: np.ndarray) -> float:
    return float(counts @ (counts - 1.0)) / 2


def agreement(column: Column) -> float:
    """Return the chance that two rows hold the same item."""
    return _n_pairs(column.counts) / max(_n_pairs(np.array([column.counts.sum()])), 1)


def determines(key: Column, column: Column) -> bool:
    """Whether each item of `key` goes with one item of `column`, beyond chance. Gaps agree."""
    if not 1 < column.levels <= key.levels + 1 or 2 * key.levels > len(key):
        return False
    keys, codes = key.codes[~column.gaps], column.codes[~column.gaps]
    expected = np.full(key.levels + 1, -1)
    expected[keys] = codes
    n_tests = len(keys) - np.count_nonzero(expected >= 0)
    is_likely = agreement(column) ** n_tests > math.exp(-SURPRISE)
    return not is_likely and bool((expected[keys] == codes).all())


def cross(keys: Sequence[Column]) -> bool:
    """Whether the entities of each key meet several of every other's.

    Sites do not cross with dates if each site was visited on days of its own.
    """
    pairs = ((a, b) for k, a in enumerate(keys) for b in keys[:k])
    return all(
        (groups := Groups.of(pair, len(pair[0]))).fill > DENSE
        or groups.n_groups >= 1.5 * max(own.levels for own in pair)
        for pair in pairs
    )


def is_nearly_distinct(column: Column) -> bool:
    """Whether most rows that have an item have one of their own."""
    return column.levels >= MOST * column.counts.sum()


def is_identifier(column: Column) -> bool:
    """Whether the column names the rows one by one."""
    if not is_nearly_distinct(column):
        return False
    if column.is_index or column.dates or not column.is_numeric:
        return True
    if column.is_whole and names.suggests_identifier(column.name):
        return True
    if column.n_gaps or column.levels < max(len(column), FEW_ROWS / 2):
        return False
    steps = np.diff(np.nan_to_num(column.numbers, posinf=0))
    if (steps == 1).all():
        return True
    is_axis = names.suggests_labels(column.name) or np.allclose(steps, steps[0])
    return column.place == 0 and is_axis and bool((steps > 0).all() or (steps < 0).all())


def could_be_positions(column: Column) -> bool:
    """Whether the numbers could be some rows' choice among positions that start at 0 or 1."""
    low, high = column.numbers.min(), column.numbers.max()
    is_low = 0 <= low <= 1 + high * min(5 / column.levels, 1) and high <= 50 + 4 * len(column)
    return bool(is_low) and column.is_whole and not tapers(column)


def tapers(column: Column) -> bool:
    """Whether numbers get steadily rarer away from their middle, as measurements do.

    Entities may differ as much in their counts, but not in the order of their numbers.
    """
    counts = column.counts[np.argsort(column.numbers)]
    if column.levels < 6 or 3 * max(counts[0], counts[-1]) > counts.max():
        return False
    middle = np.searchsorted(np.cumsum(counts), len(column) / 2)
    ranks = np.searchsorted(np.sort(counts), counts)
    correlation = np.corrcoef(ranks, np.abs(np.arange(column.levels) - middle))[0, 1]
    return bool(-correlation * math.sqrt(column.levels) > 2.3)  # chance: once in a hundred
