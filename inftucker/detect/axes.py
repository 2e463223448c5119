"""Which modes are ordered, which make the longest axis, and whether that has a season."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.ndimage

from inftucker.data.observations import margin
from inftucker.data.options import AUTO, Options
from inftucker.detect import order
from inftucker.detect.order import Axis
from inftucker.io.labels.coordinates import Coordinates, coordinates, sequence
from inftucker.io.labels.features import found_numbers
from inftucker.io.labels.record import Labels
from inftucker.io.tables import names
from inftucker.ops._threads import side_by_side

MIN_STEPS_FOR_SPECTRUM = 96
MIN_SEASON_CORRELATION = 0.3


def ordered_modes(
    tensor: np.ndarray | None, labels: Labels, features: Sequence[np.ndarray], options: Options
) -> dict[int, Axis]:
    """Times are ordered. Other coordinates, or bare positions, are if the data bear them out."""

    def axis_of(k: int) -> Axis | None:
        length, spelled = len(features[k]), coordinates(labels, k)
        # Features that were found among the data never overrule the labels, or the test of order.
        given = features[k][
            :, : features[k].shape[1] - found_numbers(labels.features.get(k), length).shape[1]
        ]
        own = given if given.size or spelled else features[k]
        if own.shape[1] == 1 and len(np.unique(own)) == len(own):
            axis = Axis(own[:, 0], "features")
        elif spelled is not None:
            is_ring = names.suggests_longitude(labels.mode_names[k])
            axis = Axis(spelled.values, "labels")
            axis = _cut_open(axis, tensor, k) if tensor is not None and is_ring else axis
        else:
            axis = Axis(sequence(labels, k, length).astype(float), "positions")
        if options.ordered != AUTO:
            is_ordered = k in options.ordered
        elif k in options.shared or (given.size and axis.source == "positions"):
            is_ordered = False
        else:
            is_ordered = spelled is not None and spelled.is_time and len(own) > 2
            if tensor is not None and not is_ordered:
                is_likely = spelled is not None and _is_a_measure(spelled, labels.mode_names[k])
                is_ordered = order.is_ordered(tensor, k, axis.order, is_likely)
        return axis if is_ordered and len(own) > 1 else None

    axes = side_by_side(axis_of, range(len(features)), 0 if tensor is None else tensor.size)
    return {k: axis for k, axis in enumerate(axes) if axis is not None}


def _cut_open(axis: Axis, tensor: np.ndarray, mode: int) -> Axis:
    """Longitudes as a line. One that goes all round is cut where the fewest gaps are near.

    Any other is cut at its widest step, so that it runs on across 180 degrees, or 0.
    """
    degrees = axis.coordinates[axis.order]
    steps = np.diff(degrees, prepend=degrees[-1] - 360)
    if steps[0] <= 0 or np.abs(degrees).max() > 360:
        return axis
    gaps = margin(np.isnan(tensor), mode)[axis.order]
    near = scipy.ndimage.gaussian_filter1d(gaps + np.roll(gaps, 1), 2, mode="wrap")
    first = steps.argmax() if steps.max() > 1.5 * np.median(steps) else near.argmin()
    return Axis(axis.coordinates + 360 * (axis.coordinates < degrees[first]), "labels")


def _is_a_measure(labels: Coordinates, name: str) -> bool:
    """Whether numbers that label entities are more than names: fractions, or so called."""
    return bool((labels.values % 1).any()) or names.suggests_axis(name)


def long_modes(
    tensor: np.ndarray, axes: Mapping[int, Axis], options: Options, variables: int | None
) -> tuple[int, ...]:
    """Find the longest axis: one mode, or an ordered one within the mode before it."""
    shape = tensor.shape
    free = [k for k in range(len(shape)) if k not in options.shared]
    free = [k for k in free if k != variables] or free
    choices: list[tuple[int, ...]] = [(k,) for k in free]
    for inner in (k for k in axes if k in free and len(shape) > 2):
        for outer in (k for k in free if k == inner - 1 or (k != inner and k in axes)):
            may_nest = outer in axes or options.ordered == AUTO
            if may_nest and _are_one_axis(tensor, outer, inner, axes):
                choices.append((outer, inner))
    # An order is worth more than a little length.
    return max(
        choices,
        key=lambda c: math.prod(shape[k] for k in c) * (4 if c[-1] in axes else 1),
        default=(),
    )


def whole_season(
    tensor: np.ndarray, modes: tuple[int, ...], axes: Mapping[int, Axis]
) -> order.Season | None:
    """Return the season of one long mode, if its period stays close to a whole number of steps."""
    if len(modes) != 1 or modes[0] not in axes or tensor.shape[modes[0]] < MIN_STEPS_FOR_SPECTRUM:
        return None
    steps = axes[modes[0]].steps()
    season = order.season(tensor, modes[0], steps)
    if season is None or season.strength < MIN_SEASON_CORRELATION:
        return None
    drift = abs(season.period / round(season.period) - 1) * steps.max()
    return season if drift < season.period / 4 else None


def _are_one_axis(tensor: np.ndarray, outer: int, inner: int, axes: Mapping[int, Axis]) -> bool:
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
    return season is not None and season.strength >= MIN_SEASON_CORRELATION
