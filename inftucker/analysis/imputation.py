"""Completions of the data that carry all the doubt about the gaps, for multiple imputation.

A regression on completed data is only as right as the relations within each drawn row. The copula
draws those with its parameters, and shrinks no slope. So it makes the draws wherever it fills the
rehearsed gaps nearly as well as the whole fit. Elsewhere, as in a long outage, the fit's own
joint draws are used.
"""

import numbers
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from inftucker.candidates.gappy import Gappy
from inftucker.candidates.rows.copula import MAX_COLUMNS, Copula
from inftucker.candidates.slots import Slots
from inftucker.data import replicates
from inftucker.data.kinds import CLASS_KINDS, Kinds, Variable
from inftucker.data.observations import Observations
from inftucker.ensemble.fitted import Fitted, require_grid
from inftucker.ensemble.truth import spreads_of
from inftucker.io import workers
from inftucker.io.messages import listing
from inftucker.likelihoods import Gaussian, RealNoise
from inftucker.likelihoods.predictive import ScaledPredictive
from inftucker.likelihoods.scale import Scale

MAX_RMSE_RATIO = 1.12  # of the copula to the whole fit, on the rehearsed cells
MIN_ROWS_PER_COLUMN = 2
_CHECKED_DRAWS = 10
MAX_DRAWS_PER_JOB = 10


def draw(
    fitted: Fitted,
    count: int,
    shift: Mapping[Any, float] | None,
    rng: np.random.Generator,
    client: Any = None,
) -> Iterator[np.ndarray]:
    """Yield `count` whole grids, in the user's units. A `client`'s workers make the draws."""
    require_grid(fitted.shape, "use sample(indices=) for the cells you need", 3 * count)
    known, shifts = fitted.measured("imputations"), _checked_shifts(fitted, shift)
    data = replicates.merged(fitted.own_data("imputations"))[0].densified()
    is_cut = np.zeros(fitted.shape, bool) if data.censored is None else data.censored != 0
    gaps = np.isnan(known)
    table = _Table.of(fitted, known) if gaps.any() and not data.extras else None
    has_spike = bool(fitted.readout.supports.having("side", "period")) and not fitted.readout.kinds
    table = table if table is not None and not has_spike and table.is_good_enough() else None
    counts = np.diff([*range(0, count, MAX_DRAWS_PER_JOB), count]).tolist()
    with workers.crew(client, known.size) as crew:
        jobs = [
            crew.start(partial(_fills, fitted, table, known, n, seed))
            for n, seed in zip(counts, rng.integers(2**63, size=len(counts)).tolist())
        ]
        fills = [own for job in jobs for own in job.result()]
    beyond = fitted.predictive(np.argwhere(is_cut)) if is_cut.any() else None
    # A variable that never reaches its bound, such as 0, may be analysed by its logarithm.
    scale = fitted.readout.scale.at(None, known.ndim)
    low, least = scale.low, np.where(np.isfinite(scale.least), scale.least, scale.low)
    for own in fills:
        grid = known.copy()
        grid[gaps] = own
        grid = np.where(gaps & (grid == low), least, grid)
        for (k, j), amount in shifts.items():
            at = (slice(None),) * k + (j,)
            grid[at][gaps[at]] = _shifted(fitted, j, grid[at][gaps[at]], amount, rng)
        if isinstance(beyond, ScaledPredictive) and data.censored is not None:
            shares = rng.random(np.count_nonzero(is_cut))
            grid[is_cut] = beyond.quantile_beyond(known[is_cut], data.censored[is_cut], shares)
        yield np.where(gaps, fitted.labels.with_whole_counts(grid), grid)


def _fills(
    fitted: Fitted, table: "_Table | None", known: np.ndarray, count: int, seed: int
) -> list[np.ndarray]:
    """Draws of the gaps: by the `table`'s copula or, without one, by the fit."""
    gaps, rng = np.isnan(known), np.random.default_rng(seed)
    if table is None:
        return list(fitted.sample(count, np.argwhere(gaps), rng, noise=True))
    return [grid[gaps] for grid in table.draws(known, count, rng)]


