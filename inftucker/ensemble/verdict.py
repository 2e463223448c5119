"""What the rehearsals decide: who stays, with what weights and error bars, and how good that is.

Each half of the gaps is judged by weights and error bars that were learned on the other half.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from inftucker.ensemble import totals, weights
from inftucker.ensemble.census import Census
from inftucker.ensemble.contest import MIN_WEIGHT, Contest, Trial
from inftucker.ensemble.error_bars import Errors, Even, Regression
from inftucker.ensemble.evidence import Evidence
from inftucker.ensemble.members import Ensemble
from inftucker.ensemble.readout import Readout
from inftucker.ensemble.rehearsals import GAP, LONE
from inftucker.ensemble.totals import Tie
from inftucker.ensemble.weights import Misses, Weights
from inftucker.likelihoods import RealNoise
from inftucker.likelihoods.predictive import Predictive, ScaledPredictive

_SURE_WEIGHT = 0.95  # in some real gap, for which a candidate stays however small its mean share
_DUE_FALL = 0.97  # of the gaps' standard deviations, from a draft to the final fit
_MAX_REGRESSED = 5000
_MIN_NUMBERS = 10  # among the rehearsed cells of a mixed tensor, to learn error bars from
_DISCRETE_FACTORS = 2.0 ** np.array([-1.5, -1, -0.5, 0, 0.5, 1])
_MAX_DISCRETE_CELLS = 4000

Halves = list[tuple[np.ndarray, np.ndarray]]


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
    count = 0 if mode is None else contest.task.data.shape[mode]
    is_specialist = np.array([trial.candidate.is_specialist(contest.task) for trial in trials])
    return Weights.fit(misses, is_engine, mode, count, is_specialist)


def judge(
    contest: Contest, choice: Choice, evidence: Evidence, ensemble: Ensemble, readout: Readout
) -> Verdict:
    """Learn the error bars of the `ensemble`, which is the chosen trials' final fit."""
    rehearsals, findings = contest.rehearsals, contest.task.findings
    if not isinstance(readout.noise, RealNoise):
        readout = replace(readout, error_bars=_best_factor(evidence, readout, contest.truth.values))
        return Verdict(readout, [], readout.predictive(evidence))

    data, places = contest.task.data, rehearsals.places
    drift = _drift(choice, ensemble, rehearsals.real_gaps)
    claimed = replace(readout, dof=None, repeat_variance=0.0).predictive(evidence)
    assert isinstance(claimed, ScaledPredictive)
    known = 0 if data.variances is None else data.variances.flat[places] / readout.noise.unit**2
    claimed = replace(
        claimed, variance=claimed.variance + known, stretch=claimed.stretch * np.exp(drift[0])
    )
    centre, reach = claimed.centre_and_reach(0.95)
    # A value at a bound is met by any mean beyond it.
    signed = data.cells[0].flat[places] - np.clip(centre, *claimed.scale.ends())
    spread, columns = reach / ndtri(0.95), np.array(evidence.columns(), float)
    columns[: len(drift)] += drift[:, None]
    about = rehearsals.gaps, rehearsals.cells.T, rehearsals.classes, rehearsals.roles
    errors = Errors(np.abs(signed) / spread, evidence.mean, columns, *about)
    is_number = ~contest.truth.has_classes
    if not is_number.all() and np.count_nonzero(is_number & (errors.roles == GAP)) < _MIN_NUMBERS:
        return Verdict(readout, [], claimed)
    numbers, unseen = errors.take(np.flatnonzero(is_number)), np.ones(len(signed))
    bars, unseen[is_number] = _error_bars(numbers, data.shape)
    honest = replace(claimed, stretch=claimed.stretch * unseen)
    if findings.symmetric:
        return Verdict(replace(readout, error_bars=bars.mirrored(findings.shared)), [], honest)
    ties = _ties(contest, signed, spread * bars.on(errors))
    return Verdict(replace(readout, error_bars=bars), ties, honest)


def rehearsed_evidence(contest: Contest, choice: Choice) -> Evidence:
    """Return the chosen trials' guesses, each half weighed as the other half says."""
    rehearsals, misses, task = contest.rehearsals, choice.misses, contest.task
    moments = [trial.moments for trial in choice.trials]
    shares = np.array(choice.weights.at(misses.classes, misses.entities))
    for own, other in _halves(rehearsals.gaps, rehearsals.roles) if len(moments) > 1 else ():
        found = _weights(contest, choice.trials, misses.take(other))
        shares[:, own] = found.at(misses.classes[own], misses.entities[own])
    # The two cells of a symmetric pair differ in their census, and must not in their error bars.
    census = rehearsals.columns * (not task.findings.symmetric)
    evidence = Evidence(moments, list(shares), rehearsals.cells, lambda: list(census))
    return replace(evidence, chances=lambda _: [trial.chances for trial in choice.trials])


def _drift(choice: Choice, ensemble: Ensemble, real_gaps: np.ndarray) -> np.ndarray:
    """How far the members' part of the evidence has moved in the real gaps since the drafts.

    Some fall of the standard deviation is due to the cells that came back. The rest, as the members
    settle, is no part of what the rehearsed errors say about the final error bars.
    """
    if not len(real_gaps):
        return np.zeros(1)
    final = replace(ensemble.evidence(real_gaps), census=list)
    draft = replace(final, moments=[trial.real for trial in choice.trials])
    drift = np.mean(np.subtract(final.columns(), draft.columns()), axis=1, dtype=float)
    drift[0] -= np.clip(drift[0], np.log(_DUE_FALL), 0)
    return drift


def _error_bars(errors: Errors, shape: Sequence[int]) -> tuple[Regression, np.ndarray]:
    """Return the error bars, and each error's stretch as fitted to the other half."""

    def fitted(rows: np.ndarray) -> Regression:
        return Regression.fit(errors.take(rows[:: len(rows) // _MAX_REGRESSED + 1]), shape)

    bars = fitted(np.arange(len(errors.sizes)))
    if not (halves := _halves(errors.gaps, errors.roles)):
        return bars, bars.on(errors)
    unseen = np.empty(len(errors.sizes))
    for own, other in halves:
        unseen[own] = fitted(other).on(errors.take(own))
    return bars, unseen


def _halves(gaps: np.ndarray, roles: np.ndarray) -> Halves:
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
    rehearsals, found, smaller = contest.rehearsals, [], list[totals.Grouped]()
    each, rows = rehearsals.each, (rehearsals.roles != LONE) & ~contest.truth.has_classes
    cells = np.split(rehearsals.cells, np.cumsum([len(own.scored) for own in each])[:-1])
    for tie in totals.groupings(each[0].census):
        numbers = np.concatenate(
            [tie.numbers(own.census, cells[i]) * len(each) + i for i, own in enumerate(each)]
        )
        correlation = totals.needed(numbers[rows], errors[rows], spreads[rows], smaller)
        if correlation > totals.MIN_CORRELATION:
            smaller.append((numbers[rows], correlation))
            found.append(tie._replace(correlation=correlation))
    return found
