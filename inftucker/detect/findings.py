"""What was found out about the data. docs/defaults.md gives the rules with their reasons."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from inftucker.data.observations import Observations
from inftucker.data.options import AUTO, Options
from inftucker.detect import axes as finding_axes
from inftucker.detect import units as finding_units
from inftucker.detect.order import Axis, is_only_a_trend
from inftucker.detect.places import Places
from inftucker.detect.timeline import Timeline
from inftucker.detect.units import Units
from inftucker.io.labels.record import Labels

MIN_TREND_LENGTH = 300


@dataclass(frozen=True)
class Findings:
    """`units` are the ones in use. A rehearsal may replace them by one of the `other_units`."""

    units: Units = field(default_factory=Units)
    axes: dict[int, Axis] = field(default_factory=dict)  # the ordered modes
    long_modes: tuple[int, ...] = ()  # the one or two that make the long axis
    period: int | None = None  # of that axis, in its steps
    season_strength: float = 0.0  # the correlation of slices one period apart
    is_only_a_trend: bool = False  # whether its neighbours are as unlike as sorted samples are
    shared: tuple[int, ...] = ()
    symmetric: bool = False
    linked: tuple[int, ...] = ()  # the modes that other blocks share
    placed: dict[int, Places] = field(default_factory=dict)  # the modes with two or more measures
    other_units: tuple[Units, ...] = ()

    def timeline(self, shape: tuple[int, ...]) -> Timeline | None:
        """Return the long axis, if there is one."""
        if not self.long_modes:
            return None
        lines = [
            self.axes[k].steps() if k in self.axes else np.arange(shape[k]) for k in self.long_modes
        ]
        is_ordered = self.long_modes[-1] in self.axes
        return Timeline.joining(shape, self.long_modes, lines, is_ordered, self.period)


def find(
    data: Observations,
    labels: Labels,
    features: Sequence[np.ndarray],
    options: Options,
    is_real: bool,
    fits_a_grid: bool,
) -> Findings:
    """Settle each of the options on units and order that is "auto"."""
    tensor = data.on_grid() if fits_a_grid and not data.is_remote else None
    axes = finding_axes.ordered_modes(tensor, labels, features, options)
    units, *others = (
        finding_units.readings(data, tensor, axes, features, options) if is_real else [Units()]
    )
    if units.variables is not None and options.ordered == AUTO:
        axes.pop(units.variables, None)
    placed = {k: own for k, x in enumerate(features) if (own := Places.of(labels, k, x))}
    found = Findings(units, axes, shared=options.shared, symmetric=options.symmetric)
    found = replace(found, other_units=tuple(others), placed=placed)
    if tensor is None:
        return found
    long_modes = finding_axes.long_modes(tensor, axes, options, units.variables)
    found = replace(found, long_modes=long_modes)
    if len(long_modes) == 1 and (k := long_modes[0]) in axes and tensor.shape[k] > MIN_TREND_LENGTH:
        found = replace(found, is_only_a_trend=is_only_a_trend(tensor, k, axes[k].order))
    if season := finding_axes.whole_season(tensor, long_modes, axes):
        found = replace(found, period=round(season.period), season_strength=season.strength)
    return found
