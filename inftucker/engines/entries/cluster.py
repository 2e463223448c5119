"""Partitions that live on the workers of a Dask cluster."""

import operator
import uuid
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from inftucker import _threads
from inftucker._extras import require
from inftucker.data.entries import Entries
from inftucker.data.observations import Observations
from inftucker.engines.entries.partition import Partition, Result, cell_keys, owners

Piece = tuple[np.ndarray, np.ndarray]


class ClusterSource:
    """One partition per worker. Each is the result of tasks, so the scheduler can rebuild it."""

    def __init__(self, client: Any, observations: Observations) -> None:
        distributed, dask = require("distributed", "dask"), require("dask", "dask")
        if not isinstance(client, distributed.Client):
            raise ValueError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}"
            )
        workers = sorted(client.nthreads())
        if not workers:
            raise ValueError("the cluster has no workers: call client.wait_for_workers(n) first")
        self._client, count = client, len(workers)
        entries = observations.entries
        if entries is not None and observations.is_remote:
            frames = entries.indices.to_delayed()
            splits = [
                dask.delayed(_split_frame)(frame, entries.values, entries.shape, count)
                for frame in frames
            ]
            pieces = [
                [dask.delayed(operator.getitem)(split, p) for split in splits] for p in range(count)
            ]
        else:
            name = uuid.uuid4().hex
            parts = enumerate(_split(*observations.listed(), count))
            pieces = [
                [dask.delayed(piece, name=f"entries-{name}-{p}", traverse=False)]
                for p, piece in parts
            ]
        has_zeros = observations.zero_weight > 0
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker; data in the graph is not.
            warnings.filterwarnings("ignore", "Sending large graph")
            joined = client.compute(
                [dask.delayed(_join)(own) for own in pieces], optimize_graph=False
            )
        self._partitions = [
            client.submit(
                _partition,
                cells,
                has_zeros,
                p,
                count,
                workers=[worker],
                allow_other_workers=True,
                pure=False,
            )
            for p, (cells, worker) in enumerate(zip(joined, workers))
        ]

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Return `function(partition, *arguments)` for each partition, computed where it is."""
        return self._client.gather(
            self._client.map(_Call(function, arguments), self._partitions, pure=False)
        )


class _Call:
    """Carries arguments past Dask, which would search their tuples and dictionaries for keys."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self, partition: Partition) -> Any:
        with _threads.running_on(require("distributed", "dask").get_worker().state.nthreads):
            return self.function(partition, *self.arguments)


def _split(indices: np.ndarray, values: np.ndarray, count: int) -> list[Piece]:
    owner = owners(cell_keys(indices), count)
    return [(indices[owner == p], values[owner == p]) for p in range(count)]


def _split_frame(frame: Any, value_column: Any, shape: tuple[int, ...], count: int) -> list[Piece]:
    columns = [np.asarray(frame[name]) for name in frame.columns if name != value_column]
    values = frame[value_column].to_numpy(dtype=float, na_value=np.nan)
    checked = Entries(np.column_stack(columns), values, shape, unlisted="missing")
    return _split(checked.indices, checked.values, count)


def _join(pieces: list[Piece]) -> Piece:
    return np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces])


def _partition(cells: Piece, has_zeros: bool, number: int, count: int) -> Partition:
    return Partition(*cells, has_zeros, number, count)
