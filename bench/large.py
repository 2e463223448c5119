"""Large and sparse tensors: accuracy on the published folds, memory, scaling and speed."""

import argparse
import math
from pathlib import Path

import numpy as np
from support import datasets, entries_step, harness, metrics, sparse_fit
from support.datasets import Split
from support.harness import Report, Row, bar, bar_within

from inftucker import Entries, InfTucker

LEAST_AUC = {"enron": 0.96, "digg1": 0.8}
N_UNIFORM = 1_000_000  # cells over which the predicted probability is averaged
DIGG2_SHAPE, DIGG2_SHARE = (22, 109, 330, 30), 2e-5
EM_BASIS_SIZE, EM_ITERATIONS = 20, 3
SCALING_SHAPE, SCALING_SIZES = (3000, 150, 30000), (200_000, 2_000_000)
SCALING_STEPS = (20, 320)


def fit(split: Split) -> tuple[InfTucker, float]:
    harness.say(f"{split.name} {split.part}")
    model = InfTucker(likelihood=split.likelihood, random_state=0)
    return harness.timed(lambda: model.fit(split.train))


def degree_baseline(split: Split) -> np.ndarray:
    """The product over the modes of an entity's training ones, plus 1."""
    ones, _ = datasets.ones_and_gaps(split.train)
    return math.prod(
        np.bincount(column, minlength=n)[asked] + 1.0
        for column, asked, n in zip(ones.T, split.indices.T, split.train.shape)
    )


def network(folder: Path, name: str, n_folds: int) -> Row:
    arrays, folds = datasets.load(folder, name), []
    cells = np.random.default_rng(0).integers(arrays["shape"], size=(N_UNIFORM, 3))
    for fold in range(n_folds):
        split = datasets.published_fold(folder, name, fold)
        model, seconds = fit(split)
        folds.append(
            {
                "AUC": metrics.auc(split.values, model.predict(split.indices)),
                "degree baseline": metrics.auc(split.values, degree_baseline(split)),
                "mean probability": model.predict(cells).mean(),
                "seconds": seconds,
            }
        )
    mean, share = metrics.mean(folds), len(arrays["values"]) / arrays["shape"].prod()
    return {
        "set": name,
        "AUC": metrics.with_standard_error([fold["AUC"] for fold in folds]),
        "AUC bar": bar(mean["AUC"], ">=", LEAST_AUC[name]),
        "degree baseline": mean["degree baseline"],
        "mean probability": mean["mean probability"],
        "share of ones": share,
        "ratio": mean["mean probability"] / share,
        "ratio bar": bar_within(mean["mean probability"] / share, 0.5, 2),
        "seconds": mean["seconds"],
    }


def real_valued(split: Split) -> Row:
    model, seconds = fit(split)
    return {
        "RMSE": metrics.mse(split.values, model.predict(split.indices)) ** 0.5,
        "test cells' sd": float(split.values.std()),
        "coverage": metrics.coverage(split.values, *model.predict_interval(split.indices, 0.9)),
        "seconds": seconds,
    }


def alog(folder: Path, n_folds: int) -> Row:
    splits = [datasets.published_fold(folder, "alog", fold) for fold in range(n_folds)]
    mean = metrics.mean([real_valued(split) for split in splits])
    return {"set": "alog", "RMSE": mean["RMSE"], "bar": bar(mean["RMSE"], "<=", 0.83)} | mean


def acc(folder: Path) -> Row:
    split = datasets.acc(folder)
    scored = real_valued(split)
    row = {"set": "acc", "RMSE": scored["RMSE"], "bar": bar(scored["RMSE"], "<=", 0.35)} | scored
    return row | {"unlisted_weight": split.train.unlisted_weight} | _memory_against(2)


def _memory_against(limit: float) -> Row:
    peak = harness.peak_memory() / 1e9
    return {"peak GB": peak, "memory bar": bar(peak, "<", limit)}


def probit_em(folder: Path, name: str) -> Row:
    if name == "enron":
        entries = datasets.published_fold(folder, name, 0).train
    else:
        count = round(DIGG2_SHARE * math.prod(DIGG2_SHAPE))
        ones = np.unique(np.random.default_rng(0).integers(DIGG2_SHAPE, size=(count, 4)), axis=0)
        entries = Entries(ones, np.ones(len(ones)), DIGG2_SHAPE, unlisted="zero")
    model = InfTucker(
        3,
        likelihood="probit",
        inference="em",
        basis_size=EM_BASIS_SIZE,
        max_iter=EM_ITERATIONS,
        random_state=0,
    )
    harness.say(f"{name}, probit em")
    with harness.cut_short():
        _, seconds = harness.timed(lambda: model.fit(entries).predict(entries.indices))
    shape = harness.shape_name(entries.shape)
    row = {"set": name, "shape": shape, "engine": model.engine_, "seconds": seconds}
    return row | _memory_against(4)


