"""What the cells of a column show about its role."""

import math
from collections.abc import Sequence

import numpy as np

from inftucker.io.tables import names
from inftucker.io.tables.columns import Column, Grid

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


def could_be_positions(column: Column) -> bool:
    """Whether the numbers could be a few rows' choice among positions that start at 0 or 1."""
    low, high = column.numbers.min(), column.numbers.max()
    is_low = 0 <= low <= 1 + high * min(5 / column.levels, 1) and high <= 50 + 4 * len(column)
    return bool(is_low) and column.is_whole and not tapers(column)


def recurs(column: Column) -> bool:
    """Whether the numbers repeat as labels do, and not as rounded measurements.

    Those repeat only where they are dense enough to fill the steps of their last digit.
    """
    steps = np.diff(np.sort(np.nan_to_num(column.numbers, posinf=0)))
    if (1.5 if np.allclose(steps, steps[:1]) else 3) * column.levels <= len(column):
        return True
    least = steps.min(initial=np.inf)
    neighbours = np.count_nonzero(steps < 1.5 * least)
    if neighbours >= 3 and not math.isclose(least, 10.0 ** round(math.log10(least)), rel_tol=1e-6):
        return not is_nearly_distinct(column)  # a chosen step, such as 5 nm
    return bool(np.count_nonzero(column.counts > 1) > 2 * neighbours)


def separates(column: Column, grid: Grid) -> bool:
    """Whether `column` splits the groups into equal ones, where chance would not have.

    Labels do, since a design visits each cell once or a set number of times. Measurements collide.
    """
    if grid.is_unique:
        return False
    sizes = np.bincount(grid.split(column).codes)
    if sizes.min() < sizes.max():
        return False
    cells = np.bincount(grid.codes) / sizes[0]
    if sizes[0] > 1 and len(sizes) >= FEW_ROWS and cells.min() < cells.max():
        return True
    pairs = np.sum(cells * (cells - 1)) / 2
    counts = column.counts / sizes[0]
    agreement = np.sum(counts * (counts - 1)) / max(counts.sum() * (counts.sum() - 1), 1)
    return bool(pairs * agreement > _SURPRISE)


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


def is_sum(column: Column, parts: Sequence[Column]) -> bool:
    """Whether each row's number is the sum of its `parts`, but for rounding."""
    own, *rest = (np.nan_to_num(c.numbers, posinf=0)[c.codes] for c in (column, *parts))
    return len(parts) > 1 and np.allclose(own, np.sum(rest, axis=0), rtol=0.01)
