"""Mixed tables: the fills beside MissForest and chained regressions, and pooled regressions.

fills   Hide a fifth of each table's values. Numbers are scored by RMSE in standard deviations,
        and classes by the share that is wrong.
slopes  Draw 400 adults from nhanes, and hide five variables, more often among those over 45.
        Pool three regressions over 20 imputations, and compare them with the complete sample's.
speed   A fit and 20 imputations of nhanes, beside 20 runs of IterativeImputer.
curved  Hide a fifth of four tables of numbers with curved relations, and time both methods.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from support import cache, datasets, harness, table_peers
from support.table_peers import has_classes

from inftucker import InfTucker, pool

REGRESSIONS = {
    "BPSysAve": ["Age", "Weight", "Gender"],
    "Weight": ["Height", "Diabetes"],
    "TotChol": ["DirectChol", "Smoke100"],
}
INCOMPLETE = ["BPSysAve", "Weight", "DirectChol", "Diabetes", "Smoke100"]
N_IMPUTATIONS, N_ADULTS = 20, 400


def from_archive(folder: Path, name: str) -> pd.DataFrame:
    """A row for each subject, or visit, that has any value."""
    arrays = datasets.load(folder, name)
    *rows, width = arrays["tensor"].shape
    index = pd.MultiIndex.from_product(map(range, rows), names=["subject", "visit"][: len(rows)])
    table = pd.DataFrame(arrays["tensor"].reshape(-1, width), index, arrays["names"], float)
    for column, kind in zip(table, arrays["kinds"]):
        if kind in ("binary", "ordinal", "category"):
            table[column] = pd.Categorical(table[column], ordered=kind == "ordinal")
    return table.dropna(how="all") if len(rows) > 1 else table.reset_index(drop=True)


def from_file(path: Path) -> pd.DataFrame:
    """Columns of text, or of two values, have classes. The rows lose any telling order."""
    table = pd.read_csv(path).sample(frac=1, random_state=0, ignore_index=True)
    are_classes = (own.dtype.kind not in "if" or own.nunique() == 2 for _, own in table.items())
    return table.astype({n: "category" if flag else float for n, flag in zip(table, are_classes)})


def errors(
    table: pd.DataFrame, hidden: np.ndarray, fill: Callable[..., pd.DataFrame]
) -> dict[str, float]:
    filled, squares, wrong = fill(table.mask(hidden)), [], []
    for (name, truth), rows in zip(table.items(), hidden.T):
        guess = filled[name][rows]
        if has_classes(truth):
            wrong += (guess != truth[rows]).tolist()
        else:
            squares += (((guess - truth[rows]) / truth.std()) ** 2).tolist()
    return {"numbers": np.mean(squares) ** 0.5, "classes": np.mean(wrong)}


def fills(name: str, table: pd.DataFrame, seeds: list[int], kept: cache.Cache) -> harness.Row:
    methods = {
        cache.our_build(): lambda gappy: InfTucker(random_state=0).fit(gappy).impute(),
        "MissForest": partial(table_peers.chained, by_forests=True),
        "chained": partial(table_peers.chained, by_forests=False),
    }
    scores = np.zeros((len(methods), 2))
    for seed in seeds:
        hidden = table.notna().to_numpy() & (np.random.default_rng(seed).random(table.shape) < 0.2)
        for row, (method, fill) in zip(scores, methods.items()):
            found = kept.get(f"{name} {seed}, {method}", partial(errors, table, hidden, fill))
            row += np.array([found["numbers"], found["classes"]]) / len(seeds)
    result: harness.Row = {"table": name, "shape": harness.shape_name(table.shape)}
    for what, (own, forest, chained) in zip(("numbers", "classes"), scores.T):
        result |= {what: own, f"{what}, MissForest": forest, f"{what}, chained": chained}
        result[f"{what} over the best"] = own / min(forest, chained)
    return result


def curved(folder: Path, name: str, seed: int) -> harness.Row:
    table = pd.DataFrame(np.load(folder / f"{name}.npz")["tensor"].astype(float)).add_prefix("x")
    hidden = table.notna().to_numpy() & (np.random.default_rng(seed).random(table.shape) < 0.2)

    def ours(gappy: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(InfTucker(random_state=0).fit(gappy.to_numpy()).impute()).add_prefix(
            "x"
        )

    row: harness.Row = {"table": name, "shape": harness.shape_name(table.shape)}
    for method, fill in (
        ("ours", ours),
        ("MissForest", partial(table_peers.chained, by_forests=True)),
    ):
        found, seconds = harness.timed(partial(errors, table, hidden, fill))
        row |= {method: found["numbers"], f"{method}, seconds": seconds}
    return row


def regressions(table: pd.DataFrame) -> np.ndarray:
    """The slopes of all the regressions, and their variances."""
    found = []
    for outcome, terms in REGRESSIONS.items():
        design = np.column_stack([table[terms].astype(float), np.ones(len(table))])
        inverse = np.linalg.inv(design.T @ design)
        slopes = inverse @ design.T @ table[outcome]
        noise = np.sum((table[outcome] - design @ slopes) ** 2) / (len(table) - len(slopes))
        found += zip(slopes[:-1], noise * inverse.diagonal()[:-1])
    return np.transpose(found)


def slopes(adults: pd.DataFrame, repeats: int, seed: int) -> list[harness.Row]:
    rng, truth, results = np.random.default_rng(seed), regressions(adults)[0], []
    for repeat in range(repeats):
        sample = adults.sample(N_ADULTS, replace=True, random_state=rng, ignore_index=True)
        risks = np.outer(0.15 + 0.3 * (sample["Age"] > 45), sample.columns.isin(INCOMPLETE))
        model = InfTucker(random_state=repeat).fit(sample.mask(rng.random(sample.shape) < risks))
        pooled = pool(*zip(*map(regressions, model.imputations(N_IMPUTATIONS))), dof=N_ADULTS - 4)
        (lower, upper), (whole, variance) = pooled.interval(0.95), regressions(sample)
        bias, width = (
            (pooled.estimate - whole) / variance**0.5,
            (upper - lower) / 3.92 / variance**0.5,
        )
        has_held = np.abs(whole - truth) <= 1.96 * variance**0.5
        results.append([bias, (lower <= truth) & (truth <= upper), has_held, width])
    names = [f"{term} on {outcome}" for outcome, terms in REGRESSIONS.items() for term in terms]
    columns = ["bias, in standard errors", "coverage", "coverage with no gaps", "relative width"]
    return [{"slope": n, **dict(zip(columns, own))} for n, own in zip(names, np.mean(results, 0).T)]


def speed(table: pd.DataFrame) -> harness.Row:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    def peer() -> None:
        for seed in range(N_IMPUTATIONS):
            IterativeImputer(sample_posterior=True, random_state=seed).fit_transform(
                table.astype(float)
            )

    own = harness.timed(lambda: InfTucker(random_state=0).fit(table).imputations(N_IMPUTATIONS))[1]
    other = harness.timed(peer)[1]
    return {"seconds": own, "IterativeImputer": other, "speed-up": other / own}


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=("fills", "slopes", "speed", "curved"))
    parser.add_argument("--tables", nargs="+", type=Path, default=[], help="more CSV files to fill")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--repeats", type=harness.at_least_one, default=60)
    cache.add_option(parser)
    arguments = parser.parse_args()
    report, kept = harness.Report(arguments.json), cache.Cache(arguments.cache)
    tables = {name: from_archive(arguments.data, name) for name in ("nhanes", "pbcseq")}
    warnings.simplefilter("ignore")
    if "curved" in arguments.only:
        names, folder = ("concrete", "wine_white", "california", "letter"), arguments.data / "new"
        report.table("Curved", [curved(folder, name, arguments.seeds[0]) for name in names])
    if "fills" in arguments.only:
        tables |= {path.stem: from_file(path) for path in arguments.tables}
        report.table("Fills", [fills(*pair, arguments.seeds, kept) for pair in tables.items()])
    if "slopes" in arguments.only:
        adults = tables["nhanes"].dropna()
        report.table("Pooled slopes", slopes(adults, arguments.repeats, arguments.seeds[0]))
    if "speed" in arguments.only:
        report.table("Speed", [speed(tables["nhanes"])])


if __name__ == "__main__":
    main()
