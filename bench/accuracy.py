"""Accuracy and coverage of the default fit on dense real data, beside the peers.

Each peer has the method and rank that are best on the test cells.
"""

import argparse
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from support import cache, datasets, harness, metrics, peers
from support.datasets import Split
from support.harness import Report, Row, bar, bar_within

from inftucker import InfTucker


class Case(NamedTuple):
    name: str
    hidden: float | str
    most_error: float
    published: str = ""  # the best RMSE in the notebooks of xinychen/transdim
    least_coverage: float = 0.85
    n_seeds: int = 1


STANDARDISED = (
    Case("bread", 0.2, 0.46, n_seeds=5),
    Case("amino", 0.2, 2e-4),
    Case("flow_injection", 0.2, 4e-6),
    Case("il2", 0.2, 0.015),
    Case("il2", 0.8, 0.05),
    Case("covid_serology", 0.2, 0.13),
    Case("covid_serology", 0.8, 0.245),
)
TRAFFIC = (
    Case("birmingham", "test_rm40", 13, "18.19 (BTMF)"),
    Case("birmingham", "test_nm40", 70, "69.53 (BTMF)", least_coverage=0.8),
    Case("hangzhou", "test_rm40", 26.5, "30.03 (BTMF)"),
    Case("hangzhou", "test_nm40", 55, "40.5 (BATF)", least_coverage=0.8),
)
# The least AUC and average precision, and the most calibration error.
BINARY = {"kinship": (0.992, 0.915, 0.02), "nations": (0.965, 0.885, None)}
PARTS = (*dict.fromkeys(c.name for c in STANDARDISED + TRAFFIC), *BINARY, "tv", "nyc_taxi")


def fit(split: Split, likelihood: str | None = None) -> InfTucker:
    likelihood = likelihood or split.likelihood
    harness.say(f"{split.name} {split.part}, inftucker {likelihood}")
    return InfTucker(likelihood=likelihood, random_state=0).fit(split.train)


def our_scores(split: Split) -> Row:
    model, seconds = harness.timed(lambda: fit(split))
    predicted = model.predict(split.indices)
    scored = metrics.scores(split, predicted) | {"seconds": seconds}
    if split.likelihood == "probit":
        return scored | {"calibration": metrics.calibration_error(split.values, predicted)}
    ends = model.predict_interval(split.indices, 0.9)
    return scored | {"coverage": metrics.coverage(split.values, *ends)}


