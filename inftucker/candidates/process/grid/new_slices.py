"""New entities of one mode, given a fitted grid."""

import math

import numpy as np

from inftucker.candidates.process.grid.sites import sites_for
from inftucker.candidates.process.grid.system import Solution
from inftucker.data.observations import Observations
from inftucker.inference.objective import Objective
from inftucker.likelihoods import NoiseModel
from inftucker.likelihoods.base import DAMPING
from inftucker.ops import _inner
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Draws, Parameters

_STEP_ACCURACY = (1e-2, 50)
_FINAL_ACCURACY = (1e-3, 300)
_MIN_ERROR_DRAWS = 12


class NewSliceObjective(Objective):
    """The objective of the new entities' latent vectors, with all else as it was `fitted`.

    A new entity has features φ = Ψᵀ κ(U, u) in its mode's basis. In the other modes' bases, its
    slice then has independent coefficients, with mean A ×ₖ φ and variance κ(u,u) + δ − Γ ×ₖ φ².
    That prior is not Kronecker, so its log-determinant is left to random probes.
    """

    def __init__(
        self,
        solution: Solution,
        fitted: Parameters,
        old_mode: Mode,
        noise: NoiseModel,
        mode: Mode,
        observations: Observations,
        rng: np.random.Generator,
    ) -> None:
        self.mode, self._rng, self._noise = mode, rng, noise
        self._fitted, k = fitted, mode.number
        prior, stand_in = solution.system.prior, solution.system.stand_in
        self._old_points = old_mode.points(fitted)
        self._duals = np.ascontiguousarray(prior.bases[k].duals, float)
        self._coefficients = solution.unsplit().astype(float)
        shape = self._coefficients.shape
        self._explained = stand_in.spectrum.fill(stand_in.level, np.empty(shape), shrunk=True)
        share = prior.amplitude ** (0.5 / (len(prior.bases) - 1))
        vectors = [
            None if j == k else b.vectors.astype(float) * share for j, b in enumerate(prior.bases)
        ]
        self._shape = (*shape[:k], observations.shape[k], *shape[k + 1 :])
        self._to_cells = _inner.chain(self._shape, vectors)
        self._to_coefficients = _inner.chain(
            observations.shape, [v if v is None else v.T for v in vectors]
        )
        self._squares = [v if v is None else np.square(v).T for v in vectors]
        self._sites = sites_for(observations, noise, np.dtype(np.float64))
        self._sites.refresh(noise.parameters)
        self._stiffness = _inner.product(self._sites.precision, self._squares)
        self.n_observed = max(self._sites.n_observed, 1.0)
        self._others = tuple(j for j in range(len(self._shape)) if j != k)
        self.is_empty = ~self._sites.precision.any(axis=self._others)
        self._slices = np.zeros(self._shape)  # the last posterior mean of the coefficients

    def nearest(self, mean: np.ndarray) -> np.ndarray:
        """Return, for each new slice, the latent vector of the slice of `mean` most like it."""
        k, sites = self.mode.number, self._sites
        old, precision, natural = (
            np.moveaxis(a, k, 0).reshape(a.shape[k], -1)
            for a in (mean, sites.precision, sites.natural_mean)
        )
        distances = precision @ np.square(old).T - 2 * natural @ old.T
        return self._fitted["factors", k][distances.argmin(axis=1)]

    def _along(self, tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return _inner.mode_product(tensor, matrix, self.mode.number)

    def _condition(self, parameters: Parameters, accuracy: tuple[float, int]) -> np.ndarray:
        """Set the slices' prior for these latent vectors, and return their posterior mean."""
        mode, parameters = self.mode, self._fitted | parameters
        self._points = mode.points(parameters)
        between, self._pull_between = mode.covariance.pairs(
            self._points, self._old_points, mode.log_weights(parameters)
        )
        own, self._pull_own = mode.covariance.diagonal(self._points, mode.log_weights(parameters))
        nugget = math.exp(parameters["log_nugget", mode.number])
        self._features = _inner.mode_product(between, self._duals.T, 1)
        variance = np.expand_dims(own + nugget, self._others) - self._along(
            self._explained, self._features**2
        )
        self._spread = np.sqrt(np.maximum(variance, nugget))
        self._preconditioner = 1 / (1 + self._spread**2 * self._stiffness)
        centre = self._along(self._coefficients, self._features)
        pull = self._sites.natural_mean - self._sites.precision * self._to_cells(centre)
        start = (self._slices - centre) / self._spread * (1 - self._preconditioner)
        self._deviation = self._solve(self._spread * self._to_coefficients(pull), start, accuracy)
        self._slices = centre + self._spread * self._deviation
        return self._to_cells(self._slices)

    def _apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        cells = self._to_cells(self._spread * x)
        cells *= self._sites.precision
        return np.multiply(self._spread, self._to_coefficients(cells), out=out)

    def _solve(
        self, target: np.ndarray, start: np.ndarray, accuracy: tuple[float, int]
    ) -> np.ndarray:
        """Conjugate gradients, in which each slice takes its own steps, and stops by itself."""

        k = self.mode.number
        slabs = math.prod(self._shape[:k]), self._shape[k], -1
        each = [n if j == k else 1 for j, n in enumerate(self._shape)]

        def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.einsum("ijk,ijk->j", left.reshape(slabs), right.reshape(slabs)).reshape(each)

        solution, image = start.copy(), np.empty(self._shape)
        remainder = target - start - self._apply(solution, image)
        threshold = accuracy[0] * np.sum(1 - self._preconditioner, self._others, keepdims=True)
        threshold += 1e-30
        direction = remainder * self._preconditioner
        size = dot(remainder, direction)
        for _ in range(accuracy[1]):
            if not (is_open := size > threshold).any():
                break
            np.add(self._apply(direction, image), direction, out=image)
            step = is_open * size / (dot(direction, image) + 1e-300)
            solution += step * direction
            remainder -= step * image
            eased = remainder * self._preconditioner
            before, size = size, dot(remainder, eased)
            direction = eased + is_open * size / (before + 1e-300) * direction
        return solution

    def _alike(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of random numbers that all the slices share."""
        return tuple(1 if j == self.mode.number else n for j, n in enumerate(shape))

    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return minus the log evidence, but for a diagonal log-determinant, and its gradient."""
        mean, k = self._condition(parameters, _STEP_ACCURACY), self.mode.number
        probe = self._rng.choice([-1.0, 1.0], self._alike(self._shape))
        known = 1 - probe * self._solve(probe, probe * self._preconditioner, _STEP_ACCURACY)
        by_variance = (known - self._deviation**2) / (2 * self._spread**2)
        by_features = -np.tensordot(
            self._deviation / self._spread, self._coefficients, (self._others,) * 2
        )
        by_features -= (
            2 * self._features * np.tensordot(by_variance, self._explained, (self._others,) * 2)
        )
        by_points = (
            self._pull_between(_inner.mode_product(by_features, self._duals, 1))[0]
            + self._pull_own(by_variance.sum(self._others))[0]
        )
        misfit = _inner.residual(
            np.empty_like(mean), self._sites.precision, self._sites.natural_mean, mean
        )
        value = 0.5 * (misfit + np.sum(self._deviation**2 - np.log(self._preconditioner)))
        if not self._sites.is_even:
            self._relinearise(mean)
        return float(value), {
            ("factors", k): self.mode.split_gradient(self._points, by_points)["factors", k]
        }

    def _relinearise(self, mean: np.ndarray) -> None:
        """Move the sites towards the likelihood's expansion about `mean` (Laplace's method)."""
        sites, observed = self._sites, ~np.isnan(self._sites.y)
        extras = {name: array[observed] for name, array in sites.extras.items()}
        _, slope, curvature = self._noise.tilted(
            sites.y[observed], mean[observed], np.full(observed.sum(), 1e-4), **extras
        )
        precision = np.maximum(curvature, 1e-6)
        sites.precision[observed] += DAMPING * (precision - sites.precision[observed])
        sites.natural_mean[observed] += DAMPING * (
            precision * mean[observed] + slope - sites.natural_mean[observed]
        )
        self._stiffness = _inner.product(sites.precision, self._squares)

    def moments(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Return the slices' latent mean and variance, from one exact error per draw."""
        mean, variance = np.zeros((2, *self._sites.precision.shape))
        count = max(len(draws), _MIN_ERROR_DRAWS)
        for number in range(count):
            _inner.accumulate(
                mean,
                variance,
                self._condition(draws[number % len(draws)], _FINAL_ACCURACY),
                number + 1,
            )
            noise = np.sqrt(self._sites.precision) * self._rng.standard_normal(
                self._alike(mean.shape)
            )
            prior = self._rng.standard_normal(self._alike(self._shape)) + np.zeros(self._shape)
            error = self._solve(
                prior + self._spread * self._to_coefficients(noise), prior, _FINAL_ACCURACY
            )
            variance += self._to_cells(self._spread * error) ** 2
        return mean, variance / count
