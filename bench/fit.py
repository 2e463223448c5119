"""Whole fits: the time from array to predictions beside the peers, peak memory, and scaling."""

import math
from collections.abc import Callable
from functools import partial
from importlib import import_module
from statistics import geometric_mean

import numpy as np
from support import cache, datasets, harness, metrics, peers
from support.datasets import Split
from support.harness import Report, Row, bar
from threadpoolctl import threadpool_limits

from inftucker import InfTucker

SETS = ("amino", "flow_injection", "covid_serology", "kinship")
TENSORLY_ITERATIONS = 100  # its default
MEMORY_CASES = (
    ((160, 160, 160), "gaussian"),
    ((160, 160, 160), "probit"),
    ((40, 60, 50, 30), "gaussian"),
)
MEMORY_STEPS = 6
SCALING_SHAPES, SCALING_STEPS = ((60, 60, 60), (129, 129, 130)), 20


def metric(split: Split) -> str:
    return "AP" if split.likelihood == "probit" else "MSE"


def timed_error(split: Split, predict: Callable[[], np.ndarray]) -> tuple[float, float]:
    """The score and the seconds of a call that goes from the array to predictions."""
    predicted, seconds = harness.timed(predict)
    return metrics.scores(split, predicted)[metric(split)], seconds


def ours(split: Split) -> Row:
    def predict() -> np.ndarray:
        model = InfTucker(likelihood=split.likelihood, random_state=0).fit(split.train)
        return model.predict(split.indices, return_std=True)[0]

    harness.say(f"{split.name}, inftucker")
    error, seconds = timed_error(split, predict)
    return {"set": split.name, "score": metric(split), "inftucker": error, "inftucker s": seconds}


def fastest_threads(trial: Callable[[int], object]) -> int:
    """The number of threads, up to ours, on which a short trial is quickest."""
    counts = harness.thread_counts(harness.default_threads())
    if len(counts) == 1:
        return 1
    times = harness.race({str(n): partial(trial, n) for n in counts}, rounds=1)
    return int(min(times, key=times.get))


def against_smurff(split: Split, own: Row, kept: cache.Cache) -> Row:
    import_module("smurff")  # outside the timing
    rank = peers.best([peers.SMURFF], [split], metric(split), kept)["rank"]
    n_threads = fastest_threads(partial(peers.bayesian_cp, split, rank, sweeps=3))
    harness.say(f"{split.name}, timing SMURFF at rank {rank} on {n_threads} threads")
    error, seconds = timed_error(split, partial(peers.bayesian_cp, split, rank, n_threads))
    gain = seconds / own["inftucker s"]
    row = own | {"SMURFF": error, "SMURFF s": seconds, "rank": rank, "threads": n_threads}
    return row | {"speed-up": gain, "bar": bar(gain, ">=", 15)}


def against_tensorly(split: Split, own: Row) -> Row:
    def trial(n_threads: int) -> None:
        with threadpool_limits(n_threads, "blas"):
            peers.masked_cp(split, 20, 20)

    import_module("tensorly.decomposition")  # outside the timing
    n_threads = fastest_threads(trial)
    harness.say(f"{split.name}, timing TensorLy on {n_threads} threads")
    with threadpool_limits(n_threads, "blas"):
        runs = {
            rank: timed_error(split, partial(peers.masked_cp, split, rank, TENSORLY_ITERATIONS))
            for rank in peers.RANKS
        }
    best = min(runs, key=lambda r: metrics.loss({metric(split): runs[r][0]}, metric(split)))
    total = sum(seconds for _, seconds in runs.values())
    gain = total / own["inftucker s"]
    return (
        own
        | {"TensorLy": runs[best][0], "best rank": best, "threads": n_threads}
        | {f"rank {rank} s": seconds for rank, (_, seconds) in runs.items()}
        | {"TensorLy s": total, "speed-up": gain, "bar": bar(gain, ">", 1)}
    )


def memory(shape: tuple[int, ...], likelihood: str) -> Row:
    """The peak beyond the imports. It counts the caller's array and the predictions too."""
    harness.say(f"memory, {harness.shape_name(shape)} {likelihood}")
    before = harness.peak_memory()
    cells = datasets.made_up(shape, binary=likelihood == "probit")
    model = InfTucker(likelihood=likelihood, max_iter=MEMORY_STEPS, random_state=0)
    with harness.cut_short():
        model.fit(cells).predict(return_std=True)
    peak = harness.peak_memory() - before
    return {
        "shape": harness.shape_name(shape),
        "likelihood": likelihood,
        "peak MB": peak / 1e6,
        "copies": peak / cells.nbytes,
        "bar": bar(peak / cells.nbytes, "<=", 12),
    }


def scaling() -> list[Row]:
    rows = []
    for shape in SCALING_SHAPES:
        harness.say(f"scaling, {harness.shape_name(shape)}")
        model = InfTucker(engine="grid", max_iter=SCALING_STEPS, tol=0, random_state=0)
        with harness.cut_short():
            _, seconds = harness.timed(partial(model.fit, datasets.made_up(shape)))
        step = 1e3 * seconds / len(model.history_)
        rows.append({"shape": harness.shape_name(shape), "ms per step": step})
    small, large = (math.prod(shape) * sum(shape) for shape in SCALING_SHAPES)
    growth = rows[1]["ms per step"] / rows[0]["ms per step"]
    rows[1] |= {"growth": growth, "bar (N sum n_k)": bar(growth, "<=", large / small)}
    return rows


def speed_tables(splits: list[Split], packages: set[str], kept: cache.Cache, out: Report) -> None:
    with harness.cut_short():
        InfTucker(max_iter=2).fit(datasets.made_up((8, 8, 8)))  # first-call costs, not timed
    pairs = [(split, ours(split)) for split in splits]
    out.note(
        "20% of the cells are hidden. Times run from the array to predictions, which for inftucker "
        "include standard deviations. Lower is better for MSE, higher for AP (average precision)."
    )
    if not packages:
        out.table("Default fit and predict", [own for _, own in pairs], "inftucker")
    if "tensorly" in packages:
        title = f"Against TensorLy's masked CP, all five ranks, {TENSORLY_ITERATIONS} iterations"
        out.table(title, [against_tensorly(*pair) for pair in pairs], "tensorly")
    if "smurff" in packages:
        rows = [against_smurff(*pair, kept) for pair in pairs]
        mean = geometric_mean(row["speed-up"] for row in rows)
        rows.append({"set": "geometric mean", "speed-up": mean, "bar": bar(mean, ">=", 35)})
        title = f"Against SMURFF, {peers.SWEEPS} + {peers.SWEEPS} sweeps, best rank and threads"
        out.table(title, rows, "smurff")


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=(*SETS, "memory", "scaling"))
    rivals = ("tensorly", "smurff")
    parser.add_argument("--peers", nargs="*", choices=rivals, default=rivals, help="default: both")
    cache.add_option(parser)
    options = peers.parse_options(parser)
    report = Report(options.json)
    splits = [datasets.dense(options.data, name) for name in SETS if name in options.only]
    if splits:
        packages = peers.installed(options.peers, report)
        speed_tables(splits, packages, cache.Cache(options.cache), report)
    if "memory" in options.only:
        rows = [harness.in_subprocess(memory, *case) for case in MEMORY_CASES]
        report.table("Peak memory of fit and predict, in float64 copies", rows, "memory")
    if "scaling" in options.only:
        title = f"Ten times the cells: a whole fit of {SCALING_STEPS} steps, per step"
        report.table(title, scaling(), "scaling")


if __name__ == "__main__":
    main()
