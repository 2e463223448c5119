"""What the rehearsals decide: who stays, with what weights and error bars, and how good that is.

Each half of the gaps is judged by weights and error bars that were learned on the other half.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from inftucker.candidates.base import Moments
from inftucker.ensemble import totals, weights
from inftucker.ensemble.census import Census
from inftucker.ensemble.contest import MIN_WEIGHT, Contest, Trial
from inftucker.ensemble.error_bars import Errors, Even, Regression, log_shortfall
from inftucker.ensemble.evidence import Evidence
from inftucker.ensemble.readout import Readout
from inftucker.ensemble.rehearsals import GAP, LONE
from inftucker.ensemble.totals import Tie
from inftucker.ensemble.weights import Misses, Weights
from inftucker.likelihoods import RealNoise
from inftucker.likelihoods.predictive import Predictive, ScaledPredictive

_SURE_WEIGHT = 0.95  # in some real gap, for which a candidate stays however small its mean share
_MAX_REGRESSED = 5000
_DISCRETE_FACTORS = 2.0 ** np.array([-1.5, -1, -0.5, 0, 0.5, 1])
_MAX_DISCRETE_CELLS = 4000


class Choice(NamedTuple):
    """The trials that stay, an engine first. `shares` are their mean weights in the real gaps."""

    trials: list[Trial]
    misses: Misses
    weights: Weights
    shares: np.ndarray


class Verdict(NamedTuple):
    """The `readout` with its error bars, and the honest `predictive` at the rehearsed cells."""

    readout: Readout
    ties: list[Tie]
    predictive: Predictive


def choose(contest: Contest, census: Census) -> Choice:
    """Drop the trials that earn next to no weight, but for the best engine."""
    trials, misses, real = contest.trials, contest.misses(), contest.rehearsals.real_gaps
    real, mode = real if len(real) else contest.rehearsals.cells, contest.readout.scale.mode
    classes = census.classes(real) if len(contest.rehearsals.real_gaps) else misses.classes
    engines = [i for i, trial in enumerate(trials) if trial.is_engine]
    own = weights.overall(misses.of(engines))
    lead = engines[0] if own[0] >= 3 * MIN_WEIGHT else engines[own.argmax()]
    kept = np.array([lead, *(i for i in range(len(trials)) if i != lead)])
    while True:
        found = _weights(contest, [trials[i] for i in kept], misses.of(kept))
        each = np.array(found.at(classes, 0 if mode is None else real[:, mode]))
        stays = (each.mean(axis=1) >= MIN_WEIGHT) | (each.max(axis=1) >= _SURE_WEIGHT)
        stays[0] = True
        if stays.all():
            return Choice([trials[i] for i in kept], misses.of(kept), found, each.mean(axis=1))
        kept = kept[stays]


def _weights(contest: Contest, trials: Sequence[Trial], misses: Misses) -> Weights:
    mode = contest.readout.scale.mode
    is_engine = np.array([trial.is_engine for trial in trials])
    return Weights.fit(
        misses, is_engine, mode, 0 if mode is None else contest.task.data.shape[mode]
    )


def judge(
    contest: Contest, choice: Choice, moments: Sequence[Moments], readout: Readout
) -> Verdict:
    """Learn the error bars from the chosen trials' `moments` at the rehearsed cells."""
    rehearsals, misses = contest.rehearsals, choice.misses
    halves = _halves(rehearsals.gaps, rehearsals.roles)
    shares = np.array(choice.weights.at(misses.classes, misses.entities))
    for own, other in halves if len(moments) > 1 else ():
        found = _weights(contest, choice.trials, misses.take(other))
        shares[:, own] = found.at(misses.classes[own], misses.entities[own])
    # The two cells of a symmetric pair differ in their census, and must not in their error bars.
    findings = contest.task.findings
    census = rehearsals.columns * (not findings.symmetric)
    evidence = Evidence(moments, list(shares), rehearsals.cells, lambda: list(census))
    if not isinstance(readout.noise, RealNoise):
        readout = replace(readout, error_bars=_best_factor(evidence, readout, contest.truth.values))
        return Verdict(readout, [], readout.predictive(evidence))

    data, places = contest.task.data, rehearsals.places
    claimed = replace(readout, dof=None, repeat_variance=0.0).predictive(evidence)
    assert isinstance(claimed, ScaledPredictive)
    if data.variances is not None:
        known = data.variances.flat[places] / readout.noise.unit**2
        claimed = replace(claimed, variance=claimed.variance + known)
    centre, spread = claimed.centre_and_reach(0.95)
    # A value at a bound is met by any mean beyond it.
    signed = data.cells[0].flat[places] - np.clip(centre, *claimed.scale.ends())
    spread = spread / ndtri(0.95)
    about = (
        np.array(evidence.columns(), float),
        rehearsals.gaps,
        rehearsals.cells.T,
        rehearsals.classes,
    )
    errors = Errors(np.abs(signed) / spread, evidence.mean, *about, rehearsals.roles == LONE)

    def fitted(rows: np.ndarray) -> Regression:
        return Regression.fit(errors.take(rows[:: len(rows) // _MAX_REGRESSED + 1]), data.shape)

    bars = fitted(np.arange(len(places)))
    stretch = own_stretch = bars.at(errors.levels, errors.columns, errors.classes, errors.cells)
    if halves:
        stretch = np.empty(len(places))
        for own, other in halves:
            part = errors.take(own)
            stretch[own] = fitted(other).at(part.levels, part.columns, part.classes, part.cells)
        # What half the gaps fail to foresee of the rest, all of them fail to foresee half as much.
        widening = max(log_shortfall((errors.sizes / stretch)[~errors.is_lone]), 0) / 2
        bars, own_stretch = bars.widened(widening), own_stretch * np.exp(widening)
    bars = bars.mirrored(findings.shared) if findings.symmetric else bars
    ties = [] if findings.symmetric else _ties(contest, signed, spread * own_stretch)
    honest = replace(claimed, stretch=claimed.stretch * stretch)
    return Verdict(replace(readout, error_bars=bars), ties, honest)


def _halves(gaps: np.ndarray, roles: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the rows of each half of the gaps, with those of the other; none for a single gap."""
    is_odd = np.zeros(len(gaps), bool)
    for role in np.unique(roles):
        is_odd[roles == role] = np.unique(gaps[roles == role], return_inverse=True)[1] % 2
    if not is_odd[roles == GAP].any():
        return []
    odd, even = np.flatnonzero(is_odd), np.flatnonzero(~is_odd)
    return [(odd, even), (even, odd)]


def _best_factor(evidence: Evidence, readout: Readout, values: np.ndarray) -> Even:
    """The factor on the latent standard deviations that makes discrete `values` likeliest."""
    rows = slice(None, None, len(values) // _MAX_DISCRETE_CELLS + 1)
    mean, variance = evidence.mean[rows], evidence.variance[rows]
    merits = [
        readout.noise.log_predictive(values[rows], mean, variance * factor**2).sum()
        - 8 * np.log(factor) ** 2
        for factor in _DISCRETE_FACTORS
    ]
    return Even(float(_DISCRETE_FACTORS[np.argmax(merits)]))


def _ties(contest: Contest, errors: np.ndarray, spreads: np.ndarray) -> list[Tie]:
    """The correlations within runs, fibres and slices that the rehearsed totals call for."""
    rehearsals, found = contest.rehearsals, []
    each, rows = rehearsals.each, rehearsals.roles != LONE
    cells = np.split(rehearsals.cells, np.cumsum([len(own.scored) for own in each])[:-1])
    for tie in totals.groupings(each[0].census):
        numbers = np.concatenate(
            [tie.numbers(own.census, cells[i]) * len(each) + i for i, own in enumerate(each)]
        )
        correlation = totals.needed(numbers[rows], errors[rows], spreads[rows])
        if correlation > totals.MIN_CORRELATION:
            found.append(tie._replace(correlation=correlation))
    return found
