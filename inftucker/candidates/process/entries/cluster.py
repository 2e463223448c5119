"""Partitions that live on the workers of a Dask cluster."""

import operator
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.candidates.process.entries.partition import Partition, Result, Sampling, owners
from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.observations import Observations
from inftucker.io.extras import require
from inftucker.io.workers import LARGE_TASKS, checked_client, on_worker_threads
from inftucker.likelihoods.scale import Scale
from inftucker.prior.modes import Mode

Piece = tuple[np.ndarray, np.ndarray]
Arguments = dict[int, Any]  # by position

_GLANCE = 0.5  # seconds between looks at which workers there are
_LATER_WAIT = 600.0  # seconds without any worker, before a fit that has begun gives up
_MAX_ATTEMPTS = 10  # of one call; a task that kills its workers must not be sent for ever


class ClusterSource:
    """As many partitions as there are workers at first, each built on the worker that is its home.

    When the workers change, partitions get new homes here, and are built again from the entries.
    Left to itself, the scheduler would pile them on the survivors and keep a new worker idle.
    """

    def __init__(self, client: Any, observations: Observations) -> None:
        self._client, self._dask = checked_client(client), require("dask", "dask")
        self._observations = observations
        self._homes = [""] * len(self._wait_for_workers())
        self._partitions: dict[int, Any] = {}
        self._residents: dict[int, Any] = {}
        self._constants: Arguments = {}
        self._hider: _Hider | None = None
        self._views: dict[int, Any] = {}  # of the partitions, as the hider leaves them

    def without(self, cells: np.ndarray, scale: Scale) -> "_Rest":
        """Return a source of the partitions as `Partition.without` leaves them. No entry moves."""
        return _Rest(self, _Hider(cells, scale))

    def map(
        self, function: Callable[..., Result], *arguments: Any, hider: "_Hider | None" = None
    ) -> list[Result]:
        """Return `function(partition, *arguments)` for each partition, computed where it is.

        Arguments that cannot change, the modes and the sampling, are sent the first time only.
        """
        constants = {i: item for i, item in enumerate(arguments) if _is_constant(item)}
        call = _Call(function, {i: item for i, item in enumerate(arguments) if i not in constants})
        if _identities(constants) != _identities(self._constants):
            self._constants, self._residents = constants, {}
        if hider is not self._hider:
            self._hider, self._views, self._residents = hider, {}, {}
        for _ in range(_MAX_ATTEMPTS):
            with self._dask.config.set(LARGE_TASKS):
                self._settle()
                residents = [self._residents[p] for p in range(len(self._homes))]
                futures = self._client.map(call, residents, workers=self._homes, pure=False)
            if (results := self._gather(futures)) is not None:
                return results
        raise RuntimeError(
            f"the cluster lost a worker {_MAX_ATTEMPTS} times in one step: see the workers' logs, "
            "and check that they have enough memory"
        )

    def _wait_for_workers(self) -> list[str]:
        end = time.monotonic() + _LATER_WAIT
        while not (workers := sorted(self._client.nthreads())):
            if time.monotonic() > end:
                raise RuntimeError(f"the cluster has had no worker for {_LATER_WAIT:.0f} seconds")
            time.sleep(_GLANCE)
        return workers

    def _gather(self, futures: list[Any]) -> list[Any] | None:
        """Return the results, or None once a partition has lost its home."""
        with ThreadPoolExecutor(1) as thread:
            gathering = thread.submit(self._client.gather, futures)
            try:
                while True:
                    is_done = bool(wait([gathering], _GLANCE).done)
                    is_whole = is_done and gathering.exception() is None
                    if not is_whole and not set(self._homes) <= set(self._client.nthreads()):
                        return None
                    if is_done:
                        return gathering.result()
            finally:
                if not gathering.done():
                    self._client.cancel(futures)  # which ends the thread

    def _settle(self) -> None:
        """Spread the partitions evenly over the present workers, moving as few as possible."""
        workers, homes, moved = self._wait_for_workers(), self._homes, []
        for p, home in enumerate(homes):
            emptiest = min(workers, key=homes.count)
            if home not in workers or homes.count(home) > homes.count(emptiest) + 1:
                homes[p] = emptiest
                moved.append(p)
        has_zeros = self._observations.zero_weight > 0
        for p, pieces in zip(moved, self._pieces(moved)):
            self._residents.pop(p, None)
            self._views.pop(p, None)
            self._partitions[p] = self._at_home(p, _partition, pieces, has_zeros, p, len(homes))
        for p in self._partitions.keys() - self._views.keys():
            whole = self._partitions[p]
            self._views[p] = whole if self._hider is None else self._at_home(p, self._hider, whole)
        for p in self._views.keys() - self._residents.keys():
            self._residents[p] = self._at_home(p, _Keep(self._constants), self._views[p])

    def _at_home(self, number: int, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, workers=[self._homes[number]], pure=False)

    def _pieces(self, numbers: list[int]) -> list[list[Any]]:
        """Return the pieces of some partitions, or futures of them."""
        data, count, delayed = self._observations, len(self._homes), self._dask.delayed
        if not numbers:
            return []
        if data.entries is None or not data.is_remote:
            pieces = _split(*data.listed(), data.shape, count)
            return [[pieces[p]] for p in numbers]
        splits = [
            delayed(_split_frame)(frame, data.entries.values, data.shape, count)
            for frame in data.entries.indices.to_delayed()
        ]
        wanted = [delayed(operator.getitem)(split, p) for split in splits for p in numbers]
        futures = self._client.compute(wanted, optimize_graph=False)
        return [futures[i :: len(numbers)] for i in range(len(numbers))]


@dataclass(repr=False, eq=False)
class _Rest:
    whole: ClusterSource
    hider: "_Hider"

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.whole.map(function, *arguments, hider=self.hider)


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
class _Hider:
    cells: np.ndarray
    scale: Scale

    def __call__(self, partition: Partition) -> Partition:
        return partition.without(self.cells, self.scale)


@dataclass(repr=False, eq=False)
class _Call:
    function: Callable[..., Any]
    arguments: Arguments

    def __call__(self, resident: _Resident) -> Any:
        arguments = self.arguments | resident.constants
        ordered = (arguments[i] for i in sorted(arguments))
        return on_worker_threads(self.function, resident.partition, *ordered)


def _split(
    indices: np.ndarray, values: np.ndarray, shape: tuple[int, ...], count: int
) -> list[Piece]:
    owner = owners(indices, shape, count)
    rows = (np.flatnonzero(owner == p) for p in range(count))
    return [(indices.take(own, axis=0), values.take(own)) for own in rows]


def _split_frame(frame: Any, value_column: Any, shape: tuple[int, ...], count: int) -> list[Piece]:
    columns = [np.asarray(frame[name]) for name in frame.columns if name != value_column]
    values = checks.real_array(f"column {value_column!r}", frame[value_column].to_numpy())
    checked = Entries(np.column_stack(columns), values, shape, unlisted="missing")
    return _split(checked.indices, checked.values, shape, count)


def _partition(pieces: list[Piece], has_zeros: bool, number: int, count: int) -> Partition:
    indices, values = (np.concatenate(arrays) for arrays in zip(*pieces))
    return Partition(indices, values, has_zeros, number, count)
