"""The fits that a contest needs, as jobs: each candidate's drafts, and its fit to all cells."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from inftucker.candidates import mixed
from inftucker.candidates.base import Candidate, Fit, Moments, Task
from inftucker.candidates.choice import Entrants
from inftucker.data.kinds import CLASS_KINDS
from inftucker.ensemble.members import with_noise
from inftucker.ensemble.rehearsals import Rehearsals
from inftucker.inference.progress import Progress
from inftucker.likelihoods import NoiseModel, StudentT
from inftucker.likelihoods.scale import Scale
from inftucker.ops._crew import Crew, Job


class Draft(NamedTuple):
    """What is kept of one fit to one rehearsal. `real` are its guesses of some real gaps."""

    guesses: Moments
    chances: np.ndarray | None
    real: Moments | None
    noise: NoiseModel | None
    state: Any
    converged: bool
    retry: Candidate | None
    fills: np.ndarray | None  # of every cell, for other candidates to start from
    leaves_only_noise: bool


class Stage(NamedTuple):
    """One rehearsal's task, the further scale that its data are in, and its scored cells."""

    task: Job[Task]
    further: Scale
    cells: np.ndarray


def _drafted(
    candidate: Candidate,
    cells: np.ndarray,
    real_gaps: np.ndarray | None,
    gives_fills: bool,
    seed: np.random.SeedSequence,
    task: Task,
    lead: Draft | None = None,
) -> Draft:
    if lead is not None and lead.fills is not None:
        task = task.with_guess(lead.fills)
    fit, chances = mixed.fit(candidate, task, np.random.default_rng(seed), Progress()), None
    if task.kinds is not None:
        chances = fit.posterior.chances(
            cells[task.kinds.are(*CLASS_KINDS)[cells[:, task.kinds.mode]]]
        )
    guesses = with_noise(fit.posterior.moments(cells), fit.noise)
    real = None if real_gaps is None else with_noise(fit.posterior.moments(real_gaps), fit.noise)
    fills = fit.posterior.guess().astype(np.float32) if gives_fills else None
    state = None if real is None else fit.state
    return Draft(
        guesses,
        chances,
        real,
        fit.noise,
        state,
        fit.converged,
        fit.retry,
        fills,
        fit.leaves_only_noise,
    )


def _finished(
    candidate: Candidate,
    seed: np.random.SeedSequence,
    task: Task,
    draft: Draft,
) -> Fit:
    return mixed.fit(candidate, task, np.random.default_rng(seed), Progress(), draft.state)


def _itself(task: Task) -> Task:
    return task


class Fits:
    """Those of one `task`, whose data the `scale` has put in the model's units.

    The `crew` may run a fit before it is asked for. Each has a seed of its own, so that changes no
    result.
    """

    def __init__(
        self,
        task: Task,
        scale: Scale,
        entrants: Entrants,
        rehearsals: Rehearsals,
        crew: Crew,
        rng: np.random.Generator,
    ) -> None:
        self.entrants, self._rehearsals = entrants, rehearsals
        self._crew = crew
        self._seeds = np.random.SeedSequence(rng.integers(2**63).item())
        self._whole, self.stages = crew.start(partial(_itself, task)), self._staged(task, scale)
        self._drafts: dict[Candidate, list[Job[Draft]]] = {}
        self._finals: dict[Candidate, Job[Fit]] = {}
        self._final_seeds: dict[Candidate, np.random.SeedSequence] = {}

    def _staged(self, task: Task, scale: Scale) -> list[Stage]:
        """A centre or unit that was taken from the hidden cells would give them away."""
        stages = []
        are_alike, is_robust = (
            task.findings.units.variables is None,
            isinstance(task.noise, StudentT),
        )
        for rehearsal in self._rehearsals.each:
            data = task.data.without(rehearsal.hidden)
            further = scale.without_peeking(data, are_alike, is_robust)
            kinds = task.kinds and further.apply_to_levels(task.kinds)
            draft = replace(task, data=further.apply(data), is_draft=True, kinds=kinds)
            if task.source is not None:
                source = task.source.without(data.indices_of(rehearsal.hidden), further)
                draft = replace(draft, source=source)
            job = self._crew.start(partial(_itself, draft))
            stages.append(Stage(job, further, data.indices_of(rehearsal.scored)))
        return stages

    def start(self, candidates: Sequence[Candidate]) -> None:
        """Hand the drafts of the `candidates` to the crew. The first engine has to come first."""
        lead, entrants = self.entrants.engines[0], self.entrants
        is_followed = len(entrants.engines) > 1 or any(
            own.wants_guess for own in [*entrants.plain, *entrants.reserves]
        )
        for candidate in (own for own in candidates if own not in self._drafts):
            self._final_seeds[candidate], *seeds = self._seeds.spawn(len(self.stages) + 1)
            jobs, gives_fills = [], is_followed and candidate == lead
            for i, (stage, seed) in enumerate(zip(self.stages, seeds)):
                about = stage.cells, None if i else self._rehearsals.real_gaps, gives_fills
                call = partial(_drafted, candidate, *about, seed)
                before = [self._drafts[lead][i]] if candidate.wants_guess else []
                jobs.append(self._crew.start(call, stage.task, *before))
            self._drafts[candidate] = jobs

    def start_all(self) -> None:
        """Start every entrant. The engines mostly stay, so their final fits need not wait."""
        self.start(self.entrants.engines)
        self.finish(self.entrants.engines)
        self.start(self.entrants.plain)

    def drafts(self, candidates: Sequence[Candidate]) -> list[list[Draft]]:
        """Return each candidate's draft for each rehearsal."""
        self.start(candidates)
        # From the last, as the crew has begun with the first.
        found = [[job.result() for job in self._drafts[own][::-1]] for own in candidates[::-1]]
        return [own[::-1] for own in found[::-1]]

    def or_retry(self, engine: Candidate) -> Candidate:
        """Return the `engine`, or start what its first draft asks for in its place."""
        if (retry := self._drafts[engine][0].result().retry) is None:
            return engine
        self.call_off(engine)
        self.start([retry])
        self.finish([retry])
        return retry

    def finish(self, candidates: Sequence[Candidate]) -> list[Job[Fit]]:
        """Return the fits to all the cells, each from where the candidate's first draft stopped."""
        for own in (own for own in candidates if own not in self._finals):
            call = partial(_finished, own, self._final_seeds[own])
            self._finals[own] = self._crew.start(call, self._whole, self._drafts[own][0])
        return [self._finals[own] for own in candidates]

    def keep_only(self, candidates: Sequence[Candidate]) -> list[Job[Fit]]:
        """Return the final fits of the `candidates`. All else is called off, or freed."""
        kept = self.finish(candidates)
        for own in [own for own in self._drafts if own not in candidates]:
            self.call_off(own)
        self.stages, self._drafts, self._finals = [], {}, {}
        return kept

    def call_off(self, candidate: Candidate) -> None:
        """Stop the fits of a `candidate`."""
        if candidate in self._finals:
            self._finals.pop(candidate).cancel()
        for job in self._drafts.pop(candidate):
            job.cancel()
