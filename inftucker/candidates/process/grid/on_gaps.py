"""Solving for the gaps, where every observed cell has the same Gaussian noise."""

import numpy as np

from inftucker.candidates.gap_solver import GapSolver
from inftucker.candidates.process.grid.empty_fibres import EmptyFibres
from inftucker.candidates.process.grid.precision import precision_of
from inftucker.candidates.process.grid.system import Accuracy, Solution, System
from inftucker.ops import _inner

_WEAK_TIES = 0.01  # nats per gap; such blocks would fill several tensors, and save no iteration


class OnGaps:
    """Completes the noisy tensor, which one filter then turns into the posterior mean.

    The prior must be decomposed whole, with a balance of 1 for every entity that has data.
    """

    def __init__(self, start: np.ndarray, precision: np.ndarray, natural_mean: np.ndarray) -> None:
        observed = precision > 0
        self._first = int(observed.argmax())
        gaps = ~observed
        for mode in range(gaps.ndim):
            others = tuple(k for k in range(gaps.ndim) if k != mode)
            gaps &= observed.any(axis=others, keepdims=True)
        self._fibres = EmptyFibres.of(gaps, observed, precision.dtype)
        self._solver = GapSolver(gaps, precision.dtype, aids=self._fibres)
        self._filled = np.divide(natural_mean, precision, out=start, where=observed)

    def start_at(self, guess: np.ndarray) -> None:
        """Let the next solve start from the gaps of this tensor."""
        self._solver.scatter(self._solver.gather(guess), self._filled)

    def solve(self, system: System, accuracy: Accuracy) -> Solution:
        """Return the posterior mean."""
        site = float(system.precision.flat[self._first])
        precision, threshold = precision_of(system, site), self._threshold(system, accuracy)
        converged = self._solver.fill(precision, self._filled, threshold / site, accuracy.limit)
        return precision.solution(self._filled, converged)

    def raised(self, system: System, variance: np.ndarray) -> np.ndarray:
        """Return `variance`, but in the gaps no less than their blocks prove."""
        site = float(system.precision.flat[self._first])
        precision = precision_of(system, site)
        least = self._solver.variances(precision, _WEAK_TIES)
        for fibres in self._fibres:
            fibres.raise_variances(precision, least)
        least = (least - 1) / site
        return self._solver.scatter(np.maximum(least, self._solver.gather(variance)), variance)

    def draw_error(
        self, system: System, rng: np.random.Generator, accuracy: Accuracy
    ) -> np.ndarray:
        """Return an exact draw of M − E[M]: one of the gaps, then one of M given all cells."""
        site = float(system.precision.flat[self._first])
        precision, threshold = precision_of(system, site), self._threshold(system, accuracy)
        work, weights = precision.draw(rng), precision.weights
        error = self._solver.draw_error(precision, work, threshold, accuracy.limit)
        work.fill(0)
        coefficients = system.to_coefficients(self._solver.scatter(error, work), None, work)
        _inner.multiply(coefficients, coefficients, weights)
        own = _inner.times_normals(np.sqrt(weights, out=weights), rng)
        _inner.combine(coefficients, site**0.5, coefficients, 1.0, own)
        return system.to_cells(coefficients, None, coefficients)

    @staticmethod
    def _threshold(system: System, accuracy: Accuracy) -> float:
        return accuracy.tolerance * system.n_effective
