"""The jobs that users wait for: beside another build, and on two threads beside two processes.

Each job runs in a process of its own.
"""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from support import builds, harness, tasks
from support.harness import Report, Row
from tables import from_archive

from inftucker import InfTucker

Work = Callable[[], object]


def fit(data: object) -> InfTucker:
    return InfTucker(random_state=0).fit(data)


def case(folder: Path, name: str, gaps: str) -> tasks.Case:
    return tasks.case(folder, next(t for t in tasks.TASKS if (t.name, t.gaps) == (name, gaps)))


def made_up(length: int, hidden: float) -> np.ndarray:
    rng = np.random.default_rng(0)
    tensor = np.einsum("ir,jr,kr->ijk", *rng.normal(size=(3, length, 5)), optimize=True)
    tensor += rng.normal(0, 0.5, tensor.shape)
    tensor[rng.random(tensor.shape) < hidden] = np.nan
    return tensor


def monthly_means(folder: Path) -> Work:
    train = case(folder, "beijing", "cells20").train
    hours = pd.date_range("2013-03-01", periods=train.shape[1], freq="h")
    model = fit(xr.DataArray(train, {"time": hours}, ("station", "time", "variable")))
    return lambda: model.aggregate(by={"station": None, "time": "month", "variable": None})


def imputations(folder: Path) -> Work:
    table = from_archive(folder, "nhanes")
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.2)
    return lambda: fit(table).imputations(20)


def draws(folder: Path) -> Work:
    own = case(folder, "hangzhou", "nm30")
    model = fit(own.train)
    return lambda: model.sample(100, np.argwhere(own.is_test), noise=True)


def suggestions(folder: Path) -> Work:
    model = fit(made_up(100, 0.7))
    return lambda: model.suggest(100)


def large_grid(folder: Path) -> Work:
    tensor = made_up(300, 0.3)
    return lambda: fit(tensor).predict_interval()


def long_record(folder: Path) -> Work:
    tensor = np.load(folder / "more" / "china_temperature.npz")["tensor"].astype(float)
    tensor[np.load(folder / "more" / "cases.npz")["china_temperature.half"]] = np.nan
    return lambda: fit(tensor).predict_interval()


JOBS = {
    job.__name__: job
    for job in (monthly_means, imputations, draws, suggestions, large_grid, long_record)
}


def timed(name: str, folder: Path, build: Path | None, n_threads: int, copies: int = 1) -> Row:
    """The mean seconds and peak memory of some `copies` of a job that run at once."""
    settings = {"OMP_NUM_THREADS": str(n_threads)} | ({"PYTHONPATH": str(build)} if build else {})
    command = [sys.executable, __file__, "--data", str(folder), "--here", name]
    running = [
        subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE)
        for _ in range(copies)
    ]
    figures = np.mean([[*map(float, own.communicate()[0].split())] for own in running], axis=0)
    return dict(zip(("seconds", "GB"), figures.tolist()))


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=tuple(JOBS))
    parser.add_argument("--release", help="a git revision, or a folder with another build")
    parser.add_argument("--threads", action="store_true", help="also run two one-thread copies")
    parser.add_argument("--here", choices=JOBS, help="run one job in this process")
    options = parser.parse_args()
    if options.here:
        warnings.simplefilter("ignore", UserWarning)
        print(harness.timed(JOBS[options.here](options.data))[1], harness.peak_memory() / 1e9)
        return
    report, rows = Report(options.json), []
    for name in options.only:
        harness.say(name)
        row = {"job": name} | timed(name, options.data, None, 2)
        if options.release:
            other = timed(name, options.data, builds.locate(options.release), 2)
            row["speed-up"], row["memory"] = (
                other["seconds"] / row["seconds"],
                row["GB"] / other["GB"],
            )
        if options.threads:
            apart = timed(name, options.data, None, 1, copies=2)["seconds"]
            row["share of two processes' throughput"] = apart / 2 / row["seconds"]
        rows.append(row)
    report.table("On two threads", rows, "waits")


if __name__ == "__main__":
    main()
