"""Ways to copy a tensor's gaps onto its known cells."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from inftucker.ensemble.census import MIN_CLUSTERING, clustering

MAX_COPIES = 30
MAX_SOURCE_CELLS = 400_000  # of more gaps, only some tiles are moved
_LONG_RUN = 0.9  # the quantile of the gaps' lengths that sizes a tile
_MIN_SHARE_OF_FIBRE = 0.8  # that a gap takes up, for a tile to hold whole fibres
_FEW_TILES = 60


class Move(NamedTuple):
    """Shift the `modes` that are ordered, and shuffle the others. No modes: hide single cells.

    The gaps are cut into tiles of these `extents`, and a tile is copied whole or not at all.
    """

    modes: tuple[int, ...] = ()
    extents: tuple[int, ...] = ()


class Hidden(NamedTuple):
    """Known cells to hide. Those of one gap share a number, as their errors go together."""

    places: np.ndarray  # flat positions among the values
    gaps: np.ndarray

    @property
    def n_gaps(self) -> int:
        return int(np.count_nonzero(np.diff(np.sort(self.gaps), prepend=-1)))


class Mover:
    """Copies the True cells of `mask`. `orders` has each ordered mode's entities, first to last."""

    def __init__(
        self, mask: np.ndarray, orders: Mapping[int, np.ndarray], rng: np.random.Generator
    ) -> None:
        self._mask, self._orders, self._shape, self._rng = mask, orders, mask.shape, rng
        self._places = np.flatnonzero(mask)
        self._tiled: dict[tuple[int, ...], tuple[list[np.ndarray], np.ndarray]] = {}

    def _order(self, k: int) -> np.ndarray:
        return self._orders.get(k, np.arange(self._shape[k]))

    def proposals(self) -> Iterator[Move]:
        """Yield moves along each mode and along all, with tiles no smaller than most gaps."""
        shape, sizes, modes = self._shape, [], []
        for k, length in enumerate(shape):
            beside, anywhere = clustering(self._mask, k, self._order(k))
            modes += [k] * bool(length > 1 and anywhere < 1)  # an empty fibre would land on itself
            if k in self._orders and beside - anywhere > MIN_CLUSTERING:
                sizes.append(np.minimum(2 * self._run_lengths(k), length).tolist())
            else:
                sizes.append([length if anywhere > _MIN_SHARE_OF_FIBRE else 1] * 2)
        usual, smaller = zip(*sizes)
        for k in modes:
            yield Move((k,), usual)
            if k not in self._orders and (slices := (*shape[:k], 1, *shape[k + 1 :])) != usual:
                yield Move((k,), slices)
        if len(modes) > 1:
            yield Move(tuple(modes), usual)
        if smaller != usual and self._tiles(usual)[1][-1] < _FEW_TILES:
            yield from (Move(own, smaller) for own in {*((k,) for k in modes), tuple(modes)})

    def _run_lengths(self, k: int) -> np.ndarray:
        """The length of the run that a gap lies in along mode k: of a long one, and the median."""
        lines = np.moveaxis(self._mask, k, -1)[..., self._order(k)]
        edges = np.flatnonzero(np.diff(lines, prepend=False, append=False))
        lengths = np.sort(edges[1::2] - edges[::2])
        return lengths[
            np.searchsorted(lengths.cumsum(), lengths.sum() * np.array([_LONG_RUN, 0.5]))
        ]

    def copy(self, move: Move, free: np.ndarray, used: np.ndarray, count: int, most: int) -> Hidden:
        """Return up to `count` of the `free` cells, but for tiles that were mostly `used` before.

        If no tile is so small, one is taken all the same, and cut short at the `most` cells.
        """
        if not move.modes:
            return scattered(free & ~used, count, self._rng)
        ranks, tiles = self._tiles(move.extents)
        n_tiles, parts, free = int(tiles[-1]) + 1, list[Hidden](), free.ravel().copy()
        for turn in range(MAX_COPIES):
            places = self._moved(ranks, move)
            lands = np.flatnonzero(free[places])
            places, own = places[lands], tiles[lands]
            sizes = np.bincount(own, minlength=n_tiles)
            is_new = 2 * np.bincount(own, used.ravel()[places], n_tiles) < sizes
            line = self._rng.permutation(np.flatnonzero(is_new))
            fitting = line[sizes[line] <= count]
            line = fitting if len(fitting) or parts else line[:1]
            is_taken = np.zeros(n_tiles, bool)
            is_taken[line[: max(np.searchsorted(sizes[line].cumsum(), count, "right"), 1)]] = True
            # Only a gap that is too large by itself is cut short, at one end or the other.
            chosen = np.flatnonzero(is_taken[own])[:: self._rng.choice([-1, 1])][:most]
            if len(chosen):
                parts.append(Hidden(places[chosen], own[chosen] + turn * n_tiles))
                free[places[chosen]], count = False, count - len(chosen)
            if parts and (count < 0.5 * len(parts[0].places) or is_taken.sum() < is_new.sum()):
                break
            if not parts and turn == 2:
                break
        return Hidden(*map(np.concatenate, zip(Hidden(*np.zeros((2, 0), np.int64)), *parts)))

    def mean_tile_size(self, extents: tuple[int, ...]) -> float:
        """Return the gaps in the tile of a typical gap."""
        sizes = np.bincount(self._tiles(extents)[1]).astype(float)
        return float(sizes @ sizes / sizes.sum())

    def _tiles(self, extents: tuple[int, ...]) -> tuple[list[np.ndarray], np.ndarray]:
        """The gaps' ranks along each mode, and their tiles' numbers, sorted by those."""
        if extents not in self._tiled:
            cells = np.unravel_index(self._places, self._shape)
            ranks = [np.argsort(self._order(k))[column] for k, column in enumerate(cells)]
            tiles = np.zeros(len(self._places), np.int64)
            for own, extent, length in zip(ranks, extents, self._shape):
                if extent < length:
                    numbers = (np.arange(length) + self._rng.integers(extent)) // extent
                    tiles = tiles * (numbers[-1] + 1) + numbers[own]
            order = np.argsort(tiles, kind="stable")
            tiles = np.cumsum(np.diff(tiles[order], prepend=tiles[order[0]]) > 0)
            if len(tiles) > MAX_SOURCE_CELLS:
                is_kept = self._rng.random(tiles[-1] + 1) < MAX_SOURCE_CELLS / len(tiles)
                is_kept[self._rng.integers(len(is_kept))] = True
                order, tiles = order[is_kept[tiles]], tiles[is_kept[tiles]]
            self._tiled[extents] = [own[order] for own in ranks], tiles
        return self._tiled[extents]

    def _moved(self, ranks: list[np.ndarray], move: Move) -> np.ndarray:
        places = np.zeros(len(ranks[0]), np.int64)
        for k, (own, length) in enumerate(zip(ranks, self._shape)):
            entities = self._order(k)
            if k in move.modes and k in self._orders:
                entities = np.roll(entities, -self._rng.integers(1, length))
            elif k in move.modes:  # in one cycle, so that no entity stays in its place
                cycle = self._rng.permutation(length)
                entities = np.roll(cycle, 1)[np.argsort(cycle)]
            places += (entities * math.prod(self._shape[k + 1 :]))[own]
        return places


def scattered(free: np.ndarray, count: int, rng: np.random.Generator) -> Hidden:
    """Choose `count` of the `free` values at random."""
    places = np.flatnonzero(free)
    places = np.sort(rng.choice(places, min(count, len(places)), replace=False, shuffle=False))
    return Hidden(places, np.arange(len(places)))
