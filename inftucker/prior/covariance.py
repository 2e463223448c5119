"""Covariance functions of latent vectors, and their gradients."""

from collections.abc import Callable

import numpy as np

from inftucker.ops import _inner

PairGradient = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
DiagonalGradient = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class CovarianceFunction:
    """A function of one number x per pair: the squared distance if `is_radial`, else u·u′ + 1."""

    is_radial = True

    def __init__(self, gamma: float) -> None:
        self.gamma = gamma

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the covariance at `x`, and its derivative by `x` or None if that is 1."""
        raise NotImplementedError


class RBF(CovarianceFunction):
    """exp(−γ r²)"""

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _inner.decay(x, self.gamma, root=False)


class Exponential(CovarianceFunction):
    """exp(−γ r), with its cusp rounded off within r = 1e-4 so that it has a gradient there."""

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _inner.decay(x, self.gamma**2, root=True, softening=1e-8 * self.gamma**2)


class Matern32(CovarianceFunction):
    """(1 + s) exp(−s), with s² = 6γ r²"""

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _inner.decay(x, 6 * self.gamma, root=True, linear=1)


class Matern52(CovarianceFunction):
    """(1 + s + s²/3) exp(−s), with s² = 10γ r²"""

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _inner.decay(x, 10 * self.gamma, root=True, linear=1, square=1 / 3)


class Linear(CovarianceFunction):
    """u·u′ + 1"""

    is_radial = False

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, None]:
        return x, None


FUNCTIONS: dict[str, type[CovarianceFunction]] = {
    "rbf": RBF,
    "exponential": Exponential,
    "matern32": Matern32,
    "matern52": Matern52,
    "linear": Linear,
}


class Covariance:
    """A sum of covariance functions, named as in ``"matern52+linear"``.

    Every term but the first has a weight, which the methods take as its logarithm.
    """

    def __init__(self, name: str, gamma: float) -> None:
        parts = [part.strip() for part in name.split("+")] if isinstance(name, str) else [""]
        if not set(parts) <= set(FUNCTIONS):
            raise ValueError(
                f"kernel={name!r} is unknown: use 'auto', one of "
                f"{', '.join(map(repr, FUNCTIONS))}, or several joined by '+'"
            )
        self.name, self.gamma = "+".join(parts), gamma
        self.terms = [FUNCTIONS[part](gamma) for part in parts]

    def pairs(
        self, left: np.ndarray, right: np.ndarray, log_weights: np.ndarray
    ) -> tuple[np.ndarray, PairGradient]:
        """Return the covariances of the rows of `left` with those of `right`.

        The function that comes with them maps a gradient by that matrix to the gradients by
        `left`, `right` and `log_weights`.
        """
        weights = [1.0, *np.exp(log_weights).tolist()]
        profiles = [
            term.profile(_inner.pair_table(left, right, term.is_radial)) for term in self.terms
        ]
        matrix = profiles[0][0]
        for weight, (value, _) in zip(weights[1:], profiles[1:]):
            _inner.combine(matrix, 1.0, matrix, weight, value)

        def pull_back(by_matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            by_matrix = np.ascontiguousarray(by_matrix, matrix.dtype)
            pulls = [
                _inner.pull_pairs(left, right, term.is_radial, by_matrix, slopes)
                for term, (_, slopes) in zip(self.terms, profiles)
            ]
            by_left, by_right = pulls[0]
            by_weights = np.empty(len(log_weights))
            for i, weight in enumerate(weights[1:], start=1):
                by_left += weight * pulls[i][0]
                by_right += weight * pulls[i][1]
                by_weights[i - 1] = weight * np.vdot(by_matrix, profiles[i][0])
            return by_left, by_right, by_weights

        return matrix, pull_back

    def diagonal(
        self, points: np.ndarray, log_weights: np.ndarray
    ) -> tuple[np.ndarray, DiagonalGradient]:
        """Return each row's variance, and the map to gradients by `points` and `log_weights`."""
        weights = [1.0, *np.exp(log_weights).tolist()]
        norms = np.einsum("ij,ij->i", points, points) + 1
        profiles = [term.profile(np.zeros(1) if term.is_radial else norms) for term in self.terms]
        variance, slope = np.zeros(len(points)), np.zeros(len(points))
        for term, weight, profile in zip(self.terms, weights, profiles):
            variance += weight * profile[0]
            slope += 0 if term.is_radial else 2 * weight * (1 if profile[1] is None else profile[1])

        def pull_back(by_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            by_weights = [w * np.sum(by_variance * p[0]) for w, p in zip(weights[1:], profiles[1:])]
            return (by_variance * slope)[:, None] * points, np.array(by_weights, np.float64)

        return variance, pull_back
