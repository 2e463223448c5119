"""Ways to read the values: the mode with units of its own, the warps and the bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from inftucker.data.observations import Observations, variables
from inftucker.data.options import AUTO, Bounds, Options
from inftucker.detect import survey
from inftucker.detect.order import Axis
from inftucker.io.labels.features import measures
from inftucker.ops._threads import side_by_side

# Unlikeness is how far neighbouring slices differ in spread plus level, both as logarithms.
MIN_UNLIKENESS_OF_VARIABLES = 2.2
MIN_UNLIKENESS_TO_DOUBT = 1.0
MIN_SPREAD_UNLIKENESS = 0.4  # below it, slices are taken to vary alike
MIN_PLAIN_SPREAD_UNLIKENESS = 1.6  # from it, they need a unit each
MIN_VALUES_PER_VARIABLE = 20  # in a mode so long that its slices may be samples
MAX_LIKELY_VARIABLES = 16  # entities; a mode so short may hold variables on slight evidence
MIN_NOISE_GROWTH = 0.5  # the power of a slice's spread with which its noise grows
MIN_SKEWNESS = 1.0
MIN_VALUES_FOR_SKEWNESS = 30
MIN_RANGE_FOR_LOGARITHM = 50  # the 99% quantile over the 1% quantile
MAX_ZERO_SHARE_TO_WARP = 0.3
MAX_LEVELS = 12  # distinct values, up to which data count as levels and not as measurements
MAX_DEVIATIONS_FROM_ZERO = 6.0
MIN_VALUES_FOR_SIGN = 20
MIN_SIGNED_SHARE = 0.1
MIN_SATURATED_SHARE = 0.01
MIN_SATURATED_RATIO = 5.0  # of the count at an end to the usual count of the values next to it
_REHEARSED = "that filled hidden cells better than one unit"


@dataclass(frozen=True)
class Units:
    """Each entity of `mode` has a centre and a unit. If they are variables, also a warp and bounds.

    Among several readings, one `is_likely` if it should be rehearsed even when the first does well.
    """

    mode: int | None = None
    warps: tuple[str | None, ...] = (None,)  # one for all, or one per variable
    bounds: tuple[Bounds, ...] = ((None, None),)
    reason: str = ""
    is_likely: bool = True

    @property
    def variables(self) -> int | None:
        """The mode, if its entities measure different things."""
        return self.mode if len(self.warps) > 1 else None


def readings(
    data: Observations,
    tensor: np.ndarray | None,
    axes: Mapping[int, Axis],
    features: Sequence[np.ndarray],
    options: Options,
) -> list[Units]:
    """Return the ways to read real values that the options leave, the likeliest first.

    `tensor` holds the data as an array, if they suit one.
    """
    if data.is_remote or data.zero_weight:
        for name in ("scale", "warp") if data.is_remote else ("scale",):
            if getattr(options, name) not in (AUTO, None):
                kind = "stay on a cluster" if data.is_remote else "have unlisted zeros"
                raise ValueError(
                    f"{name} cannot be set for data that {kind}: transform the values first"
                )
        options = replace(options, scale=None, warp=None if options.warp == AUTO else options.warp)
    if data.is_remote:
        return [Units(bounds=((None, None) if options.bounds == AUTO else options.bounds,))]
    if options.scale != AUTO:
        found = [_with_warps(data, options.scale, options)]
    else:
        found = _by_slices(data, tensor, axes, features, options)
    if options.warp == AUTO and any(found[0].warps):
        found.append(replace(found[0], warps=(None,) * len(found[0].warps), is_likely=False))
    return found


def _by_slices(
    data: Observations,
    tensor: np.ndarray | None,
    axes: Mapping[int, Axis],
    features: Sequence[np.ndarray],
    options: Options,
) -> list[Units]:
    """Return the readings that the differences between each mode's slices call for."""
    slices, unlikeness, certain = _surveyed(data, axes, options.shared), {}, []
    for k, (own, sizes, levels) in slices.items():
        # Along an order, or features, a level that moves may be the signal itself.
        has_features = bool(measures(features[k]))
        has_places = k in axes or has_features
        counted = levels * (sizes >= 2 * MIN_SPREAD_UNLIKENESS or not has_places)
        if (
            sizes + counted >= MIN_UNLIKENESS_OF_VARIABLES
            or (not has_places and own.has_a_giant())
            or (
                not has_places
                and data.shape[k] <= MAX_LIKELY_VARIABLES
                and _differ_in_sign(data, k)
            )
        ):
            certain.append(k)
        # An empty slice would have no unit, and a new site takes its level from its features.
        elif (
            sizes and own.counts.all() and not (has_features and sizes < 2 * MIN_SPREAD_UNLIKENESS)
        ):
            unlikeness[k] = sizes + levels
    if certain:
        k = min(certain, key=lambda k: slices[k][0].log_spread())
        count = data.n_listed / data.shape[k]
        are_samples = count < min(MIN_VALUES_PER_VARIABLE, data.shape[k] / 10)
        is_alike = are_samples and slices[k][1] < MIN_PLAIN_SPREAD_UNLIKENESS
        found = _with_warps(data, None if is_alike else k, options)
        return [replace(found, mode=k, reason="its slices differ widely in level or spread")]
    plain, modes = (
        _with_warps(data, None, options),
        sorted(unlikeness, key=lambda k: -unlikeness[k]),
    )
    each = [replace(plain, mode=k, reason=_REHEARSED, is_likely=False) for k in modes[:2]]
    if not modes:
        return [plain]
    k = modes[0]
    (own, sizes, levels), is_short = slices[k], data.shape[k] <= MAX_LIKELY_VARIABLES
    differs = sizes >= MIN_SPREAD_UNLIKENESS and (is_short or levels >= MIN_SPREAD_UNLIKENESS)
    if not differs and unlikeness[k] < MIN_UNLIKENESS_TO_DOUBT:
        return [plain, *each]
    # Units of their own would blow up the noise of small slices, unless that is small too.
    longest, growth = max(set(axes) - {k}, key=data.shape.__getitem__, default=None), None
    if tensor is not None and longest is not None and data.shape[longest] > 2:
        growth = own.noise_growth(tensor, k, longest, axes[longest].order)
    if sizes >= MIN_PLAIN_SPREAD_UNLIKENESS or (growth or 0) > MIN_NOISE_GROWTH:
        return [replace(each[0], reason="its slices differ much in size"), plain, *each[1:]]
    return [plain, replace(each[0], is_likely=True), *each[1:]]


