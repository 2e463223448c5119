"""The figures with which a fit of links reports on its hidden facts."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inftucker.candidates.links.panel import Panel
from inftucker.candidates.links.popularity import Popularity
from inftucker.data import baselines
from inftucker.ensemble.links.holdout import Holdout
from inftucker.ensemble.links.rivals import Rivals, mean_reciprocal_rank
from inftucker.ensemble.validation import Validation

NOTES = {"rehearsed": "single values, at random", "unrehearsed": ""}
MAX_SHOWN = 10_000  # cells
MAX_MISSING = 0.12  # of the listed facts, for those that are taken to be unlisted
MAX_RANKED, _N_BINS = 1000, 8


class Sample(NamedTuple):
    """Hidden facts and zeros, and how many cells each of them `counts` for."""

    triples: np.ndarray
    are_facts: np.ndarray
    counts: np.ndarray


def validation(
    held: Holdout, sample: Sample, chances: np.ndarray, weights: dict[str, float]
) -> Validation:
    """Return the scores of these `chances`. Zeros that stand for others are not listed in it."""
    cells, values = held.whole.layout.cells(sample.triples), sample.are_facts * 1.0
    data = held.data.with_values(np.maximum(held.data.cells[0], 0))

    def rmse(guesses: np.ndarray) -> float:
        return float(np.sqrt(np.average((guesses - values) ** 2, weights=sample.counts)))

    shown = np.flatnonzero(sample.are_facts | (held.zeros is not None))
    shown = shown[:: len(shown) // MAX_SHOWN + 1]
    return Validation(
        rmse=rmse(chances),
        coverage=float(np.average(np.abs(chances - values) <= 0.95, weights=sample.counts)),
        baselines={k: rmse(own) for k, own in baselines.predict(data, cells, [], {}).items()},
        n_gaps=len(shown),
        indices=cells[shown],
        values=values[shown],
        predicted=chances[shown],
        weights=dict(sorted(weights.items(), key=lambda item: -item[1])),
    )


def with_ranking(
    check: Validation,
    held: Holdout,
    panel: Panel,
    odds: Callable[[np.ndarray], np.ndarray],
    sample: Sample,
    rng: np.random.Generator,
) -> Validation:
    """Return the `check` with the hidden facts' ranks by their log `odds`, and by popularity."""
    facts, plain = held.hidden[:MAX_RANKED], Panel.usual([Popularity(held.kept, {})])
    rivals = Rivals.at_both_ends(panel, facts, held.no_rivals, None, rng)
    scores = rivals.each(odds)
    counts = rivals.counts * (0.5 + np.sign(scores - scores[:, :1]) / 2)  # a tie counts half
    if held.zeros is None:
        counts *= 1 - _chances_of_facts(scores, odds(sample.triples), sample)
    ranks = 1 + counts[:, 1:].sum(axis=1)
    ranking = {"mrr": float(np.mean(1 / ranks)), "hits@10": float(np.mean(ranks <= 10))}
    popularity = mean_reciprocal_rank(plain, facts, held.no_rivals)
    return replace(check, ranking=ranking, baselines=check.baselines | {"popularity": popularity})


def _chances_of_facts(scores: np.ndarray, sampled: np.ndarray, sample: Sample) -> np.ndarray:
    """The chance that an unlisted cell with each of the `scores` is a fact that the data lack.

    Such a cell is a right answer, and no rival. Those facts are scored as the hidden ones are. So
    the zeros among the surest hidden facts show how many there can be (Elkan and Noto 2008).
    """
    edges = np.quantile(sampled[sample.are_facts], np.arange(1, _N_BINS) / _N_BINS)
    bins = np.searchsorted(edges, sampled)
    zeros, facts = (
        np.bincount(bins, sample.counts * own, _N_BINS)
        for own in (~sample.are_facts, sample.are_facts)
    )
    missing = min(zeros[_N_BINS // 2 :].sum() / max(facts[_N_BINS // 2 :].sum(), 1), MAX_MISSING)
    return np.minimum(missing * facts / (zeros + 1e-9), 1)[np.searchsorted(edges, scores)]


def winner(check: Validation) -> str | None:
    """Return a baseline that clearly beat the fit."""
    if check.ranking:
        return "popularity" if check.baselines["popularity"] > 1.2 * check.ranking["mrr"] else None
    return next((name for name, own in check.baselines.items() if own < 0.95 * check.rmse), None)
