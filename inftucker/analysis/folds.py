"""Splitting the known cells of a tensor into folds.

The grid is tiled with equal boxes, and whole boxes are dealt to the folds. A cell is the box
1 x ... x 1; a fibre is a box that spans one mode, and a slice one that spans all others. The
future alone is not dealt at random.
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
_RUNS_PER_FIBRE = 10
_FUTURE_SHARE = 0.25  # of the slices, which the folds forecast between them

KINDS = ("cells", "fibres", "blocks", "runs", "slices", "future")
ALONG_ORDER = ("runs", "slices", "future")


class Fold(NamedTuple):
    """The data to fit, and the cells hidden from it."""

    training: np.ndarray | Entries
    kept: np.ndarray | None  # the data's entry behind each training entry; −1 if unlisted
    indices: np.ndarray  # (n, K)
    values: np.ndarray  # (n,)
    weights: np.ndarray  # (n,) how many cells each stands for
    boxes: np.ndarray  # (n,) the number of its box
    sources: np.ndarray  # (n,) its flat position in the array, or its entry; −1 if unlisted


class Order(NamedTuple):
    """The turn of each entity of a mode, counted from 0."""

    mode: int
    turns: np.ndarray

    def apply(self, cells: np.ndarray, back: bool = False) -> np.ndarray:
        """Renumber the mode's entities by their turns, or `back` from them."""
        moved = cells.copy()
        moved[:, self.mode] = (np.argsort(self.turns) if back else self.turns)[cells[:, self.mode]]
        return moved


