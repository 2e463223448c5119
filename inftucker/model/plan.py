"""Everything that "auto" decides. docs/defaults.md gives the rules with their reasons."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from inftucker.candidates.base import Settings
from inftucker.data.observations import Observations
from inftucker.detect import order, survey
from inftucker.detect.order import Axis
from inftucker.ensemble.plan import Bounds, Plan
from inftucker.io.coordinates import Coordinates, coordinates
from inftucker.io.labels import Labels
from inftucker.io.tables import names
from inftucker.likelihoods import Gaussian, NoiseModel, RealNoise
from inftucker.likelihoods.scale import variables
from inftucker.model import limits
from inftucker.model.options import AUTO, Options
from inftucker.ops._threads import side_by_side
from inftucker.prior.covariance import Covariance

_VARIABLES = 2.2  # unlikeness of a mode's slices, from which they measure different things
_PLAIN_SIZES = 1.6  # of their spreads alone, from which each needs a unit
_SIZES, _LEVELS = 0.4, 0.4  # of their spreads and levels, from which each may gain by one
_SKEWED = 1.0
_LEAST_SKEWED = 30  # values, for their skewness to be believed
_DECADES = 50  # from the 1% to the 99% quantile, for a logarithm
_MANY_ZEROS = 0.3
_NEAR_ZERO = 6.0  # standard deviations

_CHEAP_GRID = 2e8  # multiply-adds per product, at which a grid is quick however empty
_LEAST_FILL = 0.02
_WELL_FILLED = 0.25
_LONGEST_GRID_MODE = 2000
_LONG = 700  # entities, from which a mode is better folded, or left to the stationary engine
_LEAST_STEPS = 96  # of a series, for its spectrum to be estimated
_THIN_LENGTH = 300
_LEAD = 8  # times the length of every other mode, for their covariances to be estimated
_FAINT_SEASON = 0.3  # its correlation
_STRONG_SEASON = 0.5
_DEAREST_RIVAL = 3e8  # multiply-adds per product, for a folded grid beside the stationary engine

_LEAST_CHECKED = 50  # observed cells, for a check to mean anything
_LEAST_SIGNED = 20  # values of a variable, for their sign to mean anything
_SHARE, _LARGEST_SHARE, _ENOUGH_CELLS = 0.05, 0.1, 60


class Given(NamedTuple):
    """What a plan is made from."""

    options: Options
    noise: NoiseModel
    data: Observations
    labels: Labels
    features: Sequence[np.ndarray]
    fill: float  # the share of the cells that are listed
    on_cluster: bool


def make_plan(given: Given) -> Plan:
    """Decide, and say why."""
    options, data, reasons = given.options, given.data, dict[str, str]()
    if options.inference == "em":  # the paper's model, unless told otherwise
        plain: dict[str, Any] = {
            "scale": None,
            "warp": None,
            "bounds": (None, None),
            "validation": 0.0,
            "ordered": (),
        }
        options = replace(
            options, **{k: v for k, v in plain.items() if getattr(options, k) == AUTO}
        )
        given = given._replace(options=options)
    limits.require_factors(data.shape, options.ranks)
    tensor = data.on_grid() if fits_a_grid(given) and not data.is_remote else None
    axes = _axes(given, tensor)
    scale, warps, bounds = _units(given, axes, reasons)
    if len(warps) > 1 and options.ordered == AUTO and scale is not None:
        axes.pop(scale, None)
    if axes and options.ordered == AUTO:
        reasons["ordered"] = "neighbouring slices are alike or the labels are times"
    plan = Plan((), "", (), scale, warps, bounds, axes, reasons=reasons)
    plan = replace(plan, shared=options.shared, symmetric=options.symmetric)
    plan = replace(
        plan, validation=_validation(given, reasons), may_grow=options.validation == AUTO
    )
    season = None
    if tensor is not None and (long_modes := _long_modes(plan, given, tensor)):
        season = _whole_season(tensor, long_modes, axes)
        plan = replace(plan, long_modes=long_modes, period=season and round(season.period))
    engines = _engines(plan, given, tensor, season)
    if data.zero_weight and "entries" in engines:
        plan = replace(
            plan, validation=_unchecked(given, reasons, "unlisted zeros on the entries engine")
        )
    inference = options.inference
    if inference == AUTO:
        is_discrete = given.noise.is_binary or engines == ("classes",)
        is_sharp = is_discrete and engines[0] != "entries" and _evenly_seen(given)
        inference = "map" if options.l1 is not None or is_sharp else "variational"
    plan = replace(plan, engines=engines if plan.validation else engines[:1], inference=inference)
    if plan.engines == ("grid",) and plan.validation and options.engine == AUTO:
        is_series = bool(plan.long_modes) and plan.long_modes[-1] in axes
        is_plain = not limits.stationary_obstacle(options, given.noise, data)
        plan = replace(plan, reserve="stationary" if is_series and is_plain else None)
    kernels = tuple(c.name for c in settings(plan, given, engines[0]).covariances)
    return replace(plan, kernels=kernels)


def _evenly_seen(given: Given) -> bool:
    """Whether few entities have far fewer cells than is usual, as some do in half a network.

    One best latent vector for such an entity would be overconfident.
    """
    data = given.data
    for k in range(len(data.shape)) if not data.zero_weight else ():
        counts = data.totals(k, ~np.isnan(data.cells[0]))
        if np.mean(counts[counts > 0] < counts.mean() / 3) > 0.1:
            return False
    return True


def settings(plan: Plan, given: Given, engine: str) -> Settings:
    """Return how one of the plan's engines is to learn."""
    options, noise = given.options, given.noise
    if noise.is_binary or engine == "classes":
        usual = ("rbf", 0.25) if engine == "entries" else ("matern32", 0.5)
    elif engine != "entries":
        usual = "matern52+linear", 0.25
    else:
        usual = "rbf" if given.fill < _LEAST_FILL else "rbf+linear", 0.25
    covariances = [
        Covariance(usual[0] if kernel == AUTO else kernel, gamma or usual[1])
        for kernel, gamma in zip(options.kernels, options.gammas)
    ]
    is_exact = plan.inference == "em" or (plan.inference == "map" and isinstance(noise, Gaussian))
    dtype = options.dtype or np.dtype(np.float64 if is_exact else np.float32)
    about = options.dof, options.l1, options.max_iter, options.tol, options.shared
    return Settings(options.ranks, covariances, options.basis_sizes, plan.inference, dtype, *about)


