"""The figures and the sentences with which a fit reports on its rehearsals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from inftucker.ensemble.contest import Contest
from inftucker.ensemble.rehearsals import Rehearsals
from inftucker.ensemble.truth import Truth
from inftucker.ensemble.validation import Validation
from inftucker.ensemble.verdict import Choice
from inftucker.likelihoods.predictive import Predictive, ScaledPredictive


def validation(
    contest: Contest, choice: Choice, predictive: Predictive, variables: Sequence[Any]
) -> tuple[Validation, str | None]:
    """Return the scores of the `predictive`, and a baseline that clearly beat it, if any.

    `variables` are the labels of that mode's entities.
    """
    truth, rehearsals, rows = contest.truth, contest.rehearsals, contest.truth.is_scored
    predicted, inside = predictive.expectation(), predictive.covers(truth.values, 0.9)[rows]
    squares, gaps = np.square(truth.misses(predicted)[rows]), rehearsals.gaps[rows]
    baselines = {name: truth.rmse(guesses) for name, guesses in truth.baselines.items()}
    winners = [
        name
        for name, guesses in truth.baselines.items()
        if _clearly_less(np.square(truth.misses(guesses)[rows]), squares, gaps)
    ]
    task = contest.task
    weights = {trial.candidate.name(task): 0.0 for trial in contest.trials}
    weights |= {t.candidate.name(task): float(s) for t, s in zip(choice.trials, choice.shares)}
    by_variable = None
    if (k := task.findings.units.variables) is not None:
        figures = _by_variable(truth, rehearsals.cells[rows, k], squares, inside)
        by_variable = dict(zip(variables, figures))
    found = Validation(
        rmse=truth.rmse(predicted),
        coverage=float(inside.mean()),
        baselines=baselines,
        n_gaps=len(np.unique(gaps)),
        indices=rehearsals.cells[rows],
        values=truth.values[rows],
        predicted=predicted[rows],
        ranks=predictive.ranks(truth.values)[rows]
        if isinstance(predictive, ScaledPredictive)
        else None,
        weights=dict(sorted(weights.items(), key=lambda item: -item[1])),
        by_variable=by_variable,
        unrehearsed=min(rehearsals.absent_share + rehearsals.unlike_share, 1.0),
    )
    return found, min(winners, key=baselines.__getitem__, default=None)


def _by_variable(
    truth: Truth, entities: np.ndarray, squares: np.ndarray, inside: np.ndarray
) -> list[tuple[float, float]]:
    assert truth.spreads is not None
    counts = np.bincount(entities, minlength=len(truth.spreads))
    errors, coverages = (
        np.where(counts, np.bincount(entities, x, len(counts)) / np.maximum(counts, 1), x.mean())
        for x in (squares, inside)
    )
    return list(zip((truth.spreads * np.sqrt(errors)).tolist(), coverages.tolist()))


def _clearly_less(own: np.ndarray, other: np.ndarray, gaps: np.ndarray) -> bool:
    """Whether `own` sums to a tenth less than `other`, and not by the chance of the gaps."""
    gains = np.bincount(np.unique(gaps, return_inverse=True)[1], other - own)
    return bool(
        own.sum() < 0.9 * other.sum() and gains.sum() > 2 * np.sqrt(len(gains)) * gains.std()
    )


def notes(
    rehearsals: Rehearsals, mode_names: Sequence[str], ordered: Sequence[int]
) -> dict[str, str]:
    """Return what was rehearsed and what could not be, as parts of sentences."""
    moves = [
        f"shifted along {mode_names[k]}"
        if k in ordered
        else f"moved to other entities of {mode_names[k]}"
        for k in sorted({k for move in rehearsals.moves for k in move.modes})
    ]
    how = "copies of the real gaps, " + " and ".join(moves) if moves else "single values, at random"
    is_listed = rehearsals.each[0].census.known is None
    absent = (
        "belong to entities that have no value at all"
        if is_listed
        else "are whole fibres that did not go missing at random, and may not exist at all"
    )
    unlike = "lie much further from the data, or in much emptier slices, than any rehearsed value"
    shares = {absent: rehearsals.absent_share, unlike: rehearsals.unlike_share}
    rest = [f"{share:.0%} of the gaps {why}" for why, share in shares.items() if share >= 0.005]
    return {"rehearsed": how, "unrehearsed": "; ".join(rest)}
