"""Entities of one mode, seen through its inducing points."""

import numpy as np
import scipy.linalg

from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Parameters

JITTER = 1e-4  # on the inducing points' variances: they may coincide, or outnumber a linear rank


def core_root(parameters: Parameters, mode: int) -> np.ndarray:
    """Return the Cholesky factor of Sₖ."""
    stored = parameters["core_root", mode]
    return np.tril(stored, -1) + np.diag(np.exp(np.diag(stored)))


class Projection:
    """The `features` φ(u) = chol(κ(Z,Z))⁻¹ κ(Z,u) of some `rows`, and three `norms` of each.

    Those are φᵀSφ, κ(u,u) and φᵀφ. A cell's variance is a times the first two products over its
    modes, less the third.
    """

    def __init__(self, mode: Mode, parameters: Parameters, rows: np.ndarray) -> None:
        inducing, log_weights = parameters["inducing", mode.number], mode.log_weights(parameters)
        points = mode.points(parameters, rows)
        among = mode.covariance.pairs(inducing, inducing, log_weights)[0]
        among.flat[:: len(among) + 1] *= 1 + JITTER
        between = mode.covariance.pairs(points, inducing, log_weights)[0]
        self.features = np.ascontiguousarray(
            scipy.linalg.solve_triangular(np.linalg.cholesky(among), between.T, lower=True).T
        )
        carried = self.features @ core_root(parameters, mode.number)
        own = mode.covariance.diagonal(points, log_weights)[0]
        self.norms = np.array([np.sum(carried**2, axis=1), own, np.sum(self.features**2, axis=1)])
