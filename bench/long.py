"""Time and memory of the default fit on long series, and how they grow with the length.

Each fit runs in a fresh process, and is followed by the means and intervals of every cell.
"""

import numpy as np
from scipy.signal import lfilter
from support import builds, harness, tasks
from support.harness import Report, Row, bar

SEASON = 24
# The most error, seconds and gigabytes. The seconds are for two cores.
REAL = {"aqi36": (10.1, 15, None), "beijing": (None, 40, 1)}


def real(case: tasks.Case) -> Row:
    harness.say(case.title)
    fit = builds.fit(case.train, case.is_test)
    scores = case.scores(*fit.answers)
    row: Row = {"set": case.task.name, "shape": harness.shape_name(case.tensor.shape)}
    row |= {"engine": fit.engine, "measure": case.measure, "coverage": scores["coverage"]}
    figures = {"error": scores["error"], "seconds": fit.seconds, "peak GB": fit.peak_bytes / 1e9}
    for (name, value), most in zip(figures.items(), REAL[case.task.name]):
        row |= {name: value, f"{name} bar": "" if most is None else bar(value, "<=", most)}
    return row


def series(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Stations × hours × variables that share three drifts and a season; and cells to hide."""
    rng, shape = np.random.default_rng(0), (8, length, 4)
    loadings = rng.standard_normal((4, shape[0], shape[2]))
    drifts = lfilter([0.2], [1, -0.98], rng.standard_normal((3, length)))
    signals = np.vstack([drifts, np.sin(2 * np.pi * np.arange(length) / SEASON)])
    tensor = np.einsum("rt,rsv->stv", signals, loadings) + 0.2 * rng.standard_normal(shape)
    outages = rng.random((shape[0], -(-length // SEASON), 1)) < 0.05
    return tensor, (rng.random(shape) < 0.15) | outages.repeat(SEASON, axis=1)[:, :length]


def made_up(length: int) -> Row:
    harness.say(f"a made-up series of {length:,} steps")
    tensor, is_test = series(length)
    fit = builds.fit(np.where(is_test, np.nan, tensor), is_test)
    return {
        "shape": harness.shape_name(tensor.shape),
        "engine": fit.engine,
        "RMSE": float(np.mean((fit.answers[0] - tensor[is_test]) ** 2) ** 0.5),
        "seconds": fit.seconds,
        "MB": (fit.peak_bytes - fit.baseline_bytes) / 1e6,
    }


def growth(length: int) -> list[Row]:
    short, long = made_up(length), made_up(10 * length)
    time, memory = long["seconds"] / short["seconds"], long["MB"] / short["MB"]
    long |= {"time ratio": time, "time bar": bar(time, "<=", 13)}
    return [short, long | {"memory ratio": memory, "memory bar": bar(memory, "<=", 11)}]


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=(*REAL, "growth"))
    parser.add_argument(
        "--length",
        type=harness.at_least_one,
        default=5000,
        help="of the shorter made-up series (default: 5000)",
    )
    options = parser.parse_args()
    report = Report(options.json)
    chosen = [task for task in tasks.TASKS if task.name in REAL and task.name in options.only]
    rows = [real(tasks.case(options.data, task)) for task in chosen]
    report.table("A year of hours; the peak is the whole process's", rows, "real")
    if "growth" in options.only:
        title = "Ten times the length; MB is what the fit adds to the process's peak"
        report.table(title, growth(options.length), "growth")


if __name__ == "__main__":
    main()
