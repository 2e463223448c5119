"""Finding each variable's support. docs/defaults.md gives the rules."""

from collections.abc import Mapping

import numpy as np

from inftucker.data.observations import Observations, distinct_cells, variables
from inftucker.data.support import Support, Supports
from inftucker.detect import survey
from inftucker.detect.findings import Findings
from inftucker.detect.kinds import MAX_VARIABLES
from inftucker.detect.order import Axis
from inftucker.detect.units import MAX_LEVELS
from inftucker.io.labels.record import Labels
from inftucker.io.tables import names

MIN_VALUES = 20
MIN_VALUES_PER_LEVEL = 5
MIN_SHARE_OF_TOP = 0.01  # of levels from 0, which are otherwise counts that may go higher
MIN_SHARE_OF_SPIKE = 0.05
MIN_CROSSINGS = 3
MAX_CROSSING_SHARE = 0.01  # of an angle's steps, for one cut of the circle to do


def find(data: Observations, labels: Labels, findings: Findings) -> Supports:
    """Return a support for each variable, or one for all values if they are of one kind."""
    mode = labels.kinds.mode if labels.kinds else findings.units.variables
    common = (
        _of_mode(data, labels, findings, None) if findings.units.variables is None else Supports()
    )

    def of_each(k: int) -> Supports:
        """A variable with too few values to show its levels has those that all have."""
        each, (whole,) = _of_mode(data, labels, findings, k).each, common.each
        return Supports(k, tuple(own if own.levels or not whole.levels else whole for own in each))

    if mode is not None:
        return of_each(mode)
    unordered = [k for k in range(len(data.shape)) if k not in (*findings.axes, *findings.shared)]
    k = min(unordered[::-1], key=data.shape.__getitem__, default=None)
    if k is not None and 1 < data.shape[k] <= min(MAX_VARIABLES, data.n_listed / MIN_VALUES):
        found = of_each(k)
        if len({(own.is_whole, own.period, len(own.levels) == 2) for own in found.each}) > 1:
            return found
    return common


def _of_mode(data: Observations, labels: Labels, findings: Findings, mode: int | None) -> Supports:
    titles = [labels.value_name] if mode is None else labels.of_mode(mode, data.shape)
    exact = data if data.censored is None else data.without(np.flatnonzero(data.censored))
    found, bounds = [], findings.units.bounds
    for j, (title, values) in enumerate(zip(titles, variables(exact, mode))):
        own = Support()
        if len(values) >= MIN_VALUES and not (labels.kinds and labels.kinds.variables[j].levels):
            if period := _period(values):
                is_named = isinstance(title, str) and names.suggests_angle(title)
                may_wrap = findings.axes and np.ptp(values) > 0.97 * period
                if is_named or (
                    may_wrap and _wraps(_series(data, findings.axes, mode, j)[1], period)
                ):
                    own = _angle(values, period)
            if not own.period and data.censored is None:
                own = _of_numbers(values, bounds[j if findings.units.variables == mode else 0])
        found.append(own)
    return Supports(mode, tuple(found))


def _of_numbers(values: np.ndarray, bounds: tuple[float | None, float | None]) -> Support:
    sample = survey.thinned(values)
    is_whole = not (sample % 1).any() and np.abs(values).max() < 2**53 and not (values % 1).any()
    most = min(MAX_LEVELS, len(values) / MIN_VALUES_PER_LEVEL)
    if len(np.unique(sample)) <= most:
        levels, counts = np.unique(values, return_counts=True)
        is_open = is_whole and levels[0] == 0 and counts[-1] < MIN_SHARE_OF_TOP * len(values)
        if 1 < len(levels) <= most and not (is_open and len(levels) > 2):
            return Support(bool(is_whole), tuple(levels.tolist()))
    ends = [(np.mean(sample == x), x, side) for x, side in zip(bounds, (1, -1)) if x is not None]
    share, spike, side = max(ends, default=(0, 0.0, 0))
    has_spike = MIN_SHARE_OF_SPIKE <= share < 1
    return Support(bool(is_whole), (), float(spike) * has_spike, int(side * has_spike))


def _period(values: np.ndarray) -> float:
    """That of degrees or radians, if the values span most of one turn."""
    low, high = values.min(), values.max()
    for period in (360.0, 2 * np.pi):
        start = -period / 2 * (low < 0)
        if start <= low and low + period / 2 < high <= start + period:
            return period if period == 360 or (values % 1).any() else 0.0
    return 0.0


def _wraps(values: np.ndarray, period: float) -> bool:
    """Whether a series leaves by one end and comes back by the other, as smoothly as it moves."""
    sizes = np.abs(np.diff(values)) / period
    crossings, far = np.count_nonzero(sizes > 0.85), np.count_nonzero(np.abs(sizes - 0.6) < 0.25)
    is_even = max(np.mean(values == values.min()), np.mean(values == values.max())) < 0.1
    return bool(is_even and crossings >= max(MIN_CROSSINGS, int(far)))


def _angle(values: np.ndarray, period: float) -> Support:
    start = -period / 2 * bool(values.min() < 0)
    centre = np.angle(np.mean(np.exp(2j * np.pi * values / period))) / (2 * np.pi) * period
    return Support(not (values % 1).any(), period=period, start=start, centre=float(centre))


def _series(
    data: Observations, axes: Mapping[int, Axis], mode: int | None, entity: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A variable's flat positions and values, series by series in time; and each one's series."""
    values = data.cells[0]
    places = np.flatnonzero(~np.isnan(values) & (mode is None or data.entities(mode) == entity))
    cells, k = data.indices_of(places), max(axes, key=data.shape.__getitem__)
    times, cells[:, k] = axes[k].coordinates[cells[:, k]], 0
    series = distinct_cells(cells)[1]
    order = np.lexsort([times, series])
    return places[order], values.flat[places[order]], series[order]


def unwound(data: Observations, supports: Supports, axes: Mapping[int, Axis]) -> Observations:
    """Return the data with each angle near its centre or, if it circles, near the one before."""
    data = data.with_values(supports.at(data.cells[1], len(data.shape)).near(data.cells[0]))
    for j, own in enumerate(supports.each):
        if own.period and axes:
            places, angles, series = _series(data, axes, supports.mode, j)
            if np.mean(np.abs(np.diff(angles)) > own.period / 2) > MAX_CROSSING_SHARE:
                angles = np.unwrap(angles, period=own.period)
                means = np.bincount(series, angles) / np.bincount(series)
                data.cells[0].flat[places] = angles + (own.near(means, own.centre) - means)[series]
    return data
