"""Stochastic EM for the stationary model."""

from typing import NamedTuple

import numpy as np

from inftucker.candidates.base import Moments
from inftucker.candidates.gap_solver import Cuts
from inftucker.candidates.stationary.censoring import Censored
from inftucker.candidates.stationary.precision import Precision
from inftucker.candidates.stationary.series import Series, padded_length
from inftucker.candidates.stationary.start import first_completion
from inftucker.detect.timeline import Timeline
from inftucker.inference.progress import Progress

_WINDOW = 3
MAX_SETTLED_GAIN = 0.045  # in a round, in nats per cell
_FRESH_ROUNDS = 2  # in which the precision changes too much for an old preconditioner


class Stop(NamedTuple):
    """Where the learning stands. `filled` is a completion of the series, less their `level`."""

    filled: np.ndarray
    level: np.ndarray
    needed_rounds: int
    cuts: Cuts | None = None
    objectives: tuple[float, ...] = ()


class Learner:
    """Learns from `values`, with NaN for gaps. It may go on from a `stop` on fewer of the cells."""

    ROUNDS = 10  # beyond these, the spectrum only learns its own draws
    ROUNDS_FROM_GUESS = 25  # a smooth guess lacks the fine detail, which comes back slowly
    MOST_ROUNDS = 100  # with a tolerance to meet

    def __init__(
        self, timeline: Timeline, values: np.ndarray, censored: np.ndarray | None, stop: Stop
    ) -> None:
        self.timeline, self.values, self.needed_rounds = timeline, values, stop.needed_rounds
        ending, self._objectives = stop.filled.shape[-1:], list(stop.objectives)
        laid, self._censored = timeline.lay(values, np.nan, ending), None
        if censored is not None:
            sides = timeline.lay(censored, 0, ending)
            self._censored = Censored(laid, sides, timeline, stop.level)
            # Censored cells keep their latest draws.
            laid = np.where((sides != 0) & ~np.isnan(laid), stop.filled + stop.level, laid)
        self.series = Series(laid.astype(np.float32, copy=False), timeline, stop.level, stop.cuts)
        self.series.start(stop.filled)

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        values: np.ndarray,
        censored: np.ndarray | None = None,
        guess: np.ndarray | None = None,
    ) -> "Learner":
        """Start afresh, or from a `guess` of every cell."""
        ending = (padded_length(timeline, np.isnan(values)),)
        laid = timeline.lay(values, np.nan, ending)
        first = first_completion(laid, timeline.is_ordered, timeline.period)
        if guess is not None:
            laid = timeline.lay(np.where(np.isnan(values), guess, values), np.nan, ending)
            first = np.where(np.isnan(laid), first, laid.astype(np.float32))
        level = first.mean(axis=-1, keepdims=True, dtype=float).astype(np.float32)
        rounds = cls.ROUNDS if guess is None else cls.ROUNDS_FROM_GUESS
        return cls(timeline, values, censored, Stop(first - level, level, rounds))

    def stop(self) -> Stop:
        """Return what a later learner needs to go on from here."""
        series, objectives = self.series, tuple(self._objectives)
        return Stop(series.filled, series.level, self.needed_rounds, series.solver.cuts, objectives)

    def learn(
        self, limit: int, tol: float | None, rng: np.random.Generator, progress: Progress
    ) -> bool:
        """Take `limit` rounds, or stop and say so once a window gains under `tol` nats per cell."""
        objectives, size = self._objectives, self.series.filled.size
        for _ in range(limit):
            if 0 < len(objectives) < _FRESH_ROUNDS:
                self.series.solver.expire()
            precision = self.series.step(rng)
            if self._censored is not None:
                self.series.filled.flat[self._censored.places] = self._censored.draw(precision, rng)
            objectives.append(precision.entropy)
            progress.record(size * objectives[-1])
            if tol is not None and len(objectives) >= 3 * _WINDOW:
                before, after = np.reshape(objectives[-2 * _WINDOW :], (2, -1)).mean(axis=1)
                if abs(before - after) <= tol:
                    return True
        return False

    def has_settled(self) -> bool:
        """Whether the last two rounds gained little."""
        last = self._objectives[-3:]
        return not last or last[0] - last[-1] <= 2 * MAX_SETTLED_GAIN

    def moments(
        self, precision: Precision, rng: np.random.Generator, is_draft: bool
    ) -> tuple[Moments, bool]:
        """Return the latent moments, and whether the solve came close to the mean."""
        series, variance = self.series, self.series.variance(precision, rng, is_draft)
        if self._censored is not None:
            places = self._censored.places
            series.filled.flat[places], doubts = self._censored.moments(precision, rng)
            variance.flat[places] = np.maximum(variance.flat[places], doubts)
        mean, is_solved = series.mean(precision, is_draft)
        return (mean, variance), is_solved
