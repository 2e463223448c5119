"""An array with gaps, and the summaries of it that several plain candidates need."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from inftucker.data.observations import Observations, along, margin
from inftucker.likelihoods import NoiseModel

_SWEEPS = 4
_PRIOR_CELLS = 0.5  # that say that an entity is like the others
_PRIOR_SQUARES = 8.0  # that say that a slice varies as the others do
_MOST_DEVIATIONS = 1e6  # so that an outlier cannot overflow float32


class Gappy:
    """`values` are latent values, with NaN for gaps. Ordered modes have `coordinates`."""

    def __init__(
        self,
        values: np.ndarray,
        coordinates: Mapping[int, np.ndarray],
        guess: np.ndarray | None = None,
    ) -> None:
        self.guess = guess  # an engine's fills, for an iteration to start at
        self.values, self.coordinates, self.shape = values, coordinates, values.shape
        self.missing = np.isnan(values)

    @staticmethod
    def latent_values(data: Observations, noise: NoiseModel) -> np.ndarray:
        """Return each cell's value in latent units."""
        values = noise.encode(data.densified().cells[0])
        return np.clip(values, -_MOST_DEVIATIONS, _MOST_DEVIATIONS, out=values)

    @cached_property
    def weights(self) -> np.ndarray:
        """True on observed cells."""
        return ~self.missing

    @property
    def zero_filled(self) -> np.ndarray:
        return np.where(self.missing, 0, self.values)

    @cached_property
    def counts(self) -> list[np.ndarray]:
        """For each mode, the observed cells in each slice."""
        return [margin(self.weights, k) for k in range(len(self.shape))]

    @cached_property
    def effects(self) -> list[np.ndarray]:
        """For each mode, a term per entity. Their sum fits the data by least squares."""
        order = len(self.shape)
        rest, effects = self.zero_filled, [np.zeros(n) for n in self.shape]
        mean = rest.sum() / max(self.counts[0].sum(), 1)
        rest -= mean
        rest *= self.weights
        for _ in range(_SWEEPS):
            for k in np.argsort(self.shape, kind="stable"):
                step = margin(rest, k) - _PRIOR_CELLS * effects[k]
                step /= self.counts[k] + _PRIOR_CELLS
                effects[k] += step
                rest -= along(step, k, order)
                rest *= self.weights
        return [along(own + mean / order, k, order) for k, own in enumerate(effects)]

    @property
    def additive(self) -> np.ndarray:
        """The sum of the effects, in every cell."""
        return sum(self.effects[1:], self.effects[0])

    def level(self, *modes: int) -> np.ndarray:
        """Return the additive means, averaged over some `modes`."""
        terms = [own.mean() if k in modes else own for k, own in enumerate(self.effects)]
        return sum(terms, np.zeros([1] * len(self.shape)))

    @cached_property
    def departures(self) -> "Gappy":
        """The data less their additive means."""
        return Gappy(self.values - self.additive, self.coordinates)


def typical_square(squares: np.ndarray, weights: np.ndarray, skip: int | None = None) -> np.ndarray:
    """Return the weighted mean of `squares`, times a factor for each entity of every mode.

    A slice whose squares are all 0 gets 0. The mode to `skip` gets no factors.
    """
    squares, total = squares * weights, weights.sum()
    mean = squares.sum() / total if total else 1.0
    typical = np.full([1] * squares.ndim, mean)
    for k in (k for k in range(squares.ndim) if k != skip and mean > 0):
        counts = margin(weights, k)
        ratios = margin(squares, k) / mean / np.maximum(counts, 1e-9) + (counts == 0)
        trust = counts / (counts + _PRIOR_SQUARES)
        typical = typical * along(ratios**trust, k, squares.ndim)
    return typical
