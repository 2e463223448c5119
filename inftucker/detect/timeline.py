"""One long axis of a tensor, laid out on an even lattice as the last mode."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inftucker.detect.order import Axis


@dataclass(frozen=True)
class Timeline:
    """The axis is one of the `modes` of a tensor of `shape`, or two, as day × hour.

    `steps` has those modes' shape, and holds each entity's, or pair's, place on the lattice.
    """

    shape: tuple[int, ...]
    modes: tuple[int, ...]
    steps: np.ndarray
    is_ordered: bool = True
    period: int | None = None  # in steps

    @property
    def others(self) -> list[int]:
        return [k for k in range(len(self.shape)) if k not in self.modes]

    @property
    def length(self) -> int:
        return int(self.steps.max()) + 1

    def lay(self, tensor: np.ndarray, fill: float, ending: tuple[int, ...]) -> np.ndarray:
        """Return the other modes, then the lattice in the shape `ending`, padded with `fill`."""
        moved = tensor.transpose(*self.others, *self.modes)
        leading = moved.shape[: len(self.others)]
        lattice = np.full((*leading, math.prod(ending)), fill, tensor.dtype)
        lattice[..., self.steps] = moved
        return lattice.reshape(*leading, *ending)

    def lift(self, laid: np.ndarray) -> np.ndarray:
        """Undo `lay`."""
        moved = laid.reshape(*laid.shape[: len(self.others)], -1)[..., self.steps]
        return np.ascontiguousarray(moved.transpose(np.argsort([*self.others, *self.modes])))

    def cells(self, indices: np.ndarray, ending: tuple[int, ...]) -> np.ndarray:
        """Return where `lay` puts some (n, K) cells."""
        steps = self.steps[tuple(indices[:, self.modes].T)]
        return np.column_stack([indices[:, self.others], *np.unravel_index(steps, ending)])

    def steps_beside(self, axis: Axis | None, count: int) -> np.ndarray:
        """Return the steps of the last `count` entities of `axis`, new to the one mode."""
        if axis is None:
            return self.length + np.arange(count)
        old, new = Axis(axis.coordinates[:-count], axis.source), axis.coordinates[-count:]
        places, steps = old.coordinates[old.order], self.steps[old.order]
        beyond = (new - np.clip(new, places[0], places[-1])) / old.step
        return np.round(np.interp(new, places, steps) + beyond).astype(np.int64)

    def extended(self, mode: int, count: int, axis: Axis | None) -> "Timeline":
        """Return the timeline with `count` more entities of `mode`, whose whole `axis` is given."""
        shape = tuple(n + count * (k == mode) for k, n in enumerate(self.shape))
        if mode not in self.modes:
            return replace(self, shape=shape)
        lines = [self.steps]
        if self.steps.ndim == 2:  # each mode's own steps
            inner = self.steps[0] - self.steps[0].min()
            lines = [self.steps.min(axis=1) // (inner.max() + 1), inner]
        at = self.modes.index(mode)
        following = np.append(lines[at], lines[at].max() + 1 + np.arange(count))
        lines[at] = following if axis is None else axis.steps()
        return self.joining(shape, self.modes, lines, self.is_ordered, self.period)

    @classmethod
    def joining(
        cls,
        shape: tuple[int, ...],
        modes: tuple[int, ...],
        lines: list[np.ndarray],
        is_ordered: bool = True,
        period: int | None = None,
    ) -> "Timeline":
        """Return the timeline of modes whose entities have these steps, the slowest first."""
        if len(lines) == 1:
            return cls(shape, modes, lines[0], is_ordered, period)
        period = int(lines[1].max()) + 1
        return cls(shape, modes, lines[0][:, None] * period + lines[1], True, period)

    def header(self) -> dict[str, object]:
        """Return all but the `steps`, for a model file."""
        return {name: value for name, value in vars(self).items() if name != "steps"}

    @classmethod
    def of(cls, header: Mapping[str, Any], steps: np.ndarray) -> "Timeline":
        """Undo `header`."""
        shape, modes = tuple(header["shape"]), tuple(header["modes"])
        is_whole = steps.dtype == np.int64 and steps.shape == tuple(shape[k] for k in modes)
        if not is_whole or steps.min() < 0:
            raise ValueError("its time steps do not fit its shape")
        return cls(shape, modes, steps, header["is_ordered"], header["period"])
