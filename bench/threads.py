"""How the operations and whole fits scale from one thread to all the CPUs."""

import os
from collections.abc import Callable
from functools import partial

import numpy as np
from support import datasets, harness, op_peers
from support.harness import Report, Row

from inftucker import Entries, InfTucker, ops

Work = Callable[..., object]  # takes n_threads=


def products() -> dict[str, Work]:
    return {
        f"kron_hadamard {harness.shape_name(shape)}": partial(
            ops.kron_hadamard, *op_peers.operands(shape)
        )
        for shape in ((10, 11, 8), (12, 100, 89), (8,) * 7, (203, 203, 200))
    }


def truncated() -> dict[str, Work]:
    rng, n = np.random.default_rng(0), 4_000_000
    mean, y = 3 * rng.standard_normal(n), rng.integers(2, size=n).astype(float)
    return {f"truncated_normal_moments {n:,}": partial(ops.truncated_normal_moments, mean, y)}


def fit(data: np.ndarray | Entries, n_threads: int, **options: object) -> None:
    with harness.cut_short():
        InfTucker(n_threads=n_threads, tol=0, random_state=0, **options).fit(data)


def grid_fits() -> dict[str, Work]:
    shape = (100, 80, 60)
    return {
        f"{likelihood} fit {harness.shape_name(shape)}, 20 steps": partial(
            fit, datasets.made_up(shape, binary=binary), likelihood=likelihood, max_iter=20
        )
        for likelihood, binary in (("gaussian", False), ("probit", True))
    }


def entries_fit() -> dict[str, Work]:
    rng, shape = np.random.default_rng(0), (3000, 150, 3000)
    indices = rng.integers(shape, size=(200_000, 3))
    entries = Entries(indices, np.sin(indices.sum(axis=1) / 500), shape, unlisted="missing")
    return {"fit of 200,000 entries, 100 steps": partial(fit, entries, max_iter=100)}


PARTS = {"products": products, "truncated": truncated, "grid": grid_fits, "entries": entries_fit}


def scaling(name: str, work: Work, counts: list[int]) -> Row:
    harness.say(name)
    times = harness.race({str(n): partial(work, n_threads=n) for n in counts}, rounds=2)
    gains = {f"speed-up on {n}": times["1"] / times[str(n)] for n in counts[1:]}
    return {"work": name, "one thread, ms": 1e3 * times["1"], **gains}


def main() -> None:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parser = harness.parser(__doc__, parts=list(PARTS))
    parser.add_argument("--most", type=harness.at_least_one, default=cpus, help="default: all CPUs")
    options = parser.parse_args()
    report = Report(options.json)
    counts = harness.thread_counts(options.most)
    rows = [scaling(*case, counts) for part in options.only for case in PARTS[part]().items()]
    report.table("Speed-up over one thread", rows, "threads")


if __name__ == "__main__":
    main()
