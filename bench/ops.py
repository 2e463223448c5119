"""The compiled operations against their peers and the machine's limit, on the same cores."""

import math
from functools import partial
from statistics import geometric_mean

import numpy as np
from support import harness, op_peers, peers
from support.harness import Report, Row, bar
from threadpoolctl import threadpool_limits

from inftucker import ops

Shape = tuple[int, ...]
SHAPES = (
    (10, 11, 8),
    (5, 201, 61),
    (12, 100, 89),
    (64, 12, 10, 60),
    (104, 104, 26),
    (203, 203, 200),
    (581, 124, 48),
    (22, 109, 330, 30),
    (8,) * 7,
)
OTHER_SHAPES = (
    (13, 4, 12, 8),
    (438, 6, 11),
    (30, 77, 18),
    (80, 25, 108),
    (151, 97, 133),
    (6,) * 8,
    (1000, 6, 4, 2),
    (20, 600),
    (700, 30, 20),
    (40, 1000, 30),
    (500, 2000),
    (1500, 1500),
    (2000, 2000),
)
THIN_SHAPES = (
    (438, 6, 11),
    (1000, 6, 4, 2),
    (20, 600),
    (2, 900),
    (3000, 4),
    (312, 8, 12),
    (150, 526),
)
LARGE = 10**6  # cells
LARGEST = sorted(SHAPES, key=math.prod)[-3:]
TIMING_NOISE = 0.05  # allowed for where two threads must not be slower than one
N_TRUNCATED = 4_000_000
GROUPS = {"shapes": SHAPES, "others": OTHER_SHAPES}


def dgemm_rate() -> float:
    """Floating-point operations per second of a large matrix product."""
    n = 2000
    left, right, out = np.random.default_rng(0).random((3, n, n))
    return 2 * n**3 / harness.best_time(partial(np.matmul, left, right, out=out), 1.0)


def measure(shape: Shape, packages: set[str], n_threads: int) -> dict[str, float]:
    """The seconds of each contender, once its result agrees with ours."""
    harness.say(harness.shape_name(shape))
    given = tensor, bases, weights = op_peers.operands(shape)
    calls = {"inftucker": partial(ops.kron_hadamard, *given, n_threads=n_threads)}
    calls |= op_peers.kron_hadamard_calls(given, packages)
    if math.prod(shape) >= LARGE:
        single = tensor.astype("f"), [basis.astype("f") for basis in bases], weights.astype("f")
        calls["float32"] = partial(ops.kron_hadamard, *single, n_threads=n_threads)
    for count in {1, 2} - {n_threads} if n_threads > 1 else ():
        calls[f"{count} threads"] = partial(ops.kron_hadamard, *given, n_threads=count)
    expected, times = calls["inftucker"](), {}
    for name, call in calls.items():
        result, times[name] = harness.timed(call)
        gap = np.abs(result - expected).max()
        if not gap < (1e-4 if name == "float32" else 1e-11):
            raise SystemExit(f"{name} differs from inftucker by {gap:.2g} on {shape}")
    del result, expected
    raced = harness.race(calls, rounds=2 if times["inftucker"] < 0.3 else 1, seconds=0.1)
    times = {name: min(times[name], raced[name]) for name in calls}
    times["NumPy"] = min(times["NumPy"], times.pop("NumPy batched"))
    return times | {f"{n_threads} threads": times["inftucker"]}


def against_peers(measured: dict[Shape, dict[str, float]], rate: float) -> list[Row]:
    rows = []
    for shape, times in measured.items():
        rivals = {n: times[n] for n in ("NumPy", "TensorLy", "pykronecker") if n in times}
        gain = min(rivals.values()) / times["inftucker"]
        share = 4 * math.prod(shape) * sum(shape) / times["inftucker"] / rate
        rows.append(
            {"shape": harness.shape_name(shape), "inftucker ms": 1e3 * times["inftucker"]}
            | {f"{name} ms": 1e3 * seconds for name, seconds in rivals.items()}
            | {"speed-up": gain, "bar": bar(gain, ">=", 1), "share of dgemm": share}
            | ({"share bar": bar(share, ">=", 0.85)} if shape in LARGEST else {})
        )
    mean = geometric_mean(row["speed-up"] for row in rows)
    return [*rows, {"shape": "geometric mean", "speed-up": mean, "bar": bar(mean, ">=", 2)}]


