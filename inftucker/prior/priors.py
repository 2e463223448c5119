"""Priors on the latent vectors, and on the scale of the whole tensor."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln


def relevance_variance(mean: np.ndarray, spread: np.ndarray, least: float = 1e-8) -> np.ndarray:
    """The prior variance of each latent dimension that best explains q(U) = N(mean, spread²)."""
    squares = np.einsum("ij,ij->j", mean, mean) + np.einsum("ij,ij->j", spread, spread)
    return np.maximum(squares / len(mean), least)


@dataclass(frozen=True)
class TensorScale:
    """The t process's η ~ Gamma(ν/2, ν/2), which divides the covariance; ν is `dof`.

    Its posterior is taken as a gamma distribution whose shape has grown by half the `count` of
    values that inform it.
    """

    dof: float
    count: float

    @property
    def shape(self) -> float:
        return (self.dof + self.count) / 2

    def expected(self, energy: float) -> float:
        """E[η], given the expectation of mᵀΣ⁻¹m."""
        return (self.dof + self.count) / (self.dof + energy)

    def penalty(self, expected: float) -> float:
        """What the evidence bound loses, against a Gaussian process with η fixed at `expected`."""
        half, shape = self.dof / 2, self.shape
        log_gap = digamma(shape) - math.log(shape)  # E[log η] − log E[η]
        divergence = (shape - half) * digamma(shape) - gammaln(shape) + gammaln(half)
        divergence += half * math.log(shape / (half * expected)) + half * expected - shape
        return float(divergence - self.count / 2 * log_gap)

    @property
    def inflation(self) -> float:
        """E[η] E[1/η]: how much not knowing η widens a variance."""
        return self.shape / (self.shape - 1)

    def draw_inflation(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of E[η]/η."""
        return self.shape / rng.gamma(self.shape, size=n)
