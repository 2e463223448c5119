"""What is known around a cell. Cells with a like census are about equally hard to fill."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inftucker.data.observations import Observations, along
from inftucker.detect.order import Axis
from inftucker.detect.survey import Slices
from inftucker.ops import _inner

# A cell's class joins its distance from the nearest known neighbour, up to each of these or beyond,
# with its surroundings: known cells on both sides, on one side, or a fibre with none.
CLASS_DISTANCES = (1, 5, 30)
OBSERVED = 3 * (len(CLASS_DISTANCES) + 1)  # the class of a cell that is no gap
N_CLASSES = OBSERVED + 1
OF_EMPTY_FIBRES = list(range(2, OBSERVED, 3))
MIN_CLUSTERING = 0.1  # by which a gap's neighbour is likelier a gap than the rest of its fibre is
_LEAST_SPREAD = 0.05  # of a slice, in the usual slice's


@dataclass(frozen=True, eq=False)
class Census:
    """`cells` are (n, K) indices, or None for arrays that broadcast against the whole grid.

    For a list of entries, `known` is None, and only the slices are described.
    """

    counts: Sequence[np.ndarray]  # of the known cells in each slice of each mode
    spreads: Sequence[np.ndarray]  # the logarithms of the slices' standard deviations
    known: np.ndarray | None
    orders: Mapping[int, np.ndarray]  # of each mode that is ordered, or whose gaps come in runs
    main_mode: int | None = None  # the ordered mode whose distances decide the classes

    @classmethod
    def of(cls, data: Observations, axes: Mapping[int, Axis]) -> "Census":
        """Describe `data`, which have one value per cell."""
        values, modes = data.cells[0], range(len(data.shape))
        slices = [Slices.of(data, values, k, is_robust=False) for k in modes]
        counts, spreads = [own.counts for own in slices], [log_spreads(own) for own in slices]
        if data.entries is not None:
            return cls(counts, spreads, None, {})
        missing, orders = np.isnan(values), {k: axis.order for k, axis in axes.items()}
        for k in (k for k in modes if k not in axes):
            beside, anywhere = clustering(missing, k, line := np.arange(data.shape[k]))
            if beside - anywhere > MIN_CLUSTERING:
                orders[k] = line
        census = cls(counts, spreads, ~missing, orders)
        return replace(census, main_mode=census._deepest_mode())

    def without(self, places: np.ndarray, cells: np.ndarray) -> "Census":
        """Return the census with gaps at some flat positions, which are these `cells`."""
        counts = [n - np.bincount(cells[:, k], minlength=len(n)) for k, n in enumerate(self.counts)]
        known = None if self.known is None else self.known.copy()
        if known is not None:
            known.flat[places] = False
        rest = replace(self, counts=counts, known=known)
        if known is not None:  # quicker than counting anew
            rest.__dict__["_fibre_counts"] = fibres = [own.copy() for own in self._fibre_counts]
            for own in fibres:
                at = np.ravel_multi_index(tuple(cells.T), own.shape, "clip")
                np.subtract.at(own.ravel(), at, np.float32(1))
        return rest

    def extended(self, mode: int, new: Observations, axis: Axis | None) -> "Census":
        """Return the census with `new` slices after those of `mode`. `axis` places them all."""
        own = Slices.of(new, new.cells[0], mode, is_robust=False)
        counts, spreads = list(self.counts), list(self.spreads)
        counts[mode] = np.append(counts[mode], own.counts)
        spreads[mode] = np.append(spreads[mode], log_spreads(own, np.median(spreads[mode])))
        if self.known is None:
            return replace(self, counts=counts, spreads=spreads)
        known = np.concatenate([self.known, ~np.isnan(new.on_grid())], mode)
        orders = dict(self.orders)
        if mode in orders:
            orders[mode] = axis.order if axis else np.arange(len(counts[mode]))
        return Census(counts, spreads, known, orders, self.main_mode)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _fibre_counts(self) -> list[np.ndarray]:
        assert self.known is not None
        shape, flags = self.known.shape, self.known.astype(np.float32)
        return [
            np.einsum("ijk->ik", flags.reshape(math.prod(shape[:k]), n, -1), order="C").reshape(
                *shape[:k], 1, *shape[k + 1 :]
            )
            for k, n in enumerate(shape)
        ]

    @cached_property
    def _distances(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        assert self.known is not None
        return {k: distances(self.known, k, order) for k, order in self.orders.items()}

    def _distances_at(self, k: int, cells: np.ndarray | None) -> tuple[np.ndarray, ...]:
        assert self.known is not None
        if cells is not None and "_distances" not in vars(self):
            found = _inner.distances_at(self.known, k, self.orders[k], cells)
            if found is not None:
                return found
        return tuple(picked(own, cells) for own in self._distances[k])

    def columns(self, cells: np.ndarray | None) -> list[np.ndarray]:
        """Return the logarithms of the spreads of each mode, then of the counts and distances."""
        order = len(self.counts)
        found = [picked(along(own, k, order), cells) for k, own in enumerate(self.spreads)]
        if order > 2 or self.known is None:  # a matrix's slices are its fibres
            found += [
                picked(along(np.log1p(n), k, order), cells) for k, n in enumerate(self.counts)
            ]
        found = [own.astype(np.float32) for own in found]
        if self.known is not None:
            found += [np.log1p(picked(counts, cells)) for counts in self._fibre_counts]
            for k in self.orders:
                most, pair = (
                    min(len(self.counts[k]), _inner.NO_NEIGHBOUR),
                    self._distances_at(k, cells),
                )
                found += [np.log(np.minimum(d, most), dtype=np.float32) for d in pair]
        return found

    def classes(self, cells: np.ndarray | None) -> np.ndarray:
        """Return each cell's class."""
        if self.known is None:
            return np.zeros([1] * len(self.counts) if cells is None else len(cells), np.uint8)
        is_known = picked(self.known, cells)
        distance, surroundings = np.zeros((2, *is_known.shape), np.uint8)
        if self.main_mode is not None:
            near, far = self._distances_at(self.main_mode, cells)
            for most in CLASS_DISTANCES:
                distance += near > most
            surroundings += far == _inner.NO_NEIGHBOUR
        for counts, length in zip(self._fibre_counts, self.known.shape):
            if length > 1 and not counts.all():
                np.copyto(surroundings, 2, where=picked(counts == 0, cells))
        return np.where(is_known, OBSERVED, 3 * distance + surroundings)

    def _deepest_mode(self) -> int | None:
        """The ordered mode along which the gaps' distances from the data vary most."""
        if len(self.orders) < 2:
            return next(iter(self.orders), None)
        assert self.known is not None
        gaps = np.flatnonzero(~self.known)
        cells = np.column_stack(np.unravel_index(gaps[:: len(gaps) // 2000 + 1], self.known.shape))
        variation = {}
        for k in self.orders:
            steps = self._distances_at(k, cells)[0]
            steps = steps[steps < _inner.NO_NEIGHBOUR].astype(float)
            variation[k] = len(steps) and len(steps) * np.log(steps).var()
        return max(variation, key=variation.__getitem__)


def distances(known: np.ndarray, mode: int, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps to the nearer and the farther side's known cell, along `mode` in `order`."""
    if (np.diff(order) > 0).all():
        return _inner.neighbour_distances(known, mode)
    near, far = _inner.neighbour_distances(known.take(order, mode), mode)
    return near.take(np.argsort(order), mode), far.take(np.argsort(order), mode)


def clustering(mask: np.ndarray, mode: int, order: np.ndarray) -> tuple[float, float]:
    """Return the chance that a True cell's neighbour along `mode` is True; and any of its fibre."""
    length = mask.shape[mode]
    lines = mask if (np.diff(order) > 0).all() else mask.take(order, mode)
    lines = lines.reshape(math.prod(mask.shape[:mode]), length, -1)
    counts = np.einsum("ijk->ik", lines, dtype=np.float32).astype(float)
    if length < 2 or not (total := counts.sum()):
        return 0.0, 0.0
    inner = total - (np.count_nonzero(lines[:, 0]) + np.count_nonzero(lines[:, -1])) / 2
    beside = np.count_nonzero(lines[:, 1:] & lines[:, :-1]) / inner
    return beside, float(np.vdot(counts, counts - 1)) / total / (length - 1)


def log_spreads(slices: Slices, usual: float | None = None) -> np.ndarray:
    """Return the logarithm of each slice's spread. One that has none gets the `usual`."""
    varies = slices.spreads > 0
    if usual is None:
        usual = float(np.median(np.log(slices.spreads[varies]))) if varies.any() else 0.0
    least = usual + np.log(_LEAST_SPREAD)
    logs = np.log(np.where(varies, slices.spreads, 1))
    return np.where(varies, np.maximum(logs, least), np.where(slices.counts > 3, least, usual))


def picked(array: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
    """Return the values at `cells` of an `array` that broadcasts against the grid."""
    if cells is None:
        return array
    chosen = array[tuple(cells[:, k] if n > 1 else 0 for k, n in enumerate(array.shape))]
    return np.broadcast_to(chosen, len(cells))


def mismatch(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> float:
    """Return the earth mover's distances between the columns of two censuses, summed."""
    shares = (np.arange(100) + 0.5) / 100
    own, other = (
        np.sort(columns, axis=1)[:, (shares * len(columns[0])).astype(int)]
        for columns in (first, second)
    )
    return float(np.abs(own - other).mean(axis=1).sum())
