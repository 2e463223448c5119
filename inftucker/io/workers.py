"""Jobs on the workers of a Dask cluster."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from inftucker.io.extras import require
from inftucker.ops import _threads
from inftucker.ops._crew import Crew, Job, Result, Threads

# Data go inside the tasks on purpose: what is scattered instead would be lost with its worker.
LARGE_TASKS = {"distributed.admin.large-graph-warning-threshold": sys.maxsize}
FIRST_WAIT = 10.0  # seconds without any worker, before the work is refused


def crew(client: Any, size: int) -> Crew:
    """Return the cluster of a `client` or, without one, this process's threads."""
    return Threads(size) if client is None else Workers(client)


def checked_client(client: Any) -> Any:
    """Return a `client` whose cluster has a worker."""
    if not isinstance(client, require("distributed", "dask").Client):
        raise ValueError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    try:
        client.wait_for_workers(1, timeout=FIRST_WAIT)
    except TimeoutError:
        raise ValueError(
            "the cluster has no workers: call client.wait_for_workers(n) first"
        ) from None
    return client


def on_worker_threads(call: Callable[..., Result], *arguments: Any) -> Result:
    """Make a call on as many threads as this worker has."""
    with _threads.running_on(require("distributed", "dask").get_worker().state.nthreads):
        return call(*arguments)


class Workers:
    """A crew of Dask workers. The scheduler runs a lost worker's jobs again."""

    def __init__(self, client: Any) -> None:
        self._client, self._futures = checked_client(client), list[Any]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.cancel(self._futures)

    def start(self, call: Callable[..., Result], *inputs: Job[Any]) -> Job[Result]:
        with require("dask", "dask").config.set(LARGE_TASKS):
            order = -len(self._futures)
            future = self._client.submit(_Sealed(call), *inputs, pure=False, priority=order)
        self._futures.append(future)
        return future


@dataclass(repr=False, eq=False)
class _Sealed:
    """Arguments ride inside this, as Dask would search their tuples for keys."""

    call: Callable[..., Any]

    def __call__(self, *inputs: Any) -> Any:
        return on_worker_threads(self.call, *inputs)
