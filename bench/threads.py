"""How the operations and whole fits scale from one thread to all the CPUs, quiet or busy."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
from support import datasets, harness, op_peers
from support.harness import Report, Row, bar

from inftucker import Entries, InfTucker, ops

Work = Callable[..., object]  # takes n_threads=
BUSY_SECONDS = 1.0  # for each thread count, in each of three rounds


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


@contextmanager
def busy_processes(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            command = [sys.executable, "-c", "print(flush=True)\nwhile True: pass"]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(process.kill)
            process.stdout.readline()
        yield


def disturbed(name: str, work: Work, most: int, beside: str, before: Callable[[], object]) -> Row:
    """Mean times, since the best time would hide the stalls that matter here."""
    harness.say(f"{name}, {beside}")
    times: dict[int, list[float]] = {1: [], most: []}
    for _ in range(3):
        for n_threads, found in times.items():
            spent = 0.0
            while spent < BUSY_SECONDS:
                spent += harness.timed(before)[1]
                found.append(harness.timed(partial(work, n_threads=n_threads))[1])
                spent += found[-1]
    alone, shared = np.mean(times[1]), np.mean(times[most])
    return {
        "work": name,
        "beside": beside,
        "one thread, ms": 1e3 * alone,
        f"{most} threads, ms": 1e3 * shared,
        "ratio": shared / alone,
        "bar": bar(shared / alone, "<=", 1.3),
    }


def on_a_busy_machine(most: int) -> list[Row]:
    shape, square = (6, 197, 63), np.random.default_rng(0).random((500, 500))
    name = harness.shape_name(shape)
    cases = {
        f"kron_hadamard {name}": partial(ops.kron_hadamard, *op_peers.operands(shape)),
        f"fit {name}, 10 steps": partial(fit, datasets.made_up(shape), max_iter=10),
    }
    product, count = partial(np.matmul, square, square), max(most // 2, 1)
    rows = [disturbed(*case, most, "a NumPy product before", product) for case in cases.items()]
    with busy_processes(count):
        beside = "a busy process" if count == 1 else f"{count} busy processes"
        return rows + [disturbed(*case, most, beside, bool) for case in cases.items()]


def main() -> None:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parser = harness.parser(__doc__, parts=[*PARTS, "busy"])
    parser.add_argument("--most", type=harness.at_least_one, default=cpus, help="default: all CPUs")
    options = parser.parse_args()
    report = Report(options.json)
    counts = harness.thread_counts(options.most)
    cases = [case for part in options.only if part in PARTS for case in PARTS[part]().items()]
    if cases:
        rows = [scaling(*case, counts) for case in cases]
        report.table("Speed-up over one thread", rows, "threads")
    if "busy" in options.only:
        report.table("On a busy machine", on_a_busy_machine(options.most), "busy")


if __name__ == "__main__":
    main()