def _axes(given: Given, tensor: np.ndarray | None) -> dict[int, Axis]:
    """Times are ordered. Other coordinates, or bare positions, are if the data bear them out."""
    wanted = given.options.ordered

    def axis_of(k: int) -> Axis | None:
        features, spelled = given.features[k], coordinates(given.labels, k)
        if features.shape[1] == 1 and len(np.unique(features)) == len(features):
            axis = Axis(features[:, 0], "features")
        elif spelled is not None:
            axis = Axis(spelled.values, "labels")
        else:
            axis = Axis(np.arange(float(len(features))), "positions")
        if wanted != AUTO:
            is_ordered = k in wanted
        elif k in given.options.shared or (features.size and axis.source == "positions"):
            is_ordered = False
        else:
            is_ordered = spelled is not None and spelled.is_time and len(features) > 2
            if tensor is not None and not is_ordered:
                is_likely = spelled is not None and _is_a_measure(
                    spelled, given.labels.mode_names[k]
                )
                is_ordered = order.is_ordered(tensor, k, axis.order, is_likely)
        return axis if is_ordered and len(features) > 1 else None

    axes = side_by_side(axis_of, range(len(given.features)), 0 if tensor is None else tensor.size)
    return {k: axis for k, axis in enumerate(axes) if axis is not None}


def _is_a_measure(labels: Coordinates, name: str) -> bool:
    """Whether numbers that label entities are more than names: fractions, or so called."""
    return bool((labels.values % 1).any()) or names.suggests_axis(name)


