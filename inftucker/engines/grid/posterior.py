"""Predictions from a fitted grid."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.engines.base import Arrays, Header, Moments, Newcomers, Posterior, at, require_shape
from inftucker.engines.grid.grid import Grid
from inftucker.engines.grid.new_slices import NewSlices
from inftucker.engines.grid.system import Accuracy, System
from inftucker.engines.latent import LatentPosterior
from inftucker.inference import adam
from inftucker.likelihoods import NoiseModel
from inftucker.ops import _inner, _memory
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Draws

_MEAN_ACCURACY = Accuracy(float(os.environ.get("MT", 1e-5)), 300)
_SCATTERED_ACCURACY = Accuracy(
    float(os.environ.get("ST", 1e-3)), 300
)  # enough for the mean where the gaps are scattered
_ERROR_ACCURACY = Accuracy(float(os.environ.get("ET", 3e-3)), 300)
_TOLERABLE = Accuracy(0.1, 0)  # a solve that ends further off than this is reported
_CELL_ARRAYS = ("precision", "natural_mean", "mean", "variance")


@dataclass
class GridPosterior(LatentPosterior):
    """The final sites, and the cells' moments averaged over the draws of the factors."""

    kind = "grid"

    basis_sizes: Sequence[int | None]
    is_even: bool
    n_determined: float
    precision: np.ndarray
    natural_mean: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(
        cls,
        grid: Grid,
        draws: Draws,
        n_errors: int,
        rng: np.random.Generator,
        tick: Callable[[], object] = lambda: None,
    ) -> tuple["GridPosterior", bool]:
        """Average over the `draws`, calling `tick` after each; also say whether the solves ended.

        Where the formula for the variance fails, about `n_errors` exact errors are drawn.
        """
        mean, scatter, formula = (np.zeros_like(grid.precision) for _ in range(3))
        errors, is_solved, n_each = None, True, -(-n_errors // len(draws))
        for number, system in enumerate(_systems(grid, draws)):
            variance = grid.solver.variance(system)
            _inner.combine(formula, 1.0, formula, 1 / len(draws), variance)
            if number == 0 and _formula_fails(grid, system, variance, rng):
                errors = np.zeros_like(mean)
            is_scattered = errors is None and not grid.has_empty_fibres
            solution = grid.solver.solve(
                system, _SCATTERED_ACCURACY if is_scattered else _MEAN_ACCURACY
            )
            _inner.accumulate(mean, scatter, solution.mean, number + 1)
            is_solved &= solution.converged or grid.solver.solve(system, _TOLERABLE).converged
            if errors is not None:
                for _ in range(n_each):
                    error = grid.solver.draw_error(system, rng, _ERROR_ACCURACY)
                    _inner.multiply(error, error, error)
                    _inner.combine(errors, 1.0, errors, 1 / (n_each * len(draws)), error)
            tick()
        if errors is not None:
            # The formula is the floor: a mean of few squares is too often far too small.
            np.maximum(formula, errors, out=formula, where=grid.precision == 0)
        _inner.combine(formula, 1.0, formula, 1 / len(draws), scatter)
        about = grid.modes, draws, grid.basis_sizes, grid.is_even, system.n_effective
        return cls(*about, grid.precision, grid.natural_mean, mean, formula), is_solved

    @property
    def n_effective(self) -> float:
        return self.n_determined

    def grid(self) -> Grid:
        """Return a new grid of the final sites."""
        sites = self.precision, self.natural_mean
        return Grid(self.modes, self.basis_sizes, *sites, self.is_even, self.mean)

    def moments(self, cells: np.ndarray | None) -> Moments:
        return at(self.mean, cells), at(self.variance, cells)

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        grid = self.grid()
        samples = np.empty((len(widths), *(self.shape if cells is None else [len(cells)])))
        chosen = rng.integers(len(self.draws), size=len(widths))
        for number in np.unique(chosen):
            system = grid.system(self.draws[number])
            mean = at(grid.solver.solve(system, _MEAN_ACCURACY).mean, cells)
            for i in np.flatnonzero(chosen == number):
                error = grid.solver.draw_error(system, rng, _ERROR_ACCURACY)
                samples[i] = mean + widths[i] * at(error, cells)
        return samples

    def _new_slices(
        self, mode: Mode, new: Newcomers, noise: NoiseModel, rng: np.random.Generator
    ) -> list[tuple[Any, np.ndarray, adam.Pace]]:
        _memory.require(
            272 * new.data.size,
            f"a grid of shape {new.data.shape}",
            "fold in fewer slices at a time",
        )
        grid, old, members = self.grid(), self.modes[mode.number], []
        # A grid is conditioned on one draw of the fitted factors at a time; a mirrored pair will do.
        for number in range(min(len(self.draws), 2)):
            fitted = self.draws[number]
            solution = grid.solver.solve(grid.system(fitted), _MEAN_ACCURACY)
            slices = NewSlices(solution, fitted, old, noise, mode, new.data, rng)
            members.append((slices, slices.nearest(self.mean), adam.FOLDING_ON_GRID))
        return members

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[Posterior]]:
        header, arrays, _ = super().pack()
        header |= {
            "basis_sizes": list(self.basis_sizes),
            "is_even": self.is_even,
            "n_effective": float(self.n_effective),
        }
        return header, arrays | {f"grid.{name}": getattr(self, name) for name in _CELL_ARRAYS}, []

    @classmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence[Posterior]) -> Posterior:
        about = header["basis_sizes"], header["is_even"], header["n_effective"]
        cells = [arrays[f"grid.{name}"] for name in _CELL_ARRAYS]
        posterior = cls(*cls._unpack_latent(header, arrays), *about, *cells)
        require_shape(posterior.shape, *cells)
        return posterior


def _systems(grid: Grid, draws: Draws) -> Iterator[System]:
    for first in range(0, len(draws), 2):
        pair = [draws[i] for i in range(first, min(first + 2, len(draws)))]
        yield from map(grid.system, grid.priors(pair))


def _formula_fails(
    grid: Grid, system: System, variance: np.ndarray, rng: np.random.Generator
) -> bool:
    """Whether exact errors in the gaps are larger than the formula, made for scattered gaps, says.

    Whatever pattern the gaps have, this sees it: in the bulk if blocks are common, and in the
    extremes if there is only one.
    """
    gaps = grid.precision == 0
    if not gaps.any():
        return False
    errors = [grid.solver.draw_error(system, rng, _ERROR_ACCURACY)[gaps] for _ in range(2)]
    ratios = np.square(errors).ravel() / np.tile(variance[gaps], 2)
    usual_largest = 2 * np.log(len(ratios)) + 2
    return bool(ratios.mean() > 1.3 or np.count_nonzero(ratios > 1.5 * usual_largest) > 2)
