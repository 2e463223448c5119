"""Choosing observed cells to hide, so that they stand as the real gaps stand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inftucker.data import symmetry
from inftucker.data.observations import Observations
from inftucker.detect.findings import Findings
from inftucker.ensemble import futures, layers
from inftucker.ensemble.census import Census
from inftucker.ensemble.copier import CENSUS_CELLS, MIN_CELLS, MIN_GAPS, Copier, some
from inftucker.ensemble.layers import Layer
from inftucker.ensemble.moves import Hidden, Move, scattered

# What a hidden cell stands for: a real gap; an absent cell (see layers.py); or a lone cell, so
# that the error bars also suit observed cells and new slices.
GAP, ABSENT, LONE = range(3)

MAX_SHARE, MIN_SHARE = 0.12, 0.05  # of the known cells, in one rehearsal
ENOUGH_GAPS, ENOUGH_CELLS = 300, 3000  # for a share below the largest
MAX_REHEARSALS = 3  # where one has too few gaps
MAX_SCORED = 10_000
MAX_HIDDEN_ENTRIES = 50_000
MAX_LONE_CELLS, MAX_LONE_SHARE = 400, 0.1
_ABSENT_SHARE = np.array(
    [0.1, 0.3]
)  # the least and most copies of absent cells, over those of gaps
_OUT_OF_RANGE = 1.0  # by which a logarithm in a gap's census may pass the rehearsed ones

Parts = list[tuple[int, Hidden]]  # each with its role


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
    asked: np.ndarray | None = None,
) -> Rehearsals | None:
    """Plan rehearsals that each hide this `share` of the known cells, or one that suits the data.

    `data` have one value per cell. Only gaps in the cells `asked` for are copied. Return None if
    no cell can be hidden.
    """
    free = ~np.isnan(data.cells[0])
    free &= True if data.censored is None else data.censored == 0
    missing = np.zeros_like(free) if census.known is None else ~census.known
    missing = missing if asked is None or census.known is None else missing & asked
    absent = layers.absent_cells(missing, findings) if missing.any() else missing
    total = np.count_nonzero(free) / (1 + findings.symmetric)
    others, ahead, moves = missing.copy(), Parts(), list[Move]()
    if missing.any() and missing.ndim > 1 and not findings.symmetric:
        for future in futures.find(data, free, findings.axes, share):
            others &= ~future.gaps
            ahead.append((GAP, future.copy))
            moves.append(Move((future.mode,)))
    drawn = list[Parts]()
    if not ahead or np.count_nonzero(others) > layers.MIN_LAYER_SHARE * np.count_nonzero(missing):
        copiers = [
            (role, Copier(data, census, layer, findings.units.mode, rng))
            for role, layer in _layers(others, absent & others, findings.units.mode)
        ]
        count = share * total if share else _usual_count(copiers, total)
        count = int(min(count, MAX_HIDDEN_ENTRIES) if census.known is None else count)
        most = 1 if share or ahead else MAX_REHEARSALS
        drawn = _repeated(copiers, free, count, bool(share), most, bool(findings.placed), rng)
        moves += [copier.move for role, copier in copiers if role == GAP]
    if ahead:  # by itself, as other copies would spoil the ends of the series
        rest = free.copy()
        rest.flat[np.concatenate([own.places for _, own in ahead])] = False
        n_lone = 0 if drawn else min(int(MAX_LONE_SHARE * MIN_SHARE * total), MAX_LONE_CELLS)
        drawn.append([*ahead, (LONE, scattered(rest, n_lone, rng))])
    if not drawn:
        return None
    each = [_joined(own, data, census, findings, MAX_SCORED // len(drawn), rng) for own in drawn]
    return _gathered(each, moves, data, census, (missing, absent), rng)


def _repeated(
    copiers: Sequence[tuple[int, Copier]],
    free: np.ndarray,
    count: int,
    is_required: bool,
    most: int,
    has_sites: bool,
    rng: np.random.Generator,
) -> list[Parts]:
    """Draw up to the `most` rehearsals, until they have enough gaps and cells."""
    used, drawn, n_gaps = np.zeros_like(free), list[Parts](), np.zeros(len(copiers))
    for _ in range(most):
        parts = _drawn(copiers, free, used, count, is_required, rng)
        copies = {i: own for i, (role, own) in enumerate(parts) if role == GAP and len(own.places)}
        if not copies:
            break
        drawn.append(parts)
        for i, hidden in copies.items():
            used.flat[hidden.places] = True
            n_gaps[i] += hidden.n_gaps
        # Empty sites are what their users ask about, so other gaps do not make up for them.
        count_of_gaps = n_gaps[0] if has_sites else n_gaps.sum()
        if count_of_gaps >= MIN_GAPS and np.count_nonzero(used) >= MIN_CELLS:
            break
    return drawn


def _layers(missing: np.ndarray, absent: np.ndarray, scaled: int | None) -> list[tuple[int, Layer]]:
    n_gaps = np.count_nonzero(missing)
    # Where there are hardly any other gaps, the copies of these are all that can be reported on.
    if not absent.any() or np.count_nonzero(absent) > (1 - layers.MIN_LAYER_SHARE) * n_gaps:
        return [(GAP, layer) for layer in layers.split(missing, missing, scaled)]
    others = layers.split(missing, missing & ~absent, scaled)
    return [*((GAP, layer) for layer in others), (ABSENT, Layer(absent, absent))]


def _usual_count(copiers: Sequence[tuple[int, Copier]], total: float) -> float:
    """The cells to hide of a `total`: as few as give enough separate gaps."""
    largest = max((copier for role, copier in copiers if role == GAP), key=lambda own: own.size)
    enough = max(ENOUGH_GAPS * largest.usual_gap_size(), ENOUGH_CELLS)
    return min(max(enough, MIN_SHARE * total), MAX_SHARE * total)


def _drawn(
    copiers: Sequence[tuple[int, Copier]],
    free: np.ndarray,
    used: np.ndarray,
    count: int,
    is_required: bool,
    rng: np.random.Generator,
) -> Parts:
    """Hide up to `count` cells, shared among the layers as the real gaps are."""
    n_lone = min(int(MAX_LONE_SHARE * count), MAX_LONE_CELLS)
    n_lone *= any(copier.has_shape for _, copier in copiers)
    sizes = np.array([max(copier.size, 1) for _, copier in copiers], float)
    largest = np.argmax([size * (role == GAP) for size, (role, _) in zip(sizes, copiers)])
    if copiers[-1][0] == ABSENT:
        sizes[-1] = np.clip(sizes[-1], *_ABSENT_SHARE * sizes[:-1].sum())
    free, parts = free.copy(), []
    for i, (role, copier) in enumerate(copiers):
        most = int(sizes[i] / sizes.sum() * (count - n_lone))
        counts = (
            most if is_required else MIN_CELLS,
            most,
            count if i == largest else min(2 * most, count),
        )
        parts.append((role, hidden := copier.draw(free, used, counts)))
        free.flat[hidden.places] = False
    return [*parts, (LONE, scattered(free, n_lone, rng))]


def _joined(
    parts: Parts,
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
    kept = some(np.arange(len(places)), most, rng)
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
    real = some(np.flatnonzero(masks[0]), 4 * CENSUS_CELLS, rng)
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
