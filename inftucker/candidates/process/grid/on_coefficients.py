"""Solving for the coefficients in the prior's eigenbasis, which serves any sites."""

import numpy as np

from inftucker.candidates.process.grid.system import Accuracy, Solution, System
from inftucker.ops import _inner


class OnCoefficients:
    """Conjugate gradients on I + ΦᵀWΦ. Each solve starts from the last mean."""

    def __init__(self, start: np.ndarray) -> None:
        self.mean, self._pull = start, np.empty_like(start)
        self._work: list[np.ndarray] = []

    def solve(self, system: System, accuracy: Accuracy) -> Solution:
        """Return the posterior mean."""
        stand_in, pull = system.stand_in, self._pull
        sites = system.precision, system.natural_mean
        # Were W = ω⊗wₖ, these sites would have the same mean, and one filter would give it.
        _inner.residual(pull, *sites, self.mean)
        _inner.add_scaled(pull, stand_in.balance, stand_in.mean_level, self.mean)
        coefficients, remainder = self.filtered(system, pull).coefficients, self._work[2]
        _inner.residual(pull, *sites, self.mean)
        system.to_coefficients(pull, None, remainder)
        _inner.combine(remainder, 1.0, remainder, -1.0, coefficients)
        converged = self._iterate(system, coefficients, accuracy)
        system.to_cells(coefficients, None, self.mean)
        misfit = _inner.residual(pull, *sites, self.mean)
        return Solution(system, coefficients, lambda: self.mean, converged, misfit)

    def filtered(self, system: System, natural_mean: np.ndarray) -> Solution:
        """Solve in one pass for sites with this `natural_mean`, and a Kronecker precision."""
        coefficients, preconditioner = self._prepared(system)[:2]
        system.to_coefficients(natural_mean, None, coefficients)
        _inner.multiply(coefficients, coefficients, preconditioner)
        system.to_cells(coefficients, None, self.mean)
        return Solution(system, coefficients, lambda: self.mean)

    def raised(self, system: System, variance: np.ndarray) -> np.ndarray:
        """Return `variance`: this way of solving knows no better."""
        return variance

    def draw_error(
        self, system: System, rng: np.random.Generator, accuracy: Accuracy
    ) -> np.ndarray:
        """Return an exact draw of M − E[M]: a prior draw, less its estimate from noisy sites."""
        remainder, pull = self._prepared(system)[2], self._pull
        error = _inner.normals(system.shape, rng, system.dtype)
        noise = _inner.times_normals(np.sqrt(system.precision), rng)
        _inner.residual(pull, system.precision, noise, system.to_cells(error, None, pull))
        system.to_coefficients(pull, None, remainder)
        self._iterate(system, error, accuracy)
        return system.to_cells(error, None, noise)

    def _prepared(self, system: System) -> list[np.ndarray]:
        """Return the coefficients, the preconditioner, the remainder and two spare arrays."""
        if not self._work or self._work[0].shape != system.shape:
            self._work = [np.empty(system.shape, system.dtype) for _ in range(5)]
        system.prior.spectrum.fill(system.stand_in.mean_level, self._work[1])
        return self._work

    def _iterate(self, system: System, solution: np.ndarray, accuracy: Accuracy) -> bool:
        transposes = [vectors.T for vectors in system.vectors]
        weighted = _inner.chain(system.shape, transposes, weighted=True)
        return _inner.conjugate_gradients(
            lambda x, out: weighted(x, system.precision, out),
            solution,
            self._work[2],
            self._work[1],
            self._work[3:],
            accuracy.tolerance * system.n_effective,
            accuracy.limit,
        )
