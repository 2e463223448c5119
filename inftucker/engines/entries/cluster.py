"""Partitions that live on the workers of a Dask cluster."""

import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.extras import require
from inftucker.data.observations import Observations
from inftucker.engines.entries.partition import Partition, Result, Sampling, owners
from inftucker.ops import _threads
from inftucker.prior.modes import Mode

Piece = tuple[np.ndarray, np.ndarray]
Arguments = dict[int, Any]  # by position

# Data go inside the tasks on purpose: what is scattered instead would be lost with its worker.
_LARGE_TASKS = {"distributed.admin.large-graph-warning-threshold": sys.maxsize}


class ClusterSource:
    """One partition per worker. Each is the result of tasks, so the scheduler can rebuild it."""

    def __init__(self, client: Any, observations: Observations) -> None:
        if not isinstance(client, require("distributed", "dask").Client):
            raise ValueError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}"
            )
        workers = sorted(client.nthreads())
        if not workers:
            raise ValueError("the cluster has no workers: call client.wait_for_workers(n) first")
        self._client, self._dask = client, require("dask", "dask")
        has_zeros, count = observations.zero_weight > 0, len(workers)
        with self._dask.config.set(_LARGE_TASKS):
            self._partitions = [
                client.submit(
                    _partition,
                    pieces,
                    has_zeros,
                    number,
                    count,
                    workers=[workers[number]],
                    allow_other_workers=True,
                    pure=False,
                )
                for number, pieces in enumerate(self._pieces(observations, count))
            ]
        self._constants: Arguments = {}
        self._residents: list[Any] = []

    def _pieces(self, observations: Observations, count: int) -> list[list[Any]]:
        """Return the pieces of each partition, or futures of them."""
        entries, delayed = observations.entries, self._dask.delayed
        if entries is None or not observations.is_remote:
            return [[piece] for piece in _split(*observations.listed(), observations.shape, count)]
        splits = [
            delayed(_split_frame)(frame, entries.values, entries.shape, count)
            for frame in entries.indices.to_delayed()
        ]
        pieces = [delayed(operator.getitem)(split, p) for split in splits for p in range(count)]
        futures = self._client.compute(pieces, optimize_graph=False)
        return [futures[p::count] for p in range(count)]

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Return `function(partition, *arguments)` for each partition, computed where it is.

        Arguments that cannot change, the modes and the sampling, are sent the first time only.
        """
        constants = {i: item for i, item in enumerate(arguments) if _is_constant(item)}
        rest = {i: item for i, item in enumerate(arguments) if i not in constants}
        with self._dask.config.set(_LARGE_TASKS):
            if not self._residents or _identities(constants) != _identities(self._constants):
                self._residents = self._client.map(_Keep(constants), self._partitions, pure=False)
                self._constants = constants
            futures = self._client.map(_Call(function, rest), self._residents, pure=False)
        return self._client.gather(futures)


def _is_constant(item: Any) -> bool:
    parts = item if isinstance(item, list | tuple) else [item]
    return all(isinstance(part, Mode | Sampling) for part in parts)


def _identities(arguments: Arguments) -> dict[int, int]:
    return {position: id(item) for position, item in arguments.items()}


@dataclass(repr=False, eq=False)
class _Resident:
    """What stays on a worker."""

    partition: Partition
    constants: Arguments

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.partition)  # tells the scheduler not to move it


# Arguments ride inside these callables, as Dask would search their tuples for keys.
@dataclass(repr=False, eq=False)
class _Keep:
    constants: Arguments

    def __call__(self, partition: Partition) -> _Resident:
        return _Resident(partition, self.constants)


@dataclass(repr=False, eq=False)
class _Call:
    function: Callable[..., Any]
    arguments: Arguments

    def __call__(self, resident: _Resident) -> Any:
        arguments = self.arguments | resident.constants
        with _threads.running_on(require("distributed", "dask").get_worker().state.nthreads):
            return self.function(resident.partition, *(arguments[i] for i in sorted(arguments)))


def _split(indices: np.ndarray, values: np.ndarray, shape: tuple[int, ...], count: int) -> list[Piece]:
    owner = owners(indices, shape, count)
    return [(indices[owner == p], values[owner == p]) for p in range(count)]


def _split_frame(frame: Any, value_column: Any, shape: tuple[int, ...], count: int) -> list[Piece]:
    columns = [np.asarray(frame[name]) for name in frame.columns if name != value_column]
    values = checks.real_array(f"column {value_column!r}", frame[value_column].to_numpy())
    checked = Entries(np.column_stack(columns), values, shape, unlisted="missing")
    return _split(checked.indices, checked.values, shape, count)


def _partition(pieces: list[Piece], has_zeros: bool, number: int, count: int) -> Partition:
    indices, values = (np.concatenate(arrays) for arrays in zip(*pieces))
    return Partition(indices, values, has_zeros, number, count)
