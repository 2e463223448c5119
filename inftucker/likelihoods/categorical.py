"""Classes with no order: the multinomial probit of Albert and Chib (1993)."""

import math
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, roots_hermitenorm

from inftucker.likelihoods.base import NoiseModel, absorb_tilted
from inftucker.ops import _inner

MAX_CLASSES = 64
_NODES, _WEIGHTS = roots_hermitenorm(9)
_STEPS = np.linspace(-4.8, 4.8, 25)  # of the trapezoid rule, in a winner's standard deviations
_BLOCK = 2**16  # values whose quadrature tables are held at once


class Categorical(NoiseModel):
    """Each class has a latent value. The class whose value plus N(0, 1) is the highest is seen.

    Latent arrays have a last axis over the `classes`, and engines see a cell as 1 for its class
    and 0 for the others.
    """

    name = "categorical"
    has_baselines: ClassVar[bool] = False

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        self.classes, level = np.unique(values, return_inverse=True)
        if not 2 <= len(self.classes) <= MAX_CLASSES:
            raise ValueError(
                f"the data have {len(self.classes):,} distinct value(s), and the categorical "
                f"likelihood takes 2 to {MAX_CLASSES} classes: merge the rare ones, or for "
                "measurements use likelihood='gaussian'"
            )
        scores = ndtri(np.bincount(level, weights) / weights.sum())
        self.offsets = scores - scores.mean()

    def check(self, name: str, values: np.ndarray, indices: np.ndarray | None = None) -> None:
        if hasattr(self, "classes"):
            remedy = f"the fitted classes are {self.classes.tolist()}"
            self.refuse(name, ~np.isin(values, self.classes), values, indices, remedy)

    def one_hot(self, values: np.ndarray) -> np.ndarray:
        """Return `values` with a last axis over the classes. A gap is NaN all along it."""
        return np.where(np.isnan(values)[..., None], np.nan, values[..., None] == self.classes)

    def pilot(self, y: np.ndarray) -> np.ndarray:
        return 2 * (y - 1 / len(self.classes))

    def tilted(self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The arguments list whole cells, class after class. Each class gets a share of log Z."""
        count, rows = len(self.classes), _BLOCK // len(self.classes)
        y, mean, variance = (array.reshape(-1, count) for array in (y, mean, variance))
        parts = [
            _tilted(
                y[i : i + rows] > 0,
                mean[i : i + rows] + self.offsets,
                np.sqrt(1 + variance[i : i + rows]),
            )
            for i in range(0, max(len(y), 1), rows)
        ]
        return np.concatenate(parts, axis=1).reshape(3, -1)

    def update_sites(self, y: np.ndarray, state: _inner.SiteState) -> tuple[float, np.ndarray]:
        return absorb_tilted(self.tilted, y, state)[0], np.zeros(0)

    def probabilities(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return each class's chance of being the highest."""
        centres, spreads = mean + self.offsets, np.sqrt(1 + variance)
        chances = np.zeros_like(centres)
        for own in range(len(self.classes)):
            others = np.delete(centres, own, -1), np.delete(spreads, own, -1)
            for step in _STEPS:
                value = centres[..., own, None] + step * spreads[..., own, None]
                beaten = ndtr((value - others[0]) / others[1]).prod(axis=-1)
                chances[..., own] += math.exp(-step * step / 2) * beaten
        chances = np.maximum(chances, 1e-300)
        return chances / chances.sum(axis=-1, keepdims=True)

    def log_predictive(
        self, values: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        return np.log(np.sum(self.probabilities(mean, variance) * self.one_hot(values), axis=-1))

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the likeliest class, and the root of the chance that it is the wrong one."""
        chances = self.probabilities(mean, variance)
        return self.classes[chances.argmax(axis=-1)], np.sqrt(1 - chances.max(axis=-1))

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        raise ValueError("classes have no order, and so no intervals: use predict_proba")

    def expectation(self, latent: np.ndarray) -> np.ndarray:
        return self.classes[(latent + self.offsets).argmax(axis=-1)]

    def draw(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.expectation(rng.normal(latent))

    def misses(self, guesses: np.ndarray, values: np.ndarray) -> np.ndarray:
        return (guesses != values).astype(float)

    def covers(
        self, values: np.ndarray, level: float, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """Whether each value is among the fewest classes that together have the chance `level`."""
        chances = self.probabilities(mean, variance)
        own = np.sum(chances * self.one_hot(values), axis=-1, keepdims=True)
        return np.sum(chances * (chances > own), axis=-1) < level


def _tilted(is_seen: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Integrate over the seen class's noisy value t, which all the others must stay below."""
    centre, width = mean[is_seen][:, None], spread[is_seen][:, None]

    def below(t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """log Φ(u), its slope λ by u, and u itself; 0 for the seen class."""
        u = (t[..., None] - mean[:, None]) / spread[:, None]
        log_mass = log_ndtr(u)
        hazard = np.exp(-0.5 * (u * u + math.log(2 * math.pi)) - log_mass)
        return log_mass * ~is_seen[:, None], hazard * ~is_seen[:, None], u

    # The rule goes on the peak of the integrand, which is log-concave, by Newton's method.
    peak = np.maximum(centre, (centre + mean.max(axis=1, keepdims=True)) / 2)
    for _ in range(3):
        _, hazard, u = below(peak)
        stiffness = 1 / width**2 + (hazard * (hazard + u) / spread[:, None] ** 2).sum(axis=2)
        peak = (
            peak + ((centre - peak) / width**2 + (hazard / spread[:, None]).sum(axis=2)) / stiffness
        )
    t = peak + _NODES / np.sqrt(stiffness)
    log_mass, hazard, u = below(t)
    own = (t - centre) / width
    terms = log_mass.sum(axis=2) + (_NODES**2 - own**2) / 2 + np.log(_WEIGHTS / _WEIGHTS.sum())
    log_z = logsumexp(terms, axis=1, keepdims=True)
    shares = np.exp(terms - log_z)
    first = -np.einsum("nq,nqc->nc", shares, hazard)
    second = -np.einsum("nq,nqc->nc", shares, hazard * u)
    first[is_seen], second[is_seen] = (
        (shares * own).sum(axis=1),
        (shares * (own**2 - 1)).sum(axis=1),
    )
    log_z = np.broadcast_to(
        (log_z - np.log(width * np.sqrt(stiffness))) / mean.shape[1], mean.shape
    )
    return np.stack([log_z, first / spread, (first**2 - second) / spread**2])
