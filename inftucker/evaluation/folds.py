"""Splitting the known cells of a tensor into folds.

The grid is tiled with equal boxes, and whole boxes are dealt to the folds. A cell is the box
1 x ... x 1; a fibre is a box that spans one mode.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries

# Where unlisted cells are zeros, the boxes with a listed cell are all hidden, each in its turn,
# and of the empty boxes a sample that is this large.
_EMPTY_PER_LISTED = 5
_LEAST_ZEROS = 20_000
_MOST_CELLS = 50_000_000


class Fold(NamedTuple):
    """The data to fit, and the cells hidden from it."""

    training: np.ndarray | Entries
    indices: np.ndarray  # (n, K)
    values: np.ndarray  # (n,)
    weights: np.ndarray  # (n,) how many cells each stands for
    boxes: np.ndarray  # (n,) the number of its box


def box_shape(
    shape: tuple[int, ...], hide: str, mode: int | None, block_shape: Sequence[int] | None
) -> tuple[int, ...]:
    """The shape of the boxes that the options of `cross_validate` describe."""
    checks.option("hide", hide, ("cells", "fibres", "blocks"))
    order = len(shape)
    if mode is not None and hide != "fibres":
        raise ValueError('mode is the direction of the fibres: use it with hide="fibres"')
    if block_shape is not None and hide != "blocks":
        raise ValueError('block_shape is the size of the blocks: use it with hide="blocks"')
    if hide == "cells":
        return (1,) * order
    if hide == "fibres":
        along = -1 if mode is None else checks.whole("mode", mode, least=-order)
        if along >= order:
            raise ValueError(f"mode={mode} does not exist: the data have modes 0 to {order - 1}")
        return tuple(n if k == along % order else 1 for k, n in enumerate(shape))
    if block_shape is None:
        return tuple(math.ceil(n / 4) for n in shape)
    if np.shape(block_shape) != (order,):
        raise ValueError(f"block_shape must be {order} lengths, one per mode, not {block_shape!r}")
    lengths = [checks.whole("each length in block_shape", n) for n in block_shape]
    return tuple(min(length, n) for length, n in zip(lengths, shape))


def split(
    data: np.ndarray | Entries, box: tuple[int, ...], n_folds: int, rng: np.random.Generator
) -> Iterator[Fold]:
    """Yield `n_folds` folds of `data` (an array has NaN for gaps), hiding each box once."""
    if isinstance(data, np.ndarray):
        known = ~np.isnan(data)
        indices, values = np.argwhere(known), data[known]
    elif data._is_remote:
        raise ValueError(
            "cells in a Dask dataframe cannot be split into folds: "
            "compute a sample of it, and pass that as arrays"
        )
    else:
        indices, values = data.indices, data.values
    weights = np.ones(len(values))
    if isinstance(data, Entries) and data.unlisted == "zero":
        zeros, zero_weights = _sample_zeros(data, box, rng)
        indices = np.concatenate([indices, zeros])
        values = np.concatenate([values, np.zeros(len(zeros))])
        weights = np.concatenate([weights, data.unlisted_weight * zero_weights])

    known = ~np.isnan(values)
    boxes = np.full(len(values), -1)
    distinct, boxes[known] = np.unique(
        _keys(indices[known] // box, data.shape), return_inverse=True
    )
    if len(distinct) < n_folds:
        raise ValueError(
            f"the known cells lie in {len(distinct)} part(s) of shape {box}, too few for "
            f"{n_folds} folds: hide smaller parts, or use fewer folds"
        )
    fold_of_box = rng.permutation(len(distinct)) % n_folds
    for fold in range(n_folds):
        hidden = known & (fold_of_box[boxes] == fold)
        training = _without(data, indices, hidden, 1 - 1 / n_folds)
        yield Fold(training, indices[hidden], values[hidden], weights[hidden], boxes[hidden])


def _without(
    data: np.ndarray | Entries, indices: np.ndarray, hidden: np.ndarray, kept_share: float
) -> np.ndarray | Entries:
    """`data` less the `hidden` rows of `indices`: its listed cells, then any sampled zeros."""
    if isinstance(data, np.ndarray):
        training = data.copy()
        training[tuple(indices[hidden].T)] = np.nan
        return training
    if data.unlisted == "missing":
        return Entries(indices[~hidden], data.values[~hidden], data.shape, unlisted="missing")
    n_listed = len(data.values)
    zeros = indices[n_listed:][hidden[n_listed:]]
    values = np.where(hidden[:n_listed], np.nan, data.values)
    weight = data.unlisted_weight
    n_zeros = math.prod(data.shape) - len(np.unique(_keys(data.indices, data.shape)))
    if len(indices) - n_listed < n_zeros:
        # A fold takes its full share of the listed cells, but less of the zeros. Lighter zeros
        # restore the base rate, without which every prediction would be too low.
        weight *= kept_share * n_zeros / (n_zeros - len(zeros))
    return Entries(
        np.concatenate([data.indices, zeros]),
        np.concatenate([values, np.full(len(zeros), np.nan)]),
        data.shape,
        unlisted="zero",
        unlisted_weight=weight,
    )


def _sample_zeros(
    data: Entries, box: tuple[int, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Unlisted cells that fill whole boxes, and how many cells each stands for."""
    grid = tuple(-(-n // length) for n, length in zip(data.shape, box))
    listed = _distinct(data.indices // box, grid)
    volume = math.prod(box)
    n_empty = math.prod(grid) - len(listed)
    wanted = min(n_empty, max(_EMPTY_PER_LISTED * len(listed), _LEAST_ZEROS // volume))
    if (len(listed) + wanted) * volume > max(_MOST_CELLS, (1 + _EMPTY_PER_LISTED) * len(listed)):
        raise ValueError(
            f"hiding parts of shape {box} would list {(len(listed) + wanted) * volume:,} zeros, "
            f"above the limit of {_MOST_CELLS:,}: hide cells, or smaller blocks"
        )
    corners = np.concatenate([listed, _sample_outside(listed, grid, wanted, rng)]) * box
    cells = (corners[:, None] + _all_cells(box)).reshape(-1, len(box))
    box_weights = np.repeat([1.0, n_empty / max(wanted, 1)], [len(listed), wanted])
    keep = (cells < data.shape).all(axis=1)
    keep[keep] = ~np.isin(_keys(cells[keep], data.shape), _keys(data.indices, data.shape))
    return cells[keep], np.repeat(box_weights, volume)[keep]


def _sample_outside(
    taken: np.ndarray, shape: tuple[int, ...], count: int, rng: np.random.Generator
) -> np.ndarray:
    """`count` distinct cells, drawn evenly from those that are not `taken`."""
    crowded = math.prod(shape) <= 2 * (len(taken) + count)
    found = np.empty((0, len(shape)), np.int64)
    while len(found) < count:
        drawn = _all_cells(shape) if crowded else rng.integers(shape, size=(2 * count, len(shape)))
        drawn = drawn[~np.isin(_keys(drawn, shape), _keys(taken, shape))]
        found = _distinct(np.concatenate([found, drawn]), shape)
    return found[rng.permutation(len(found))[:count]]


def _all_cells(shape: tuple[int, ...]) -> np.ndarray:
    return np.indices(shape).reshape(len(shape), -1).T


def _distinct(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return cells[np.unique(_keys(cells, shape), return_index=True)[1]]


def _keys(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One sortable item per cell: its flat index, or its bytes where that would overflow."""
    if math.prod(shape) < 2**62:
        return np.ravel_multi_index(tuple(cells.T), shape)
    return np.ascontiguousarray(cells, dtype=">i8").view(f"V{8 * len(shape)}").ravel()