def gains(measured: dict[Shape, dict[str, float]], slow: str, fast: str, names: Row) -> list[Row]:
    """The speed-up of one of our variants over another. `names` titles their columns."""
    return [
        {
            "shape": harness.shape_name(shape),
            **{f"{names[variant]} ms": 1e3 * times[variant] for variant in (slow, fast)},
            "speed-up": (gain := times[slow] / times[fast]),
            "bar": bar(gain, ">=", 1.7 if math.prod(shape) >= LARGE else 1 - TIMING_NOISE),
        }
        for shape, times in measured.items()
        if fast in times
    ]


def thin(shape: Shape, n_threads: int) -> Row:
    """Ours beside NumPy, both in float32."""
    given = op_peers.operands(shape, np.float32)
    calls = {"inftucker": partial(ops.kron_hadamard, *given, n_threads=n_threads)}
    times = harness.race(calls | op_peers.kron_hadamard_calls(given, set()), 2, 0.1)
    own, other = times.pop("inftucker"), min(times.values())
    row = {"shape": harness.shape_name(shape), "inftucker ms": 1e3 * own, "NumPy ms": 1e3 * other}
    return row | {"speed-up": other / own, "bar": bar(other / own, ">=", 1)}


def truncated_normal(n_threads: int) -> Row:
    rng = np.random.default_rng(0)
    mean, y = 3 * rng.standard_normal(N_TRUNCATED), rng.integers(2, size=N_TRUNCATED).astype(float)
    calls = {
        "ours": partial(ops.truncated_normal_moments, mean, y, n_threads=n_threads),
        "whole": partial(op_peers.truncated_normal_moments, mean, y),
        "blocks": partial(op_peers.truncated_normal_in_blocks, mean, y, n_threads),
    }
    gap = np.abs(np.divide(calls["ours"](), calls["blocks"]()) - 1).max()
    if not gap < 1e-9:
        raise SystemExit(f"the truncated-normal moments differ from SciPy's by {gap:.2g}")
    times = harness.race(calls, rounds=2)
    gain = min(times["whole"], times["blocks"]) / times["ours"]
    return {
        "threads": n_threads,
        "inftucker ms": 1e3 * times["ours"],
        "SciPy ms": 1e3 * times["whole"],
        "SciPy in threaded blocks ms": 1e3 * times["blocks"],
        "relative difference": f"{gap:.0e}",
        "speed-up over the better": gain,
        "bar": bar(gain, ">=", 8),
    }


def kronecker_tables(groups: dict[str, list[Shape]], report: Report, n_threads: int) -> None:
    packages = peers.installed(("tensorly", "pykronecker"), report)
    rate = dgemm_rate()
    measured = {s: measure(s, packages, n_threads) for shapes in groups.values() for s in shapes}
    rate = max(rate, dgemm_rate())
    report.note(
        f"Every contender has {n_threads} threads; dgemm reaches {rate / 1e9:.0f} GFLOP/s. "
        "NumPy is the faster of two reshape-and-matmul chains. Speed-ups are over the best peer."
    )
    for key, shapes in groups.items():
        title = "kron_hadamard in float64" + (", on other shapes" if key == "others" else "")
        report.table(title, against_peers({s: measured[s] for s in shapes}, rate), key)
    names = {"inftucker": "float64", "float32": "float32"}
    report.table("float32 against float64", gains(measured, *names, names), "float32")
    if n_threads < 2:
        report.note("Two threads are not compared with one: this run may use only one.")
        return
    names = {"1 threads": "one thread", "2 threads": "two threads"}
    title = f"Two threads against one (small shapes: never slower, within {TIMING_NOISE:.0%})"
    report.table(title, gains(measured, *names, names), "threads")


def main() -> None:
    by_name = {harness.shape_name(shape): shape for shape in SHAPES + OTHER_SHAPES}
    options = harness.parser(__doc__, parts=(*GROUPS, "thin", "truncated", *by_name)).parse_args()
    report, n_threads, only = Report(options.json), harness.default_threads(), options.only
    groups = {
        key: [shape for shape in shapes if key in only or harness.shape_name(shape) in only]
        for key, shapes in GROUPS.items()
    }
    groups = {key: shapes for key, shapes in groups.items() if shapes}
    if groups:
        with threadpool_limits(n_threads, "blas"):
            kronecker_tables(groups, report, n_threads)
    if "thin" in only:
        with threadpool_limits(n_threads, "blas"):
            report.table(
                "Thin tensors in float32", [thin(s, n_threads) for s in THIN_SHAPES], "thin"
            )
    if "truncated" in only:
        rows = [truncated_normal(count) for count in sorted({1, n_threads})]
        report.table(f"truncated_normal_moments on {N_TRUNCATED:,} cells", rows, "truncated")


if __name__ == "__main__":
    main()
