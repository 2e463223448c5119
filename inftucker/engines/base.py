"""What inference loops and the estimator ask of an engine."""

from typing import Protocol

import numpy as np

from inftucker.parameters import Draws, Parameters


class Objective(Protocol):
    """Something to minimise over `Parameters`."""

    n_observed: float  # the scale of its value

    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return minus the log evidence, or a noisy estimate of it, and its gradient."""


class Posterior(Protocol):
    """The latent tensor given the data. `indices` is (n, K), or None for the whole grid."""

    draws: Draws
    n_effective: float  # how many values the data determine

    def moments(self, indices: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's mean and variance, in float64."""

    def sample(
        self, widths: np.ndarray, indices: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Return one joint draw for each of the `widths`, which scale its deviation."""

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what a saved model must keep, other than the draws."""
