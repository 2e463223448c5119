"""Censored values, known errors, classes, shared modes, counts, suggestions and noisy draws."""

import argparse
import io
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from support import builds, datasets, harness, metrics, tasks
from support.datasets import Split
from support.harness import Report, Row, bar, bar_within

import inftucker
from inftucker import InfTucker

Options = argparse.Namespace
SHAPE = (30, 20, 10)
N_REPEATS = 3  # of the small problems, whose single figures vary much
N_BLOCKS = 40  # problems, as one misplaced entity can decide a mean of few
N_SUGGESTED = 200
N_DRAWS = 200
SYMMETRIC = {"shared": (0, 1), "symmetric": True}
TIMED_COUNTS = """
import io, sys, time, numpy, inftucker
train = numpy.load(io.BytesIO(sys.stdin.buffer.read()))
start = time.perf_counter()
inftucker.InfTucker(likelihood="poisson", random_state=int(sys.argv[1])).fit(train).predict()
print(time.perf_counter() - start)
"""


def fit(options: Options, tensor: np.ndarray, given: Row | None = None, **chosen: Any) -> InfTucker:
    """`given` goes to `fit`, and the rest to the estimator."""
    return InfTucker(random_state=options.seed, **chosen).fit(tensor, **(given or {}))


def raw(options: Options, name: str, array: str = "tensor") -> np.ndarray:
    return datasets.load(options.data, name)[array].astype(float)


def low_rank(shape: tuple[int, ...], rank: int, rng: np.random.Generator) -> np.ndarray:
    cells = np.einsum("ir,jr,kr->ijk", *(rng.standard_normal((n, rank)) for n in shape))
    return cells / cells.std()


def rmse(truth: np.ndarray, guess: np.ndarray) -> float:
    return metrics.mse(truth, guess) ** 0.5


def log_loss(model: InfTucker, split: Split) -> float:
    return -model.score(split.indices, split.values)


def versus(ours: float, other: float, relation: str | None = None, limit: float = 1) -> Row:
    row: Row = {"ours": ours, "other": other, "ratio": ours / other}
    return row | {"bar": "" if relation is None else bar(ours / other, relation, limit)}


def censored(options: Options) -> list[Row]:
    """The lowest fifth is replaced by its limit. Errors are on the cells whose truth is known."""
    rng = np.random.default_rng(options.seed)
    made_up = np.exp(low_rank(SHAPE, 3, rng) + 0.2 * rng.standard_normal(SHAPE))
    bay, below = raw(options, "chesapeake"), raw(options, "chesapeake", "below_limit") > 0
    measured = np.where(below, np.nan, bay)
    log_normal = "log-normal", made_up, np.zeros(SHAPE, bool), np.quantile(made_up, 0.2), "<=", 0.7
    rows = []
    for warp, name, truth, was_cut, limits, relation, most in (
        ("auto", *log_normal),
        ("log", *log_normal),
        ("auto", "chesapeake", bay, below, np.nanquantile(measured, 0.2, axis=(0, 1, 2)), "<", 1),
    ):
        limits = np.broadcast_to(limits, truth.shape)
        is_cut = (truth < limits) & ~was_cut
        sides = -(is_cut | was_cut).astype(int)
        model = fit(options, np.where(is_cut, limits, truth), {"censored": sides}, warp=warp)
        filled = model.impute()
        shares, guesses = (truth / limits)[is_cut], (filled / limits)[is_cut]
        row = versus(rmse(shares, guesses), rmse(shares, np.full_like(shares, 0.5)), relation, most)
        rows.append({"set": name, "warp": warp, **row, "above the limit": int(np.sum(guesses > 1))})
    return rows


