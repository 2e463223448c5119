"""Candidates fitted without the rehearsed cells, and their guesses of those cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from inftucker.candidates import mixed
from inftucker.candidates.base import Candidate, Moments, Posterior, Task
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
from inftucker.ops import _threads

MIN_WEIGHT = 0.03
MAX_VARIED = 2  # candidates whose variants are tried
MAX_PROMISING_RMSE_RATIO = 1.05  # to the best candidate's, for a candidate's variants to be tried
_CAPPED_SHARE = 0.002  # of the cells, whose errors count less


@dataclass(frozen=True)
class Trial:
    """One candidate's guesses of every rehearsed cell, and its draft for the first rehearsal."""

    candidate: Candidate
    moments: Moments  # in the units of the final fit, noise included
    expected: np.ndarray  # in the user's units
    noise: NoiseModel | None
    state: Any
    converged: bool
    real: Moments  # that the draft gave to some real gaps
    chances: np.ndarray  # of the rehearsed cells that have classes, in a mixed tensor

    @property
    def is_engine(self) -> bool:
        return not isinstance(self.candidate, Plain)


class _Draft(NamedTuple):
    """What is kept of one fit to one rehearsal. `real` are its guesses of some real gaps."""

    cells: np.ndarray
    guesses: Moments
    chances: np.ndarray | None
    real: Moments | None
    noise: NoiseModel | None
    state: Any
    converged: bool
    posterior: Posterior | None


def _drafted(
    candidate: Candidate,
    task: Task,
    cells: np.ndarray,
    real_gaps: np.ndarray | None,
    rng: np.random.Generator,
    progress: Progress,
    is_first: bool,
) -> _Draft:
    fit, chances = mixed.fit(candidate, task, rng, progress), None
    if task.kinds is not None:
        chances = fit.posterior.chances(
            cells[task.kinds.are(*CLASS_KINDS)[cells[:, task.kinds.mode]]]
        )
    guesses = with_noise(fit.posterior.moments(cells), fit.noise)
    real = None if real_gaps is None else with_noise(fit.posterior.moments(real_gaps), fit.noise)
    kept = (
        fit.noise,
        None if real is None else fit.state,
        fit.converged,
        fit.posterior if is_first else None,
    )
    return _Draft(cells, guesses, chances, real, *kept)


class Contest:
    """The trials of one `task`, whose data the `readout`'s scale has put in the model's units."""

    def __init__(
        self,
        task: Task,
        readout: Readout,
        rehearsals: Rehearsals,
        truth: Truth,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.task, self.readout, self.rehearsals, self.truth = task, readout, rehearsals, truth
        self.trials: list[Trial] = []
        self._rng, self._progress = rng, progress

    @cached_property
    def _drafts(self) -> list[tuple[Task, Scale]]:
        """For each rehearsal, its task, and the further scale that its data are in.

        A centre or unit that was taken from the hidden cells would give them away.
        """
        task, drafts = self.task, []
        are_alike, is_robust = (
            task.findings.units.variables is None,
            isinstance(task.noise, StudentT),
        )
        for rehearsal in self.rehearsals.each:
            data = task.data.without(rehearsal.hidden)
            further = self.readout.scale.without_peeking(data, are_alike, is_robust)
            kinds = task.kinds and further.apply_to_levels(task.kinds)
            draft = replace(task, data=further.apply(data), is_draft=True, kinds=kinds)
            drafts.append((draft, further))
        return drafts

    def run(self, entrants: Entrants) -> None:
        """Try the entrants, then the variants and the reserves that their results call for."""
        self.enter([*entrants.engines, *entrants.plain])
        errors, shares = self.errors(), weights.overall(self.misses())
        plain = [i for i in np.argsort(errors) if not self.trials[i].is_engine]
        promising = [
            self.trials[i].candidate
            for i in plain
            if shares[i] >= MIN_WEIGHT or errors[i] <= MAX_PROMISING_RMSE_RATIO * errors.min()
        ]
        task = self.task.by_slots
        variants = [own for candidate in promising if (own := candidate.variants(task))]
        self.enter([v for own in variants[:MAX_VARIED] for v in own if not v.obstacle(task)])
        ratios = errors / max(errors[: len(entrants.engines)].min(), 1e-300)
        known = {t.candidate: ratio for t, ratio in zip(self.trials, ratios) if not t.is_engine}
        self.enter([own for own in entrants.reserves if own.is_called_for(task, known)])

    def with_task(self, task: Task, readout: Readout) -> "Contest":
        """Return a contest on the same rehearsals, in other units."""
        return Contest(task, readout, self.rehearsals, self.truth, self._rng, self._progress)

    def forget_all_but(self, kept: Sequence[Trial]) -> None:
        """Free the drafts that are no longer needed."""
        vars(self).pop("_drafts", None)
        self.trials = [
            t if any(t is own for own in kept) else replace(t, state=None) for t in self.trials
        ]

    def enter(self, candidates: Sequence[Candidate]) -> None:
        """Fit each candidate that has no trial yet to each rehearsal."""
        new = [c for c in candidates if all(c != trial.candidate for trial in self.trials)]
        if not self.trials and len(new) > 1:
            self.enter(new[:1])
            new = new[1:]
        drafts, jobs = self._drafts, []
        for candidate in new:
            (first,) = self._rng.spawn(1)
            for i, rng in enumerate([first, *first.spawn(len(drafts) - 1)]):
                cells = drafts[i][0].data.indices_of(self.rehearsals.each[i].scored)
                about = (
                    cells,
                    None if i else self.rehearsals.real_gaps,
                    rng,
                    self._progress.branch(),
                )
                jobs.append(partial(_drafted, candidate, drafts[i][0], *about, not self.trials))
        found = self._crew(jobs)
        for k, candidate in enumerate(new):
            own = found[k * len(drafts) : (k + 1) * len(drafts)]
            if not self.trials:  # the first engine gives the others a place to start
                drafts[:] = [(replace(t, guess=d.posterior), s) for (t, s), d in zip(drafts, own)]
            self.trials.append(self._trial(candidate, own))

    def _crew(self, jobs: Sequence[Callable[[], "_Draft"]]) -> list["_Draft"]:
        return _threads.concurrently(jobs, self.task.data.cells[0].size)

    def _trial(self, candidate: Candidate, drafts: Sequence["_Draft"]) -> Trial:
        parts = [
            self._restored(own.guesses, further, own.cells)
            for own, (_, further) in zip(drafts, self._drafts)
        ]
        chances, first = [own.chances for own in drafts if own.chances is not None], drafts[0]
        own_noise, state, converged = first.noise, first.state, first.converged
        assert first.real is not None
        real = self._restored(first.real, self._drafts[0][1], self.rehearsals.real_gaps)
        mean, variance = map(np.concatenate, zip(*parts))
        noise = own_noise or self.trials[0].noise
        assert noise is not None
        moments = mean, variance
        evidence = Evidence([moments], [np.ones(())], self.rehearsals.cells)
        expected = replace(self.readout, noise=noise, kinds=None).predictive(evidence).expectation()
        joined = np.concatenate(chances or [np.zeros((0, 0))])
        return Trial(candidate, moments, expected, own_noise, state, converged, real, joined)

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