def _surveyed(
    data: Observations, axes: Mapping[int, Axis], shared: Sequence[int]
) -> dict[int, tuple[survey.Slices, float, float]]:
    """Return each mode's slices, and how far neighbouring ones differ in spread and in level."""
    count, values = data.n_listed, data.cells[0]
    if np.count_nonzero(values == 0) > 0.1 * count:  # zeros are the same in any unit
        values = np.where(values == 0, np.nan, values)
    if data.censored is not None and len(np.unique(values[data.censored != 0])) == 1:
        values = np.where(data.censored != 0, np.nan, values)  # and so is one limit for all
    modes = [k for k, n in enumerate(data.shape) if 1 < n <= count and k not in shared]

    def of_mode(k: int) -> tuple[survey.Slices, float, float]:
        line = axes[k].order if k in axes else np.arange(data.shape[k])
        own = survey.Slices.of(data, values, k, is_robust=False)
        if sum(own.unlikeness(line)) >= MIN_SPREAD_UNLIKENESS or own.has_a_giant():
            own = survey.Slices.of(data, values, k, is_robust=True)  # it may be outliers
        return own, *own.unlikeness(line)

    return dict(zip(modes, side_by_side(of_mode, modes, values.size)))


def _differ_in_sign(data: Observations, mode: int) -> bool:
    """Whether one slice rests on 0 as rain does, while another often goes below it."""
    values = data.cells[0]
    if not (values < 0).any() or not (values == 0).any():
        return False
    counts = np.maximum(data.totals(mode, ~np.isnan(values)), 1)
    zeros, below = (data.totals(mode, flags) / counts for flags in (values == 0, values < 0))
    rests = (
        (below == 0) & (zeros > MIN_SIGNED_SHARE) & (zeros < 1) & (counts >= MIN_VALUES_FOR_SIGN)
    )
    return bool(rests.any() and ((below > MIN_SIGNED_SHARE) & (zeros < MIN_SIGNED_SHARE)).any())


