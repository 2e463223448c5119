"""What a fit warns of."""

from collections.abc import Sequence

import numpy as np

from inftucker.data import checks
from inftucker.data.observations import Observations, variables
from inftucker.data.options import AUTO
from inftucker.data.support import Supports
from inftucker.detect import codes
from inftucker.detect.findings import Findings
from inftucker.ensemble.fitting import Outcome
from inftucker.io.labels.coordinates import time_modes
from inftucker.io.labels.record import Labels
from inftucker.likelihoods import Poisson, RealNoise
from inftucker.training.inputs import Inputs

TOO_FEW = "{:,} observed cells are too few to set some aside and tell how good the fit is"
MAX_UNREHEARSED = 0.25  # of the gaps
MIN_COVERAGE = 0.7  # of the 90% intervals, on the rehearsed cells
_MIN_CELLS_FOR_COVERAGE = 50
_MOST_NAMED = 5


def refuse_codes(inputs: Inputs, findings: Findings, supports: Supports) -> None:
    """Refuse a value that stands far from all others, unless the user has stated the bounds."""
    options, noise, data, labels, _ = inputs
    if data.is_remote or options.bounds != AUTO or not isinstance(noise, RealNoise | Poisson):
        return
    exact = data if data.censored is None else data.without(np.flatnonzero(data.censored))
    k = findings.units.variables if supports.mode is None else supports.mode
    for j, values in enumerate(variables(exact, k)):
        for code in codes.suspects(values):
            place = "" if k is None else f" in {entity_names(labels, k, [j])}"
            raise ValueError(
                f"the value {code:.10g} stands{place} far from all others, and looks like a code "
                f"for a gap: replace it with NaN, or read the file with na={code:.10g} "
                f"(--na {code:.10g}). If it was measured, pass bounds=None (--bounds none)"
            )


def about_data(inputs: Inputs, findings: Findings, wild: np.ndarray, is_listed: bool) -> list[str]:
    """Return what is doubtful before the fit. Values outside the given bounds are an error.

    `wild` are the flat positions of values that the fit leaves out.
    """
    options, _, data, labels, features = inputs
    if data.is_remote:
        return []
    if options.bounds != AUTO:
        _require_within(data, *options.bounds)
    doubts = [about_wild_values(data, wild)] if len(wild) else []
    known = ~np.isnan(data.cells[0])
    for k in range(len(data.shape)) if not data.zero_weight else ():
        is_guessed = (
            k not in (*findings.axes, *findings.shared, *findings.linked) and not features[k].size
        )
        # In a sparse list, entities without data are to be expected.
        if k == findings.units.variables or (is_guessed and not is_listed):
            empty = np.flatnonzero(data.totals(k, known) == 0)
            if len(empty):
                doubts.append(
                    f"{labels.mode_phrases[k]} has no value at all for "
                    f"{entity_names(labels, k, empty)}: the fills there are only what is typical "
                    "of the others"
                )
    return doubts + _about_empty_series(data, labels)


def _about_empty_series(data: Observations, labels: Labels) -> list[str]:
    """Places with no value at any time may be no gaps at all, as land is none in a sea field."""
    if (
        data.entries is not None
        or len(data.shape) < 3
        or not (modes := time_modes(labels, data.shape))
    ):
        return []
    is_empty = np.isnan(data.cells[0]).all(axis=tuple(modes))
    n_steps, share = np.prod([data.shape[k] for k in modes]), 1 - data.n_listed / data.size
    if is_empty.ndim < 2 or not is_empty.any() or is_empty.size * share**n_steps > 0.01:
        return []
    return [
        f"{np.count_nonzero(is_empty):,} of the {is_empty.size:,} series along "
        f"{labels.mode_phrases[modes[0]]} have no value at any time, as land has none in a sea "
        f"field. They are filled all the same; max_gap={n_steps - 1} "
        f"(--max-gap {n_steps - 1}) leaves them empty"
    ]


def about_wild_values(data: Observations, wild: np.ndarray) -> str:
    """Name the values that the fit leaves out."""
    cells, values = data.indices_of(wild), data.cells[0].flat[wild]
    named = ", ".join(
        f"{values[i]:.10g} at cell {checks.cell_name(np.arange(len(wild)) == i, cells)}"
        for i in range(min(len(wild), _MOST_NAMED))
    )
    rest = f" and {len(wild) - _MOST_NAMED:,} more" * (len(wild) > _MOST_NAMED)
    return (
        f"the fit learns nothing from values that lie far from what the others say: {named}"
        f"{rest}. They stay in the data, and count as gaps in means and totals. Correct any that "
        "is a mistake; to learn from them, use scale=None"
    )


def about_fit(outcome: Outcome, unchecked: str) -> list[str]:
    """Return what is doubtful after it. `unchecked` is why it did not rehearse, if so."""
    doubts, check, winner = [], outcome.validation, outcome.winner
    if unchecked.endswith(TOO_FEW[4:]):
        doubts.append(unchecked + ", so the error bars are unchecked")
    if check is not None and check.ranking and winner is not None:
        doubts.append("popularity alone ranked the hidden links better than the model did")
    elif check is not None and winner is not None:
        doubts.append(
            f"the plain baseline, {winner}, beat the model on the cells set aside: an RMSE of "
            f"{check.baselines[winner]:.3g} against {check.rmse:.3g}. See summary(), and "
            "check the data for outliers and codes"
        )
    is_array = outcome.task.data.entries is None  # of a sparse list, few gaps are ever wanted
    if check and outcome.notes and is_array and check.unrehearsed > MAX_UNREHEARSED:
        doubts.append(
            f"the fit cannot vouch for all its fills: {outcome.notes['unrehearsed']}. Treat "
            "those fills and their error bars as guesses"
        )
    if check and check.n_cells >= _MIN_CELLS_FOR_COVERAGE and check.coverage < MIN_COVERAGE:
        doubts.append(
            "the fit cannot vouch for its error bars: learned on half of the rehearsed gaps, the "
            f"90% intervals held only {check.coverage:.0%} of the rest. The errors differ much "
            "from gap to gap"
        )
    if not all(fit.is_solved for fit in outcome.fits):
        doubts.append(UNSOLVED)
    return doubts


UNSOLVED = (
    "the final solve did not converge, so the fills may be off by more than their error bars say: "
    "check the data for outliers and mixed units, or try dtype='float64'"
)


def entity_names(
    labels: Labels, mode: int, entities: Sequence[int] | np.ndarray, most: int = _MOST_NAMED
) -> str:
    """Return a few entities, by label or position, and the number of the rest."""
    known, shown = labels.entities[mode], entities[:most]
    names = [f"entity {i}" if known is None else repr(str(known[i])) for i in shown]
    rest = len(entities) - len(shown)
    return ", ".join(names) + (f" and {rest:,} more" if rest else "")


def _require_within(data: Observations, low: float | None, high: float | None) -> None:
    values, indices = data.cells
    ends = -np.inf if low is None else low, np.inf if high is None else high
    outside = (values < ends[0]) | (values > ends[1])
    if outside.any():
        raise ValueError(
            f"the tensor is {values[outside][0]:.15g} at cell "
            f"{checks.cell_name(outside, indices)}, outside bounds={(low, high)}: widen them, or "
            "correct the cell"
        )
    if data.n_zeros and not ends[0] <= 0 <= ends[1]:
        raise ValueError(f"the unlisted zeros lie outside bounds={(low, high)}: widen them")