def box_shape(
    shape: tuple[int, ...], hide: str, mode: int | None, block_shape: Sequence[int] | None
) -> tuple[int, ...]:
    """The shape of the boxes that the options of `cross_validate` describe."""
    checks.option("hide", hide, KINDS)
    order = len(shape)
    if mode is not None and hide in ("cells", "blocks"):
        raise ValueError(
            'mode is the direction of what is hidden: use it with hide="fibres", "runs", '
            '"slices" or "future"'
        )
    if block_shape is not None and hide != "blocks":
        raise ValueError('block_shape is the size of the blocks: use it with hide="blocks"')
    if hide == "cells":
        return (1,) * order
    if hide != "blocks":
        along = -1 if mode is None else checks.whole("mode", mode, least=-order)
        if along >= order:
            raise ValueError(f"mode={mode} does not exist: the data have modes 0 to {order - 1}")
        along %= order
        if hide in ("slices", "future"):
            return tuple(1 if k == along else n for k, n in enumerate(shape))
        length = shape[along] if hide == "fibres" else max(shape[along] // _RUNS_PER_FIBRE, 2)
        return tuple(length if k == along else 1 for k in range(order))
    if block_shape is None:
        return tuple(math.ceil(n / 4) for n in shape)
    if np.shape(block_shape) != (order,):
        raise ValueError(f"block_shape must be {order} lengths, one per mode, not {block_shape!r}")
    lengths = [checks.whole("each length in block_shape", n) for n in block_shape]
    return tuple(min(length, n) for length, n in zip(lengths, shape))


def split(
    data: np.ndarray | Entries,
    box: tuple[int, ...],
    n_folds: int,
    rng: np.random.Generator,
    order: Order | None = None,
    mirror: tuple[int, int] | None = None,
) -> Iterator[Fold]:
    """Yield `n_folds` folds of `data` (an array has NaN for gaps), hiding each box once.

    Boxes follow the `order` of its mode. Cells that swapping the `mirror` modes turns into each
    other are one cell.
    """
    indices, values, weights, sources = _listed(data)
    if isinstance(data, Entries) and data.unlisted == "zero":
        taken = indices if order is None else order.apply(indices)
        if mirror is not None:
            taken = np.concatenate([taken, swapped(taken, mirror)])
        zeros, zero_weights = _sample_zeros(taken, data.shape, box, rng)
        zeros = zeros if order is None else order.apply(zeros, back=True)
        indices, values, weights, sources = _with_zeros(data, zeros, zero_weights)

    known = ~np.isnan(values)
    places = indices[known] if order is None else order.apply(indices[known])
    if mirror is not None:
        places[:, mirror] = np.sort(places[:, mirror], axis=1)
    boxes = np.full(len(values), -1)
    distinct, boxes[known] = np.unique(keys(places // box, data.shape), return_inverse=True)
    if len(distinct) < n_folds:
        raise ValueError(
            f"the known cells lie in {len(distinct)} part(s) of shape {box}, too few for "
            f"{n_folds} folds: hide smaller parts, or use fewer folds"
        )
    fold_of_box = rng.permutation(len(distinct)) % n_folds
    for fold in range(n_folds):
        hidden = known & (fold_of_box[boxes] == fold)
        parts = (part[hidden] for part in (indices, values, weights, boxes, sources))
        yield Fold(*_without(data, indices, hidden, 1 - 1 / n_folds), *parts)


def forecasts(data: np.ndarray | Entries, order: Order, n_folds: int) -> Iterator[Fold]:
    """Yield folds that each hide all from some slice on, and score the slices up to the next."""
    has_zeros = isinstance(data, Entries) and data.unlisted == "zero"
    indices, values, weights, sources = _listed(data)
    turns = order.turns[indices[:, order.mode]]
    present = np.arange(len(order.turns)) if has_zeros else np.unique(turns[~np.isnan(values)])
    if len(present) <= n_folds:
        raise ValueError(
            f"mode {order.mode} has data in {len(present)} slice(s), too few to forecast in "
            f"{n_folds} folds: use fewer folds, or another mode"
        )
    horizon = max(int(_FUTURE_SHARE * len(present) / n_folds), 1)
    starts = present[-n_folds * horizon :: horizon]
    if isinstance(data, Entries) and has_zeros:
        zeros = _zeros_from(data, order, starts[0])
        indices, values, weights, sources = _with_zeros(data, zeros, np.ones(len(zeros)))
        turns = order.turns[indices[:, order.mode]]
    for start, stop in zip(starts, [*starts[1:], len(order.turns)]):
        hidden = (turns >= start) & ~np.isnan(values)
        scored = hidden & (turns < stop)
        boxes = np.zeros(len(values), np.int64)  # the errors of one forecast go together
        parts = (part[scored] for part in (indices, values, weights, boxes, sources))
        yield Fold(*_without(data, indices, hidden, None), *parts)


def _listed(data: np.ndarray | Entries) -> tuple[np.ndarray, ...]:
    """The cells' indices, values, weights and sources, as in a `Fold`."""
    if isinstance(data, Entries):
        return data.indices, data.values, np.ones(len(data.values)), np.arange(len(data.values))
    known = ~np.isnan(data)
    return np.argwhere(known), data[known], np.ones(known.sum()), np.flatnonzero(known)


def _with_zeros(data: Entries, zeros: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    added = zeros, np.zeros(len(zeros)), data.unlisted_weight * weights, np.full(len(zeros), -1)
    return tuple(np.concatenate(pair) for pair in zip(_listed(data), added))


def swapped(cells: np.ndarray, modes: tuple[int, int]) -> np.ndarray:
    """The mirror images of `cells`."""
    images = cells.copy()
    images[:, modes] = cells[:, modes[::-1]]
    return images


def _without(
    data: np.ndarray | Entries, indices: np.ndarray, hidden: np.ndarray, kept_share: float | None
) -> tuple[np.ndarray | Entries, np.ndarray | None]:
    """`data` less the `hidden` rows of `indices`: its listed cells, then any sampled zeros."""
    if isinstance(data, np.ndarray):
        training = data.copy()
        training[tuple(indices[hidden].T)] = np.nan
        return training, None
    if data.unlisted == "missing":
        kept = np.flatnonzero(~hidden)
        return Entries(indices[kept], data.values[kept], data.shape, unlisted="missing"), kept
    n_listed = len(data.values)
    zeros = indices[n_listed:][hidden[n_listed:]]
    values = np.where(hidden[:n_listed], np.nan, data.values)
    weight = data.unlisted_weight
    n_zeros = math.prod(data.shape) - len(np.unique(keys(data.indices, data.shape)))
    if kept_share is not None and len(indices) - n_listed < n_zeros:
        # A fold takes its full share of the listed cells, but less of the zeros. Lighter zeros
        # restore the base rate, without which every prediction would be too low.
        weight *= kept_share * n_zeros / (n_zeros - len(zeros))
    entries = Entries(
        np.concatenate([data.indices, zeros]),
        np.concatenate([values, np.full(len(zeros), np.nan)]),
        data.shape,
        unlisted="zero",
        unlisted_weight=weight,
    )
    return entries, np.append(np.arange(n_listed), np.full(len(zeros), -1))


def _zeros_from(data: Entries, order: Order, start: int) -> np.ndarray:
    """All the unlisted cells from the turn `start` on."""
    tail = tuple(n - start if k == order.mode else n for k, n in enumerate(data.shape))
    if math.prod(tail) > _MOST_CELLS:
        raise ValueError(
            f"hiding the future would list {math.prod(tail):,} zeros, above the limit of "
            f"{_MOST_CELLS:,}: hide cells, or small blocks"
        )
    cells = _all_cells(tail)
    cells[:, order.mode] += start
    cells = order.apply(cells, back=True)
    return cells[~np.isin(keys(cells, data.shape), keys(data.indices, data.shape))]


def _sample_zeros(
    taken: np.ndarray, shape: tuple[int, ...], box: tuple[int, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Cells that are not `taken` and fill whole boxes, and how many cells each stands for."""
    grid = tuple(-(-n // length) for n, length in zip(shape, box))
    listed = _distinct(taken // box, grid)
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
    keep = (cells < shape).all(axis=1)
    keep[keep] = ~np.isin(keys(cells[keep], shape), keys(taken, shape))
    return cells[keep], np.repeat(box_weights, volume)[keep]


def _sample_outside(
    taken: np.ndarray, shape: tuple[int, ...], count: int, rng: np.random.Generator
) -> np.ndarray:
    """`count` distinct cells, drawn evenly from those that are not `taken`."""
    crowded = math.prod(shape) <= 2 * (len(taken) + count)
    found = np.empty((0, len(shape)), np.int64)
    while len(found) < count:
        drawn = _all_cells(shape) if crowded else rng.integers(shape, size=(2 * count, len(shape)))
        drawn = drawn[~np.isin(keys(drawn, shape), keys(taken, shape))]
        found = _distinct(np.concatenate([found, drawn]), shape)
    return found[rng.permutation(len(found))[:count]]


def _all_cells(shape: tuple[int, ...]) -> np.ndarray:
    return np.indices(shape).reshape(len(shape), -1).T


def _distinct(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return cells[np.unique(keys(cells, shape), return_index=True)[1]]


def keys(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One sortable item per cell: its flat index, or its bytes where that would overflow."""
    if math.prod(shape) < 2**62:
        return np.ravel_multi_index(tuple(cells.T), shape)
    return np.ascontiguousarray(cells, dtype=">i8").view(f"V{8 * len(shape)}").ravel()
