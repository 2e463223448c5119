"""Choosing observed cells to hide, so that they stand as the real gaps stand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inftucker.data import symmetry
from inftucker.data.observations import Observations
from inftucker.detect.findings import Findings
from inftucker.ensemble import layers
from inftucker.ensemble.census import Census, mismatch
from inftucker.ensemble.moves import Hidden, Move, Mover, scattered

# What a hidden cell stands for: a real gap; an absent cell (see layers.py); or a lone cell, so
# that the error bars also suit observed cells and new slices.
GAP, ABSENT, LONE = range(3)

MAX_SHARE, MIN_SHARE = 0.12, 0.05  # of the known cells, in one rehearsal
ENOUGH_GAPS = 3000  # for a share below the largest
MIN_GAPS, MIN_CELLS = 8, 300  # with fewer, there is another rehearsal
MAX_REHEARSALS = 3
MAX_SCORED = 10_000
MAX_HIDDEN_ENTRIES = 50_000
MAX_LONE_CELLS, MAX_LONE_SHARE = 400, 0.1
_CLOSE_MATCH = 0.06  # for each mode. If scattered cells match this well, no move is tried.
_OTHER_VARIABLE_PENALTY = 0.5  # on the mismatch, if every copy lands on a variable without gaps
_DRAWS_OF_FEW = 3  # among which to choose, where one has few gaps
_ABSENT_SHARE = np.array([0.1, 1])  # the least and most copies of absent cells, over those of gaps
_CENSUS_CELLS = 1000
_OUT_OF_RANGE = 1.0  # by which a logarithm in a gap's census may pass the rehearsed ones


class Rehearsal(NamedTuple):
    """`hidden` holds flat positions among the values. The rest is on the ones that are `scored`."""

    hidden: np.ndarray
    scored: np.ndarray
    gaps: np.ndarray
    roles: np.ndarray
    census: Census


@dataclass(frozen=True)
class Rehearsals:
    """Several rehearsals. The arrays have an item for each scored cell of each in turn."""

    each: Sequence[Rehearsal]
    moves: Sequence[Move]
    cells: np.ndarray
    gaps: np.ndarray  # numbered from 0
    roles: np.ndarray
    columns: np.ndarray  # of their census
    classes: np.ndarray
    real_gaps: np.ndarray  # a sample of (n, K) cells; none for a list of entries
    absent_share: float  # of the real gaps
    unlike_share: float  # of the real gaps: the others that are unlike any rehearsed cell

    @property
    def places(self) -> np.ndarray:
        return np.concatenate([own.scored for own in self.each])

    @property
    def n_gaps(self) -> int:
        return len(np.unique(self.gaps[self.roles == GAP]))

    def with_spreads(self, census: Census) -> "Rehearsals":
        """Return the rehearsals with the spreads of another `census` of the same cells."""
        spreads = [own[column] for own, column in zip(census.spreads, self.cells.T)]
        return replace(self, columns=np.vstack([spreads, self.columns[len(spreads) :]]))


def plan(
    data: Observations,
    census: Census,
    findings: Findings,
    share: float | None,
    rng: np.random.Generator,
) -> Rehearsals | None:
    """Plan rehearsals that each hide this `share` of the known cells, or one that suits the data.

    `data` have one value per cell. Return None if no cell can be hidden.
    """
    free = ~np.isnan(data.cells[0])
    free &= True if data.censored is None else data.censored == 0
    total = np.count_nonzero(free) / (1 + findings.symmetric)
    missing = np.zeros_like(free) if census.known is None else ~census.known
    absent = layers.absent_cells(missing, findings) if missing.any() else missing
    # Where there are hardly any other gaps, the copies of these are all that can be reported on.
    n_others = np.count_nonzero(missing) - np.count_nonzero(absent)
    aside = absent & (n_others >= layers.MIN_LAYER_SHARE * np.count_nonzero(missing))
    masks = [(GAP, mask) for mask in layers.split(missing, missing & ~aside) or [missing]]
    masks += [(ABSENT, aside)] if aside.any() else []
    copiers = [_Copier(data, census, role, mask, findings.units.mode, rng) for role, mask in masks]
    sizes = np.array([max(np.count_nonzero(mask), 1) for _, mask in masks], float)
    if aside.any():
        sizes[-1] = np.clip(sizes[-1], *_ABSENT_SHARE * sizes[:-1].sum())
    sizes /= sizes.sum()
    if share is None:
        enough = ENOUGH_GAPS * copiers[sizes.argmax()].usual_gap_size()
        count = np.clip(enough, MIN_SHARE * total, MAX_SHARE * total)
    else:
        count = share * total
    count = min(count, MAX_HIDDEN_ENTRIES) if census.known is None else count
    n_lone = min(int(MAX_LONE_SHARE * count), MAX_LONE_CELLS) * any(c.has_shape for c in copiers)

    used, drawn, n_gaps = np.zeros_like(free), list[list[tuple[int, Hidden]]](), 0
    while len(drawn) < (1 if share else MAX_REHEARSALS) and (
        n_gaps < MIN_GAPS or np.count_nonzero(used) < MIN_CELLS
    ):
        left, parts = free.copy(), []
        for copier, size in zip(copiers, sizes):
            wanted = int(size * (count - n_lone))
            parts.append(
                (
                    copier.role,
                    copier.draw(left, used, wanted, int(count) if size == sizes.max() else wanted),
                )
            )
            left.flat[parts[-1][1].places] = False
        copies = [hidden for role, hidden in parts if role == GAP and len(hidden.places)]
        if not copies:
            break
        drawn.append([*parts, (LONE, scattered(left, n_lone, rng))])
        used |= free & ~left
        n_gaps += sum(len(np.unique(hidden.gaps)) for hidden in copies)
    if not drawn:
        return None
    each = [
        _joined(parts, data, census, findings, MAX_SCORED // len(drawn), rng) for parts in drawn
    ]
    moves = [copier.move for copier in copiers if copier.role == GAP]
    return _gathered(each, moves, data, census, (missing, absent), rng)


class _Copier:
    """Copies the gaps of one `mask`, by the move whose copies have the census most like theirs."""

    def __init__(
        self,
        data: Observations,
        census: Census,
        role: int,
        mask: np.ndarray,
        variables: int | None,
        rng: np.random.Generator,
    ) -> None:
        self._data, self._census, self._variables, self._rng = data, census, variables, rng
        self.role, self._mover, self.move = role, Mover(mask, census.orders, rng), Move()
        self._real = data.indices_of(_some(np.flatnonzero(mask), _CENSUS_CELLS, rng))
        self._target, self._is_chosen = census.columns(self._real), not len(self._real)
        self._proposals = list(self._mover.proposals()) if len(self._real) else []
        self.has_shape = any(math.prod(move.extents) > 1 for move in self._proposals[:1])

    def usual_gap_size(self) -> float:
        """Return about how many cells go missing together."""
        return self._mover.mean_tile_size(self._proposals[0].extents) if self.has_shape else 1.0

    def draw(self, free: np.ndarray, used: np.ndarray, count: int, most: int) -> Hidden:
        """Return about `count` of the `free` cells. A single gap may have up to `most`."""

        def copy(move: Move) -> Hidden:
            return self._mover.copy(move, free, used, count, most)

        draws = {self.move: copy(self.move)}
        if not self._is_chosen:
            self._is_chosen, distances = True, {self.move: self._mismatch(draws[self.move])}
            # Hiding any cells lowers the counts a little.
            close = len(self._data.shape) * (_CLOSE_MATCH + 2 * count / np.count_nonzero(free))
            if self.has_shape or distances[self.move] > close:
                draws |= {move: copy(move) for move in self._proposals}
                distances |= {move: self._mismatch(draws[move]) for move in self._proposals}
            self.move = min(distances, key=distances.__getitem__)
        best = [draws[self.move]]
        if self.move.modes and len(np.unique(best[0].gaps)) < MIN_GAPS:
            best += [copy(self.move) for _ in range(_DRAWS_OF_FEW - 1)]
        return min(best, key=self._mismatch) if len(best) > 1 else best[0]

    def _mismatch(self, hidden: Hidden) -> float:
        if not len(hidden.places):
            return np.inf
        cells = self._data.indices_of(hidden.places)
        some = cells[_some(np.arange(len(cells)), _CENSUS_CELLS, self._rng)]
        distance = mismatch(self._census.without(hidden.places, cells).columns(some), self._target)
        if (k := self._variables) is not None:
            own, real = (
                np.bincount(c[:, k], minlength=self._data.shape[k]) / len(c)
                for c in (some, self._real)
            )
            distance += _OTHER_VARIABLE_PENALTY * np.abs(own - real).sum() / 2
        return distance


def _some(items: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    if len(items) <= most:
        return items
    return items[np.sort(rng.choice(len(items), most, replace=False, shuffle=False))]


def _joined(
    parts: Sequence[tuple[int, Hidden]],
    data: Observations,
    census: Census,
    findings: Findings,
    most: int,
    rng: np.random.Generator,
) -> Rehearsal:
    places = np.concatenate([part.places for _, part in parts])
    gaps = np.concatenate([part.gaps * len(parts) + i for i, (_, part) in enumerate(parts)])
    roles = np.concatenate([np.full(len(part.places), role) for role, part in parts])
    hidden = places
    if findings.symmetric:
        hidden = np.union1d(places, symmetry.partners(data, places, findings.shared))
    kept = _some(np.arange(len(places)), most, rng)
    rest = census.without(hidden, data.indices_of(hidden))
    return Rehearsal(hidden, places[kept], gaps[kept], roles[kept], rest)


def _gathered(
    each: Sequence[Rehearsal],
    moves: Sequence[Move],
    data: Observations,
    census: Census,
    masks: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> Rehearsals:
    cells = [data.indices_of(own.scored) for own in each]
    columns = np.hstack([own.census.columns(at) for own, at in zip(each, cells)])
    classes = np.concatenate([own.census.classes(at) for own, at in zip(each, cells)])
    numbers = np.concatenate([own.gaps * len(each) + turn for turn, own in enumerate(each)])
    roles = np.concatenate([own.roles for own in each])
    real = _some(np.flatnonzero(masks[0]), 4 * _CENSUS_CELLS, rng)
    real_gaps, absent_share, unlike_share = data.indices_of(real), 0.0, 0.0
    if census.known is None:  # nothing is known of an entity with no entry
        absent_share = 1 - float(np.prod([np.mean(counts > 0) for counts in census.counts]))
    elif len(real):
        absent_share = np.count_nonzero(masks[1]) / np.count_nonzero(masks[0])
        own, seen = np.array(census.columns(real_gaps)).T, columns[:, roles == GAP]
        beyond = np.maximum(seen.min(axis=1) - own, own - seen.max(axis=1))[:, len(data.shape) :]
        unlike_share = float(np.mean((beyond > _OUT_OF_RANGE).any(axis=1) & ~masks[1].flat[real]))
    gaps = np.unique(numbers, return_inverse=True)[1]
    about = columns, classes, real_gaps, absent_share, unlike_share
    return Rehearsals(each, moves, np.concatenate(cells), gaps, roles, *about)