class Run:
    """Makes the rows of each table."""

    def __init__(self, options: argparse.Namespace, report: Report) -> None:
        self.folder, self.seed, self.has_ours = options.data, options.seed, not options.peers_only
        self.cache = cache.Cache(options.cache)
        wanted = () if options.no_peers else ("tensorly", "smurff", "pyttb")
        self.packages = peers.installed(wanted, report)

    def beside(
        self, title: str, rivals: list[peers.Peer], splits: list[Split], shown: list[str]
    ) -> Row:
        """The columns of one package, at its best by the first score `shown`."""
        if rivals[0].package not in self.packages:
            return {}
        best = peers.best(rivals, splits, shown[0], self.cache)
        method = f"{best['peer']} {best['rank']}" if len(rivals) > 1 else best["rank"]
        return {f"{title} {name}": best[name] for name in shown} | {f"{title} rank": method}

    def real(self, case: Case) -> Row:
        seeds = range(self.seed * case.n_seeds, (self.seed + 1) * case.n_seeds)
        splits = [datasets.dense(self.folder, case.name, case.hidden, seed) for seed in seeds]
        is_traffic = case in TRAFFIC
        shown = ["RMSE", "MAE"] if is_traffic else ["MSE"]
        row: Row = {"set": case.name, "hidden": case.hidden}
        if self.has_ours:
            ours = metrics.mean([our_scores(split) for split in splits])
            row |= {shown[0]: ours[shown[0]], "bar": bar(ours[shown[0]], "<=", case.most_error)}
            row |= {name: ours[name] for name in (*shown, "coverage")}
            row["coverage bar"] = bar_within(ours["coverage"], case.least_coverage, 0.95)
            row["seconds"] = ours["seconds"]
        row |= self.beside("TensorLy", [peers.MASKED_CP, peers.TUCKER], splits, shown)
        if not is_traffic:
            return row | self.beside("SMURFF", [peers.SMURFF], splits, shown)
        return row | ({"published RMSE": case.published} if self.seed == 0 else {})

    def binary(self, name: str) -> Row:
        split, row = datasets.dense(self.folder, name, seed=self.seed), {"set": name}
        if self.has_ours:
            ours = our_scores(split)
            relations = {"AUC": ">=", "AP": ">=", "calibration": "<="}
            for (score, relation), limit in zip(relations.items(), BINARY[name]):
                row[score] = ours[score]
                row[f"{score} bar"] = "" if limit is None else bar(ours[score], relation, limit)
            row["seconds"] = ours["seconds"]
        cp = replace(peers.MASKED_CP, ranks=(*peers.RANKS, 100))
        row |= self.beside("TensorLy", [cp, peers.TUCKER], [split], ["AP", "AUC"])
        return row | self.beside("SMURFF", [peers.SMURFF], [split], ["AP", "AUC"])

    def ordinal(self) -> Row:
        split = datasets.dense(self.folder, "tv", seed=self.seed)
        model = fit(split)
        levels = model.classes_
        ours = metrics.log_loss(split.values, levels, model.predict_proba(split.indices))
        moments = fit(split, "gaussian").predict(split.indices, return_std=True)
        plain = metrics.log_loss(split.values, levels, metrics.discretised(levels, *moments))
        return {
            "set": "tv",
            "ordinal": ours,
            "Gaussian, discretised": plain,
            "bar": bar(ours, "<", plain),
        }

    def counts(self) -> Row:
        split = datasets.dense(self.folder, "nyc_taxi", seed=self.seed)
        rival = self.beside("pyttb", [peers.POISSON_CP], [split], ["deviance"])
        row: Row = {"set": "nyc_taxi"}
        if self.has_ours:
            ours = our_scores(split)
            row["deviance"] = ours["deviance"]
            if rival:
                row["bar"] = bar(ours["deviance"], "<", rival["pyttb deviance"])
            row["coverage"] = ours["coverage"]
            row["coverage bar"] = bar(ours["coverage"], ">=", 0.85)
            row["seconds"] = ours["seconds"]
        return row | rival

    def outliers(self) -> Row:
        clean = datasets.dense(self.folder, "il2", seed=self.seed)
        rng, shape = np.random.default_rng([self.seed, 1]), clean.train.shape
        shifts = rng.choice([-10.0, 0.0, 10.0], shape, p=[0.025, 0.95, 0.025])
        spoilt = replace(clean, part=f"{clean.part} with outliers", train=clean.train + shifts)
        models = {
            "clean, gaussian": fit(clean),
            "clean, student_t": fit(clean, "student_t"),
            "outliers, gaussian": fit(spoilt),
            "outliers, student_t": fit(spoilt, "student_t"),
        }
        row = {k: metrics.mse(clean.values, m.predict(clean.indices)) for k, m in models.items()}
        ratio = row["outliers, student_t"] / row["clean, gaussian"]
        return {"set": "il2", **row, "last / first": ratio, "bar": bar(ratio, "<=", 2)}


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=(*PARTS, "outliers"))
    parser.add_argument("--seed", type=int, default=0, help="of the splits; the bars are for 0")
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--no-peers", action="store_true", help="fit only inftucker")
    who.add_argument("--peers-only", action="store_true", help="fit only the peers, for --cache")
    cache.add_option(parser)
    options = peers.parse_options(parser)
    report, only = Report(options.json), options.only
    run = Run(options, report)
    report.note(f"Splits of seed {options.seed}. Coverage is that of 90% intervals.")
    for key, title, cases in (
        ("real", "Real values, standardised (bread: the mean of five splits)", STANDARDISED),
        ("traffic", "Traffic, in the data's units", TRAFFIC),
    ):
        report.table(title, [run.real(case) for case in cases if case.name in only], key)
    report.table(
        "Binary, 20% hidden (AP: average precision, by which the peers' ranks are chosen)",
        [run.binary(name) for name in BINARY if name in only],
        "binary",
    )
    if "tv" in only and run.has_ours:
        report.table("Ordered levels, 20% hidden: log loss", [run.ordinal()], "ordinal")
    if "nyc_taxi" in only:
        title = "Counts of the first 168 hours, 20% hidden: mean Poisson deviance"
        report.table(title, [run.counts()], "counts")
    if "outliers" in only and run.has_ours:
        title = "5% of the training cells moved by 10 sd: MSE on 20% clean test cells"
        report.table(title, [run.outliers()], "outliers")


if __name__ == "__main__":
    main()
