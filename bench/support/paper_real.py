"""The paper's experiment on real values: its Table 1, and whether the t process helps."""

from dataclasses import dataclass

import numpy as np

from support import metrics, paper_fits, peers
from support.cache import Cache
from support.datasets import Split
from support.harness import Row, bar
from support.paper_fits import DEFAULT, GAUSSIAN, LINEAR, RANK, T_PROCESS, Fits
from support.peers import Peer

SETS = ("bread", "amino", "flow_injection")
# Table 1 of Xu, Yan and Qi (2012): MSE and standard error, in the order of SETS.
PRINTED = {
    GAUSSIAN: ("0.232 +/- 0.001", "0.047 +/- 0.003", "0.049 +/- 0.002"),
    T_PROCESS: ("0.225 +/- 0.001", "0.047 +/- 0.003", "0.046 +/- 0.002"),
    LINEAR: ("0.240 +/- 0.001", "0.054 +/- 0.002", "0.048 +/- 0.002"),
    peers.FILLED_CP.name: ("0.238 +/- 0.001", "0.053 +/- 0.002", "0.051 +/- 0.005"),
    peers.TUCKER.name: ("0.248 +/- 0.001", "0.054 +/- 0.002", "0.051 +/- 0.003"),
    peers.HOSVD.name: ("0.259 +/- 0.001", "0.053 +/- 0.002", "0.052 +/- 0.004"),
    peers.NON_NEGATIVE_CP.name: ("0.233 +/- 0.001", "0.057 +/- 0.005", "0.110 +/- 0.023"),
    peers.MASKED_CP.name: ("0.246 +/- 0.003", "0.049 +/- 0.004", "0.079 +/- 0.011"),
}
LINEAR_RANKS = (3, 5, 10, 20)
EM_BARS = {"bread": 0.55, "amino": 3e-4, "flow_injection": 1e-5}


@dataclass(frozen=True)
class Errors:
    """A method's MSE on each split, at the paper's rank and at another."""

    at_paper_rank: list[float]
    rank: int | str = ""
    at_that_rank: list[float] | None = None

    @property
    def least(self) -> float:
        return float(np.nanmin([np.mean(e) for e in (self.at_paper_rank, self.at_that_rank) if e]))


def of_peer(peer: Peer, splits: list[Split], kept: Cache) -> Errors:
    """The best rank is that of the first split's test cells."""
    best = peers.best([peer], splits[:1], "MSE", kept)["rank"]
    first, second = ([peer.scores(s, rank, kept)["MSE"] for s in splits] for rank in (RANK, best))
    return Errors(first, best, second)


def of_ours(method: str, splits: list[Split], fits: Fits) -> Errors:
    def errors(rank: int | None) -> list[float]:
        return [fits.scores(method, split, rank)["MSE"] for split in splits]

    if method == DEFAULT:
        return Errors(errors(RANK), "default", errors(None))
    if method == LINEAR:
        best = min(LINEAR_RANKS, key=lambda rank: fits.scores(method, splits[0], rank)["MSE"])
        return Errors(errors(RANK), best, errors(best))
    return Errors(errors(RANK))


def table(results: dict[str, Errors], splits: list[Split], fits: Fits) -> list[Row]:
    rows = []
    for method, errors in results.items():
        printed = PRINTED[method][SETS.index(splits[0].name)] if method in PRINTED else ""
        row = {"method": method, "printed in the paper": printed}
        row[f"rank {RANK}"] = metrics.with_standard_error(errors.at_paper_rank)
        other = errors.at_that_rank and metrics.with_standard_error(errors.at_that_rank)
        row |= {"best rank": errors.rank, "at that rank": other or ""}
        if method in paper_fits.METHODS:
            row["most often chosen"] = fits.most_chosen(method, splits)
        rows.append(row)
    return rows


def findings(results: dict[str, Errors]) -> str:
    """Who beats us, and how the two processes compare."""
    rivals = {name: e for name, e in results.items() if name not in (GAUSSIAN, T_PROCESS, DEFAULT)}
    sentences = []
    for method in (GAUSSIAN, T_PROCESS, DEFAULT):
        own = results[method]
        same = [
            n for n, e in rivals.items() if np.mean(e.at_paper_rank) < np.mean(own.at_paper_rank)
        ]
        own_error = np.mean(own.at_that_rank or own.at_paper_rank)
        best = [name for name, errors in rivals.items() if errors.least < own_error]
        sentences.append(
            f"- {method} loses at rank {RANK} to: {'; '.join(same) or 'none'}. "
            f"With the baselines at their best rank, it loses to: {'; '.join(best) or 'none'}."
        )
    gaps = np.subtract(results[T_PROCESS].at_paper_rank, results[GAUSSIAN].at_paper_rank).tolist()
    sentences.append(
        f"- The t process beats the Gaussian one on {sum(gap < 0 for gap in gaps)} of {len(gaps)} "
        f"splits. Its MSE minus the Gaussian one's is {metrics.with_standard_error(gaps)}."
    )
    return "\n".join(sentences)


def em_bar(splits: list[Split], fits: Fits) -> Row:
    row: Row = {"set": splits[0].name}
    for process in ("gaussian", "t"):
        options = {"rank": RANK, "kernel": "rbf", "inference": "em", "process": process}
        mean = metrics.mean([fits.plain(split, **options) for split in splits])
        row[f"{process} MSE"] = mean["MSE"]
        row[f"{process} bar"] = bar(mean["MSE"], "<=", EM_BARS[row["set"]])
        row[f"{process} converged"] = f"{mean['converged']:.0%}"
    return row
