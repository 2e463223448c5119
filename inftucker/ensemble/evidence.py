"""The members' weighed answer at some cells, and what tells of its error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inftucker.candidates.base import Moments

_TINY = 1e-30


@dataclass(frozen=True)
class Evidence:
    """`moments` has each member's mean and variance, noise included, and `shares` its weight.

    The variance of a plain member is 0 on observed cells, of which it says nothing.
    """

    moments: Sequence[Moments]
    shares: Sequence[np.ndarray]
    cells: np.ndarray | None
    census: Callable[[], Sequence[np.ndarray]] = list
    classes: Callable[[], np.ndarray] = lambda: np.zeros((), int)
    chances: Callable[[np.ndarray], Sequence[np.ndarray]] | None = None  # see `weighed_chances`

    def weighed_chances(self, has_classes: np.ndarray) -> np.ndarray:
        """Return a row of probabilities for each of the flagged cells of a mixed tensor."""
        assert self.chances is not None
        shares = (np.broadcast_to(own, has_classes.shape)[has_classes] for own in self.shares)
        return np.sum([s[:, None] * own for s, own in zip(shares, self.chances(has_classes))], 0)

    def _weighed(self, terms: Sequence[np.ndarray]) -> np.ndarray:
        if len(terms) == 1:
            return terms[0]
        return sum((s * t for s, t in zip(self.shares[1:], terms[1:])), self.shares[0] * terms[0])

    @cached_property
    def mean(self) -> np.ndarray:
        return self._weighed([mean for mean, _ in self.moments])

    @cached_property
    def variance(self) -> np.ndarray:
        return self._weighed([variance for _, variance in self.moments])

    def columns(self) -> list[np.ndarray]:
        """Return the logarithms of standard deviations, then the census.

        First is the weighed one. Each member's, and that of their means, are relative to it.
        """
        base = np.maximum(self.variance, _TINY).astype(np.float32)
        ratios: list[np.ndarray] = []
        if len(self.moments) > 1:
            squares = [np.square(mean - self.mean, dtype=np.float32) for mean, _ in self.moments]
            even = sum(squares[1:], squares[0]) / len(squares)
            apart = (0.7 * self._weighed(squares) + 0.3 * even) / base
            ratios = [own.astype(np.float32) / base + 0.01 for _, own in self.moments]
            ratios.append(apart + 0.02)
        return [0.5 * np.log(own) for own in (base, *ratios)] + list(self.census())
