"""Rerun the experiments of Xu, Yan and Qi (2012), beside the peers.

The defaults are the paper's whole protocol, which takes days. The options make it smaller, and
the output states what was run. With --cache an interrupted run resumes.
"""

import argparse
from pathlib import Path

import numpy as np
from support import cache, datasets, harness, paper_fits, paper_networks, paper_real, peers
from support.harness import Report, at_least_one
from support.paper_fits import Fits
from support.peers import Peer

BASELINES = (
    peers.FILLED_CP,
    peers.TUCKER,
    peers.HOSVD,
    peers.NON_NEGATIVE_CP,
    peers.MASKED_CP,
    peers.SMURFF,
)
QUICK = {
    "only": ["bread", "enron"],
    "repeats": 1,
    "spectra_splits": 1,
    "network_folds": 1,
    "ranks": [3, 8],
    "gammas": 1,
    "search": "stepwise",
    "inner_folds": 1,
    "search_iterations": 5,
    "network_iterations": 5,
}


def parse() -> argparse.Namespace:
    parts = (*paper_real.SETS, "bar", *paper_networks.SETS)
    parser = harness.parser(__doc__, data=True, parts=parts)
    cache.add_option(parser)
    add, up_to_five = parser.add_argument, {"type": int, "choices": range(1, 6), "default": 5}
    count = {"type": at_least_one, "metavar": "N"}
    add("--quick", action="store_true", help="a few minutes: bread and enron, barely searched")
    add("--plot", type=Path, metavar="FILE", help="draw the networks' AUC here")
    add("--repeats", **count, default=10, help="of five-fold cross-validation (paper: 10)")
    add("--spectra-splits", **count, help="run only the first N splits of amino, flow_injection")
    add("--network-folds", **up_to_five, help="how many of the published folds")
    add("--ranks", **count, nargs="+", default=paper_networks.RANKS, help="for the networks")
    add("--gammas", **count, default=20, choices=range(1, 21), help="how many of the paper's 20")
    add("--search", choices=("grid", "stepwise"), default="grid", help="stepwise is far cheaper")
    add("--inner-folds", **up_to_five, help="validation folds per candidate")
    add("--search-iterations", **count, help="the most em iterations per candidate")
    add("--network-iterations", **count, default=50, help="the most em iterations on a network")
    add("--basis-size", **count, default=20, help="eigenpairs per mode that em keeps of a network")
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--no-peers", action="store_true", help="fit only inftucker")
    who.add_argument("--peers-only", action="store_true", help="fit only the peers, for --cache")
    if parser.parse_known_args()[0].quick:
        parser.set_defaults(**QUICK)
    return peers.parse_options(parser)


def real_values(
    name: str, options: argparse.Namespace, fits: Fits, rivals: list[Peer], report: Report
) -> None:
    cells = datasets.tensor(options.data, name)
    pairs = [(seed, fold) for seed in range(options.repeats) for fold in range(datasets.N_FOLDS)]
    pairs = pairs[: None if name == "bread" else options.spectra_splits]
    splits = [datasets.random_cells(name, cells, seed=seed, fold=fold) for seed, fold in pairs]
    methods = () if options.peers_only else paper_fits.METHODS
    results = {method: paper_real.of_ours(method, splits, fits) for method in methods}
    results |= {peer.name: paper_real.of_peer(peer, splits, fits.cache) for peer in rivals}
    title = f"{name}: mean MSE and standard error over {len(splits)} of the paper's 50 splits"
    report.table(title, paper_real.table(results, splits, fits), name)
    if methods:
        report.note(paper_real.findings(results))


def em_bar(options: argparse.Namespace, fits: Fits, report: Report) -> None:
    rows = []
    for name in paper_real.SETS:
        seeds = range(5 if name == "bread" else 1)
        rows.append(
            paper_real.em_bar([datasets.dense(options.data, name, seed=s) for s in seeds], fits)
        )
    report.table("em with rbf, rank 3 and otherwise default options, 20% hidden", rows, "bar")


def network(
    name: str, options: argparse.Namespace, fits: Fits, rivals: list[Peer], report: Report
) -> paper_networks.Curves:
    splits = [datasets.published_fold(options.data, name, f) for f in range(options.network_folds)]
    methods = () if options.peers_only else paper_fits.METHODS
    scorers = {m: lambda split, rank, m=m: fits.scores(m, split, rank) for m in methods}
    scorers |= {p.name: lambda split, rank, p=p: p.scores(split, rank, fits.cache) for p in rivals}
    curves = {
        method: {r: float(np.mean([score(s, r)["AUC"] for s in splits])) for r in options.ranks}
        for method, score in scorers.items()
    }
    rows = paper_networks.table(curves)
    for row in rows[: len(methods)]:
        row["most often chosen"] = fits.most_chosen(row["method"], splits)
    title = f"{name}: mean AUC over {len(splits)} of 5 published folds (the paper: 50 runs)"
    report.table(title, rows, name)
    if methods:
        report.note(paper_networks.findings(curves))
    return curves


def main() -> None:
    options = parse()
    report = Report(options.json)
    packages = peers.installed(() if options.no_peers else ("tensorly", "smurff"), report)
    rivals = [peer for peer in BASELINES if peer.package in packages]
    fits = Fits(
        cache.Cache(options.cache),
        paper_fits.spread_gammas(options.gammas),
        options.search == "stepwise",
        options.inner_folds,
        options.search_iterations,
        options.network_iterations,
        options.basis_size,
    )
    report.note(str(fits))
    report.note(
        "CP and HOSVD take gaps filled with the training mean for data; masked CP is the paper's "
        "weighted CP; non-negative CP sees the data shifted to start at 0. A baseline's best rank "
        "is the best on the first split's test cells. The paper's printed figures do not follow "
        "from its stated protocol, even for its baselines: compare methods within one run."
    )
    for name in paper_real.SETS:
        if name in options.only:
            real_values(name, options, fits, rivals, report)
    if "bar" in options.only and not options.peers_only:
        em_bar(options, fits, report)
    names = [name for name in paper_networks.SETS if name in options.only]
    if not names:
        return
    report.note(
        f"On the networks em runs at most {fits.network_iterations} iterations with basis_size="
        f"{fits.basis_size}, and TensorLy {peers.NETWORK_ITERATIONS}; its Tucker is not masked. "
        f"SMURFF sees {peers.ZEROS_PER_ONE} drawn zeros per one. Digg2 is not available. "
        "The paper gives its AUC values only as plots."
    )
    results = {name: network(name, options, fits, rivals, report) for name in names}
    if options.plot and peers.installed(["matplotlib"], report):
        paper_networks.plot(results, options.plot)


if __name__ == "__main__":
    main()
