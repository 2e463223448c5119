"""The self-check: set cells aside, then weigh the engines, correct the error bars and score."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from inftucker.candidates.base import Moments, Outcome, Rehearsal
from inftucker.data import baselines, gaps, symmetry
from inftucker.data.gaps import Hidden
from inftucker.data.observations import Observations
from inftucker.detect.survey import Slices
from inftucker.ensemble.calibration import Calibration, Errors
from inftucker.ensemble.fitted import Readout
from inftucker.ensemble.plan import Plan
from inftucker.ensemble.validation import Validation
from inftucker.likelihoods import RealNoise
from inftucker.likelihoods.predictive import ScaledPredictive

_MOST_LISTED = 50_000  # cells set aside from a list
_FURTHER_SHARE = 0.1
_ENOUGH_GAPS, _ENOUGH_CELLS, _MOST_FURTHER = 60, 800, 3
_MOST_ERRORS = 6_000  # of one kind, that the error bars are corrected by
_CLOSE = 1.05  # times an engine's RMSE
_PRIOR_GAPS = 15.0  # that lean a blend towards equal weights
_LEAST_SCORED, _MOST_SCORED = 20, 10_000


class Rows(NamedTuple):
    """Hidden values, by flat position, with their latent moments."""

    places: np.ndarray
    gaps: np.ndarray
    kinds: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    were_seen: np.ndarray
    are_scored: np.ndarray

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(*(column[rows] for column in self))


class Check:
    """`data` have one value per cell, in the model's units."""

    def __init__(
        self, data: Observations, plan: Plan, is_real: bool, rng: np.random.Generator
    ) -> None:
        self._data, self._plan, self._rng = data, plan, rng
        known = ~np.isnan(data.cells[0])
        self._exact = known if data.censored is None else known & (data.censored == 0)
        free, self.kinds, total = self._exact.copy(), None, np.count_nonzero(self._exact)
        pattern = gaps.Pattern(~known, plan.axes) if data.entries is None else None
        self._mix: np.ndarray = np.ones(1)  # the real gaps' cells of each kind
        if pattern is not None:
            self.kinds = pattern.kinds
            self._mix = np.bincount(self.kinds[~known], minlength=1)

        def hide(share: float) -> Hidden:
            count = max(round(share * total / (1 + plan.symmetric)), 1)
            if pattern is None:
                hidden = gaps.scattered(free, min(count, _MOST_LISTED), rng)
            else:
                hidden = pattern.copy_onto(free, count, rng)
            hidden = self._with_mirrors(hidden) if plan.symmetric else hidden
            free.flat[hidden.places] = False
            return hidden

        self.hidden = [first := hide(plan.validation)]
        if is_real and plan.may_grow and self._has_few_gaps(first):
            more = hide(plan.validation)
            more = more._replace(gaps=more.gaps + first.gaps.max(initial=0) + 1)
            self.hidden = [Hidden(*map(np.concatenate, zip(first, more)))]
        # Where cells are few, more are hidden from a solve alone, which costs little.
        for _ in range(_MOST_FURTHER if pattern is not None else 0):
            if sum(map(len, self.trials)) < (_ENOUGH_CELLS if is_real else _LEAST_SCORED):
                self.hidden.append(hide(_FURTHER_SHARE))
        self.hidden = [hidden for hidden in self.hidden if len(hidden.places)]

    def _with_mirrors(self, hidden: Hidden) -> Hidden:
        more = np.setdiff1d(
            symmetry.partners(self._data, hidden.places, self._plan.shared), hidden.places
        )
        extra = np.arange(len(more)) + hidden.gaps.max(initial=0) + 1, np.zeros(len(more), np.uint8)
        return Hidden(*map(np.concatenate, zip(hidden, (more, *extra))))

    def _has_few_gaps(self, hidden: Hidden) -> bool:
        """Whether a kind that much of what is missing belongs to has few gaps among `hidden`."""
        kinds = hidden.kinds[np.unique(hidden.gaps, return_index=True)[1]]
        counts = np.bincount(kinds, minlength=len(self._mix))[: len(self._mix)]
        is_common = (self._mix > 0.4 * self._mix.sum()) & (counts > 0)
        is_common[gaps.SCATTERED] = False
        return bool((counts[is_common] < _ENOUGH_GAPS).any())

    @property
    def trials(self) -> list[np.ndarray]:
        return [hidden.places for hidden in self.hidden]

    def is_close(self, outcome: Outcome) -> bool:
        """Whether plain interpolation does nearly as well as an engine on the cells set aside."""
        places, axes = self.hidden[0].places, self._plan.axes
        coordinates = {k: axis.coordinates for k, axis in axes.items()}
        cells, truths = self._data.indices_of(places), self._data.cells[0].flat[places]
        plain = baselines.predict(self._data.without(places), cells, list(axes), coordinates)
        own = outcome.noise.moments(*outcome.trials[0])[0]
        misses = [
            outcome.noise.encode(guess) - outcome.noise.encode(truths)
            for guess in (plain["interpolation"], own)
        ]
        chance = 2 / math.sqrt(len(np.unique(self.hidden[0].gaps)))
        return bool(np.linalg.norm(misses[0]) < max(_CLOSE, 1 + chance) * np.linalg.norm(misses[1]))

    def weights(self, outcomes: Sequence[Outcome]) -> np.ndarray:
        """Return each of two engines' share, for each kind of gap, that gives the least error."""
        hidden, (first, second) = self.hidden[0], (o.trials[0][0] for o in outcomes)
        truths = outcomes[0].noise.encode(self._data.cells[0].flat[hidden.places])
        apart, missed = second - first, truths - first

        def share(rows: np.ndarray, prior: float) -> float:
            count, mass = len(np.unique(hidden.gaps[rows])), apart[rows] @ apart[rows]
            best = np.clip(apart[rows] @ missed[rows] / mass, 0, 1) if mass > 0 else prior
            return (count * best + _PRIOR_GAPS * prior) / (count + _PRIOR_GAPS)

        overall = share(np.ones(len(truths), bool), 0.5)
        n_kinds = gaps.FIBRE + len(self._data.shape)
        shares = np.array([share(hidden.kinds == kind, overall) for kind in range(n_kinds)])
        if not (hidden.kinds == gaps.SLICE).any():  # the first engine's are kriged
            shares[gaps.SLICE] = 0
        return np.array([1 - shares, shares])

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """Return each engine's mean weight over the real gaps."""
        return np.average(weights[:, : len(self._mix)], axis=1, weights=self._mix + 1e-9)

    def judge(
        self,
        trials: Sequence[Moments],
        rehearsals: Sequence[Rehearsal],
        readout: Readout,
        original: Observations,
    ) -> tuple[Readout, Validation, str | None]:
        """Return the corrected readout, the scores, and a baseline that clearly beat the fit.

        `original` is the data in the user's units.
        """
        rows, calibration = self._rows(trials, rehearsals), None
        scored = np.flatnonzero(rows.are_scored)
        scored = np.sort(self._rng.permutation(scored)[:_MOST_SCORED])
        own, cells = rows.take(scored), self._data.indices_of(rows.places[scored])
        values = original.cells[0].flat[own.places]
        values = np.maximum(values, 0) if readout.noise.is_binary else values
        predictive, ranks = readout.predictive((own.mean, own.variance), cells), None
        if isinstance(predictive, ScaledPredictive):
            errors, stretch = self._errors(rows, readout), np.ones(len(cells))
            is_odd = rows.gaps % 2 == 1
            for half in (is_odd, ~is_odd) if is_odd.any() and not is_odd.all() else ():
                chosen = self._thinned(rows, ~half, _MOST_ERRORS // 3)
                other = Calibration.of(errors.take(chosen), original.shape)
                here = half[scored]
                stretch[here] = other.stretch(own.mean[here], cells[here], own.kinds[here])
            chosen = self._thinned(rows, np.ones_like(is_odd), _MOST_ERRORS)
            calibration = self._calibration(errors.take(chosen))
            predictive = replace(
                predictive, stretch=stretch, variance=self._with_errors(own, readout)
            )
            ranks = predictive.ranks(values)
        inside = predictive.covers(values, 0.9)
        guesses = {"model": predictive.expectation()}
        if readout.noise.has_baselines:
            guesses |= self._baselines(original, rows.places[rows.are_scored], cells, readout)
        unit, weights = self._units(original, cells), self._row_weights(own.kinds)
        misses = {
            name: readout.noise.misses(guess, values) / unit for name, guess in guesses.items()
        }
        size = max(np.abs(miss).max() for miss in misses.values()) or 1.0
        squares = {name: np.square(miss / size) for name, miss in misses.items()}
        scores = {
            name: float(size * math.sqrt(weights @ square)) for name, square in squares.items()
        }
        winners = [
            n
            for n in scores
            if _clearly_less(weights * squares[n], weights * squares["model"], own.gaps)
        ]
        rmse, n_gaps = scores.pop("model"), len(np.unique(own.gaps))
        validation = Validation(
            rmse, float(weights @ inside), scores, n_gaps, cells, values, guesses["model"], ranks
        )
        return (
            replace(readout, calibration=calibration),
            validation,
            min(winners, key=scores.__getitem__, default=None),
        )

    def _rows(self, trials: Sequence[Moments], rehearsals: Sequence[Rehearsal]) -> Rows:
        parts: list[Rows] = []
        for number, (hidden, moments) in enumerate(zip(self.hidden, trials)):
            were_seen = np.full(len(hidden.places), number > 0)
            is_needed = sum(len(part.places) for part in parts) < _LEAST_SCORED
            parts.append(Rows(*hidden, *moments, were_seen, ~were_seen | is_needed))
        for rehearsal in rehearsals:
            places, numbers, mean, variance, is_apart = (
                c[self._exact.flat[rehearsal.places]] for c in rehearsal
            )
            kinds = np.full(len(places), gaps.SLICE, np.uint8)
            parts.append(
                Rows(places, numbers, kinds, mean, variance, np.zeros(len(places), bool), is_apart)
            )
        first = 0
        for number, part in enumerate(parts):
            numbers = np.unique(part.gaps, return_inverse=True)[1]
            parts[number], first = (
                part._replace(gaps=first + numbers),
                first + numbers.max(initial=0) + 1,
            )
        return Rows(*map(np.concatenate, zip(*parts)))

    def _thinned(self, rows: Rows, wanted: np.ndarray, most: int) -> np.ndarray:
        sources = (np.flatnonzero(wanted & (rows.kinds == kind)) for kind in np.unique(rows.kinds))
        return np.concatenate([self._rng.permutation(source)[:most] for source in sources])

    def _with_errors(self, rows: Rows, readout: Readout) -> np.ndarray:
        """The latent variances, and the values' own known errors."""
        assert isinstance(readout.noise, RealNoise)
        known = self._data.variances
        return rows.variance + (
            0 if known is None else known.flat[rows.places] / readout.noise.unit**2
        )

    def _errors(self, rows: Rows, readout: Readout) -> Errors:
        cells = self._data.indices_of(rows.places)
        scale, noise = readout.scale.at(cells, 0), readout.noise
        assert isinstance(noise, RealNoise)
        variance = self._with_errors(rows, readout)
        centre = noise.moments(rows.mean, variance)[0]
        spread = (noise.quantile(0.95, rows.mean, variance) - centre) / ndtri(0.95)
        # A value at a bound is met by any mean beyond it.
        sizes = (
            np.abs(self._data.cells[0].flat[rows.places] - np.clip(centre, *scale.ends())) / spread
        )
        # A quantile of a few gaps falls short of the next gap's errors.
        for kind in np.unique(rows.kinds[rows.kinds != gaps.SCATTERED]):
            sizes[rows.kinds == kind] *= 1 + 1 / (len(np.unique(rows.gaps[rows.kinds == kind])) + 2)
        return Errors(sizes, rows.mean, rows.kinds, rows.gaps, cells, rows.were_seen)

    def _calibration(self, errors: Errors) -> Calibration:
        calibration = replace(Calibration.of(errors, self._data.shape), kinds=self.kinds)
        if not self._plan.symmetric:
            return calibration
        modes, entities = self._plan.shared, dict(calibration.entities)
        terms = np.mean([entities.get(k, np.zeros(self._data.shape[k])) for k in modes], axis=0)
        curves = calibration.curves.copy()
        curves[gaps.FIBRE :] = curves[gaps.FIBRE :].mean(axis=0)
        return replace(calibration, curves=curves, entities=entities | {k: terms for k in modes})

    def _baselines(
        self, original: Observations, hidden: np.ndarray, cells: np.ndarray, readout: Readout
    ) -> dict[str, np.ndarray]:
        rest, axes = original.without(hidden), self._plan.axes
        if readout.noise.is_binary:
            rest = rest.with_values(np.maximum(rest.cells[0], 0))
        return baselines.predict(
            rest, cells, list(axes), {k: a.coordinates for k, a in axes.items()}
        )

    def _units(self, original: Observations, cells: np.ndarray) -> np.ndarray | float:
        """Each cell's variable's standard deviation, or 1."""
        k = self._plan.scale
        if k is None or not self._plan.has_variables:
            return 1.0
        spreads = Slices.of(original, original.cells[0], k, is_robust=False).spreads
        return np.where(spreads > 0, spreads, 1)[cells[:, k]]

    def _row_weights(self, kinds: np.ndarray) -> np.ndarray:
        """Weights that give rehearsed slices their share of the real gaps. They sum to 1."""
        is_slice, mix = kinds == gaps.SLICE, np.append(self._mix, np.zeros(gaps.FIBRE))
        if is_slice.all() or not is_slice.any():
            return np.full(len(kinds), 1 / len(kinds))
        share = mix[gaps.SLICE] / mix.sum()
        return np.where(is_slice, share / is_slice.sum(), (1 - share) / (~is_slice).sum())


def _clearly_less(own: np.ndarray, other: np.ndarray, numbers: np.ndarray) -> bool:
    """Whether `own` sums to a tenth less than `other`, and not by the chance of the gaps."""
    gains = np.bincount(np.unique(numbers, return_inverse=True)[1], other - own)
    return bool(
        own.sum() < 0.9 * other.sum() and gains.sum() > 2 * np.sqrt(len(gains)) * gains.std()
    )