def _with_warps(data: Observations, mode: int | None, options: Options) -> Units:
    """Return the reading in which each entity of `mode` is a variable, or all values are one."""
    groups = variables(data, mode)
    warps = [options.warp] * len(groups)
    if options.warp == AUTO:
        is_cut = data.censored is not None and bool((data.censored < 0).any())
        warps = [None if data.variances is not None else _warp(values, is_cut) for values in groups]
    if options.bounds != AUTO:
        return Units(mode, tuple(warps), (options.bounds,) * len(groups))
    all_positive = all((values >= 0).all() for values in groups)
    bounds: list[Bounds] = []
    for values in groups:
        low = 0.0 if _ends_at_zero(values, all_positive, data) else None
        if data.censored is not None or data.zero_weight:  # values pile up at a limit, too
            bounds.append((low, None))
        else:
            floor, ceiling = _saturation(values)
            floor, ceiling = (
                low if floor is None else floor,
                options.valid[1] if ceiling is None else ceiling,
            )
            bounds.append(
                (
                    max((x for x in (floor, options.valid[0]) if x is not None), default=None),
                    ceiling,
                )
            )
    return Units(mode, tuple(warps), tuple(bounds))


def _warp(values: np.ndarray, is_cut: bool) -> str | None:
    """Skewed values that start near 0 get a root, and a logarithm only if that is not enough.

    Positive, skewed values below a detection limit are taken as log-normal, as is usual.
    """
    values = survey.thinned(values)
    if len(values) < MIN_VALUES_FOR_SKEWNESS or len(np.unique(values)) <= MAX_LEVELS:
        return None
    if np.mean(values == 0) > MAX_ZERO_SHARE_TO_WARP:  # no warp makes that normal
        return None
    low, high = np.quantile(values, [0.01, 0.99])
    if low < -0.02 * high or survey.skewness(values) <= MIN_SKEWNESS:
        return None
    positive = values[values > 0]
    if len(positive) < len(values) or (high < MIN_RANGE_FOR_LOGARITHM * low and not is_cut):
        return "sqrt"
    if is_cut:
        return "log"
    by_root, by_log = survey.skewness(np.sqrt(positive)), survey.skewness(np.log(positive))
    return "log" if by_root > MIN_SKEWNESS and abs(by_log) < by_root / 2 else "sqrt"


def _ends_at_zero(values: np.ndarray, all_positive: bool, data: Observations) -> bool:
    if len(values) < MIN_VALUES_FOR_SIGN or data.zero_weight:
        return all_positive
    least, most = values.min(), values.max()
    if least < 0 or most == 0:
        return bool(least >= 0)
    return bool(least / most <= MAX_DEVIATIONS_FROM_ZERO * (values / most).std())


def _saturation(values: np.ndarray) -> Bounds:
    """Return each end at which measurements pile up, as humidity does at 100."""
    ends: list[float | None] = [None, None]
    for side, end in enumerate((values.min(), values.max()) if len(values) else ()):
        count = np.count_nonzero(values == end)
        if count >= max(MIN_SATURATED_SHARE * len(values), 2 * MIN_SATURATED_RATIO):
            counts = np.unique(values, return_counts=True)[1][:: -1 if side else 1]
            if len(counts) > MAX_LEVELS and count >= MIN_SATURATED_RATIO * counts[1:6].mean():
                ends[side] = float(end)
    return ends[0], ends[1]