def _units(
    given: Given, axes: Mapping[int, Axis], reasons: dict[str, str]
) -> tuple[int | None, tuple[str | None, ...], tuple[Bounds, ...]]:
    """Return the mode with units of its own, and the warps and bounds."""
    options, data = given.options, given.data
    if not isinstance(given.noise, RealNoise):
        return None, (None,), ((None, None),)
    if data.is_remote or data.zero_weight:
        for name in ("scale", "warp") if data.is_remote else ("scale",):
            if getattr(options, name) not in (AUTO, None):
                kind = "stay on a cluster" if data.is_remote else "have unlisted zeros"
                raise ValueError(
                    f"{name} cannot be set for data that {kind}: transform the values first"
                )
        options = replace(options, scale=None, warp=None if options.warp == AUTO else options.warp)
    if data.is_remote:
        return None, (None,), ((None, None) if options.bounds == AUTO else options.bounds,)
    mode, has_variables = (None, False) if options.scale == AUTO else (options.scale, True)
    if options.scale == AUTO:
        mode, has_variables = _unlike_mode(given, axes)
        reasons["scale"] = (
            "its slices differ widely in level or spread"
            if has_variables
            else "its slices, and their noise, differ much in size" * (mode is not None)
        )
    groups = variables(data, mode if has_variables else None)
    warps = [options.warp] * len(groups)
    if options.warp == AUTO:
        is_cut = data.censored is not None and bool((data.censored < 0).any())
        warps = [None if data.variances is not None else _warp(values, is_cut) for values in groups]
        reasons["warp"] = "the values are skewed" if any(warps) else ""
    if options.bounds != AUTO:
        return mode, tuple(warps), (options.bounds,) * len(groups)
    all_positive = all((values >= 0).all() for values in groups)
    bounds = [(0.0 if _ends_at_zero(v, all_positive, data) else None, None) for v in groups]
    reasons["bounds"] = "no value is negative" if (0.0, None) in bounds else ""
    return mode, tuple(warps), tuple(bounds)


def _unlike_mode(given: Given, axes: Mapping[int, Axis]) -> tuple[int | None, bool]:
    """Return the mode whose slices need a centre and unit each, and whether they are variables."""
    data, count = given.data, given.data.n_listed
    values = data.cells[0]
    if np.count_nonzero(values == 0) > 0.1 * count:  # zeros are the same in any unit
        values = np.where(values == 0, np.nan, values)
    modes = [
        k for k, n in enumerate(data.shape) if 1 < n <= count and k not in given.options.shared
    ]
    lines = {k: axes[k].order if k in axes else np.arange(data.shape[k]) for k in modes}

    def if_unlike(k: int) -> survey.Slices | None:
        own = survey.Slices.of(data, values, k, is_robust=False)
        if sum(own.unlikeness(lines[k])) < _SIZES and not own.has_a_giant():
            return None
        return survey.Slices.of(data, values, k, is_robust=True)  # it may be outliers

    found = zip(modes, side_by_side(if_unlike, modes, values.size))
    slices, sized, unlike = {k: own for k, own in found if own is not None}, {}, []
    for k, own in slices.items():
        sizes, levels = own.unlikeness(lines[k])
        # Along an order, or features, a level that moves is the signal itself.
        has_places = k in axes or given.features[k].size > 0
        if sizes + levels * (sizes >= 2 * _SIZES or not has_places) >= _VARIABLES or (
            not has_places and own.has_a_giant()
        ):
            unlike.append(k)
        elif sizes >= _PLAIN_SIZES or (sizes >= _SIZES and levels >= _LEVELS and own.counts.all()):
            sized[k] = sizes
    if unlike:
        return min(unlike, key=lambda k: slices[k].log_spread()), True
    best = max(sized, key=sized.__getitem__, default=None)
    if best is None or sized[best] >= _PLAIN_SIZES:
        return best, False
    # Units of their own would blow up the noise of small slices, unless that is small too.
    longest = max(axes, key=lambda k: data.shape[k], default=best)
    if longest == best or data.shape[longest] < 3 or not fits_a_grid(given):
        return None, False
    growth = slices[best].noise_growth(data.on_grid(), best, longest, axes[longest].order)
    return (best if growth > 0.5 else None), False


