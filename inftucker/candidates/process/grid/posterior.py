"""Predictions from a fitted grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    EnginePosterior,
    Header,
    Moments,
    NewSlices,
    at,
    require_shape,
)
from inftucker.candidates.process.grid.grid import Grid
from inftucker.candidates.process.grid.new_slices import NewSliceObjective
from inftucker.candidates.process.grid.prediction import (
    DRAW_ACCURACY,
    SLICE_ACCURACY,
    Average,
)
from inftucker.candidates.process.latent import LatentPosterior
from inftucker.inference import adam, progress
from inftucker.likelihoods import NoiseModel
from inftucker.ops import _memory
from inftucker.ops._threads import drawing_each
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Draws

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
    def of(cls, average: Average, variance: np.ndarray, draws: Draws) -> "GridPosterior":
        """`variance` is that given the factors, and `draws` serve sampling and fold-in."""
        grid = average.grid
        about = grid.modes, draws, grid.basis_sizes, grid.is_even, average.system.n_effective
        return cls(
            *about, grid.precision, grid.natural_mean, average.mean, average.with_scatter(variance)
        )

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
        centre = at(self.mean, cells)
        samples = np.empty((len(widths), *centre.shape))
        chosen = rng.integers(len(self.draws), size=len(widths))
        pairs, counts = np.unique(chosen // 2, return_counts=True)

        def draw_with(pair: int, rng: np.random.Generator) -> None:
            """The factors are drawn in opposite pairs. Each is centred on the posterior mean."""
            grid, means = self.grid(), []
            for number in range(2 * pair, min(2 * pair + 2, len(self.draws))):
                system = grid.system(self.draws[number])
                means.append(at(grid.solver.solve(system, DRAW_ACCURACY).mean, cells))
                for i in np.flatnonzero(chosen == number):
                    error = grid.solver.draw_error(system, rng, DRAW_ACCURACY)
                    samples[i] = means[-1] + widths[i] * at(error, cells)
                    progress.tick()
            shift = centre - np.mean(means, axis=0)
            for i in np.flatnonzero(chosen // 2 == pair):
                samples[i] += shift

        drawing_each(draw_with, pairs[np.argsort(-counts)].tolist(), self.mean.size, rng)
        return samples

    def _new_slices(
        self, mode: Mode, new: NewSlices, noise: NoiseModel, rng: np.random.Generator
    ) -> tuple[Any, np.ndarray, adam.Pace]:
        _memory.require(
            272 * new.data.size,
            f"a grid of shape {new.data.shape}",
            "fold in fewer slices at a time",
        )
        grid, old, fitted = self.grid(), self.modes[mode.number], self.draws.mean
        solution = grid.solver.solve(grid.system(fitted), SLICE_ACCURACY)
        slices = NewSliceObjective(solution, fitted, old, noise, mode, new.data, rng)
        return slices, slices.nearest(self.mean), adam.FOLDING_ON_GRID

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[EnginePosterior]]:
        header, arrays, _ = super().pack()
        header |= {
            "basis_sizes": list(self.basis_sizes),
            "is_even": self.is_even,
            "n_effective": float(self.n_effective),
        }
        return header, arrays | {f"grid.{name}": getattr(self, name) for name in _CELL_ARRAYS}, []

    @classmethod
    def unpack(
        cls, header: Header, arrays: Arrays, parts: Sequence[EnginePosterior]
    ) -> EnginePosterior:
        about = header["basis_sizes"], header["is_even"], header["n_effective"]
        cells = [arrays[f"grid.{name}"] for name in _CELL_ARRAYS]
        posterior = cls(*cls._unpack_latent(header, arrays), *about, *cells)
        require_shape(posterior.shape, *cells)
        return posterior
