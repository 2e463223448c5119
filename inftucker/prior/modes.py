"""One mode of the tensor: where its entities lie, and how alike that makes them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inftucker.prior.covariance import Covariance
from inftucker.prior.parameters import Parameters

_PLACE_START = -1.5  # an order that was only guessed has to earn its weight


@dataclass(frozen=True)
class Mode:
    """An entity's *point* is its latent vector followed by its scaled known features.

    If the mode `has_place`, its first feature is not the user's but the place along its order.
    """

    number: int
    covariance: Covariance
    features: np.ndarray  # (n, d), standardised; d may be 0
    has_place: bool = False

    def start(self, factors: np.ndarray) -> Parameters:
        """Return this mode's parameters, at the given latent vectors."""
        n_features = self.features.shape[1]
        log_scales = np.full(n_features, -0.5 * np.log(max(n_features, 1)))
        log_scales[: int(self.has_place)] += _PLACE_START
        return {
            ("factors", self.number): factors,
            ("log_scales", self.number): log_scales,
            ("log_weights", self.number): np.zeros(len(self.covariance.terms) - 1),
        }

    def points(self, parameters: Parameters, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the points of some entities."""
        scaled = self.features[rows] * np.exp(parameters["log_scales", self.number])
        return np.concatenate([parameters["factors", self.number][rows], scaled], axis=1)

    def log_weights(self, parameters: Parameters) -> np.ndarray:
        """Return the log weights of the covariance function's terms."""
        return parameters["log_weights", self.number]

    def split_gradient(self, points: np.ndarray, by_points: np.ndarray) -> Parameters:
        """Turn a gradient by `points` into those by their latent vectors and the scales."""
        rank = points.shape[1] - self.features.shape[1]
        return {
            ("factors", self.number): by_points[:, :rank],
            ("log_scales", self.number): np.sum(by_points[:, rank:] * points[:, rank:], axis=0),
        }

    def matrix(
        self, parameters: Parameters, dtype: type = np.float64
    ) -> tuple[np.ndarray, Callable[[np.ndarray], Parameters]]:
        """Return Σₖ with its nugget, and the map from a gradient by it to one by the parameters."""
        points: np.ndarray = self.points(parameters).astype(dtype)
        nugget = float(np.exp(parameters["log_nugget", self.number]))
        matrix, pull_back = self.covariance.pairs(points, points, self.log_weights(parameters))
        matrix.flat[:: len(matrix) + 1] += nugget

        def to_parameters(by_matrix: np.ndarray) -> Parameters:
            by_left, by_right, by_weights = pull_back(by_matrix)
            return self.split_gradient(points, by_left + by_right) | {
                ("log_weights", self.number): by_weights,
                ("log_nugget", self.number): np.asarray(nugget * np.trace(by_matrix)),
            }

        return matrix, to_parameters
