"""A share of the listed cells, and the minibatches drawn from it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

Result = TypeVar("Result")
_MAX_SUMMARY = 4096  # values that stand for all of a partition's
_UNIFORM_SHARE = 0.5


def cell_keys(indices: np.ndarray) -> np.ndarray:
    """Hash cells to 64 bits. Flat positions would overflow on the largest shapes."""
    keys = np.zeros(len(indices), np.uint64)
    for column in indices.T:
        keys = (keys + column.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys


def owners(keys: np.ndarray, n_partitions: int) -> np.ndarray:
    """Return which partition each cell belongs to, listed or not."""
    return (keys >> np.uint64(33)) % np.uint64(n_partitions)


def _distinct(keys: np.ndarray) -> np.ndarray:
    keys.sort()  # several times faster than np.unique, which hashes
    return keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]


class Batch(NamedTuple):
    """Cells whose weighted sum estimates the sum over a whole partition, without bias."""

    indices: np.ndarray
    values: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Sampling:
    """How to draw a batch: a `share` of the listed cells, and `n_zeros` unlisted ones.

    Half of the zeros are drawn by their entities' `popularity`. Those are the zeros that a model
    could mistake for entries, and few uniform draws would meet one.
    """

    share: float
    n_zeros: int = 0
    zero_weight: float = 0.0
    popularity: Sequence[np.ndarray] = ()

    def zeros(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return cells of the whole tensor, and their importance weights."""
        n_uniform = int(_UNIFORM_SHARE * self.n_zeros)
        columns, chance = [], np.ones(self.n_zeros)
        for shares in self.popularity:
            popular = np.repeat(
                np.arange(len(shares)), rng.multinomial(self.n_zeros - n_uniform, shares)
            )
            columns.append(
                np.append(rng.integers(len(shares), size=n_uniform), rng.permutation(popular))
            )
            chance *= shares[columns[-1]]
        size = math.prod(float(len(shares)) for shares in self.popularity)
        expected = n_uniform / size + (self.n_zeros - n_uniform) * chance
        return np.stack(columns, axis=1), self.zero_weight / expected


class Partition:
    """The listed cells that `owners` gives to partition `number` of `count`."""

    def __init__(
        self,
        indices: np.ndarray,
        values: np.ndarray,
        has_zeros: bool,
        number: int = 0,
        count: int = 1,
    ) -> None:
        self.number, self.count = number, count
        self.indices: np.ndarray
        self.values: np.ndarray
        self.listed = _distinct(cell_keys(indices)) if has_zeros else np.zeros(0, np.uint64)
        measured = ~np.isnan(values)
        self.indices, self.values = (
            (indices, values) if measured.all() else (indices[measured], values[measured])
        )

    def __sizeof__(self) -> int:
        return self.indices.nbytes + self.values.nbytes + self.listed.nbytes

    def batch(self, sampling: Sampling, seed: int) -> Batch:
        """Draw a batch. All partitions draw the same zeros, and each keeps its own."""
        n = len(self.values)
        rows: np.ndarray | slice = slice(None)
        if sampling.share < 1 and n:
            rows = np.random.default_rng([seed, self.number]).integers(
                n, size=math.ceil(sampling.share * n)
            )
        indices, values = self.indices[rows], self.values[rows]
        weights = np.full(len(values), n / max(len(values), 1))
        if not sampling.n_zeros:
            return Batch(indices, values, weights)
        cells, cell_weights = sampling.zeros(np.random.default_rng(seed))
        keys = cell_keys(cells)
        keep = owners(keys, self.count) == self.number
        if len(self.listed):
            order = np.argsort(keys)  # searches in order find the table in the cache
            keep[order] &= (
                self.listed.take(np.searchsorted(self.listed, keys[order]), mode="clip")
                != keys[order]
            )
        values = np.append(values, np.zeros(keep.sum()))
        return Batch(
            np.vstack([indices, cells[keep]]), values, np.append(weights, cell_weights[keep])
        )

    def summary(self) -> tuple[np.ndarray, np.ndarray, int]:
        """Return few values with weights that stand for all, and the number of cells listed."""
        values, counts = np.unique(self.values, return_counts=True)
        if len(values) > _MAX_SUMMARY:
            picks = np.linspace(0, len(self.values) - 1, _MAX_SUMMARY).astype(np.int64)
            values, counts = (
                np.sort(self.values)[picks],
                np.full(_MAX_SUMMARY, counts.sum() / _MAX_SUMMARY),
            )
        return values, counts, len(self.listed)

    def degrees(self, shape: Sequence[int]) -> list[np.ndarray]:
        """Return each entity's number of measurements."""
        return [np.bincount(column, minlength=n) for column, n in zip(self.indices.T, shape)]


class Source(Protocol):
    """Wherever the partitions are."""

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Return `function(partition, *arguments)` for each partition, in their order."""


class LocalSource:
    """One partition, in this process."""

    def __init__(self, indices: np.ndarray, values: np.ndarray, has_zeros: bool) -> None:
        self.partition = Partition(indices, values, has_zeros)

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return [function(self.partition, *arguments)]
