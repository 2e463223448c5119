"""A tensor laid out along its long mode: its gaps drawn, and its precision learned, in turn."""

import math

import numpy as np
import scipy.fft

from inftucker.candidates.base import Moments
from inftucker.candidates.gap_solver import Cuts, GapSolver
from inftucker.candidates.stationary.blackouts import Blackouts
from inftucker.candidates.stationary.estimation import estimate
from inftucker.candidates.stationary.precision import Precision
from inftucker.detect.timeline import Timeline

# Squared errors of a solve, in posterior variances per gap, and limits on its iterations.
_DRAW, _TOLERABLE = (5e-2, 5), (0.1, 0)
_ERROR, _ROUGH_ERROR = (4e-3, 80), (2e-2, 20)
_MEAN, _DRAFT_MEAN = (2e-4, 200), (1e-2, 20)
_MANY_CYCLES = 30
_LEAST_PADDING = 32
_N_ERRORS, _N_DRAFT_ERRORS = 2, 1
_BLACKOUT_ERRORS = 4  # times as many, as its gaps are all right or wrong together
_ENOUGH_ERRORS = 400_000  # over all the gaps
_PRIOR_ERRORS = 30.0  # independent ones, that gaps of like length lend to one gap's variance


def padded_length(timeline: Timeline, missing: np.ndarray) -> int:
    """Return a length at which the transform is quick, and seasons are sharp peaks.

    The transform joins the two ends. Gaps between them keep the end from foretelling the start.
    """
    if not timeline.is_ordered:
        return timeline.length
    steps = np.flatnonzero(
        ~timeline.lay(missing, True, (timeline.length,)).reshape(-1, timeline.length).all(axis=0)
    )
    overhang = max(steps.min(), timeline.length - 1 - steps.max()) if len(steps) else 0
    least = timeline.length + max(min(_LEAST_PADDING, timeline.length), 2 * int(overhang))
    period = timeline.period or 1
    # An awkward period would slow every transform, and the peaks of many cycles are narrow anyway.
    if scipy.fft.next_fast_len(period) != period and least > _MANY_CYCLES * period:
        period = 1
    return period * scipy.fft.next_fast_len(math.ceil(least / period), real=period == 1)


