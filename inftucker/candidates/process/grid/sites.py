"""The data on a grid, as one Gaussian site per cell."""

import math

import numpy as np

from inftucker.candidates.process.grid.system import Solution
from inftucker.data.observations import Observations
from inftucker.likelihoods import Gaussian, NoiseModel
from inftucker.ops import _inner


class Sites:
    """A `precision` and a `natural_mean` per cell, which expectation propagation keeps fitted."""

    is_even = False  # whether the sites are exact, and all of one precision

    def __init__(self, observations: Observations, noise: NoiseModel, dtype: np.dtype) -> None:
        observations = observations.densified()
        self.noise, self.extras = noise, noise.extras(observations)
        self.y = noise.encode(observations.cells[0]).astype(dtype)
        observed = ~np.isnan(self.y)
        self.n_observed = float(np.count_nonzero(observed))
        self.precision, self.natural_mean = np.zeros_like(self.y), np.zeros_like(self.y)
        values = self.y[observed]
        extras = {name: array[observed] for name, array in self.extras.items()}
        self.precision[observed] = noise.start_precision(values, **extras)
        self.natural_mean[observed] = self.precision[observed] * noise.pilot(values)

    def resume(self, precision: np.ndarray, natural_mean: np.ndarray) -> None:
        """Take over the sites that were fitted to some of these cells."""
        np.copyto(self.precision, precision, where=precision > 0)
        np.copyto(self.natural_mean, natural_mean, where=precision > 0)

    def refresh(self, parameters: np.ndarray) -> None:
        """Take new parameters of the likelihood, before a solve."""
        self.noise = self.noise.at(parameters)

    def absorb(self, solution: Solution) -> tuple[float, np.ndarray]:
        """Return the sites' part of the objective and its gradient, and update them."""
        state = solution.system.site_state(solution.mean)
        evidence, gradient = self.noise.update_sites(self.y, state, **self.extras)
        return -evidence, -gradient


class GaussianSites(Sites):
    """Sites for Gaussian noise that is the same on every cell."""

    noise: Gaussian
    is_even = True

    def __init__(self, observations: Observations, noise: Gaussian, dtype: np.dtype) -> None:
        self.noise, self.extras = noise, {}
        values = noise.encode(observations.densified().cells[0]).astype(dtype)
        observed = ~np.isnan(values)
        np.copyto(values, 0, where=~observed)
        self._first, self.n_observed = observed.argmax(), float(np.count_nonzero(observed))
        self.precision = observed.astype(dtype) * (1 / noise.noise_variance)
        self.natural_mean = np.multiply(values, self.precision, out=values)

    def refresh(self, parameters: np.ndarray) -> None:
        super().refresh(parameters)
        ratio = 1 / self.noise.noise_variance / (float(self.precision.flat[self._first]) or 1)
        _inner.rescale(self.precision, ratio, self.precision)
        _inner.rescale(self.natural_mean, ratio, self.natural_mean)

    def absorb(self, solution: Solution) -> tuple[float, np.ndarray]:
        misfit, count = solution.misfit, self.n_observed
        value = 0.5 * (misfit + count * math.log(2 * math.pi * self.noise.noise_variance))
        return value, np.array([count - solution.system.n_effective - misfit])


def sites_for(observations: Observations, noise: NoiseModel, dtype: np.dtype) -> Sites:
    """Return the kind of sites that the likelihood and the data need."""
    if isinstance(noise, Gaussian) and not observations.extras:
        return GaussianSites(observations, noise, dtype)
    return Sites(observations, noise, dtype)
