"""Rehearsing a forecast: empty slices at an end of an ordered mode are like the last with data."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from inftucker.data.observations import Observations, along, margin
from inftucker.detect.order import Axis
from inftucker.ensemble.layers import MIN_LAYER_SHARE
from inftucker.ensemble.moves import Hidden

MAX_SHARE = 0.3  # of the known cells, that are hidden
MAX_GAPS, MIN_SERIES_PER_GAP = 40, 10
_RECENT_STEPS, _SAMPLED_SERIES = 24, 500


class Future(NamedTuple):
    """Empty slices of a `mode`, whose `gaps` broadcast against the tensor, and their `copy`."""

    mode: int
    gaps: np.ndarray
    copy: Hidden


def find(
    data: Observations, free: np.ndarray, axes: Mapping[int, Axis], share: float | None
) -> Iterator[Future]:
    """Yield those that are a fair part of an array's gaps. A copy hides up to a `share` of it."""
    values = data.cells[0]
    known = ~np.isnan(values)
    least = MIN_LAYER_SHARE * np.count_nonzero(~known)
    for k, axis in axes.items():
        counts = margin(known, k)
        for line in (axis.order, axis.order[::-1]):
            totals = np.cumsum(counts[line]) / counts.sum()
            first = np.count_nonzero(totals == 0)
            last = min(2 * first, max(np.count_nonzero(totals <= (share or MAX_SHARE)), first + 1))
            # Among many empty slices, one at the end is no forecast.
            is_few = first * known.size / len(line) <= least or 3 * first < np.sum(counts == 0)
            if is_few or totals[last - 1] >= 0.5:
                continue
            ranks = along(np.argsort(line), k, known.ndim)
            if (places := np.flatnonzero((ranks < last) & free)).size:
                recent = np.moveaxis(values.take(line[first:][:_RECENT_STEPS], k), k, -1)
                cells = np.delete(data.indices_of(places), k, axis=1)
                series = np.ravel_multi_index(tuple(cells.T), recent.shape[:-1])
                series = np.unique(series, return_inverse=True)[1]
                count = min(_n_gaps(recent), (series.max() + 1) // MIN_SERIES_PER_GAP or 1)
                yield Future(k, ranks < first, Hidden(places, series * count // (series.max() + 1)))


def _n_gaps(recent: np.ndarray) -> int:
    """The future of series that move together is one gap, and that of unrelated ones is many."""
    lines = recent.reshape(-1, recent.shape[-1])
    changes = np.nan_to_num(np.diff(lines[:: len(lines) // _SAMPLED_SERIES + 1]))
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
    if not changes.any():
        return 1
    return int(max(MAX_GAPS * (1 - np.linalg.norm(changes, 2) ** 2 / np.sum(changes**2)) ** 2, 1))
