"""Several engines' posteriors, averaged with weights that depend on the kind of gap."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    Folded,
    Header,
    Moments,
    Newcomers,
    Posterior,
    Wrapper,
    require_shape,
)
from inftucker.data import gaps
from inftucker.likelihoods import NoiseModel


@dataclass
class Blend(Wrapper):
    """`weights` has a row per member, and a column for each of the cells' `kinds`.

    `excess` is how much more of the variance each member counts as noise than the blend does.
    Latent vectors are those of the first member.
    """

    kind = "blend"

    members: Sequence[Posterior]
    weights: np.ndarray
    excess: np.ndarray
    kinds: np.ndarray

    def __post_init__(self) -> None:
        self.inner = self.members[0]

    def _kinds(self, cells: np.ndarray | None) -> np.ndarray:
        return self.kinds if cells is None else self.kinds[tuple(cells.T)]

    def moments(self, cells: np.ndarray | None) -> Moments:
        each = (member.moments(cells) for member in self.members)
        return blended(each, self.weights, self.excess, self._kinds(cells))

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Each draw's errors are one member's, scaled to the blend's variances."""
        mean, variance = self.moments(cells)
        shares = self.weights @ np.bincount(
            self._kinds(cells).ravel(), minlength=self.weights.shape[1]
        )
        chosen = rng.choice(len(shares), len(widths), p=(shares + 1e-9) / (shares + 1e-9).sum())
        samples = np.empty((len(widths), *mean.shape))
        for number in np.unique(chosen):
            member = self.members[number]
            centre, own = member.moments(cells)
            errors = member.sample(widths[chosen == number], cells, rng) - centre
            samples[chosen == number] = mean + errors * np.sqrt(variance / np.maximum(own, 1e-30))
        return samples

    def fold_in(self, new: Newcomers, noise: NoiseModel, rng: np.random.Generator) -> Folded:
        def own_noise(number: int) -> NoiseModel:
            return noise.at(0.5 * np.log(np.exp(2 * noise.parameters) + self.excess[number]))

        first = self.inner.fold_in(new, own_noise(0), rng)
        seed = rng.integers(2**63)

        def moments() -> Moments:
            rng = np.random.default_rng(seed)
            each = [first.moments()] + [
                member.fold_in(new, own_noise(number), rng).moments()
                for number, member in enumerate(self.members[1:], 1)
            ]
            missing = np.isnan(new.data.on_grid())
            return blended(each, self.weights, self.excess, gaps.Pattern(missing, {}).kinds)

        return Folded(first.factors, moments)

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[Posterior]]:
        arrays = {"weights": self.weights, "excess": self.excess, "kinds": self.kinds}
        return {}, arrays, list(self.members)

    @classmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence[Posterior]) -> Posterior:
        weights, excess, kinds = arrays["weights"], arrays["excess"], arrays["kinds"]
        require_shape([len(parts), gaps.FIBRE + kinds.ndim], weights)
        for part in parts:
            require_shape(part.shape, kinds)
        return cls(parts, weights, excess, kinds)


def blended(
    each: Iterable[Moments], weights: np.ndarray, excess: np.ndarray, kinds: np.ndarray
) -> Moments:
    """Return the weighted means of the members' means and of their variances."""
    mean, variance = np.zeros((2, *kinds.shape))
    for (centre, own), row, extra in zip(each, weights, excess):
        shares = row[kinds]
        mean += shares * centre
        variance += shares * (own + extra)
    return mean, variance
