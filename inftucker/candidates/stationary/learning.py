"""Stochastic EM for the stationary model."""

import numpy as np

from inftucker.candidates.base import Moments
from inftucker.candidates.stationary.censoring import Censored
from inftucker.candidates.stationary.precision import Precision
from inftucker.candidates.stationary.series import Series, padded_length
from inftucker.candidates.stationary.start import first_completion
from inftucker.detect.timeline import Timeline
from inftucker.inference.progress import Progress

_WINDOW = 3
_FRESH_ROUNDS = 2  # in which the precision changes too much for an old preconditioner


class Learner:
    """Learns from `values`, with NaN for gaps. A `guess` of every cell shortens the way."""

    ROUNDS = 10  # beyond these, the spectrum only learns its own draws
    ROUNDS_FROM_GUESS = 25  # a smooth guess lacks the fine detail, which comes back slowly
    MOST_ROUNDS = 100  # with a tolerance to meet

    def __init__(
        self,
        timeline: Timeline,
        values: np.ndarray,
        censored: np.ndarray | None = None,
        guess: np.ndarray | None = None,
    ) -> None:
        self.timeline, self.values = timeline, values
        self.needed_rounds = self.ROUNDS if guess is None else self.ROUNDS_FROM_GUESS
        self.ending = (padded_length(timeline, np.isnan(values)),)
        self._sides = None if censored is None else timeline.lay(censored, 0, self.ending)
        laid = self._laid(values)
        first = first_completion(laid, timeline.is_ordered, timeline.period)
        if guess is not None:
            guess = self._laid(np.where(np.isnan(values), guess, values).astype(np.float32))
            first = np.where(np.isnan(guess), first, guess)
        self.series = Series(laid, timeline, first.mean(axis=-1, keepdims=True, dtype=float))
        self.series.start(first - self.series.level)
        self._censored = self._censored_in(values)
        self._objectives: list[float] = []

    def _laid(self, values: np.ndarray) -> np.ndarray:
        return self.timeline.lay(values, np.nan, self.ending)

    def _censored_in(self, values: np.ndarray) -> Censored | None:
        if self._sides is None:
            return None
        return Censored(self._laid(values), self._sides, self.timeline, self.series.level)

    def observe(self, values: np.ndarray) -> None:
        """Go on with more of the cells."""
        laid, old = self._laid(values), self.series
        if self._sides is not None:  # censored cells keep their latest draws
            np.copyto(laid, old.filled + old.level, where=(self._sides != 0) & ~np.isnan(laid))
        self.series = Series(laid, self.timeline, old.level, old.solver.cuts)
        self.series.start(old.filled)
        self.values, self._censored = values, self._censored_in(values)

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