def cost_of(n_entries: int) -> Row:
    """A step's time is the difference of two fits of different length. A pass sees n entries."""
    harness.say(f"{n_entries:,} entries")
    before, rng = harness.peak_memory(), np.random.default_rng(0)
    indices = rng.integers(SCALING_SHAPE, size=(n_entries, 3))
    values = np.sin(indices.sum(axis=1) / 500) + 0.3 * rng.standard_normal(n_entries)
    entries = Entries(indices, values, SCALING_SHAPE, unlisted="missing")
    models = [InfTucker(max_iter=steps, tol=0, random_state=0) for steps in SCALING_STEPS]
    with harness.cut_short():
        short, long = (harness.timed(lambda m=model: m.fit(entries))[1] for model in models)
    step = (long - short) / (len(models[1].history_) - len(models[0].history_))
    memory = (harness.peak_memory() - before) / 1e6
    steps_per_pass = 1 / entries_step.engine_for(entries).sampling.share
    return {"seconds per pass": step * steps_per_pass, "MB beyond the imports": memory}


def scaling() -> list[Row]:
    few, many = (harness.in_subprocess(cost_of, size) for size in SCALING_SIZES)
    return [
        {
            "measure": name,
            f"{SCALING_SIZES[0]:,} entries": few[name],
            f"{SCALING_SIZES[1]:,} entries": many[name],
            "ratio": many[name] / few[name],
            "bar": bar(many[name] / few[name], "<=", 12),
        }
        for name in few
    ]


def step(folder: Path) -> list[Row]:
    rows = []
    for split in (datasets.published_fold(folder, "alog", 0), datasets.acc(folder)):
        row = entries_step.against_numpy(split.train, harness.default_threads())
        rows.append({"set": split.name, **row, "bar": bar(row["speed-up"], ">=", 10)})
    return rows


def speed(folder: Path, name: str, n_seeds: int, release: Path | None) -> list[Row]:
    """Means over whole fits. The builds take turns, so a slow spell of the machine hits all."""
    builds: dict[str, tuple[Path | None, int]] = {"release": (release, 1)} if release else {}
    builds |= {"this": (None, 1), "this, threaded": (None, harness.default_threads())}
    fits: dict[str, list[Row]] = {label: [] for label in builds}
    for seed in range(n_seeds):
        for label, (build, n_threads) in builds.items():
            harness.say(f"{name}, seed {seed}, {label}")
            fits[label].append(sparse_fit.timed_by(build, folder, name, seed, n_threads))
    rows = {
        label: {"set": name, "build": label, "threads": builds[label][1]} | metrics.mean(runs)
        for label, runs in fits.items()
    }
    ours, threaded = rows["this"], rows["this, threaded"]
    gain = ours["seconds"] / threaded["seconds"]
    threaded |= {"speed-up": gain, "bar": bar(gain, ">=", 1.6)}
    if release:
        gain = rows["release"]["CPU seconds"] / ours["CPU seconds"]
        ours |= {"speed-up": gain, "bar": bar(gain, ">=", 3)}
    return list(rows.values())


def run(options: argparse.Namespace, report: Report) -> None:
    folder, only, n_folds = options.data, options.only, options.folds
    rows = [network(folder, name, n_folds) for name in LEAST_AUC if name in only]
    title = f"Networks, {n_folds} folds; probabilities averaged over {N_UNIFORM:,} uniform cells"
    report.table(title, rows, "networks")
    if "alog" in only:
        report.table(f"alog, {n_folds} folds (90% intervals)", [alog(folder, n_folds)], "alog")
    if "acc" in only:
        title = f"acc, unlisted zeros weighted as {datasets.ACC_ZEROS_PER_ENTRY} per entry"
        report.table(title, [harness.in_subprocess(acc, folder)], "acc")
    if "em" in only:
        rows = [harness.in_subprocess(probit_em, folder, name) for name in ("enron", "made up")]
        title = f"Probit em: rank 3, basis_size={EM_BASIS_SIZE}, {EM_ITERATIONS} iterations"
        report.table(title, rows, "em")
    if "scaling" in only:
        title = f"Ten times the entries of a made-up {harness.shape_name(SCALING_SHAPE)}"
        report.table(title, scaling(), "scaling")
    if "step" in only:
        title = "One step of the entries engine (batch, bound and gradient) against NumPy"
        report.table(title, step(folder), "step")
    if "speed" in only:
        rows = [
            row for name in ("alog", "acc") for row in speed(folder, name, n_folds, options.release)
        ]
        report.table(f"Whole fits, means over {n_folds} seeds", rows, "speed")


def main() -> None:
    parts = (*LEAST_AUC, "alog", "acc", "em", "scaling", "step", "speed")
    parser = harness.parser(__doc__, data=True, parts=parts)
    parser.add_argument("--folds", type=int, choices=range(1, 6), default=5, help="how many to run")
    parser.add_argument(
        "--release", type=Path, metavar="DIR", help="also time the build that is installed there"
    )
    options = parser.parse_args()
    run(options, Report(options.json))


if __name__ == "__main__":
    main()