def _warp(values: np.ndarray, is_cut: bool) -> str | None:
    """Skewed values that start near 0 get a root, and a logarithm only if that is not enough.

    Positive, skewed values below a detection limit are taken as log-normal, as is usual.
    """
    values = survey.thinned(values)
    if len(values) < _LEAST_SKEWED or len(np.unique(values)) <= 12:
        return None
    if np.mean(values == 0) > _MANY_ZEROS:  # no warp makes that normal, and its means would be off
        return None
    low, high = np.quantile(values, [0.01, 0.99])
    if low < -0.02 * high or survey.skewness(values) <= _SKEWED:
        return None
    positive = values[values > 0]
    if len(positive) < len(values) or (high < _DECADES * low and not is_cut):
        return "sqrt"
    if is_cut:
        return "log"
    by_root, by_log = survey.skewness(np.sqrt(positive)), survey.skewness(np.log(positive))
    return "log" if by_root > _SKEWED and abs(by_log) < by_root / 2 else "sqrt"


def _ends_at_zero(values: np.ndarray, all_positive: bool, data: Observations) -> bool:
    if len(values) < _LEAST_SIGNED or data.zero_weight:
        return all_positive
    least, most = values.min(), values.max()
    return bool(least >= 0 and (most == 0 or least / most <= _NEAR_ZERO * (values / most).std()))


def _validation(given: Given, reasons: dict[str, str]) -> float:
    """Return the share of the cells to set aside."""
    share = given.options.validation
    if not share:
        reasons["validation"] = "it is turned off"
        return 0.0
    if given.on_cluster:
        return _unchecked(given, reasons, "a fit on a cluster")
    count = given.data.size if given.data.zero_weight else given.data.n_listed
    if share == AUTO:
        share = min(max(_SHARE, _ENOUGH_CELLS / count), _LARGEST_SHARE)
    if count < _LEAST_CHECKED or share * count < 2:
        reasons["validation"] = limits.TOO_FEW.format(count)
        return 0.0
    return share


def _unchecked(given: Given, reasons: dict[str, str], obstacle: str) -> float:
    if given.options.validation not in (AUTO, 0):
        raise ValueError(
            f"cells cannot be set aside with {obstacle}: use validation=0, and cross_validate"
        )
    reasons["validation"] = f"cells cannot be set aside with {obstacle}"
    return 0.0


def fits_a_grid(given: Given) -> bool:
    """Whether to hold every cell in memory."""
    data, options = given.data, given.options
    if options.engine in ("grid", "stationary") or options.inference == "em":
        return limits.holds_cells(data.shape, surely=False)
    is_cheap = data.size * sum(data.shape) <= _CHEAP_GRID
    return limits.holds_cells(data.shape, surely=True) and (is_cheap or given.fill >= _LEAST_FILL)


def _long_modes(plan: Plan, given: Given, tensor: np.ndarray) -> tuple[int, ...]:
    """Find the longest axis: one mode, or an ordered one within the mode before it."""
    shape, axes = tensor.shape, plan.axes
    free = [k for k in range(len(shape)) if k not in plan.shared]
    free = [k for k in free if not (plan.has_variables and k == plan.scale)] or free
    choices: list[tuple[int, ...]] = [(k,) for k in free]
    for inner in (k for k in axes if k in free and len(shape) > 2):
        for outer in (k for k in free if k == inner - 1 or (k != inner and k in axes)):
            if (outer in axes or given.options.ordered == AUTO) and _nest(
                tensor, outer, inner, axes
            ):
                choices.append((outer, inner))
    # An order is worth more than a little length.
    return max(
        choices,
        key=lambda c: math.prod(shape[k] for k in c) * (4 if c[-1] in axes else 1),
        default=(),
    )


