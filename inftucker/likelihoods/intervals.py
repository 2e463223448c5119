"""A likelihood for each slice: its values are exact, or say which interval a latent value is in."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from inftucker.data.observations import Observations, along
from inftucker.likelihoods.base import DAMPING, NoiseModel
from inftucker.ops import _inner
from inftucker.ops._inner import OPEN

_LEAST_VARIANCE = 0.01  # of the noise around a cut, without which a site could be endlessly sharp
_START_SPREAD = 0.6


class Intervals(NamedTuple):
    """Arrays with a row per slice. One with no `counts` is exact, and any other has so many levels.

    A level appears in the data as one of the `values`, and means that a standard normal lies
    between two of the `edges`. The slices of a category share a number in `groups`: each has the
    levels no and yes, and one of them is yes. Other slices have −1 there.
    """

    counts: np.ndarray
    values: np.ndarray
    edges: np.ndarray
    groups: np.ndarray

    def bounds(self, data: np.ndarray, mode: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of each cell's interval. Those of a gap are open."""
        low, high = np.array(data, float), np.array(data, float)
        for j in np.flatnonzero(self.counts):
            at, own = (slice(None),) * mode + (j,), self.values[j, : self.counts[j]]
            levels = np.searchsorted((own[1:] + own[:-1]) / 2, data[at])
            low[at], high[at] = self.edges[j, levels], self.edges[j, levels + 1]
        low[np.isnan(data)], high[np.isnan(data)] = -OPEN, OPEN
        return low, high

    def chances(self, j: int, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the probability of each level of slice `j`, along a new last axis."""
        edges = self.edges[j, : self.counts[j] + 1]
        return np.diff(ndtr((edges - mean[..., None]) / np.sqrt(variance[..., None] + 1e-12)))


class BySlice(NoiseModel):
    """Each slice of `mode` has normal noise, of which the parameters are the log sizes.

    An exact slice is thus Gaussian, one of two levels a probit, and one of more an ordinal probit.
    """

    name = "mixed"

    def __init__(self, intervals: Intervals, mode: int) -> None:
        self.intervals, self.mode = intervals, mode
        self.parameters = np.full(len(intervals.counts), np.log(_START_SPREAD))

    @property
    def variances(self) -> np.ndarray:
        return np.exp(2 * self.parameters) + _LEAST_VARIANCE * (self.intervals.counts > 0)

    def extras(self, data: Observations) -> dict[str, np.ndarray]:
        low, high = self.intervals.bounds(data.cells[0], self.mode)
        if data.censored is not None:
            low[data.censored < 0], high[data.censored > 0] = -OPEN, OPEN
        slices = along(np.arange(len(self.parameters)), self.mode, low.ndim)
        return {"low": low, "high": high, "slices": np.broadcast_to(slices, low.shape).copy()}

    def pilot(self, y: np.ndarray) -> np.ndarray:
        return y

    def start_precision(self, y: np.ndarray, **extras: np.ndarray) -> np.ndarray:
        return 1 / self.variances[extras["slices"]]

    def tilted(
        self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray, **extras: np.ndarray
    ) -> np.ndarray:
        total = variance + self.variances[extras["slices"]]
        return _inner.interval_terms(extras["low"], extras["high"], mean, total)

    def update_sites(
        self, y: np.ndarray, state: _inner.SiteState, **extras: np.ndarray
    ) -> tuple[float, np.ndarray]:
        terms = self.tilted(y, *_inner.cavities(state), **extras)
        evidence, _ = _inner.update_sites(("given", np.zeros(0), 0.0), y, state, DAMPING, terms)
        by_variance = np.bincount(extras["slices"].ravel(), terms[1] ** 2 - terms[2])
        return evidence, np.exp(2 * self.parameters) * by_variance
