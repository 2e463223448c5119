"""A share of the listed cells, and the minibatches drawn from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from inftucker.likelihoods.scale import Scale
from inftucker.ops import _steps

Result = TypeVar("Result")
Extras = Mapping[str, np.ndarray]  # further arrays with a value per entry, by their keyword
_MAX_SUMMARY = 4096  # values that stand for all of a partition's
_UNIFORM_SHARE = 0.5
_SIEVE_BITS = 22


def owners(indices: np.ndarray, shape: Sequence[int], count: int) -> np.ndarray:
    """Return which of `count` partitions each cell belongs to, listed or not."""
    return _steps.owners(np.ascontiguousarray(indices, np.int64), _split_mode(shape), count)


def _split_mode(shape: Sequence[int]) -> int:
    """The mode along which cells go to the partitions in turn; see src_c/batches/batches.h."""
    return list(shape).index(max(shape))


class Batch(NamedTuple):
    """Cells whose weighted sum estimates the sum over a whole partition, without bias."""

    indices: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    extras: dict[str, np.ndarray]  # 0 for the sampled zeros


@dataclass(frozen=True)
class Sampling:
    """How each partition draws a batch: a `share` of its listed cells, and `n_zeros` others.

    Half of the zeros are drawn by their entities' popularity. Those are the zeros that a model
    could mistake for entries, and few uniform draws would meet one.
    """

    share: float
    n_zeros: int = 0
    zero_weight: float = 0.0
    tables: Sequence[np.ndarray] = ()  # that draw each mode's entities

    @classmethod
    def with_zeros(
        cls,
        share: float,
        n_zeros: int,
        zero_weight: float,
        popularity: Sequence[np.ndarray],
        count: int = 1,
    ) -> "Sampling":
        """For `count` partitions, and a positive `popularity` of each mode's entities."""
        split = _split_mode([len(each) for each in popularity])
        tables = [
            _steps.alias_table(each, count if k == split else 1)
            for k, each in enumerate(popularity)
        ]
        return cls(share, n_zeros, zero_weight, tables)


class Partition:
    """The listed cells that `owners` gives to partition `number` of `count`."""

    def __init__(
        self,
        indices: np.ndarray,
        values: np.ndarray,
        has_zeros: bool,
        number: int = 0,
        count: int = 1,
        extras: Extras | None = None,
    ) -> None:
        self.number, self.count = number, count
        indices = np.ascontiguousarray(indices, np.int64)
        self._listed, self._n_listed = _steps.key_table(indices if has_zeros else indices[:0])
        missing = np.isnan(values)
        measured = ~missing if missing.any() else slice(None)
        self.indices: np.ndarray = indices[measured]
        self.values: np.ndarray = np.ascontiguousarray(values[measured], np.float64)
        self.extras = {name: array[measured] for name, array in (extras or {}).items()}

    def __sizeof__(self) -> int:
        return self.indices.nbytes + self.values.nbytes + self._listed.nbytes

    def batch(self, sampling: Sampling, seed: int) -> Batch:
        """Draw a batch. Its zeros are among the cells that belong to this partition."""
        zeros = None
        if sampling.n_zeros:
            zeros = (
                sampling.n_zeros,
                int(_UNIFORM_SHARE * sampling.n_zeros),
                sampling.zero_weight,
                self._listed,
                sampling.tables,
                _split_mode([len(table) for table in sampling.tables]),
                self.number,
                self.count,
            )
        rows, indices, values, weights = _steps.draw(
            (self.indices, self.values),
            math.ceil(min(sampling.share, 1) * len(self.values)),
            zeros,
            seed ^ self.number << 32,
            _steps.n_threads(),
        )
        extras = {
            name: np.append(array[rows], np.zeros(len(values) - len(rows), array.dtype))
            for name, array in self.extras.items()
        }
        return Batch(indices, values, weights, extras)

    def without(self, cells: np.ndarray, scale: Scale) -> "Partition":
        """Return the partition less some (n, K) `cells`, with its values in a further `scale`."""
        own, hidden = _hashes(self.indices), _hashes(cells)
        # A sieve on the hashes' first bits leaves few to search for.
        sieve, shift = np.zeros(2**_SIEVE_BITS, bool), np.uint64(64 - _SIEVE_BITS)
        sieve[hidden >> shift] = True
        is_hidden = sieve[own >> shift]
        is_hidden[is_hidden] = np.isin(own[is_hidden], hidden)
        rest, kept = copy(self), np.flatnonzero(~is_hidden)
        rest.indices, rest.values = self.indices.take(kept, axis=0), self.values[kept]
        rest.extras = {name: array[kept] for name, array in self.extras.items()}
        if scale.mode is not None:
            rest.values = scale.at(rest.indices, 0).forward(rest.values)
        return rest

    def sample(self, share: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices and the values of about this `share` of the measured cells."""
        rng = np.random.default_rng([seed, self.number])
        is_taken = rng.random(len(self.values)) < share
        return self.indices[is_taken], self.values[is_taken]

    def summary(self) -> tuple[np.ndarray, np.ndarray, int]:
        """Return few values with weights that stand for all, and the number of cells listed."""
        values, counts = np.unique(self.values, return_counts=True)
        if len(values) > _MAX_SUMMARY:
            picks = np.linspace(0, len(self.values) - 1, _MAX_SUMMARY).astype(np.int64)
            values, counts = (
                np.sort(self.values)[picks],
                np.full(_MAX_SUMMARY, counts.sum() / _MAX_SUMMARY),
            )
        return values, counts, self._n_listed

    def degrees(self, shape: Sequence[int]) -> list[np.ndarray]:
        """Return each entity's number of measurements."""
        return [np.bincount(column, minlength=n) for column, n in zip(self.indices.T, shape)]


def _hashes(cells: np.ndarray) -> np.ndarray:
    """A 64-bit number for each row."""
    factors = np.random.default_rng(0).integers(2**63, size=cells.shape[1], dtype=np.uint64)
    return np.ascontiguousarray(cells, np.int64).view(np.uint64) @ (2 * factors + 1)


class Source(Protocol):
    """Wherever the partitions are."""

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Return `function(partition, *arguments)` for each partition, in their order."""


def degrees_of(source: Source, shape: Sequence[int]) -> list[np.ndarray]:
    """Return each entity's number of measurements in all the partitions."""
    return [sum(parts[1:], parts[0]) for parts in zip(*source.map(Partition.degrees, shape))]


class LocalSource:
    """One partition, in this process."""

    def __init__(
        self, indices: np.ndarray, values: np.ndarray, has_zeros: bool, extras: Extras | None = None
    ) -> None:
        self.partition = Partition(indices, values, has_zeros, extras=extras)

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return [function(self.partition, *arguments)]
