"""The shapes of a tensor's gaps, and observed cells chosen in those same shapes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from inftucker.detect.order import Axis

SCATTERED, RUN, SLICE, FIBRE = range(4)  # an empty fibre along mode k is of kind FIBRE + k
LONGEST_KRIGED = 700  # entities; missing slices of a longer mode are checked like other gaps

_LEAST_RUN = 4
_SCATTERED_SHARE = 0.15  # at least, as observed cells are predicted too
_N_SHIFTS = 6


class Hidden(NamedTuple):
    """Observed cells to hide. Those of one gap share a number, as their errors go together."""

    places: np.ndarray  # flat positions among the values
    gaps: np.ndarray
    kinds: np.ndarray


class Pattern:
    """The gaps of a tensor: each cell's `kind`, and the gap that it is part of."""

    def __init__(self, missing: np.ndarray, axes: Mapping[int, "Axis"]) -> None:
        orders = {k: axis.order for k, axis in axes.items()}
        self._orders = {k: o for k, o in orders.items() if (np.diff(o) < 0).any()}
        self._ordered, self._missing = sorted(axes), self._sorted(missing)
        self._kinds = np.zeros(missing.shape, np.uint8)
        self._numbers = np.zeros(missing.shape, np.int32)  # 0 for a cell that stands alone
        self._count = 0
        modes = sorted(range(missing.ndim), key=lambda k: -missing.shape[k])
        for k in modes:
            others = tuple(j for j in modes if j != k)
            empty = np.asarray(self._missing.all(axis=others, keepdims=True))
            self._mark(empty, SLICE, k if k in axes else None)
        for k in modes:
            if missing.shape[k] > 1:
                across = [j for j in self._ordered if j != k]
                empty = np.asarray(self._missing.all(axis=k, keepdims=True))
                self._mark(empty, FIBRE + k, max(across, default=None))
        for k in reversed(self._ordered):
            self._mark(self._missing, RUN, k, _LEAST_RUN)
        self._is_copied = self._missing.copy()
        for k in modes:
            if missing.shape[k] <= LONGEST_KRIGED or k not in axes:
                others = tuple(j for j in modes if j != k)
                self._is_copied &= ~self._missing.all(axis=others, keepdims=True)

    @property
    def kinds(self) -> np.ndarray:
        """The kind of gap that each cell is in. Observed cells count as scattered."""
        kinds = self._kinds
        for k, order in self._orders.items():
            kinds = np.take(kinds, np.argsort(order), k)
        return kinds

    def _sorted(self, tensor: np.ndarray) -> np.ndarray:
        for k, order in self._orders.items():
            tensor = np.take(tensor, order, k)
        return tensor

    def _mark(self, flags: np.ndarray, kind: int, mode: int | None, least: int = 1) -> None:
        """Number the stretches of `flags` along `mode` that have `least` cells and no kind yet."""
        if not flags.any():
            return
        lines = flags[..., None] if mode is None else np.moveaxis(flags, mode, -1)
        starts = lines.copy()
        starts[..., 1:] &= ~lines[..., :-1]
        numbers = np.cumsum(starts, dtype=np.int32).reshape(lines.shape) * lines
        count = int(numbers.max())
        if least > 1:
            numbers *= (np.bincount(numbers.ravel()) >= least)[numbers]
        numbers = numbers[..., 0] if mode is None else np.moveaxis(numbers, -1, mode)
        is_new = (numbers > 0) & (self._numbers == 0)
        np.copyto(self._numbers, numbers + self._count, where=is_new)
        np.copyto(self._kinds, kind, where=is_new)
        self._count += count

    def copy_onto(self, free: np.ndarray, count: int, rng: np.random.Generator) -> Hidden:
        """Choose about `count` of the `free` cells, by shifting real gaps onto them.

        Scattered cells make up the number. No entity loses most of its cells but to a slice.
        """
        free, shape = self._sorted(free).copy(), free.shape
        degrees = [
            free.sum(axis=tuple(j for j in range(free.ndim) if j != k)) for k in range(free.ndim)
        ]
        sources = np.flatnonzero(self._is_copied & (self._numbers > 0))
        structured = len(sources) / max(int(np.count_nonzero(self._is_copied)), 1)
        left, parts = count * min(structured, 1 - _SCATTERED_SHARE), list[Hidden]()
        numbers = self._numbers.ravel()[sources]
        whole = np.bincount(numbers, minlength=self._count + 1) * free.mean()
        for turn in range(_N_SHIFTS if len(sources) else 0):
            # Gaps are taken in a random order while they fit; only the first may overflow.
            line = rng.permutation(np.flatnonzero((whole > 0) & (whole <= max(2 * count, 1))))
            sizes = np.cumsum(whole[line])
            line = line[: max(np.searchsorted(sizes, left, "right"), int(not parts))]
            is_taken = np.zeros(len(whole), bool)
            is_taken[line] = True
            taken = sources[is_taken[numbers]]
            shifts = rng.integers(shape, size=(len(whole), len(shape)))[self._numbers.flat[taken]]
            moved = tuple((np.column_stack(np.unravel_index(taken, shape)) + shifts).T)
            places, first = np.unique(np.ravel_multi_index(moved, shape, "wrap"), return_index=True)
            places, taken = places[free.flat[places]], taken[first[free.flat[places]]]
            free.flat[places] = False
            left -= len(places)
            if len(places):
                gaps = self._numbers.flat[taken] + turn * len(whole)
                parts.append(Hidden(places, gaps.astype(np.int64), self._kinds.flat[taken]))
            if left < 0.1 * count:
                break
        rest = max(count - sum(len(part.places) for part in parts), int(_SCATTERED_SHARE * count))
        single = scattered(free, rest, rng)
        parts.append(single._replace(gaps=single.gaps + _N_SHIFTS * len(whole)))
        hidden = Hidden(*map(np.concatenate, zip(*parts)))
        cells = list(np.unravel_index(hidden.places, shape))
        keep, is_slice = np.ones(len(hidden.places), bool), hidden.kinds == SLICE
        for k, (column, degree) in enumerate(zip(cells, degrees)):
            lost = np.bincount(column[~is_slice], minlength=len(degree))
            keep &= is_slice | (2 * lost <= degree)[column]
            cells[k] = self._orders[k][column] if k in self._orders else column
        places = np.ravel_multi_index(tuple(cells), shape)
        return Hidden(places[keep], hidden.gaps[keep], hidden.kinds[keep])


def scattered(free: np.ndarray, count: int, rng: np.random.Generator) -> Hidden:
    """Choose `count` of the `free` values at random."""
    places = np.flatnonzero(free)
    places = np.sort(rng.choice(places, min(count, len(places)), replace=False, shuffle=False))
    return Hidden(places, np.arange(len(places)), np.full(len(places), SCATTERED, np.uint8))
