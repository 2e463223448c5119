"""Candidates fitted without the rehearsed cells, and their guesses of those cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inftucker.candidates.base import Candidate, Moments, Task
from inftucker.data.observations import Observations
from inftucker.ensemble import weights
from inftucker.ensemble.evidence import Evidence
from inftucker.ensemble.fits import Draft, Fits
from inftucker.ensemble.readout import Readout
from inftucker.ensemble.rehearsals import GAP, Rehearsals
from inftucker.ensemble.truth import Truth
from inftucker.ensemble.weights import Misses
from inftucker.likelihoods import NoiseModel, RealNoise
from inftucker.likelihoods.scale import Scale

MIN_WEIGHT = 0.03
MAX_VARIED = 2  # candidates whose variants are tried
# A candidate's variants are tried if it has this weight, or this error over the best one's.
MIN_PROMISING_WEIGHT, MAX_PROMISING_RMSE_RATIO = 0.1, 1.05
MAX_UNBEATABLE = 1.04  # times the variance of the noise
_CAPPED_SHARE = 0.002  # of the cells, whose errors count less


class Setup(NamedTuple):
    """A task, and the readout whose scale put its data in the model's units."""

    task: Task
    readout: Readout

    def in_user_units(self, data: Observations) -> Observations:
        """Return the task's cells, with the user's `data`: exactly, if each cell came once."""
        inner = self.task.data
        if not data.repeated_cell():
            return data if inner.entries is not None else data.densified()
        values, indices = inner.cells
        return inner.with_values(self.readout.scale.at(indices, len(data.shape)).backward(values))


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
        return self.candidate.is_engine


class Contest:
    """The trials of one `task`, whose data the `readout`'s scale has put in the model's units.

    The `truth` is asked for late, so that the first `fits` need not wait for it.
    """

    def __init__(
        self,
        task: Task,
        readout: Readout,
        rehearsals: Rehearsals,
        truth: Callable[[], Truth],
        fits: Fits,
    ) -> None:
        self.task, self.readout, self.rehearsals, self.fits = task, readout, rehearsals, fits
        self._truth, self.trials = truth, list[Trial]()

    @property
    def truth(self) -> Truth:
        return self._truth()

    def run(self) -> None:
        """Try the entrants, then the variants and the reserves that their results call for."""
        entrants = self.fits.entrants
        self.fits.start_all()
        self.enter(entrants.engines[:1])
        if self._is_decided():
            return
        engines = [entrants.engines[0], *map(self.fits.or_retry, entrants.engines[1:])]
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

    def _is_decided(self) -> bool:
        """Whether the first engine misses the hidden cells by pure noise, which none can beat."""
        first, task = self.trials[0], self.task
        if not self.fits.drafts([first.candidate])[0][0].leaves_only_noise:
            return False
        assert isinstance(first.noise, RealNoise)
        values = task.noise.encode(task.data.cells[0].flat[self.rehearsals.places])
        squares = np.square(values - first.moments[0])
        return bool(squares.mean() < MAX_UNBEATABLE * first.noise.noise_variance)

    def enter(self, candidates: Sequence[Candidate]) -> None:
        """Give a trial to each candidate that has none yet."""
        new = [c for c in candidates if all(c != trial.candidate for trial in self.trials)]
        for candidate, drafts in zip(new, self.fits.drafts(new)):
            self.trials.append(self._trial(candidate, drafts))

    def _trial(self, candidate: Candidate, drafts: Sequence[Draft]) -> Trial:
        parts = [
            self._restored(own.guesses, stage.further, stage.cells)
            for own, stage in zip(drafts, self.fits.stages)
        ]
        chances, first = [own.chances for own in drafts if own.chances is not None], drafts[0]
        assert first.real is not None
        real = self._restored(first.real, self.fits.stages[0].further, self.rehearsals.real_gaps)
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
