"""One weighed fit: rehearse, try the candidates, weigh them, and refit those that stay."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from inftucker.candidates import choice, mixed
from inftucker.candidates.base import Candidate, Fit, Task
from inftucker.candidates.choice import Entrants
from inftucker.candidates.process.entries.partition import degrees_of
from inftucker.data.observations import Observations
from inftucker.detect.units import Units
from inftucker.ensemble import censoring, rehearsals, scoring, verdict
from inftucker.ensemble.census import Census
from inftucker.ensemble.contest import Contest
from inftucker.ensemble.fits import Fits
from inftucker.ensemble.members import Ensemble, Member
from inftucker.ensemble.readout import Readout
from inftucker.ensemble.totals import Tie
from inftucker.ensemble.truth import Truth, spreads_of
from inftucker.ensemble.validation import Validation
from inftucker.inference.progress import Progress
from inftucker.ops._crew import Crew

MAX_RMSE_RATIO_TO_MEANS = 1.2  # of the engine, beyond which the unlikely units are tried too
MIN_LEAD_OF_RIVAL = 1.0  # standard errors, for other units to replace the likeliest


class Setup(NamedTuple):
    """A task, and the readout whose scale put its data in the model's units."""

    task: Task
    readout: Readout


class Outcome(NamedTuple):
    """The `fits` are those of the ensemble's members, and `engine` made the first."""

    task: Task
    engine: Candidate
    fits: Sequence[Fit]
    ensemble: Ensemble
    readout: Readout
    validation: Validation | None = None
    ties: Sequence[Tie] = ()
    notes: dict[str, str] | None = None
    winner: str | None = None  # a baseline that clearly beat the fit


def alone(setup: Setup, engine: Candidate, rng: np.random.Generator, progress: Progress) -> Outcome:
    """Fit one engine, with no rehearsal."""
    fits = [mixed.fit(engine, setup.task, rng, progress)]
    ensemble = Ensemble([Member(engine.name(setup.task), fits[0].posterior, fits[0].noise)])
    return Outcome(setup.task, engine, fits, ensemble, _with_noise_of(ensemble, setup.readout))


def weighed(
    setup: Setup,
    entrants: Entrants,
    original: Observations,
    in_units: Callable[[Units], Setup],
    variables: Sequence[Any],
    crew: Crew,
    rng: np.random.Generator,
    progress: Progress,
) -> Outcome:
    """Fit with rehearsals.

    `original` has the task's cells in the user's units, and `in_units` sets the task up in other
    units. `variables` are the labels of that mode's entities, if there is one.
    """
    task, share = setup.task, setup.task.options.validation
    census = Census.of(task.data, task.axes)
    if task.source is not None:  # the data here may be only a sample
        census = replace(census, counts=degrees_of(task.source, task.data.shape))
    hidden = None if isinstance(share, str) else share
    planned = rehearsals.plan(task.data, census, task.findings, hidden, rng, task.asked)
    if planned is None:
        return alone(setup, entrants.engines[0], rng, progress)
    truth = cache(
        partial(Truth.of, original, task.noise, task.findings, planned, setup.readout.kinds)
    )

    def contest_in(setup: Setup, entrants: Entrants) -> Contest:
        fits = Fits(setup.task, setup.readout.scale, entrants, planned, crew, rng, progress)
        return Contest(*setup, planned, truth, fits)

    def rival_in(units: Units) -> Contest:
        other = in_units(units)
        return contest_in(other, choice.entrants(other.task))

    contest = _in_best_units(contest_in(setup, entrants), rival_in)
    if contest.task is not task:
        task = contest.task
        census = replace(census, spreads=Census.of(task.data, {}).spreads)
        contest.rehearsals = planned.with_spreads(census)
    contest.run()

    chosen = verdict.choose(contest, census)
    jobs = contest.fits.keep_only([trial.candidate for trial in chosen.trials])
    evidence = verdict.rehearsed_evidence(contest, chosen)
    fits = [job.result() for job in jobs]
    names = (trial.candidate.name(task) for trial in chosen.trials)
    members = [Member(name, fit.posterior, fit.noise) for name, fit in zip(names, fits)]
    ensemble = Ensemble(members, chosen.weights, census)
    readout, ties, predictive = verdict.judge(
        contest, chosen, evidence, ensemble, _with_noise_of(ensemble, contest.readout)
    )
    readout = censoring.widened(readout, ensemble, task.data)
    validation, winner = scoring.validation(contest, chosen, predictive, variables)
    notes = scoring.notes(planned, task.mode_names, list(task.axes))
    engine = chosen.trials[0].candidate
    return Outcome(task, engine, fits, ensemble, readout, validation, ties, notes, winner)


def _with_noise_of(ensemble: Ensemble, readout: Readout) -> Readout:
    noise = ensemble.members[0].noise
    assert noise is not None
    return replace(readout, noise=noise, n_effective=ensemble.engine.n_effective)


def _in_best_units(first: Contest, rival_in: Callable[[Units], Contest]) -> Contest:
    """Try the first engine in each reading of the units that is in doubt, and keep the best."""
    readings = first.task.findings.other_units
    rivals = [rival_in(units) for units in readings if units.is_likely]
    for own in (first, *rivals):
        own.fits.start(own.fits.entrants.engines[:1])
    if not rivals:
        first.fits.start_all()
    truth, best = first.truth, first
    first.enter(first.fits.entrants.engines[:1])
    means = truth.baselines.get("slice means")
    has_failed = means is not None and first.errors()[0] > MAX_RMSE_RATIO_TO_MEANS * truth.rmse(
        means
    )
    if has_failed and first.trials[0].converged:
        rivals += [rival_in(units) for units in readings if not units.is_likely]
    while rivals:
        other = rivals.pop(0)
        other.enter(other.fits.entrants.engines[:1])
        if _is_better(other, best):
            best, other = other, best
        other.fits.keep_only([])
    return best


def _is_better(own: Contest, other: Contest) -> bool:
    """Whether its error is less by more than chance: in the data's units and each slice's spread.

    The second keeps small slices from being drowned, if they are variables after all.
    """
    truth, cells = own.truth, own.rehearsals.cells
    mode = (
        own.readout.scale.mode if own.readout.scale.mode is not None else other.readout.scale.mode
    )
    misses = np.array([truth.misses(c.trials[0].expected) for c in (own, other)])
    each = [misses]
    if mode is not None and truth.spreads is None:
        each.append(misses * (truth.size / spreads_of(truth.data, mode)[cells[:, mode]]))
    squares = np.array(each)[..., truth.is_scored] ** 2
    totals = squares.sum(axis=-1, keepdims=True) + 1e-300
    # Each gap's part in the mean log ratio of the squared errors, which gives its standard error.
    parts = np.mean(np.diff(squares / totals, axis=1), axis=(0, 1))
    chance = np.linalg.norm(np.bincount(own.rehearsals.gaps[truth.is_scored], parts))
    return bool(np.mean(np.diff(np.log(totals), axis=1)) > MIN_LEAD_OF_RIVAL * chance)
