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
from inftucker.candidates.ratings.candidate import are_ratings
from inftucker.data.observations import Observations
from inftucker.ensemble import censoring, rehearsals, scoring, verdict
from inftucker.ensemble.census import Census
from inftucker.ensemble.contest import Contest, Setup
from inftucker.ensemble.fits import Fits
from inftucker.ensemble.members import Ensemble, Member
from inftucker.ensemble.readout import Readout
from inftucker.ensemble.totals import Tie
from inftucker.ensemble.truth import Truth
from inftucker.ensemble.validation import Validation
from inftucker.inference.progress import Progress
from inftucker.ops._crew import Crew

MAX_RMSE_RATIO_TO_MEANS = 1.2  # of the engine, beyond which the unlikely units are tried too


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


def alone(setup: Setup, engine: Candidate, rng: np.random.Generator) -> Outcome:
    """Fit one engine, with no rehearsal."""
    fits = [mixed.fit(engine, setup.task, rng, Progress())]
    ensemble = Ensemble([Member(engine.name(setup.task), fits[0].posterior, fits[0].noise)])
    return Outcome(setup.task, engine, fits, ensemble, _with_noise_of(ensemble, setup.readout))


def weighed(
    setup: Setup,
    entrants: Entrants,
    original: Observations,
    in_other_units: Callable[[], Setup | None],
    variables: Sequence[Any],
    crew: Crew,
    rng: np.random.Generator,
) -> Outcome:
    """Fit with rehearsals.

    `original` has the task's cells in the user's units. `in_other_units` sets the task up in better
    units, if there are any. `variables` are the labels of that mode's entities, if there is one.
    """
    task, share = setup.task, setup.task.options.validation
    census = Census.of(task.data, task.axes)
    if task.source is not None:  # the data here may be only a sample
        census = replace(census, counts=degrees_of(task.source, task.data.shape))
    hidden = None if isinstance(share, str) else share
    # Of ratings, people ask about cells like the listed ones, and not about the usual gap.
    asked = np.zeros((), bool) if are_ratings(task) else task.asked
    planned = rehearsals.plan(task.data, census, task.findings, hidden, rng, asked)
    if planned is None:
        return alone(setup, entrants.engines[0], rng)
    truth = cache(
        partial(Truth.of, original, task.noise, task.findings, planned, setup.readout.kinds)
    )

    def contest_in(setup: Setup, entrants: Entrants) -> Contest:
        fits = Fits(setup.task, setup.readout.scale, entrants, planned, crew, rng)
        return Contest(*setup, planned, truth, fits)

    contest = contest_in(setup, entrants)
    if _has_failed(contest) and (other := in_other_units()) is not None:
        contest.fits.keep_only([])
        task, contest = other.task, contest_in(other, choice.entrants(other.task))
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


def _has_failed(contest: Contest) -> bool:
    """Try the first engine, and say if it does clearly worse than the slices' means."""
    contest.fits.start_all()
    contest.enter(contest.fits.entrants.engines[:1])
    means = contest.truth.baselines.get("slice means")
    if means is None or not contest.trials[0].converged:
        return False
    return bool(contest.errors()[0] > MAX_RMSE_RATIO_TO_MEANS * contest.truth.rmse(means))
