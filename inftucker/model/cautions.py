"""What a fit warns of."""

from collections.abc import Sequence

import numpy as np

from inftucker.data import checks
from inftucker.data.observations import Observations
from inftucker.detect import codes
from inftucker.ensemble.plan import Plan
from inftucker.ensemble.validation import Validation
from inftucker.io.labels import Labels
from inftucker.likelihoods import NoiseModel, Poisson, RealNoise
from inftucker.likelihoods.scale import variables
from inftucker.model import limits

_MOST_NAMED = 5


def about_data(
    data: Observations,
    labels: Labels,
    plan: Plan,
    features: Sequence[np.ndarray],
    noise: NoiseModel,
) -> list[str]:
    """Return what is doubtful before the fit. Values outside the bounds are an error."""
    if data.is_remote:
        return []
    if len(set(plan.bounds)) == 1:
        _require_within(data, *plan.bounds[0])
    doubts = []
    found: dict[float, int] = {}
    is_measured = isinstance(noise, RealNoise | Poisson)
    exact = data if data.censored is None else data.without(np.flatnonzero(data.censored))
    for values in (
        variables(exact, plan.scale if plan.has_variables else None) if is_measured else ()
    ):
        for code, _ in codes.suspects(values):
            found[code] = int(np.count_nonzero(data.cells[0] == code))
    for code, count in list(found.items())[:_MOST_NAMED]:
        doubts.append(
            f"the value {code:.10g} occurs {count:,} time{'s' * (count > 1)}, far from all others, "
            "and looks like a code for a gap. If it is one, replace it with NaN, or read the file "
            f"with na={code:.10g} (--na {code:.10g})"
        )
    known = ~np.isnan(data.cells[0])
    for k in range(len(data.shape)) if not data.zero_weight else ():
        is_guessed = k not in plan.axes and not features[k].size and k not in plan.shared
        # In a sparse list, entities without data are to be expected.
        if (k == plan.scale and plan.has_variables) or (
            is_guessed and plan.engines != ("entries",)
        ):
            empty = np.flatnonzero(data.totals(k, known) == 0)
            if len(empty):
                doubts.append(
                    f"{mode_name(labels, k)} has no value at all for "
                    f"{entity_names(labels, k, empty)}: the fills there are only what is typical "
                    "of the others"
                )
    if plan.reasons.get("engine", "").startswith(limits.WEAKER[:20]):
        doubts.append(plan.reasons["engine"])
    return doubts


def about_fit(
    plan: Plan, validation: Validation | None, winner: str | None, is_solved: bool
) -> list[str]:
    """Return what is doubtful after it. `winner` is a baseline that beat it."""
    doubts = []
    if plan.reasons.get("validation", "").endswith(limits.TOO_FEW[4:]):
        doubts.append(plan.reasons["validation"] + ", so the error bars are unchecked")
    if validation is not None and winner is not None:
        doubts.append(
            f"the plain baseline, {winner}, beat the model on the cells set aside: an RMSE of "
            f"{validation.baselines[winner]:.3g} against {validation.rmse:.3g}. See summary(), and "
            "check the data for outliers and codes"
        )
    if not is_solved:
        doubts.append(UNSOLVED)
    return doubts


UNSOLVED = (
    "the final solve did not converge, so the fills may be off by more than their error bars say: "
    "check the data for outliers and mixed units, or try dtype='float64'"
)


def mode_name(labels: Labels, mode: int) -> str:
    """Return a mode as a sentence would name it."""
    name = labels.mode_names[mode]
    return name if name == f"mode {mode}" else f"mode {name!r}"


def entity_names(labels: Labels, mode: int, entities: Sequence[int] | np.ndarray) -> str:
    """Return a few entities, by label or position, and the number of the rest."""
    known, shown = labels.entities[mode], entities[:_MOST_NAMED]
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
