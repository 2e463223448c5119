"""Candidates fitted without the rehearsed cells, and their guesses of those cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from inftucker.candidates import mixed
from inftucker.candidates.base import Candidate, Fit, Moments, Task
from inftucker.candidates.choice import Entrants
from inftucker.candidates.plain import Plain
from inftucker.data.kinds import CLASS_KINDS
from inftucker.ensemble import weights
from inftucker.ensemble.evidence import Evidence
from inftucker.ensemble.members import with_noise
from inftucker.ensemble.readout import Readout
from inftucker.ensemble.rehearsals import GAP, Rehearsals
from inftucker.ensemble.truth import Truth
from inftucker.ensemble.weights import Misses
from inftucker.inference.progress import Progress
from inftucker.likelihoods import NoiseModel, RealNoise, StudentT
from inftucker.likelihoods.scale import Scale
from inftucker.ops._crew import Crew, Job

MIN_WEIGHT = 0.03
MAX_VARIED = 2  # candidates whose variants are tried
# A candidate's variants are tried if it has this weight, or this error over the best one's.
MIN_PROMISING_WEIGHT, MAX_PROMISING_RMSE_RATIO = 0.1, 1.05
_CAPPED_SHARE = 0.002  # of the cells, whose errors count less


@dataclass(frozen=True)
class Trial:
    """One candidate's guesses of every rehearsed cell."""

    candidate: Candidate
    moments: Moments  # in the units of the final fit, noise included
    expected: np.ndarray  # in the user's units
    noise: NoiseModel | None
    converged: bool
    real: Moments  # that the draft gave to some real gaps
    chances: np.ndarray  # of the rehearsed cells that have classes, in a mixed tensor

    @property
    def is_engine(self) -> bool:
        return not isinstance(self.candidate, Plain)


class _Draft(NamedTuple):
    """What is kept of one fit to one rehearsal. `real` are its guesses of some real gaps."""

    guesses: Moments
    chances: np.ndarray | None
    real: Moments | None
    noise: NoiseModel | None
    state: Any
    converged: bool
    retry: Candidate | None
    fills: np.ndarray | None  # of every cell, for other candidates to start from


class _Stage(NamedTuple):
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
    progress: Progress,
    task: Task,
    lead: _Draft | None = None,
) -> _Draft:
    if lead is not None and lead.fills is not None:
        task = task.with_guess(lead.fills)
    fit, chances = mixed.fit(candidate, task, np.random.default_rng(seed), progress.branch()), None
    if task.kinds is not None:
        chances = fit.posterior.chances(
            cells[task.kinds.are(*CLASS_KINDS)[cells[:, task.kinds.mode]]]
        )
    guesses = with_noise(fit.posterior.moments(cells), fit.noise)
    real = None if real_gaps is None else with_noise(fit.posterior.moments(real_gaps), fit.noise)
    fills = fit.posterior.guess().astype(np.float32) if gives_fills else None
    state = None if real is None else fit.state
    return _Draft(guesses, chances, real, fit.noise, state, fit.converged, fit.retry, fills)


def _finished(
    candidate: Candidate,
    seed: np.random.SeedSequence,
    progress: Progress,
    task: Task,
    draft: _Draft,
) -> Fit:
    return mixed.fit(candidate, task, np.random.default_rng(seed), progress.branch(), draft.state)


def _itself(task: Task) -> Task:
    return task


