"""The cells' latent moments, averaged over draws of the factors."""

import numpy as np

from inftucker.candidates.process.grid.grid import Grid
from inftucker.candidates.process.grid.system import Accuracy, Solution, System
from inftucker.inference import progress
from inftucker.ops import _inner
from inftucker.prior.parameters import Draws

MEAN_ACCURACY = Accuracy(1e-5, 300)
SLICE_ACCURACY = Accuracy(1e-3, 300)  # of the mean that new slices are placed by
DRAW_ACCURACY = Accuracy(1e-2, 300)
ERROR_ACCURACY = Accuracy(3e-3, 300)
_QUICK_ERROR = Accuracy(2e-2, 60)
_TOLERABLE = Accuracy(0.1, 300)  # a solve that cannot come this close is reported


class Average:
    """Gathers solutions: their means' mean and scatter, and the mean of their variances."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.count, self._n_formulas = grid, 0, 0
        self.mean, self._squares, self._formula = (np.zeros_like(grid.precision) for _ in range(3))

    @classmethod
    def over(cls, grid: Grid, draws: Draws, accuracy: Accuracy) -> "Average":
        """Solve for each of the `draws`."""
        average = cls(grid)
        for first in range(0, len(draws), 2):
            for prior in grid.priors([draws[i] for i in range(first, min(first + 2, len(draws)))]):
                average.add(grid.solver.solve(grid.system(prior), accuracy))
                progress.tick()
        return average

    def add(self, solution: Solution, with_variance: bool = True) -> None:
        """Take in one more."""
        self.count += 1
        self.system, self._converged = solution.system, solution.converged
        _inner.accumulate(self.mean, self._squares, solution.mean, self.count)
        if with_variance:
            self._n_formulas += 1
            _inner.combine(self._formula, 1.0, self._formula, 1.0, solution.system.variance())

    def with_scatter(self, variance: np.ndarray) -> np.ndarray:
        """Add that of the solutions' means to a `variance`, in place."""
        _inner.combine(variance, 1.0, variance, 1 / self.count, self._squares)
        return variance

    def is_solved(self) -> bool:
        """Whether the last solve came, or can come, close to the mean."""
        return self._converged or self.grid.solver.solve(self.system, _TOLERABLE).converged

    def variance(
        self,
        n_errors: int,
        rng: np.random.Generator,
        needs_errors: bool | None = None,
        is_quick: bool = False,
    ) -> tuple[np.ndarray, bool]:
        """Return the variance given the factors, and whether it `needs_errors`.

        The formula is made for scattered gaps. Unless it is known whether it fails, two exact
        errors tell. If so, gaps get the mean square of `n_errors`, with the formula as a floor: a
        mean of few squares is too often far too small. It can be asked for only once.
        """
        solver, gaps = self.grid.solver, self.grid.precision == 0
        _inner.rescale(self._formula, 1 / self._n_formulas, self._formula)
        formula = None if is_quick else self._formula[gaps]
        variance = solver.raised(self.system, self._formula)
        if needs_errors is False or not gaps.any():
            return variance, False

        def squares(system: System) -> np.ndarray:
            return np.square(
                solver.draw_error(system, rng, _QUICK_ERROR if is_quick else ERROR_ACCURACY)[gaps]
            )

        drawn = [squares(self.system) for _ in range(2)]
        # Two errors miss much, so a careful answer takes any sign of blocks.
        claimed = variance[gaps] if formula is None else formula
        if needs_errors is None and not _exceed(np.ravel(drawn / claimed)):
            return variance, False
        total = sum((squares(self.system) for _ in range(n_errors - 2)), drawn[0] + drawn[1])
        variance[gaps] = np.maximum(variance[gaps], total / max(n_errors, 2))
        return variance, True


def _exceed(ratios: np.ndarray) -> bool:
    """Whether squared errors are larger than their variances say.

    Whatever pattern the gaps have, this sees it: in the bulk if blocks are common, and in the
    extremes if there is only one.
    """
    usual_largest = 2 * np.log(len(ratios)) + 2
    return bool(ratios.mean() > 1.3 or np.count_nonzero(ratios > 1.5 * usual_largest) > 2)
