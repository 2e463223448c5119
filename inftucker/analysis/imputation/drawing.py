"""Drawing completions: by chained equations for a table, and otherwise by the fit itself.

A regression on completed data is only as right as the relations within each drawn row, and chained
equations shrink none of those. Where they fill the hidden cells far worse than the whole fit does,
as in a long outage, the fit's own joint draws are used.
"""

import numbers
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from inftucker.analysis.imputation import layout
from inftucker.analysis.imputation.chain import Chain
from inftucker.analysis.imputation.layout import Layout
from inftucker.data import replicates
from inftucker.data.kinds import CLASS_KINDS, Variable
from inftucker.data.observations import Observations
from inftucker.ensemble.fitted import Fitted, require_grid
from inftucker.ensemble.truth import spreads_of
from inftucker.io import workers
from inftucker.io.messages import listing
from inftucker.likelihoods import Gaussian, RealNoise
from inftucker.likelihoods.predictive import ScaledPredictive

MAX_RMSE_RATIO = 1.12  # of the chain to the whole fit, on the hidden cells
MAX_UNCHECKED_COLUMNS = 20
MAX_DRAWS_PER_JOB = 10
_CHECKED_DRAWS = 4


class Block(NamedTuple):
    """A fit to draw for. Among several, it has the `places` of the shared samples in its `mode`."""

    fitted: Fitted
    shift: Mapping[Any, float] | None = None
    mode: int | None = None
    places: np.ndarray | None = None


def draw(
    blocks: Sequence[Block], count: int, rng: np.random.Generator, client: Any = None
) -> list[list[np.ndarray]]:
    """Return `count` whole grids for each block. A `client`'s workers make the draws."""
    for block in blocks:
        require_grid(block.fitted.shape, "use sample(indices=) for the cells you need", 3 * count)
    shifts = [_checked_shifts(block.fitted, block.shift) for block in blocks]
    layouts = [Layout(own.fitted, own.fitted.trusted("imputations"), own.mode) for own in blocks]
    counts = np.diff([*range(0, count, MAX_DRAWS_PER_JOB), count]).tolist()
    is_alone = len(blocks) == 1 and not blocks[0].fitted.findings.linked
    is_chained = (is_alone or blocks[0].places is not None) and _are_tables(layouts)
    call = partial(_chained, layouts, blocks) if is_chained else partial(_sampled, layouts)
    with workers.crew(client, sum(own.known.size for own in layouts)) as crew:
        seeds = rng.integers(2**63, size=len(counts)).tolist()
        jobs = [crew.start(partial(call, n, seed)) for n, seed in zip(counts, seeds)]
        drawn = [own for job in jobs for own in job.result()]
    return [_finished(*own, rng) for own in zip(layouts, zip(*drawn), shifts)]


def _sampled(layouts: Sequence[Layout], count: int, seed: int) -> list[list[np.ndarray]]:
    """For each draw, each block's grid: by its own fit."""
    rng, found = np.random.default_rng(seed), []
    for own in layouts:
        grids, gaps = np.repeat(own.known[None], count, axis=0), np.isnan(own.known)
        if gaps.any():
            grids[:, gaps] = own.fitted.sample(count, np.argwhere(gaps), rng, noise=True)
        found.append(grids)
    return [list(own) for own in zip(*found)]


def _chained(
    layouts: Sequence[Layout], blocks: Sequence[Block], count: int, seed: int
) -> list[list[np.ndarray]]:
    """The same, by one chain over the columns of all the blocks."""
    rng, tables, kept = np.random.default_rng(seed), [], []
    orders = [slice(None) if own.places is None else own.places for own in blocks]
    for own, rows in zip(layouts, orders):
        table, flags = own.table(own.known)
        changes = {"values": table.values[rows], "predictors": table.predictors[rows]}
        tables.append(table._replace(clusters=[x[rows] for x in table.clusters], **changes))
        kept.append(flags)
    chain, ends = Chain(layout.joined(tables)), np.cumsum([own.sum() for own in kept])[:-1]
    back = [rows if isinstance(rows, slice) else np.argsort(rows) for rows in orders]
    parts = (np.split(chain.completed(rng), ends, axis=1) for _ in range(count))
    return [
        [own.grid(part[rows], flags) for own, part, rows, flags in zip(layouts, each, back, kept)]
        for each in parts
    ]


