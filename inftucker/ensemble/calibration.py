"""By how much each cell's error bar is stretched, judged on cells that the fit did not see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from inftucker.data import gaps
from inftucker.data.observations import along

_LEVEL = 0.9  # of the intervals that are made right
_N_BINS = 7
_PRIOR_CELLS = 30.0  # that show no need of correction, added to each bin's
_GAP_POWER = 0.35  # n cells of one gap count as n to this power
_LEAST_PER_ENTITY = 3  # errors on average, for a mode's entities to be told apart
_PRIOR_COUNTS = np.geomspace(1, 1000, 10)
_REACH = 4.0  # the largest correction, as a logarithm


class Errors(NamedTuple):
    """Predictions for hidden cells: each one's error in its own standard deviations, and more."""

    sizes: np.ndarray
    levels: np.ndarray  # the latent means
    kinds: np.ndarray
    gaps: np.ndarray
    cells: np.ndarray
    were_seen: np.ndarray  # by the learning, though not by the solve

    def take(self, rows: np.ndarray) -> "Errors":
        return Errors(*(column[rows] for column in self))


@dataclass(frozen=True)
class Calibration:
    """The log stretch is a curve in the level, one for each kind of gap, plus a term per entity.

    Empty slices get no such terms: their variances already come from errors cell by cell.
    """

    knots: np.ndarray
    curves: np.ndarray  # (kinds, knots)
    entities: dict[int, np.ndarray]
    kinds: np.ndarray | None = None  # of every cell; None if all count as scattered

    @classmethod
    def of(cls, errors: Errors, shape: Sequence[int]) -> "Calibration":
        """Fit each part in turn to what the ones before leave."""
        shares = (np.arange(2 * _N_BINS - 1) + 1) / (2 * _N_BINS)
        marks = np.quantile(errors.levels, shares)
        knots, edges = marks[::2] + 1e-9 * np.arange(_N_BINS), marks[1::2]
        curves, entities = np.zeros((gaps.FIBRE + len(shape), _N_BINS)), {}
        is_slice = errors.kinds == gaps.SLICE
        rest = errors.take(~is_slice)
        if len(rest.sizes):
            for k in np.argsort(shape, kind="stable").tolist():
                if (found := _entity_terms(rest, k, shape[k])) is not None:
                    entities[k], rest = found[0], _shrunk(rest, found[1])
            rest = _without_optimism(rest)
            curves[:] = _curve(rest, knots, edges, _PRIOR_CELLS / 3)
            rest = _shrunk(rest, np.interp(rest.levels, knots, curves[0]))
        curves[gaps.SLICE] = 0
        for kind in np.unique(errors.kinds):
            own = errors.take(is_slice) if kind == gaps.SLICE else rest.take(rest.kinds == kind)
            curves[kind] += _curve(own, knots, edges, _PRIOR_CELLS / 2)
        return cls(knots, curves, entities)

    def stretch(
        self, levels: np.ndarray, cells: np.ndarray | None, kinds: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the factor at (n, K) `cells`, or on the whole grid, given their latent means."""
        if kinds is None and self.kinds is not None:
            kinds = self.kinds if cells is None else self.kinds[tuple(cells.T)]
        logs = np.interp(levels, self.knots, self.curves[gaps.SCATTERED])
        for kind in range(1, 0 if kinds is None else len(self.curves)):
            if (own := np.asarray(kinds == kind)).any():
                logs[own] = np.interp(levels[own], self.knots, self.curves[kind])
        for k, terms in self.entities.items():
            own = along(terms, k, levels.ndim) if cells is None else terms[cells[:, k]]
            np.add(logs, own, out=logs, where=True if kinds is None else kinds != gaps.SLICE)
        return np.exp(np.clip(logs, -_REACH, _REACH, out=logs), out=logs)

    def for_new(self, mode: int, kinds: np.ndarray) -> "Calibration":
        """Return the calibration of new slices of `mode`, whose gaps are of these `kinds`."""
        entities = {k: terms for k, terms in self.entities.items() if k != mode}
        # Not knowing an entity's term is as good as a wider distribution.
        doubt = 0.5 * float(np.var(self.entities.get(mode, 0.0)))
        return replace(self, curves=self.curves + doubt, entities=entities, kinds=kinds)


def _shrunk(errors: Errors, logs: np.ndarray) -> Errors:
    return errors._replace(sizes=errors.sizes * np.exp(-logs))


def _counts(errors: Errors, bins: np.ndarray, n_bins: int) -> np.ndarray:
    """How many independent errors each bin is worth."""
    pairs, sizes = np.unique(errors.gaps * n_bins + bins, return_counts=True)
    return np.bincount(pairs % n_bins, sizes**_GAP_POWER, n_bins)


def _excess(errors: Errors, bins: np.ndarray, n_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the stretch that each bin's intervals need, and its count."""
    logs = np.zeros(n_bins)
    for number in range(n_bins):
        if len(sizes := np.sort(errors.sizes[bins == number])):
            # Of n errors, the k-th is exceeded by the next with a chance of 1 − k/(n + 1).
            reach = np.interp(_LEVEL * (len(sizes) + 1) - 1, np.arange(len(sizes)), sizes)
            logs[number] = np.log(max(reach / ndtri((1 + _LEVEL) / 2), 0.05))
    return logs, _counts(errors, bins, n_bins)


def _curve(errors: Errors, knots: np.ndarray, edges: np.ndarray, prior_cells: float) -> np.ndarray:
    """One stretch for all, then one more for each bin of the level."""
    (overall,), (count,) = _excess(errors, np.zeros(len(errors.sizes), int), 1)
    logs, counts = _excess(errors, np.searchsorted(edges, errors.levels), len(knots))
    shape = (logs - overall) * counts / (counts + _PRIOR_CELLS)
    shaped = _shrunk(errors, np.interp(errors.levels, knots, shape))
    (overall,), _ = _excess(shaped, np.zeros(len(errors.sizes), int), 1)
    return shape + overall * count / (count + prior_cells)


def _without_optimism(errors: Errors) -> Errors:
    """Enlarge the errors of cells that the learning saw, to match unseen ones of their kind."""
    logs = np.zeros(len(errors.sizes))
    for kind in np.unique(errors.kinds):
        is_own = errors.kinds == kind
        own = errors.take(is_own)
        if own.were_seen.any() and not own.were_seen.all():
            (unseen, seen), (count, _) = _excess(own, own.were_seen.astype(int), 2)
            logs[is_own] = max(unseen - seen, 0) * count / (count + _PRIOR_CELLS / 2)
    return _shrunk(errors, -logs * errors.were_seen)


def _entity_terms(errors: Errors, mode: int, length: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each entity's log error size, and that for each error had its own gap been left out.

    The sizes are shrunk by as much as best predicts a gap from the entity's other gaps.
    """
    if length < 2 or len(errors.sizes) < _LEAST_PER_ENTITY * length:
        return None
    pairs, pair_of, sizes = np.unique(
        errors.gaps * length + errors.cells[:, mode], return_inverse=True, return_counts=True
    )
    entities, weights = pairs % length, sizes**_GAP_POWER
    means = np.bincount(pair_of, errors.sizes) / sizes
    usual = np.bincount(entities, means) / np.maximum(np.bincount(entities), 1)
    logs = np.log(means + 0.1 * usual[entities] + 1e-3)  # an error near 0 is only luck
    logs -= np.average(logs, weights=weights)
    totals, counts = (np.bincount(entities, terms, length) for terms in (weights * logs, weights))
    others, other_counts = totals[entities] - weights * logs, counts[entities] - weights
    losses = [weights @ (logs - others / (other_counts + prior)) ** 2 for prior in _PRIOR_COUNTS]
    # A gain of a few errors' worth is what chance gives.
    if min(losses) > weights @ logs**2 * (1 - 4 / len(pairs)):
        return None
    prior = _PRIOR_COUNTS[np.argmin(losses)]
    return totals / (counts + prior), (others / (other_counts + prior))[pair_of]
