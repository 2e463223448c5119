"""The figures and the sentences with which a fit reports on its rehearsals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from inftucker.data.kinds import CLASS_KINDS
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
    predicted = predictive.likeliest()
    inside, squares = predictive.covers(truth.values, 0.9), np.square(truth.misses(predicted))
    counted, classes = truth.is_counted, rows & truth.has_classes
    rivals = {} if truth.has_classes[counted].any() else truth.baselines
    baselines = {name: truth.rmse(guesses) for name, guesses in rivals.items()}
    winners = [
        name
        for name, guesses in rivals.items()
        if _clearly_less(
            np.square(truth.misses(guesses)[counted]), squares[counted], rehearsals.gaps[counted]
        )
    ]
    task = contest.task
    weights = {trial.candidate.name(task): 0.0 for trial in contest.trials}
    weights |= {t.candidate.name(task): float(s) for t, s in zip(choice.trials, choice.shares)}
    by_variable = None
    if (k := task.findings.units.variables) is not None:
        kinds = contest.readout.kinds
        are_classes = kinds.are(*CLASS_KINDS) if kinds else np.zeros(len(variables), bool)
        figures = _by_variable(
            truth, rehearsals.cells[rows, k], squares[rows], inside[rows], are_classes
        )
        by_variable = dict(zip(variables, figures))
    found = Validation(
        rmse=truth.rmse(predicted),
        coverage=float(inside[counted].mean()),
        baselines=baselines,
        n_gaps=len(np.unique(rehearsals.gaps[rows])),
        indices=rehearsals.cells[rows],
        values=truth.values[rows],
        predicted=predicted[rows],
        ranks=predictive.ranks(truth.values)[rows]
        if isinstance(predictive, ScaledPredictive)
        else None,
        weights=dict(sorted(weights.items(), key=lambda item: -item[1])),
        by_variable=by_variable,
        unrehearsed=min(rehearsals.absent_share + rehearsals.unlike_share, 1.0),
        wrong_classes=float(squares[classes].mean()) if classes.any() else None,
    )
    return found, min(winners, key=baselines.__getitem__, default=None)


def _by_variable(
    truth: Truth,
    entities: np.ndarray,
    squares: np.ndarray,
    inside: np.ndarray,
    are_classes: np.ndarray,
) -> list[tuple[float, float]]:
    assert truth.spreads is not None
    counts = np.bincount(entities, minlength=len(truth.spreads))

    def means(terms: np.ndarray) -> np.ndarray:
        """Of each variable or, for one that has no cell, of those like it."""
        like = [terms[are_classes[entities] == flag] for flag in (False, True)]
        usual = np.array([(own if len(own) else terms).mean() for own in like])[are_classes * 1]
        own = np.bincount(entities, terms, len(counts)) / np.maximum(counts, 1)
        return np.where(counts, own, usual)

    errors = np.where(are_classes, 1, truth.spreads) * np.sqrt(means(squares))
    return list(zip(errors.tolist(), means(inside).tolist()))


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