def sigma(options: Options) -> list[Row]:
    rng = np.random.default_rng(options.seed)
    truth, errors = low_rank(SHAPE, 3, rng), np.where(rng.random(SHAPE) < 0.3, 2.0, 0.1)
    noisy = datasets.random_cells("", truth + rng.normal(0, errors), seed=options.seed + 1)
    wgi = datasets.random_cells("wgi", raw(options, "wgi"), seed=options.seed)
    rows = []
    for name, split, known, values, target in (
        ("30% are 20 times noisier", noisy, errors, truth[tuple(noisy.indices.T)], ("<=", 0.5)),
        ("wgi", wgi, raw(options, "wgi", "sigma"), wgi.values, ()),
    ):
        models = [fit(options, split.train, given) for given in ({"sigma": known}, None)]
        row = versus(*(rmse(values, model.predict(split.indices)) for model in models), *target)
        for key, model in zip(("coverage with", "coverage without"), models):
            row[key] = metrics.coverage(split.values, *model.predict_interval(split.indices))
        rows.append({"set": name, **row})
    return rows


def classes(options: Options) -> list[Row]:
    split = datasets.random_cells("", raw(options, "colour_words"), seed=options.seed)
    model = fit(options, split.train, likelihood="categorical")
    votes = (split.train[..., None] == model.classes_).sum(axis=0)
    chosen = *split.indices[:, 1:].T, np.searchsorted(model.classes_, split.values)
    rows = []
    for added, target in ((1, ("<=", 0.65)), (0.1, ())):
        shares = (votes + added) / (votes + added).sum(axis=-1, keepdims=True)
        row = versus(log_loss(model, split), float(-np.log(shares[chosen]).mean()), *target)
        rows.append({"votes added to each word": added, **row})
    return rows


def null_category(options: Options) -> list[Row]:
    def blocks(rng: np.random.Generator) -> np.ndarray:
        groups = [rng.integers(2, size=n) for n in (24, 20, 8)]
        return rng.permutation(np.arange(8.0) % 2).reshape(2, 2, 2)[np.ix_(*groups)]

    def signs(rng: np.random.Generator) -> np.ndarray:
        return (low_rank((24, 20, 8), 2, rng) > 0).astype(float)

    rows = []
    for name, make, hidden, count, target in (
        ("blocks", blocks, 0.93, N_BLOCKS, ("<", 1)),
        ("signs of a rank-2 tensor", signs, 0.8, N_REPEATS, ()),
        ("kinship", lambda _: raw(options, "kinship"), 0.95, 1, ()),
    ):
        scores = np.zeros((count, 3, 2))
        for seed, own in enumerate(scores, options.seed):
            cells = make(np.random.default_rng([seed, 1]))
            split = datasets.random_cells(name, cells, hidden, seed)
            for k, likelihood in enumerate(("null_category", "probit")):
                model = fit(options, split.train, likelihood=likelihood)
                chances = model.predict(split.indices)
                wrong = np.mean((chances > 0.5) != split.values)
                own[:, k] = log_loss(model, split), wrong, metrics.auc(split.values, chances)
        losses, wrong, auc = scores.mean(axis=0)
        row: Row = {"set": f"{name}, {hidden:.0%} hidden", **versus(*losses, *target)}
        row["wins"] = f"{np.sum(scores[:, 0, 0] < scores[:, 0, 1])} of {count}"
        row |= {"wrong": wrong[0], "probit's wrong": wrong[1]}
        rows.append(row | {"AUC": auc[0], "probit's AUC": auc[1]})
    return rows


def symmetric(options: Options) -> list[Row]:
    """A fit is overconfident on a half if it does worse there than the share of ones."""
    cells = raw(options, "aucs")
    is_upper = np.triu(np.ones(cells.shape[:2], bool), 1)[..., None]
    half = datasets.random_cells("aucs", np.where(is_upper, cells, np.nan), seed=options.seed)
    both = np.fmax(half.train, half.train.swapaxes(0, 1))
    halves = half.indices, half.indices[:, [1, 0, 2]]
    rate = np.nanmean(half.train)
    plain = float(-np.log(np.where(half.values > 0, rate, 1 - rate)).mean())
    rows: list[Row] = []
    for name, train, chosen in (
        ("mirrored, no options", both, {}),
        ("once per pair, symmetric", half.train, SYMMETRIC),
        ("once per pair, no options", half.train, {}),
    ):
        model = fit(options, train, likelihood="probit", **chosen)
        losses = [-model.score(indices, half.values) for indices in halves]
        gap = float(np.abs(np.subtract(*map(model.predict, halves))).max())
        row: Row = {"fit": name, "upper half": losses[0], "lower half": losses[1]}
        if rows:
            mirrored = (rows[0]["upper half"] + rows[0]["lower half"]) / 2
            row["bar"] = bar(max(losses), "<=", mirrored if chosen else plain)
        row |= {"largest P(i, j) − P(j, i)": gap, "its bar": bar(gap, "<=", 1e-9) if chosen else ""}
        rows.append(row)
    return [*rows, {"fit": "the share of ones", "upper half": plain, "lower half": plain}]


