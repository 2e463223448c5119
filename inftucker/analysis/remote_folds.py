"""Folds of entries that stay on a Dask cluster. A hash of its position deals each cell."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.analysis import folds
from inftucker.analysis.folds import Fold
from inftucker.data.entries import Entries
from inftucker.io.extras import require

_MOST_SCORED = 200_000  # listed cells per fold that come to the client, and as many zeros
_LEAST_ZEROS = 4000


@dataclass(frozen=True)
class _Dealer:
    """Gives each cell a number in [0, 1), alike on every worker."""

    columns: list[Any]
    value: Any
    salt: int
    mirror: tuple[int, int] | None

    def cells(self, part: Any) -> np.ndarray:
        return self.canonical(part[self.columns].to_numpy(np.int64))

    def canonical(self, cells: np.ndarray) -> np.ndarray:
        cells = cells.copy()
        if self.mirror is not None:
            cells[:, self.mirror] = np.sort(cells[:, self.mirror], axis=1)
        return cells

    def within(self, part: Any, low: float, high: float) -> np.ndarray:
        pandas = require("pandas", "dask")
        salted = pandas.DataFrame(self.cells(part) + self.salt)
        lots = (pandas.util.hash_pandas_object(salted, index=False).to_numpy() >> 11) / 2**53
        return (low <= lots) & (lots < high)


def split(
    data: Entries,
    hide: str,
    n_folds: int,
    rng: np.random.Generator,
    mirror: tuple[int, int] | None,
) -> Iterator[Fold]:
    """Yield folds whose training entries stay remote. A sample of the hidden cells is scored."""
    if hide != "cells":
        raise ValueError(
            f"of a Dask dataframe only cells can be hidden, not {hide}: "
            "compute a sample of it, and pass that as arrays"
        )
    frame = data.indices.astype({data.values: float})
    columns = [name for name in frame.columns if name != data.values]
    dealer, n_listed = _Dealer(columns, data.values, int(rng.integers(2**40)), mirror), len(frame)
    share = min(_MOST_SCORED * n_folds / max(n_listed, 1), 1)
    for fold in range(n_folds):
        low, high = fold / n_folds, (fold + 1) / n_folds
        scored = frame.map_partitions(
            _taken, dealer, low, (fold + share) / n_folds, meta=frame._meta
        )
        scored = scored.compute()
        indices, values = scored[columns].to_numpy(np.int64), scored[data.values].to_numpy(float)
        weights, weight = np.full(len(values), 1 / share), data.unlisted_weight
        training = frame.map_partitions(_blanked, dealer, low, high, meta=frame._meta)
        n_zeros = math.prod(data.shape) - n_listed
        if data.unlisted == "zero" and n_zeros > 0:
            count = min(max(len(values), _LEAST_ZEROS), math.prod(data.shape) // n_folds + 1)
            zeros = _zeros(frame, dealer, data.shape, count, rng)
            blanks = require("pandas", "dask").DataFrame(zeros, columns=columns)
            blanks[data.values] = np.nan
            dask = require("dask.dataframe", "dask")
            training = dask.concat([training, dask.from_pandas(blanks[list(frame.columns)], 1)])
            each = weight * n_zeros / n_folds / max(len(zeros), 1)
            indices, values = np.vstack([indices, zeros]), np.append(values, np.zeros(len(zeros)))
            weights = np.append(weights, np.full(len(zeros), each))
            weight *= (1 - 1 / n_folds) * n_zeros / max(n_zeros - len(zeros), 1)  # the base rate
        entries = Entries(
            training, data.values, data.shape, unlisted=data.unlisted, unlisted_weight=weight
        )
        boxes = np.unique(folds.keys(dealer.canonical(indices), data.shape), return_inverse=True)[1]
        yield Fold(entries, None, indices, values, weights, boxes, np.full(len(values), -1))


def _taken(part: Any, dealer: _Dealer, low: float, high: float) -> Any:
    return part[dealer.within(part, low, high) & part[dealer.value].notna().to_numpy()]


def _blanked(part: Any, dealer: _Dealer, low: float, high: float) -> Any:
    part = part.copy()
    part[dealer.value] = np.where(dealer.within(part, low, high), np.nan, part[dealer.value])
    return part


def _zeros(
    frame: Any, dealer: _Dealer, shape: tuple[int, ...], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Those of `count` random cells that the frame does not list."""
    drawn = np.unique(dealer.canonical(rng.integers(shape, size=(count, len(shape)))), axis=0)
    listed = frame.map_partitions(_among, dealer, shape, drawn, meta=frame._meta).compute()
    return drawn[~np.isin(folds.keys(drawn, shape), folds.keys(dealer.cells(listed), shape))]


def _among(part: Any, dealer: _Dealer, shape: tuple[int, ...], cells: np.ndarray) -> Any:
    return part[np.isin(folds.keys(dealer.cells(part), shape), folds.keys(cells, shape))]
