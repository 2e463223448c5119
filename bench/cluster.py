"""A whole fit on a Dask cluster beside one in this process: time, round trips and accuracy.

It starts its own cluster of processes on loopback. Over a real network, the bytes count for more:
--bandwidth gives their time.
"""

import logging
import math
import pickle
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import distributed
import numpy as np
from support import harness, metrics

from inftucker import Entries, InfTucker
from inftucker.candidates.process.entries import rounds
from inftucker.candidates.process.entries.cluster import ClusterSource
from inftucker.candidates.process.entries.partition import Partition

SHAPE, RANK, NOISE_SD = (3000, 150, 30000), 4, 0.3
N_TEST = 100_000


class Timed:
    """Returns a function's result with the seconds it took, wherever it runs."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, partition: Partition, *arguments: Any) -> tuple[Any, float]:
        start = time.perf_counter()
        return self.function(partition, *arguments), time.perf_counter() - start


def made_up(n_entries: int) -> tuple[Entries, np.ndarray, np.ndarray]:
    """Entries of a noisy, bent tensor of low rank, and the indices and values of test cells."""
    rng = np.random.default_rng(0)
    flat = rng.choice(math.prod(SHAPE), n_entries + N_TEST, replace=False)
    indices = np.column_stack(np.unravel_index(flat, SHAPE))
    latent = np.zeros(len(indices))
    for _ in range(RANK):
        latent += np.prod([rng.normal(0.5, 0.8, n)[rows] for n, rows in zip(SHAPE, indices.T)], 0)
    values = np.arcsinh(latent) + NOISE_SD * rng.standard_normal(len(latent))
    train = Entries(indices[N_TEST:], values[N_TEST:], SHAPE, unlisted="missing")
    return train, indices[:N_TEST], values[:N_TEST]


def fit(
    data: tuple[Entries, np.ndarray, np.ndarray],
    max_iter: int | None,
    client: distributed.Client | None,
) -> harness.Row:
    train, indices, values = data
    model = InfTucker(max_iter=max_iter, n_threads=1, random_state=0)
    with harness.cut_short():
        _, seconds = harness.timed(lambda: model.fit(train, client=client))
    return {
        "seconds": seconds,
        "steps": len(model.history_),
        "RMSE": metrics.mse(values, model.predict(indices)) ** 0.5,
        "the self-check's": model.validation_.rmse,
        "coverage": metrics.coverage(values, *model.predict_interval(indices, 0.9)),
    }


def on_cluster(
    data: tuple[Entries, np.ndarray, np.ndarray],
    max_iter: int | None,
    client: distributed.Client,
    bandwidth: float,
) -> tuple[harness.Row, harness.Row]:
    """The fit, and its rounds. A round trip is whatever a round takes beyond its slowest worker."""
    plain_map, laps, others = ClusterSource.map, [], []

    def metered(
        source: ClusterSource, function: Callable[..., Any], *arguments: Any, **named: Any
    ) -> list[Any]:
        timed, seconds = harness.timed(
            lambda: plain_map(source, Timed(function), *arguments, **named)
        )
        results, computing = zip(*timed)
        if function.__module__ == rounds.__name__:
            size = len(results) * (len(pickle.dumps(function)) + len(pickle.dumps(results[0])))
            laps.append((seconds, seconds - max(computing), size))
        else:
            others.append(seconds)
        return list(results)

    with mock.patch.object(ClusterSource, "map", metered):
        row = fit(data, max_iter, client)
    seconds, trip, size = np.mean(laps, axis=0)
    return row, {
        "rounds": len(laps),
        "round ms": 1e3 * seconds,
        "round trip ms": 1e3 * trip,
        "share": trip / seconds,
        "bar": harness.bar(trip / seconds, "<", 0.2),
        "MB per round": size / 1e6,
        "network ms": 8e-6 * size / bandwidth,
        "seconds in rounds": seconds * len(laps),
        "in sending and starting": sum(others),
        "on the client": row["seconds"] - seconds * len(laps) - sum(others),
    }


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--workers", type=int, default=2, help="processes of one thread each")
    parser.add_argument("--entries", type=harness.at_least_one, default=8_000_000)
    parser.add_argument("--steps", type=int, help="the most steps of a fit")
    parser.add_argument("--bandwidth", type=float, default=10.0, help="of the network, in Gbit/s")
    options = parser.parse_args()
    report, data = harness.Report(options.json), made_up(options.entries)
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
    ):
        shared, trips = on_cluster(data, options.steps, client, options.bandwidth)
    report.table("Rounds", [trips])
    alone = fit(data, options.steps, None)
    gain = alone["seconds"] / shared["seconds"]
    shared |= {"speed-up": gain, "bar": harness.bar(gain, ">=", 1.4)}
    report.table(
        f"{options.entries:,} entries of a made-up {harness.shape_name(SHAPE)}",
        [{"on": "one thread"} | alone, {"on": f"{options.workers} workers"} | shared],
    )


if __name__ == "__main__":
    main()
