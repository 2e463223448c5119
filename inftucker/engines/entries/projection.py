"""Entities of one mode, seen through its inducing points."""

import numpy as np
import scipy.linalg

from inftucker.modes import Mode
from inftucker.parameters import Parameters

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
        self.mode, self.rows = mode, rows
        inducing, log_weights = parameters["inducing", mode.number], mode.log_weights(parameters)
        self._points = mode.points(parameters, rows)
        among, self._pull_among = mode.covariance.pairs(inducing, inducing, log_weights)
        between, self._pull_between = mode.covariance.pairs(self._points, inducing, log_weights)
        own, self._pull_own = mode.covariance.diagonal(self._points, log_weights)
        among.flat[:: len(among) + 1] *= 1 + JITTER
        self._inverse_root, _ = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(among), lower=True)
        self.features = between @ self._inverse_root.T
        self._root = core_root(parameters, mode.number)
        spread = self.features @ (self._root @ self._root.T)
        in_core, explained = (
            np.einsum("ij,ij->i", self.features, x) for x in (spread, self.features)
        )
        self.norms = np.maximum([in_core, own, explained], 1e-30)

    def pull_back(self, by_features: np.ndarray, by_norms: np.ndarray) -> Parameters:
        """Turn gradients into those by the mode's parameters; the factors' is of `rows` only."""
        number, features = self.mode.number, self.features
        weighted = features * (2 * by_norms[0, :, None])
        by_root = np.tril(weighted.T @ features @ self._root)
        by_root.flat[:: len(by_root) + 1] *= np.diag(self._root)
        by_features = by_features + weighted @ (self._root @ self._root.T)
        by_features += features * (2 * by_norms[2, :, None])
        # Through the Cholesky factor: keep the lower triangle, with half its diagonal.
        lower = -np.tril(by_features.T @ features)
        lower.flat[:: len(lower) + 1] /= 2
        by_among = self._inverse_root.T @ lower @ self._inverse_root
        by_among.flat[:: len(by_among) + 1] *= 1 + JITTER
        among = self._pull_among(by_among)
        between = self._pull_between(by_features @ self._inverse_root)
        own = self._pull_own(by_norms[1])
        return self.mode.split_gradient(self._points, between[0] + own[0]) | {
            ("inducing", number): among[0] + among[1] + between[1],
            ("log_weights", number): among[2] + between[2] + own[1],
            ("core_root", number): by_root,
        }
