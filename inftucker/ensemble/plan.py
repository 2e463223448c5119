"""The record of everything that "auto" decided. `model/plan.py` makes it."""

from dataclasses import dataclass, field

import numpy as np

from inftucker.detect.order import Axis
from inftucker.detect.timeline import Timeline

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True)
class Plan:
    """`reasons` says in words why, under the name of each option."""

    engines: tuple[str, ...]  # the candidates, in the order that they run
    inference: str
    kernels: tuple[str, ...]
    scale: int | None = None
    warps: tuple[str | None, ...] = (None,)  # one for all, or one per variable
    bounds: tuple[Bounds, ...] = ((None, None),)
    axes: dict[int, Axis] = field(default_factory=dict)  # the ordered modes
    long_modes: tuple[int, ...] = ()  # the one or two that make the long axis
    period: int | None = None  # of that axis, in its steps
    validation: float = 0.0
    may_grow: bool = False  # whether that share may double, if it holds few separate gaps
    shared: tuple[int, ...] = ()
    symmetric: bool = False
    reserve: str | None = None  # an engine to try if plain interpolation nearly matches the first
    reasons: dict[str, str] = field(default_factory=dict)

    @property
    def has_variables(self) -> bool:
        """Whether the entities of the `scale` mode measure different things."""
        return len(self.warps) > 1

    def timeline(self, shape: tuple[int, ...]) -> Timeline | None:
        """Return the long axis, if there is one."""
        if not self.long_modes:
            return None
        lines = [
            self.axes[k].steps() if k in self.axes else np.arange(shape[k]) for k in self.long_modes
        ]
        is_ordered = self.long_modes[-1] in self.axes
        return Timeline.joining(shape, self.long_modes, lines, is_ordered, self.period)
