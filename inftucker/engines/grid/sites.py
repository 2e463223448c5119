"""The data on a grid, as one Gaussian site per cell."""

import math

import numpy as np

from inftucker.data.observations import Observations
from inftucker.engines.grid.solver import Solver
from inftucker.likelihoods import Gaussian, NoiseModel
from inftucker.ops import _inner


class Sites:
    """A `precision` and a `natural_mean` per cell, which expectation propagation keeps fitted."""

    def __init__(self, observations: Observations, noise: NoiseModel, dtype: np.dtype) -> None:
        self.noise = noise
        self.y = noise.encode(observations.on_grid()).astype(dtype)
        observed = ~np.isnan(self.y)
        self.n_observed = float(np.count_nonzero(observed))
        self.precision, self.natural_mean = np.zeros_like(self.y), np.zeros_like(self.y)
        values = self.y[observed]
        self.precision[observed] = noise.start_precision(values)
        self.natural_mean[observed] = self.precision[observed] * noise.pilot(values)
        self._variance: np.ndarray | None = None

    def refresh(self, parameters: np.ndarray) -> None:
        """Take new parameters of the likelihood, before a solve."""
        self.noise = self.noise.at(parameters)

    def absorb(self, solver: Solver) -> tuple[float, np.ndarray]:
        """After a solve, return the sites' part of the objective and its gradient; update them."""
        if self._variance is None:
            self._variance = np.empty_like(self.y)
        evidence, gradient = self.noise.update_sites(self.y, solver.site_state(self._variance))
        return -evidence, -gradient


class GaussianSites(Sites):
    """Sites that are exact. Repeated measurements of a cell add their precisions."""

    noise: Gaussian

    def __init__(self, observations: Observations, noise: Gaussian, dtype: np.dtype) -> None:
        super().__init__(observations, noise, dtype)
        self._scatter = 0.0  # of repeated measurements about their cell's mean
        if observations.repeated_cell():
            cells, counts, _ = observations.cell_means()
            self.precision.flat[cells] = counts
            self.natural_mean *= self.precision
            self.n_observed = float(self.precision.sum(dtype=np.float64))
            indices, values = observations.listed()
            self._scatter = float(np.nansum((noise.encode(values) - self.y[tuple(indices.T)]) ** 2))
        self._counts, self._sums = self.precision.copy(), self.natural_mean.copy()
        del self.y

    def refresh(self, parameters: np.ndarray) -> None:
        super().refresh(parameters)
        _inner.rescale(self.precision, 1 / self.noise.noise_variance, self._counts)
        _inner.rescale(self.natural_mean, 1 / self.noise.noise_variance, self._sums)

    def absorb(self, solver: Solver) -> tuple[float, np.ndarray]:
        misfit = solver.misfit() + self._scatter / self.noise.noise_variance
        value = 0.5 * (misfit + self.n_observed * math.log(2 * math.pi * self.noise.noise_variance))
        return value, np.array([self.n_observed - solver.n_effective - misfit])


def sites_for(observations: Observations, noise: NoiseModel, dtype: np.dtype) -> Sites:
    """Return the kind of sites that the likelihood needs."""
    if isinstance(noise, Gaussian):
        return GaussianSites(observations, noise, dtype)
    return Sites(observations, noise, dtype)