class _Table:
    """The data as rows over a mode of variables, for the copula."""

    def __init__(self, fitted: Fitted, known: np.ndarray, kinds: Kinds) -> None:
        self._fitted, self._known, self._kinds = fitted, known, kinds
        data, count = Observations(known.shape, known), known.shape[kinds.mode]
        warps = fitted.units.warps
        if len(warps) != count:
            warps = (warps[0] if len(warps) == 1 else None,) * count
        self._scale = Scale.of(data, kinds.mode, warps, [(None, None)] * count)

    @classmethod
    def of(cls, fitted: Fitted, known: np.ndarray) -> "_Table | None":
        """Return None if the copula cannot run."""
        if (
            not isinstance(fitted.noise, Gaussian)
            or fitted.findings.shared
            or fitted.findings.linked
        ):
            return None
        shape, kinds = fitted.shape, fitted.labels.kinds
        if kinds is None:
            k = fitted.units.variables
            k = len(shape) - 1 - int(np.argmin(shape[::-1])) if k is None else k
            kinds = Kinds(k, (Variable("real"),) * shape[k])
        widths = [len(own.levels) if own.kind == "category" else 1 for own in kinds.variables]
        n_rows = np.count_nonzero(~np.isnan(known).all(axis=kinds.mode))
        is_too_wide = sum(widths) > min(MAX_COLUMNS, n_rows / MIN_ROWS_PER_COLUMN)
        has_empty = (
            not np.isfinite(known).any(axis=tuple({*range(len(shape))} - {kinds.mode})).all()
        )
        return None if is_too_wide or has_empty or len(widths) < 2 else cls(fitted, known, kinds)

    def draws(
        self, known: np.ndarray, count: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield completions of the `known` values."""
        k, scale, order = self._kinds.mode, self._scale, known.ndim
        data = scale.apply(Observations(known.shape, known))
        slots = Slots.of(data, scale.apply_to_levels(self._kinds))
        places = {j: axis.coordinates for j, axis in self._fitted.findings.axes.items()}
        gappy, bounds = Gappy(slots.spread(data).cells[0], places), self._fitted.readout.scale
        variables = self._kinds.of_cells(None, known.shape)
        has_classes = self._kinds.are(*CLASS_KINDS)[variables]
        for drawn in Copula(k).draws(gappy, slots.intervals, count, rng):
            grid = scale.at(None, order).backward(slots.gathered(drawn))
            classes, owners = grid[has_classes], variables[has_classes]
            grid = self._fitted.readout.supports.at(None, order).nearest(
                bounds.at(None, order).bounded(grid)
            )
            if len(classes):  # exactly the levels, which rounding may have moved
                grid[has_classes] = self._kinds.levels[
                    owners, self._kinds.positions(classes, owners)
                ]
            yield grid

    def is_good_enough(self) -> bool:
        """Whether the mean of its draws fills the rehearsed numbers nearly as well as the fit."""
        check, kinds = self._fitted.validation, self._kinds
        if self._known.ndim == 2 and not self._fitted.findings.axes and kinds.has_classes:
            return True
        if check is None:
            return self._known.ndim == 2 and not self._fitted.findings.axes
        owners = check.indices[:, kinds.mode]
        is_number = ~kinds.are(*CLASS_KINDS)[owners]
        if not is_number.any():
            return True
        rest, cells = self._known.copy(), tuple(check.indices[is_number].T)
        rest[tuple(check.indices.T)] = np.nan
        rng = np.random.default_rng(self._fitted.seed)
        drawn = np.array([grid[cells] for grid in self.draws(rest, _CHECKED_DRAWS, rng)])
        units = spreads_of(Observations(rest.shape, self._known), kinds.mode)[owners[is_number]]
        values = check.values[is_number]
        own = ((drawn.mean(axis=0) - values) / units) ** 2 - (drawn / units).var(0, ddof=1) / len(
            drawn
        )
        other = ((check.predicted[is_number] - values) / units) ** 2
        return bool(own.mean() <= MAX_RMSE_RATIO**2 * other.mean())


def _checked_shifts(
    fitted: Fitted, shift: Mapping[Any, float] | None
) -> dict[tuple[int, int], float]:
    """The amount for each variable, by its mode and its position."""
    if shift is None:
        return {}
    if not isinstance(shift, Mapping):
        raise ValueError(f"shift must be a dict, such as {{'weight': 2.5}}, not {shift!r}")
    kinds, shifts = fitted.labels.kinds, dict[tuple[int, int], float]()
    k = kinds.mode if kinds else fitted.units.variables
    k = len(fitted.shape) - 1 if k is None else k
    names = [*map(str, fitted.labels.of_mode(k, fitted.shape))]
    for name, amount in shift.items():
        if str(name) not in names:
            raise ValueError(
                f"shift names {name!r}, which is no variable: they are {listing(map(repr, names))}"
            )
        j = names.index(str(name))
        if not isinstance(amount, numbers.Real) or not np.isfinite(float(amount)):
            raise ValueError(f"the shift of {name!r} must be a finite number, not {amount!r}")
        if kinds and kinds.variables[j].kind == "category":
            raise ValueError(f"{name!r} is a category, whose classes have no order to shift along")
        if not isinstance(fitted.noise, RealNoise):
            raise ValueError(f"shift is for real values and mixed tables, not {fitted.noise.name}")
        shifts[k, j] = float(amount)
    return shifts


def _shifted(
    fitted: Fitted, j: int, fills: np.ndarray, amount: float, rng: np.random.Generator
) -> np.ndarray:
    """Levels and counts move by whole steps, so a fraction moves that share of them one further."""
    variable = fitted.labels.kinds.variables[j] if fitted.labels.kinds else Variable("real")
    if variable.kind == "real":
        return fills + amount
    # Its own stream, so that the same seed gives the same draws with and without a shift.
    steps = np.floor(amount + rng.spawn(1)[0].random(len(fills)))
    if not variable.levels:
        return fills + steps
    places = np.searchsorted(variable.levels, fills) + steps
    return np.array(variable.levels)[np.clip(places, 0, len(variable.levels) - 1).astype(int)]
