"""Predictions from a fitted grid."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from inftucker.engines.grid.prior import Prior
from inftucker.engines.grid.solver import Solver
from inftucker.ops import _inner
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Draws

MEAN_ACCURACY = (1e-5, 300)
_SCATTERED_ACCURACY = (1e-3, 300)  # enough for the mean where the gaps are scattered
_ERROR_ACCURACY = (3e-3, 300)
_MIN_ERROR_DRAWS = 16


@dataclass
class GridPosterior:
    """The final sites, and the cells' moments averaged over the draws of the factors."""

    modes: Sequence[Mode]
    basis_sizes: Sequence[int | None]
    draws: Draws
    n_effective: float
    precision: np.ndarray
    natural_mean: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(
        cls, solver: Solver, draws: Draws, rng: np.random.Generator, tick: Callable[[], object]
    ) -> "GridPosterior":
        """Average over the `draws`, calling `tick` after each."""
        mean, scatter, formula, spare = (np.zeros_like(solver.mean) for _ in range(4))
        errors = None
        n_errors = -(-_MIN_ERROR_DRAWS // len(draws))
        for number, prior in enumerate(_priors(solver, draws)):
            solver.prepare(prior)
            variance = solver.variance(spare)
            _inner.combine(formula, 1.0, formula, 1 / len(draws), variance)
            if number == 0 and _formula_fails(solver, variance, rng):
                errors = np.zeros_like(mean)
            is_scattered = errors is None and not solver.has_empty_fibres
            solver.solve(*(_SCATTERED_ACCURACY if is_scattered else MEAN_ACCURACY))
            _inner.accumulate(mean, scatter, solver.mean, number + 1)
            if errors is not None:
                for _ in range(n_errors):
                    error = solver.draw_error(rng, *_ERROR_ACCURACY)
                    _inner.multiply(error, error, error)
                    _inner.combine(errors, 1.0, errors, 1 / (n_errors * len(draws)), error)
            tick()
        if errors is not None:
            # The formula is the floor: a mean of few squares is too often far too small.
            np.maximum(formula, errors, out=formula, where=solver.precision == 0)
        _inner.combine(formula, 1.0, formula, 1 / len(draws), scatter)
        sites = solver.precision, solver.natural_mean
        return cls(
            solver.modes, solver.basis_sizes, draws, solver.n_effective, *sites, mean, formula
        )

    def solver(self) -> Solver:
        """Return a new solver on the final sites."""
        solver = Solver(self.modes, self.basis_sizes, self.precision, self.natural_mean)
        solver.mean[...] = self.mean
        return solver

    def moments(self, indices: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        cells = ... if indices is None else tuple(indices.T)
        return self.mean[cells].astype(np.float64), self.variance[cells].astype(np.float64)

    def sample(
        self, widths: np.ndarray, indices: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        cells = ... if indices is None else tuple(indices.T)
        solver = self.solver()
        samples = np.empty((len(widths), *self.mean[cells].shape))
        chosen = rng.integers(len(self.draws), size=len(widths))
        for number in np.unique(chosen):
            solver.prepare(self.draws[number])
            solver.solve(*MEAN_ACCURACY)
            for i in np.flatnonzero(chosen == number):
                samples[i] = (
                    solver.mean[cells] + widths[i] * solver.draw_error(rng, *_ERROR_ACCURACY)[cells]
                )
        return samples

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            name: getattr(self, name) for name in ("precision", "natural_mean", "mean", "variance")
        }


def _priors(solver: Solver, draws: Draws) -> Iterator[Prior]:
    for first in range(0, len(draws), 2):
        yield from solver.priors([draws[i] for i in range(first, min(first + 2, len(draws)))])


def _formula_fails(solver: Solver, variance: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether exact errors in the gaps are larger than the formula, made for scattered gaps, says.

    Whatever pattern the gaps have, this sees it: in the bulk if blocks are common, and in the
    extremes if there is only one.
    """
    gaps = solver.precision == 0
    if not gaps.any():
        return False
    ratios = np.concatenate(
        [solver.draw_error(rng, *_ERROR_ACCURACY)[gaps] ** 2 / variance[gaps] for _ in range(2)]
    )
    usual_largest = 2 * np.log(len(ratios)) + 2
    return bool(ratios.mean() > 1.3 or np.count_nonzero(ratios > 1.5 * usual_largest) > 2)