class Series:
    """`values`, with NaN for gaps, less each fibre's `level`. `filled` is their last completion."""

    def __init__(
        self,
        values: np.ndarray,
        timeline: Timeline,
        level: np.ndarray | None = None,
        cuts: Cuts | None = None,
    ) -> None:
        self.missing, self.is_ordered = np.isnan(values), timeline.is_ordered
        self._blackouts = Blackouts(self.missing, timeline.length * timeline.is_ordered)
        aids = [self._blackouts] if self._blackouts else []
        self.solver = GapSolver(self.missing, np.dtype(np.float32), cuts, aids)
        self.filled = np.where(self.missing, np.float32(0), values)
        if level is None:
            counts = np.count_nonzero(~self.missing, axis=-1, keepdims=True)
            level = self.filled.sum(axis=-1, keepdims=True, dtype=float) / np.maximum(counts, 1)
        self.level = level.astype(np.float32)
        np.subtract(self.filled, self.level, out=self.filled, where=~self.missing)
        self._draws: list[np.ndarray] = []

    def start(self, guess: np.ndarray) -> None:
        """Fill the gaps from `guess`, which is less the level too."""
        np.copyto(self.filled, guess, where=self.missing)

    def step(self, rng: np.random.Generator, precision: Precision | None = None) -> Precision:
        """One round of stochastic EM: estimate the precision, unless given, and draw the gaps."""
        precision = precision or self.estimate(1)
        if not self._draws:  # without the blocks, twin fibres would pass for solved at once
            self.solver.variances(precision)
        self.solver.fill(precision, self.filled, *self._accuracy(_DRAW), rng)
        self._draws = [*self._draws[-2:], self.solver.gather(self.filled)]
        return precision

    def estimate(self, n_draws: int = 3) -> Precision:
        """Return the precision that suits the last few completions."""
        earlier = [self.solver.scatter(d, self.filled.copy()) for d in self._draws[-n_draws:-1]]
        return estimate(
            [*earlier, self.filled], self.is_ordered, max(1 - self.missing.mean(), 1e-3)
        )

    def _accuracy(self, accuracy: tuple[float, int]) -> tuple[float, int]:
        return accuracy[0] * self.solver.gaps.count, accuracy[1]

    def mean(self, precision: Precision, is_draft: bool = False) -> tuple[np.ndarray, bool]:
        """Return the latent tensor's posterior mean, and whether the solve came close to it."""
        filled = self.filled.copy()
        if len(self._draws) > 1:
            self.solver.scatter(np.mean(self._draws, axis=0), filled)
        is_solved = self.solver.fill(
            precision, filled, *self._accuracy(_DRAFT_MEAN if is_draft else _MEAN)
        )
        is_solved = is_solved or self.solver.fill(precision, filled, *self._accuracy(_TOLERABLE))
        return precision.denoised(filled) + self.level, is_solved

    def draw_error(self, precision: Precision, rng: np.random.Generator) -> np.ndarray:
        """Return a draw of the latent tensor less its mean. Several threads may ask at once."""
        solver = self.solver.twin()
        errors = solver.draw_error(precision, precision.draw(rng), *self._accuracy(_ERROR))
        tensor = solver.scatter(errors, np.zeros_like(self.filled))
        return precision.denoised(tensor) + precision.draw_denoising_error(rng)

    def _rough_errors(self, precision: Precision, rng: np.random.Generator) -> np.ndarray:
        return self.solver.draw_error(precision, precision.draw(rng), *self._accuracy(_ROUGH_ERROR))

    def variance(
        self, precision: Precision, rng: np.random.Generator, is_draft: bool = False
    ) -> np.ndarray:
        """Return the latent variances.

        In a gap they start from the variance given everything outside its block. A few exact
        errors say by how much each run exceeds that, with help from runs of like length.
        """
        variance = precision.denoising_variance().copy()
        if not self.missing.any():
            return variance
        floor = self.solver.variances(precision).copy()
        n_errors = _N_DRAFT_ERRORS if is_draft else _N_ERRORS
        n_errors = min(n_errors, math.ceil(_ENOUGH_ERRORS / len(floor)))
        if np.mean(self._blackouts.depths > 0) > 0.1 * self.missing.mean():
            n_errors *= _BLACKOUT_ERRORS
        ratios = sum(self._rough_errors(precision, rng) ** 2 for _ in range(n_errors))
        ratios /= n_errors * floor
        if self.is_ordered:
            starts = self.missing.copy()
            starts[..., 1:] &= ~self.missing[..., :-1]
            runs = np.cumsum(starts[self.missing]) - 1
        else:  # the gaps of one entity go together
            runs = np.nonzero(self.missing)[-1]
        lengths, sums = np.maximum(np.bincount(runs), 1), np.bincount(runs, ratios)
        alike = np.log2(lengths).astype(int)
        usual = (np.bincount(alike, sums) / np.maximum(np.bincount(alike, lengths), 1))[alike]
        trust = 1 / (1 + _PRIOR_ERRORS / (n_errors * np.sqrt(lengths)))
        excess = np.maximum(trust * sums / lengths + (1 - trust) * usual, 1)
        excess = excess[runs]
        if self._blackouts:  # there the variance grows with the distance from the data
            depths = np.broadcast_to(self._blackouts.depths, self.missing.shape)[self.missing]
            is_dark, places = depths > 0, np.log2(depths[depths > 0])
            bins = places.astype(int)
            centres, means = (
                np.bincount(bins, x) / np.bincount(bins) for x in (places, ratios[is_dark])
            )
            excess[is_dark] = np.interp(
                places, centres, np.maximum.accumulate(np.maximum(means, 1))
            )
        latent = floor * excess.astype(np.float32) - np.float32(precision.noise_variance)
        return self.solver.scatter(np.maximum(latent, self.solver.gather(variance)), variance)

    def moments(
        self, precision: Precision, rng: np.random.Generator, is_draft: bool = False
    ) -> Moments:
        """Return the mean and the variance; for a draft, less exactly."""
        return self.mean(precision, is_draft)[0], self.variance(precision, rng, is_draft)