def shared(options: Options) -> list[Row]:
    rows = []
    for name in ("kinship", "nations"):
        split = datasets.dense(options.data, name, seed=options.seed)
        models = [fit(options, split.train, likelihood="probit", shared=s) for s in ((0, 1), None)]
        row: Row = {"set": name, **versus(*(log_loss(model, split) for model in models))}
        for key, model in zip(("AUC with", "AUC without"), models):
            row[key] = metrics.auc(split.values, model.predict(split.indices))
        rows.append(row)
    return rows


def counts(options: Options) -> list[Row]:
    split = datasets.random_cells("", raw(options, "microbiome"), seed=options.seed)
    y, largest = split.values, float(np.nanmax(split.train))
    means = {
        "poisson": fit(options, split.train, likelihood="poisson").predict(split.indices),
        "gaussian, sqrt": fit(options, split.train, warp="sqrt").predict(split.indices),
        "each taxon's mean": np.nanmean(split.train, axis=(0, 2))[split.indices[:, 1]],
    }
    rows: list[Row] = []
    for name, mean in means.items():
        deviance = metrics.poisson_deviance(y, mean)
        rows.append({"fit": name, "deviance": deviance, "largest mean": float(mean.max())})
    rows[0]["deviance bar"] = bar(rows[0]["deviance"], "<", 250)
    rows[0]["mean bar"] = bar(rows[0]["largest mean"], "<=", largest)
    return rows


def counts_time(options: Options) -> list[Row]:
    """Each build fits in a process of its own."""
    np.save(
        train := io.BytesIO(), datasets.dense(options.data, "nyc_taxi", seed=options.seed).train
    )

    def seconds(build: Path) -> float:
        command = [sys.executable, "-P", "-c", TIMED_COUNTS, str(options.seed)]
        environment = os.environ | {"PYTHONPATH": str(build)}
        return float(subprocess.check_output(command, input=train.getvalue(), env=environment))

    ours = seconds(Path(inftucker.__file__).resolve().parent.parent)
    if options.release is None:
        return [{"ours": ours, "bar": "needs --release"}]
    return [versus(ours, seconds(builds.locate(options.release)), "<=", 1 / 3)]


def suggest(options: Options) -> list[Row]:
    """Each fit is scored on the cells that it still lacks."""
    cells = raw(options, "il2")

    def error_after(split: Split, chosen: np.ndarray) -> float:
        train = split.train.copy()
        train[tuple(chosen.T)] = cells[tuple(chosen.T)]
        is_left = np.isnan(train) & ~np.isnan(cells)
        return metrics.mse(cells[is_left], fit(options, train).predict()[is_left])

    errors = []
    for seed in range(options.seed, options.seed + N_REPEATS):
        split = datasets.random_cells("il2", cells, 0.93, seed)
        suggested = fit(options, split.train).suggest(N_SUGGESTED, among=split.indices)
        drawn = np.random.default_rng(seed).permutation(split.indices)[:N_SUGGESTED]
        errors.append([error_after(split, chosen) for chosen in (suggested, drawn)])
    each = ", ".join(f"{ours / other:.2f}" for ours, other in errors)
    return [{**versus(*np.mean(errors, axis=0), "<=", 0.7), "each split's ratio": each}]


def suggest_time(options: Options) -> list[Row]:
    model, fitting = harness.timed(lambda: fit(options, datasets.made_up((100, 100, 100))))
    seconds = harness.timed(lambda: model.suggest(N_SUGGESTED))[1]
    row: Row = {"seconds to fit": fitting, "seconds to suggest": seconds}
    return [row | {"bar": bar(seconds, "<", 10), "peak GB": harness.peak_memory() / 1e9}]


