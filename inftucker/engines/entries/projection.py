"""Entities of one mode, seen through its inducing points."""

import numpy as np
import scipy.linalg

from inftucker.ops import _inner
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
        self.mode, self.rows = mode, rows
        inducing, log_weights = parameters["inducing", mode.number], mode.log_weights(parameters)
        self._points = mode.points(parameters, rows)
        among, self._pull_among = mode.covariance.pairs(inducing, inducing, log_weights)
        between, self._pull_between = mode.covariance.pairs(self._points, inducing, log_weights)
        own, self._pull_own = mode.covariance.diagonal(self._points, log_weights)
        among.flat[:: len(among) + 1] *= 1 + JITTER
        self._inverse_root, _ = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(among), lower=True)
        self._root = core_root(parameters, mode.number)
        self._spread = self._root @ self._root.T
        self.features, norms = _inner.whiten(between, self._inverse_root.T, self._spread)
        self.norms = np.maximum([norms[0], own, norms[1]], 1e-30)

    def pull_back(self, by_features: np.ndarray, by_norms: np.ndarray) -> Parameters:
        """Turn gradients into those by the mode's parameters; the factors' is of `rows` only.

        `by_features` is overwritten.
        """
        number = self.mode.number
        by_spread, crossed = _inner.unwhiten(
            self.features, self._inverse_root.T, self._spread, by_features, by_norms[[0, 2]]
        )
        by_root = np.tril(by_spread @ self._root)
        by_root.flat[:: len(by_root) + 1] *= np.diag(self._root)
        # Through the Cholesky factor: keep the lower triangle, with half its diagonal.
        lower = -np.tril(crossed)
        lower.flat[:: len(lower) + 1] /= 2
        by_among = self._inverse_root.T @ lower @ self._inverse_root
        by_among.flat[:: len(by_among) + 1] *= 1 + JITTER
        among = self._pull_among(by_among)
        between = self._pull_between(by_features)
        own = self._pull_own(by_norms[1])
        return self.mode.split_gradient(self._points, between[0] + own[0]) | {
            ("inducing", number): among[0] + among[1] + between[1],
            ("log_weights", number): among[2] + between[2] + own[1],
            ("core_root", number): by_root,
        }
