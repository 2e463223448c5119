"""Covariance functions of latent vectors, and their gradients."""

from collections.abc import Callable

import numpy as np

PairGradient = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
DiagonalGradient = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class CovarianceFunction:
    """A function of one number per pair: the squared distance if `is_radial`, else u·u′."""

    is_radial = True

    def __init__(self, gamma: float) -> None:
        self.gamma = gamma

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return the covariance at `x` and its derivative by `x`, leaving `x` unchanged."""
        raise NotImplementedError


class RBF(CovarianceFunction):
    """exp(−γ r²)"""

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = np.exp(-self.gamma * x)
        return value, -self.gamma * value


class Exponential(CovarianceFunction):
    """exp(−γ r). Its cusp at r = 0 is rounded off within 1e-4, far above rounding error in r."""

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distance = np.sqrt(x + 1e-8)
        value = np.exp(-self.gamma * (distance - 1e-4))
        return value, -0.5 * self.gamma * value / distance


class Matern32(CovarianceFunction):
    """(1 + s) exp(−s), with s² = 6γ r²"""

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = np.sqrt(6 * self.gamma * x)
        decay = np.exp(-s)
        return (1 + s) * decay, -3 * self.gamma * decay


class Matern52(CovarianceFunction):
    """(1 + s + s²/3) exp(−s), with s² = 10γ r²"""

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = np.sqrt(10 * self.gamma * x)
        decay = np.exp(-s)
        first_order = (1 + s) * decay
        return first_order + (10 / 3 * self.gamma) * x * decay, (-5 / 3 * self.gamma) * first_order


class Linear(CovarianceFunction):
    """u·u′ + 1"""

    is_radial = False

    def profile(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        return x + 1, 1.0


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
            term.profile(_squared_distances(left, right) if term.is_radial else left @ right.T)
            for term in self.terms
        ]
        matrix = profiles[0][0]
        for weight, (value, _) in zip(weights[1:], profiles[1:]):
            matrix = matrix + weight * value

        def pull_back(by_matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            by_left, by_right = np.zeros_like(left), np.zeros_like(right)
            padded_left, padded_right = _with_ones(left), _with_ones(right)
            for term, weight, (_, slope) in zip(self.terms, weights, profiles):
                by_x, scale = (
                    (by_matrix, slope) if isinstance(slope, float) else (by_matrix * slope, 1)
                )
                for out, own, sums in (
                    (by_left, left, by_x @ padded_right),
                    (by_right, right, by_x.T @ padded_left),
                ):
                    pull = (
                        2 * (sums[:, -1:] * own - sums[:, :-1]) if term.is_radial else sums[:, :-1]
                    )
                    out += weight * scale * pull
            by_weights = [w * np.vdot(by_matrix, p[0]) for w, p in zip(weights[1:], profiles[1:])]
            return by_left, by_right, np.array(by_weights, np.float64)

        return matrix, pull_back

    def diagonal(
        self, points: np.ndarray, log_weights: np.ndarray
    ) -> tuple[np.ndarray, DiagonalGradient]:
        """Return each row's variance, and the map to gradients by `points` and `log_weights`."""
        weights = [1.0, *np.exp(log_weights).tolist()]
        norms = np.einsum("ij,ij->i", points, points)
        profiles = [term.profile(np.zeros(1) if term.is_radial else norms) for term in self.terms]
        variance, slope = np.zeros(len(points)), np.zeros(len(points))
        for term, weight, profile in zip(self.terms, weights, profiles):
            variance += weight * profile[0]
            slope += 0 if term.is_radial else 2 * weight * profile[1]

        def pull_back(by_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            by_weights = [w * np.sum(by_variance * p[0]) for w, p in zip(weights[1:], profiles[1:])]
            return (by_variance * slope)[:, None] * points, np.array(by_weights, np.float64)

        return variance, pull_back


def _with_ones(points: np.ndarray) -> np.ndarray:
    return np.concatenate([points, np.ones((len(points), 1), points.dtype)], axis=1)


def _squared_distances(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    # One product of padded rows gives |u|² + |u′|² − 2 u·u′.
    left_norms, right_norms = (np.einsum("ij,ij->i", p, p)[:, None] for p in (left, right))
    first = np.concatenate([-2 * left, left_norms, np.ones_like(left_norms)], axis=1)
    second = np.concatenate([right, np.ones_like(right_norms), right_norms], axis=1)
    squares = first @ second.T
    if left is right:
        np.fill_diagonal(squares, 0)
    return np.abs(squares, out=squares)
