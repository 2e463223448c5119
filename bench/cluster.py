"""What a step of the entries engine costs on a Dask cluster, and from what size that pays.

It starts its own cluster of processes on loopback. Over a real network, the bytes count for more:
--bandwidth adds their time.
"""

import logging
import pickle
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import distributed
import numpy as np
from support import harness

from inftucker import Entries
from inftucker.data.observations import observe
from inftucker.engines.entries import engine as entries_engine
from inftucker.engines.entries.cluster import ClusterSource
from inftucker.engines.entries.partition import LocalSource, Partition
from inftucker.likelihoods import Gaussian
from inftucker.ops import _threads
from inftucker.prior.covariance import Covariance
from inftucker.prior.modes import Mode

SHAPES = [(300, 150, 3000), (3000, 150, 30000)]
BATCHES = [2**12, 2**14, 2**16]
N_ENTRIES = 2**18  # a step's cost follows its batch, so more would only slow the set-up
RANK = 6


class Timed:
    """Returns a function's result with the CPU time it took, wherever it runs."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, partition: Partition, *arguments: Any) -> tuple[Any, float]:
        start = time.thread_time()
        return self.function(partition, *arguments), time.thread_time() - start


class Metered:
    """A source that notes the slowest partition's time in each call, and the last results."""

    def __init__(self, source: ClusterSource) -> None:
        self.source = source
        self.seconds: list[float] = []
        self.results: list[Any] = []

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        results, seconds = zip(*self.source.map(Timed(function), *arguments))
        self.seconds.append(max(seconds))
        self.results = list(results)
        return self.results


def measure(
    client: distributed.Client, shape: tuple[int, ...], n_steps: int, bandwidth: float
) -> list[harness.Row]:
    """One row per batch size: median times in ms, and the bytes that pass the client."""
    rng = np.random.default_rng(0)
    indices = rng.integers(shape, size=(N_ENTRIES, len(shape)))
    data = observe(Entries(indices, rng.normal(size=N_ENTRIES), shape, unlisted="missing"))
    noise = Gaussian()
    noise.calibrate(*data.weighted_values())
    modes = [Mode(k, Covariance("rbf", 0.25), np.zeros((n, 0))) for k, n in enumerate(shape)]
    source = Metered(ClusterSource(client, data))
    here, there = (
        entries_engine.EntriesEngine(place, 0.0, noise, modes, rng)
        for place in (LocalSource(*data.listed(), False), source)
    )
    parameters = here.start([RANK] * len(shape), [None] * len(shape), rng)

    def step_time(engine: entries_engine.EntriesEngine, batch: int) -> float:
        engine.sampling = replace(engine.sampling, share=batch / N_ENTRIES)
        engine.evaluate(parameters)
        laps = [harness.timed(lambda: engine.evaluate(parameters))[1] for _ in range(n_steps)]
        return statistics.median(laps)

    rows = []
    for batch in BATCHES:
        alone, shared = step_time(here, batch), step_time(there, batch)
        compute = statistics.median(source.seconds[-n_steps:])
        sent, received = len(pickle.dumps(parameters)), len(pickle.dumps(source.results))
        wire = (sent * len(source.results) + received) * 8 / (bandwidth * 1e9)
        rows.append(
            {
                "shape": "×".join(map(str, shape)),
                "batch": batch,
                "entries with that batch": batch * entries_engine._STEPS_PER_PASS,
                "one process ms": 1e3 * alone,
                "cluster ms": 1e3 * shared,
                "compute per worker ms": 1e3 * compute,
                "round trip ms": 1e3 * (shared - compute),
                "kB to each worker": sent / 1e3,
                "kB back in all": received / 1e3,
                "network ms": 1e3 * wire,
                "speed-up": alone / (shared + wire),
            }
        )
    return rows


def break_even(rows: list[harness.Row]) -> harness.Row:
    """The entries from which one shape's speed-up stays above 1, interpolated between sizes."""
    sizes = np.log([row["entries with that batch"] for row in rows])
    gains = np.log([row["speed-up"] for row in rows])
    losing = np.flatnonzero(gains <= 0)
    if not len(losing):
        verdict = f"{np.exp(sizes[0]):.2g} or fewer"
    elif losing[-1] == len(rows) - 1:
        verdict = "no size: only memory is gained"
    else:
        pair = slice(losing[-1], losing[-1] + 2)
        verdict = f"{np.exp(np.interp(0, gains[pair], sizes[pair])):.2g}"
    return {"shape": rows[0]["shape"], "entries": verdict}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--workers", type=int, default=2, help="processes of one thread each")
    parser.add_argument("--steps", type=int, default=9, help="timed steps per size")
    parser.add_argument("--bandwidth", type=float, default=10.0, help="of the network, in Gbit/s")
    options = parser.parse_args()
    report = harness.Report(options.json)
    with (
        distributed.LocalCluster(
            n_workers=options.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.ERROR,
        ) as cluster,
        distributed.Client(cluster) as client,
        _threads.running_on(1),
    ):
        tables = [measure(client, shape, options.steps, options.bandwidth) for shape in SHAPES]
    title = f"One step on {options.workers} workers, against one process of one thread"
    report.table(title, [row for rows in tables for row in rows])
    report.table("A cluster pays from", [break_even(rows) for rows in tables])


if __name__ == "__main__":
    main()