def _whole_season(
    tensor: np.ndarray, modes: tuple[int, ...], axes: Mapping[int, Axis]
) -> order.Season | None:
    """Return the season of one long mode, if its period stays close to a whole number of steps."""
    if len(modes) > 1 or modes[0] not in axes or tensor.shape[modes[0]] < _LEAST_STEPS:
        return None
    steps = axes[modes[0]].steps()
    season = order.season(tensor, modes[0], steps)
    if season is None or season.strength < _FAINT_SEASON:
        return None
    drift = abs(season.period / round(season.period) - 1) * steps.max()
    return season if drift < season.period / 4 else None


def _nest(tensor: np.ndarray, outer: int, inner: int, axes: Mapping[int, Axis]) -> bool:
    """Whether two modes are one time axis: `inner` runs on from one slice of `outer` to the next,
    or `outer`, just before it, holds replicates or has seasons, as days have weeks."""
    axis = axes.get(outer, Axis(np.arange(float(tensor.shape[outer])), "positions"))
    ends = axes[inner].order[[0, -1]]
    if order.runs_on(tensor.take(ends, inner).take(axis.order, outer), outer, inner, np.arange(2)):
        return True
    if outer != inner - 1:
        return False
    if order.are_replicates(tensor, outer, inner, axes[inner].order):
        return True
    season = order.season(tensor, outer, axis.steps()) if outer in axes else None
    return season is not None and season.strength >= _FAINT_SEASON


def _engines(
    plan: Plan, given: Given, tensor: np.ndarray | None, season: order.Season | None
) -> tuple[str, ...]:
    """Return the engines that can win, the likeliest first."""
    options, data, reasons = given.options, given.data, plan.reasons
    forced = limits.forced_engine(options, given.noise, data, given.on_cluster)
    if forced is None and tensor is None:
        reasons["engine"], forced = "the tensor is too large or too empty for a grid", "entries"
    if forced is not None:
        if forced != "entries":
            limits.require_cells(data.shape)
        return (forced,)
    shape, timeline = data.shape, plan.timeline(data.shape)
    is_whole = max(shape) <= _LONGEST_GRID_MODE and limits.holds_grid(shape, 4)
    usual = "grid" if is_whole else "entries"
    if timeline is None or tensor is None:
        return (usual,)
    others = [shape[k] for k in timeline.others]
    length, obstacle = timeline.steps.size, limits.stationary_obstacle(options, given.noise, data)
    lead = length / max(others, default=1)  # over the next longest mode
    if not timeline.is_ordered:  # with no check to weigh it, it is no safer than the others
        can_win = length > _LONG and lead >= _LEAD and plan.validation > 0
    elif is_whole:
        can_win = lead >= _LEAD and length >= max(_LEAST_STEPS * _LEAD / lead, math.prod(others))
    else:
        can_win = lead >= 2 and max(others, default=1) <= _LONGEST_GRID_MODE
    is_filled = given.fill >= (_WELL_FILLED if is_whole and length <= _LONG else _LEAST_FILL)
    rival = ("stationary",) if can_win and not obstacle and is_filled else ()
    if len(timeline.modes) == 2:
        return (usual, *rival)
    if season and plan.period and length > _LONG and options.ranks[timeline.modes[0]]:
        folded = (*others, timeline.length // plan.period + 1, plan.period)
        is_worth = season.strength >= _STRONG_SEASON and data.size * sum(folded) <= _DEAREST_RIVAL
        if max(folded) <= _LONGEST_GRID_MODE and (is_worth or not rival):
            reasons["engine"] = f"the long mode repeats every {plan.period} steps"
            return ("folded", *rival)
    # The grid would spend its time on a latent vector for each of many thin slices.
    is_thin = length > _LONG or length >= max(_THIN_LENGTH, _LEAD * math.prod(others))
    is_series = timeline.is_ordered and lead >= 2 * _LEAD and given.fill >= _WELL_FILLED
    k = timeline.modes[0]
    if rival and is_thin and is_series and not order.is_only_a_trend(tensor, k, plan.axes[k].order):
        reasons["engine"] = "one ordered mode is much longer than the rest"
        return rival
    if obstacle and not is_whole:
        reasons["engine"] = limits.WEAKER.format(obstacle)
    return (usual, *rival) if is_whole else (*rival, usual)
