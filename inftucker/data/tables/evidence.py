"""What the cells of a column show about its role."""

import math
from collections.abc import Sequence

import numpy as np

from inftucker.data.tables import names
from inftucker.data.tables.columns import Column, Grid

FEW_ROWS = 12  # fewer show no pattern
MOST = 0.8
DENSE = 0.5
_SURPRISE = math.log(1000)  # a pattern counts if chance gives it less than once in so many tables


def is_complete(grid: Grid) -> bool:
    """Whether the columns tell most rows apart, and not merely by being sparse."""
    return grid.size > 1 and grid.groups >= MOST * len(grid.codes) and grid.fill >= DENSE


def crosses(column: Column, grid: Grid, share: float = DENSE) -> bool:
    """Whether the groups each hold that `share` of the column's levels, as in a design."""
    if share * grid.groups * column.levels > len(column):
        return False
    groups = grid.split(column).groups
    is_finer = MOST * groups >= max(grid.groups, column.levels)
    return is_finer and groups >= share * grid.groups * column.levels


def determines(key: Column, column: Column) -> bool:
    """Whether each level of `key` goes with one level of `column`, beyond chance."""
    rows = len(key)
    if column.levels > key.levels or 2 * key.levels > rows:
        return False
    agreement = np.sum((column.counts / rows) ** 2)
    if (rows - key.levels) * -math.log(agreement) < _SURPRISE:
        return False
    expected = lookup(key, column)
    return all((expected[key.codes[:n]] == column.codes[:n]).all() for n in (1000, rows))


def lookup(key: Column, column: Column) -> np.ndarray:
    """Return, for each item of `key`, the code of `column` in one of its rows."""
    found = np.zeros(key.levels, np.intp)
    found[key.codes] = column.codes
    return found


def is_nearly_distinct(column: Column) -> bool:
    """Whether most rows have an item of their own."""
    return column.levels >= MOST * len(column)


def is_identifier(column: Column, is_first: bool) -> bool:
    """Whether the column names the rows one by one."""
    if len(column) < 2 or not is_nearly_distinct(column):
        return False
    if not column.is_numeric:
        return column.levels >= 0.97 * len(column)  # a few samples may be measured twice
    if column.levels < len(column) or column.has_gaps or 2 * len(column) < FEW_ROWS:
        return False
    if column.is_whole and names.suggests_identifier(column.name):
        return True
    steps = np.diff(np.nan_to_num(column.numbers[column.codes], posinf=0))
    is_axis = names.suggests_labels(column.name) or np.allclose(steps, steps[0])
    return is_first and bool(is_axis and ((steps > 0).all() or (steps < 0).all()))


def counts_from_the_start(column: Column) -> bool:
    """Whether the numbers could be positions: whole, and starting near 0."""
    low, high = column.numbers.min(), column.numbers.max()
    return column.is_whole and bool(0 <= low <= 1 + high / 10 < np.inf)


def recurs(column: Column) -> bool:
    """Whether each number comes often; fewer times will do if they are evenly spaced."""
    steps = np.diff(np.sort(np.nan_to_num(column.numbers, posinf=0)))
    return (1.5 if np.allclose(steps, steps[:1]) else 3) * column.levels <= len(column)


def is_balanced(column: Column) -> bool:
    """Whether several rows hold each item, and equally many, as in a Latin square."""
    return bool(column.counts.min() == column.counts.max() > 2)


def is_replicated(grid: Grid) -> bool:
    """Whether nearly all groups have the same number of rows, and more than one."""
    sizes = np.bincount(np.bincount(grid.codes))
    return bool(grid.groups > 3 and sizes.argmax() > 1 and sizes.max() >= 0.9 * grid.groups)


def is_sorted(column: Column, earlier: Sequence[Column]) -> bool:
    """Whether the numbers rise while the `earlier` columns stay the same, as sorted labels do."""
    numbers, groups = column.numbers[column.codes], Grid.of(earlier, len(column)).codes
    rises, falls = (
        np.count_nonzero(changes & (groups[1:] == groups[:-1]))
        for changes in (numbers[1:] > numbers[:-1], numbers[1:] < numbers[:-1])
    )
    if not earlier and (tapers(column) or 2 * column.levels > len(column)):
        return False  # a matrix may be sorted by its first variable
    return bool(rises >= 8 * falls + (8 if earlier else 2))


def tapers(column: Column) -> bool:
    """Whether the least and the greatest number are rare, as among measurements."""
    ends = column.counts[[np.argmin(column.numbers), np.argmax(column.numbers)]]
    return column.levels >= 8 and bool(4 * ends.max() < column.counts.max())


def is_sum(column: Column, parts: Sequence[Column]) -> bool:
    """Whether each row's number is the sum of its `parts`, but for rounding."""
    own, *rest = (np.nan_to_num(c.numbers, posinf=0)[c.codes] for c in (column, *parts))
    return len(parts) > 1 and np.allclose(own, np.sum(rest, axis=0), rtol=0.01)