def sums(options: Options) -> list[Row]:
    """The sums are of the hidden cells of each slice, and of each fibre along the last mode."""
    rng = np.random.default_rng(options.seed)
    tensors = {"made up": low_rank(SHAPE, 3, rng) + 0.3 * rng.standard_normal(SHAPE)}
    tensors |= {name: raw(options, name) for name in ("il2", "covid_serology", "birmingham")}
    rows = []
    for name, cells in tensors.items():
        split = datasets.random_cells(name, cells, seed=options.seed + 1)
        draws = fit(options, split.train).sample(N_DRAWS, split.indices, noise=True)
        fibres = np.ravel_multi_index(tuple(split.indices[:, :-1].T), cells.shape[:-1])
        row: Row = {"set": name}
        for kind, groupings in (("fibres", [fibres]), ("slices", split.indices.T)):
            inside = []
            for groups in groupings:
                totals = np.array([np.bincount(groups, terms) for terms in (split.values, *draws)])
                totals = totals[:, np.bincount(groups) > 1]
                low, high = np.quantile(totals[1:], [0.05, 0.95], axis=0, method="weibull")
                inside.extend((low <= totals[0]) & (totals[0] <= high))
            share = float(np.mean(inside))
            row |= {kind: len(inside), f"{kind} covered": share}
            row[f"{kind} bar"] = bar_within(share, 0.85, 0.95)
        rows.append(row)
    return rows


def series_totals(options: Options) -> list[Row]:
    names, rows = ("drift", "tennessee", "flu_trends", "guangzhou"), []
    for task in (task for task in tasks.TASKS if task.name in names):
        case = tasks.case(options.data, task, options.seed)
        cells = np.argwhere(case.is_test)
        model = InfTucker(random_state=options.seed).fit(case.train)
        draws = model.sample(200, cells, noise=True, random_state=options.seed)
        series = np.unique(cells[:, 0], return_inverse=True)[1]
        bands = np.quantile([np.bincount(series, draw) for draw in draws], [0.05, 0.95], axis=0)
        held = metrics.coverage(np.bincount(series, case.tensor[case.is_test]), *bands)
        verdict = bar_within(held, 0.8, 0.97)
        rows.append({"task": case.title, "series": bands.shape[1], "covered": held, "bar": verdict})
    return rows


PARTS: dict[str, tuple[str, Callable[[Options], list[Row]]]] = {
    "censored": ("Censored cells: RMSE in units of the limit, against half the limit", censored),
    "sigma": ("Known errors, 20% hidden: RMSE with sigma, against without", sigma),
    "classes": ("colour_words, 20% hidden: log loss, against each chip's vote shares", classes),
    "null_category": ("The null category: log loss, against probit", null_category),
    "symmetric": ("aucs, 20% of the pairs hidden: log loss", symmetric),
    "shared": ("20% hidden: log loss with shared=(0, 1), against without", shared),
    "counts": ("microbiome, 20% hidden: mean Poisson deviance", counts),
    "counts_time": ("nyc_taxi, first 168 hours: seconds, against another build", counts_time),
    "suggest": ("il2, 93% hidden: MSE after 200 suggested cells, against random ones", suggest),
    "suggest_time": ("200 suggestions on a million cells", suggest_time),
    "sums": ("90% bands for sums of gaps, from sample(noise=True); 20% hidden", sums),
    "series_totals": ("90% bands for each series' total over its gaps", series_totals),
}


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=list(PARTS))
    parser.add_argument("--seed", type=int, default=0, help="of data, gaps and fits (default: 0)")
    parser.add_argument(
        "--release", metavar="BUILD", help="a folder or git revision for counts_time, as 1939071"
    )
    options = parser.parse_args()
    report = Report(options.json)
    warnings.simplefilter("ignore", UserWarning)
    for part in options.only:
        title, rows = PARTS[part]
        harness.say(part)
        report.table(title, rows(options), part)


if __name__ == "__main__":
    main()