class Contest:
    """The trials of one `task`, whose data the `readout`'s scale has put in the model's units.

    The `crew` may fit candidates before they are asked for. Each fit has a seed of its own, so that
    changes no result.
    """

    def __init__(
        self,
        task: Task,
        readout: Readout,
        entrants: Entrants,
        rehearsals: Rehearsals,
        truth: Callable[[], Truth],
        crew: Crew,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.task, self.readout, self.entrants, self.rehearsals = (
            task,
            readout,
            entrants,
            rehearsals,
        )
        self.trials: list[Trial] = []
        self._truth, self._crew, self._progress = truth, crew, progress
        self._seeds = np.random.SeedSequence(rng.integers(2**63).item())
        self._whole, self._stages = crew.start(partial(_itself, task)), self._staged()
        self._drafts: dict[Candidate, list[Job[_Draft]]] = {}
        self._finals: dict[Candidate, Job[Fit]] = {}
        self._final_seeds: dict[Candidate, np.random.SeedSequence] = {}

    @property
    def truth(self) -> Truth:
        return self._truth()

    def _staged(self) -> list[_Stage]:
        """A centre or unit that was taken from the hidden cells would give them away."""
        task, stages = self.task, []
        are_alike, is_robust = (
            task.findings.units.variables is None,
            isinstance(task.noise, StudentT),
        )
        for rehearsal in self.rehearsals.each:
            data = task.data.without(rehearsal.hidden)
            further = self.readout.scale.without_peeking(data, are_alike, is_robust)
            kinds = task.kinds and further.apply_to_levels(task.kinds)
            draft = replace(task, data=further.apply(data), is_draft=True, kinds=kinds)
            if task.source is not None:
                source = task.source.without(data.indices_of(rehearsal.hidden), further)
                draft = replace(draft, source=source)
            job = self._crew.start(partial(_itself, draft))
            stages.append(_Stage(job, further, data.indices_of(rehearsal.scored)))
        return stages

    def start(self, candidates: Sequence[Candidate]) -> None:
        """Hand the drafts of the `candidates` to the crew. The first engine has to come first."""
        lead, entrants = self.entrants.engines[0], self.entrants
        is_followed = len([*entrants.engines, *entrants.plain, *entrants.reserves]) > 1
        for candidate in (own for own in candidates if own not in self._drafts):
            self._final_seeds[candidate], *seeds = self._seeds.spawn(len(self._stages) + 1)
            jobs, gives_fills = [], is_followed and candidate == lead
            for i, (stage, seed) in enumerate(zip(self._stages, seeds)):
                about = stage.cells, None if i else self.rehearsals.real_gaps, gives_fills
                call = partial(_drafted, candidate, *about, seed, self._progress)
                before = [self._drafts[lead][i]] if candidate.wants_guess else []
                jobs.append(self._crew.start(call, stage.task, *before))
            self._drafts[candidate] = jobs

    def start_all(self) -> None:
        """Start every entrant. The engines mostly stay, so their final fits need not wait."""
        self.start(self.entrants.engines)
        self.finish(self.entrants.engines)
        self.start(self.entrants.plain)

    def finish(self, candidates: Sequence[Candidate]) -> list[Job[Fit]]:
        """Return the fits to all the cells, each from where the candidate's first draft stopped."""
        for own in (own for own in candidates if own not in self._finals):
            call = partial(_finished, own, self._final_seeds[own], self._progress)
            self._finals[own] = self._crew.start(call, self._whole, self._drafts[own][0])
        return [self._finals[own] for own in candidates]

    def keep_only(self, candidates: Sequence[Candidate]) -> list[Job[Fit]]:
        """Return the final fits of the `candidates`. All else is called off, or freed."""
        kept = self.finish(candidates)
        for own in [own for own in self._drafts if own not in candidates]:
            self._call_off(own)
        self._stages, self._drafts, self._finals = [], {}, {}
        return kept

    def _call_off(self, candidate: Candidate) -> None:
        if candidate in self._finals:
            self._finals.pop(candidate).cancel()
        for job in self._drafts.pop(candidate):
            job.cancel()

    def run(self) -> None:
        """Try the entrants, then the variants and the reserves that their results call for."""
        entrants = self.entrants
        self.start_all()
        engines = [entrants.engines[0], *map(self._or_retry, entrants.engines[1:])]
        self.enter([*engines, *entrants.plain])
        errors, shares = self.errors(), weights.overall(self.misses())
        plain = [i for i in np.argsort(errors) if not self.trials[i].is_engine]
        promising = [
            self.trials[i].candidate
            for i in plain
            if shares[i] >= MIN_PROMISING_WEIGHT
            or errors[i] <= MAX_PROMISING_RMSE_RATIO * errors.min()
        ]
        task = self.task.by_slots
        variants = [own for candidate in promising if (own := candidate.variants(task))]
        ratios = errors / max(errors[: len(entrants.engines)].min(), 1e-300)
        known = {t.candidate: ratio for t, ratio in zip(self.trials, ratios) if not t.is_engine}
        reserves = [own for own in entrants.reserves if own.is_called_for(task, known)]
        varied = [v for own in variants[:MAX_VARIED] for v in own if not v.obstacle(task)]
        self.enter([*reserves, *varied])

    def _or_retry(self, engine: Candidate) -> Candidate:
        """The `engine`, or what its draft asks for in its place."""
        if (retry := self._drafts[engine][0].result().retry) is None:
            return engine
        self._call_off(engine)
        self.start([retry])
        self.finish([retry])
        return retry

    def enter(self, candidates: Sequence[Candidate]) -> None:
        """Give a trial to each candidate that has none yet."""
        new = [c for c in candidates if all(c != trial.candidate for trial in self.trials)]
        self.start(new)
        # From the last, as the crew has begun with the first.
        found = {c: [job.result() for job in self._drafts[c][::-1]][::-1] for c in new[::-1]}
        for candidate in new:
            self.trials.append(self._trial(candidate, found[candidate]))

    def _trial(self, candidate: Candidate, drafts: Sequence[_Draft]) -> Trial:
        parts = [
            self._restored(own.guesses, stage.further, stage.cells)
            for own, stage in zip(drafts, self._stages)
        ]
        chances, first = [own.chances for own in drafts if own.chances is not None], drafts[0]
        assert first.real is not None
        real = self._restored(first.real, self._stages[0].further, self.rehearsals.real_gaps)
        mean, variance = map(np.concatenate, zip(*parts))
        noise = first.noise or self.trials[0].noise
        assert noise is not None
        moments = mean, variance
        evidence = Evidence([moments], [np.ones(())], self.rehearsals.cells)
        expected = replace(self.readout, noise=noise, kinds=None).predictive(evidence).expectation()
        joined = np.concatenate(chances or [np.zeros((0, 0))])
        return Trial(candidate, moments, expected, first.noise, first.converged, real, joined)

    def _restored(self, moments: Moments, further: Scale, cells: np.ndarray) -> Moments:
        mean, variance = moments
        if further.mode is None:
            return mean, variance
        noise, own = self.task.noise, further.at(cells, 0)
        assert isinstance(noise, RealNoise)
        return noise.encode(own.backward(noise.centre + noise.unit * mean)), variance * own.unit**2

    def misses(self) -> Misses:
        """Return the trials' errors, as the weights are to judge them."""
        rehearsals, mode = self.rehearsals, self.readout.scale.mode
        errors = np.array([self.truth.misses(trial.expected) for trial in self.trials])
        if (has_classes := self.truth.has_classes).any():
            rows = np.arange(np.count_nonzero(has_classes))
            chances = [trial.chances[rows, self.truth.classes] for trial in self.trials]
            errors[:, has_classes] = weights.as_errors(np.array(chances))
        # One value that every candidate misses by far must not choose among them.
        sizes = np.abs(errors).min(axis=0)
        if cap := np.quantile(sizes, 1 - _CAPPED_SHARE):
            errors /= np.maximum(sizes / cap, 1)
        entities = np.zeros(len(sizes), int) if mode is None else rehearsals.cells[:, mode]
        return Misses(
            errors, rehearsals.gaps, rehearsals.classes, entities, rehearsals.roles != GAP
        )

    def errors(self) -> np.ndarray:
        """Return each trial's RMSE on the copies of the gaps."""
        if self.truth.has_classes.any():
            return np.sqrt(np.mean(self.misses().errors[:, self.truth.is_scored] ** 2, axis=1))
        return np.array([self.truth.rmse(trial.expected) for trial in self.trials])