def _are_tables(layouts: Sequence[Layout]) -> bool:
    """Whether chained equations can run, and fill well enough."""
    for own in layouts:
        fitted, data = own.fitted, own.fitted.own_data("imputations")
        is_plain = isinstance(fitted.noise, Gaussian) and not (
            data.extras or fitted.findings.shared
        )
        if not is_plain or fitted.readout.supports.having("period") or not own.is_usable:
            return False
    if len(layouts) == 1:
        return _is_good_enough(layouts[0])
    width = sum(own.known.size // own.shape[0] for own in layouts)
    most = min(layout.MAX_COLUMNS, layouts[0].shape[0] / (2 * layout.MIN_ROWS_PER_COLUMN))
    return all(own.is_wide for own in layouts) and width <= most


def _is_good_enough(own: Layout) -> bool:
    """Whether the mean of a chain's draws fills the hidden numbers nearly as well as the fit."""
    fitted, k, known = own.fitted, own.modes[-1], own.known
    check, kinds, is_narrow = (
        fitted.validation,
        fitted.labels.kinds,
        own.shape[-1] <= MAX_UNCHECKED_COLUMNS,
    )
    are_people = own.is_wide and (own.modes[0] not in fitted.findings.axes or bool(own.clusters))
    is_table = fitted.labels.origin is not None or known.ndim == 2
    if check is None or not np.isnan(known).any():
        return are_people and is_table
    if are_people and is_table and (is_narrow or fitted.labels.has_classes):
        return True
    rest, owners = known.copy(), check.indices[:, k]
    rest[tuple(check.indices.T)] = np.nan
    is_number = ~kinds.are(*CLASS_KINDS)[owners] if kinds else np.ones(len(owners), bool)
    if not is_number.any() or np.isnan(own.unfolded(rest)).all(axis=0).any():
        return are_people
    (table, kept), rng = own.table(rest), np.random.default_rng(fitted.seed)
    blind, cells = Layout(fitted, rest), tuple(check.indices[is_number].T)
    blind.is_wide, chain = own.is_wide, Chain(table)
    grids = (blind.grid(chain.completed(rng), kept) for _ in range(_CHECKED_DRAWS))
    drawn = np.array([grid[cells] for grid in map(layout.Rules(fitted, rest).imposed, grids)])
    units = spreads_of(Observations(rest.shape, known), k)[owners[is_number]]
    misses, other = (
        (x - check.values[is_number]) / units for x in (drawn, check.predicted[is_number])
    )
    squares = misses.mean(axis=0) ** 2 - misses.var(axis=0, ddof=1) / len(drawn)
    return bool(squares.mean() <= MAX_RMSE_RATIO**2 * np.mean(other**2))


def _finished(
    own: Layout,
    grids: Sequence[np.ndarray],
    shifts: Mapping[tuple[int, int], float],
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Give drawn `grids` their exact relations, their `shifts` and values beyond their limits."""
    fitted, known, found = own.fitted, own.fitted.measured("imputations"), []
    data, gaps = replicates.merged(fitted.own_data("imputations"))[0].densified(), np.isnan(known)
    is_cut = np.zeros(fitted.shape, bool) if data.censored is None else data.censored != 0
    beyond = fitted.predictive(np.argwhere(is_cut)) if is_cut.any() else None
    # A variable that never reaches its bound, such as 0, may be analysed by its logarithm.
    scale = fitted.readout.scale.at(None, known.ndim)
    low, least = scale.low, np.where(np.isfinite(scale.least), scale.least, scale.low)
    rules = layout.Rules(fitted, own.known)
    for grid in grids:
        grid = rules.imposed(np.where(gaps & (grid == low), least, grid))
        grid = np.where(gaps, grid, known)
        for (k, j), amount in shifts.items():
            at = (slice(None),) * k + (j,)
            grid[at][gaps[at]] = _shifted(fitted, j, grid[at][gaps[at]], amount, rng)
        if isinstance(beyond, ScaledPredictive) and data.censored is not None:
            shares = rng.random(np.count_nonzero(is_cut))
            grid[is_cut] = beyond.quantile_beyond(known[is_cut], data.censored[is_cut], shares)
        found.append(np.where(gaps, fitted.labels.with_whole_counts(grid), grid))
    return found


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
