"""Each fibre of one mode filled from its own known cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inftucker.candidates.base import Arrays, Candidate, Task
from inftucker.candidates.gappy import Gappy, typical_square
from inftucker.candidates.plain import Completion, Filled, Plain
from inftucker.ops import _inner

_NO_NEIGHBOUR = 1e15  # the distance to one that does not exist, in usual steps


@dataclass(frozen=True)
class Interpolation(Plain):
    """Along an ordered `mode`, straight lines that are level beyond a fibre's ends.

    Along any other, every cell of a fibre is an equally good neighbour, so a gap gets their mean.
    """

    method = "interpolation"
    mode: int

    def describe(self, task: Task) -> str:
        method = "interpolation" if self.mode in task.axes else "fibre means"
        return f"{method} along {task.mode_names[self.mode]}"

    def variants(self, task: Task) -> Sequence[Candidate]:
        is_plain_line = self.mode in task.axes and not self.on_departures
        return [replace(self, on_departures=True)] if is_plain_line else []

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        k, level = self.mode, data.level(self.mode)
        counts, rest = data.weights.sum(axis=k, keepdims=True, dtype=float), data.zero_filled
        means = rest.sum(axis=k, keepdims=True) / np.maximum(counts, 1)
        is_empty, has_pairs = counts == 0, np.maximum(counts - 1, 0)
        rest -= means
        rest *= data.weights
        squares = np.square(rest, out=rest).sum(axis=k, keepdims=True)
        del rest
        within = typical_square(squares / np.maximum(has_pairs, 1), has_pairs, k)
        between = typical_square(np.square(means - level), ~is_empty * 1.0, k)
        if k in data.coordinates:
            lines = _Lines(data, k)
            mean, reach = lines.through(data.values), lines.reach()
            # A random walk's variance, which levels off at that of two unrelated cells.
            walk = reach * typical_square(*lines.squared_steps(data.values), k)
            variance = walk * 2 * within / (walk + 2 * within + 1e-300)
        else:
            mean, variance = means, within * (1 + 1 / np.maximum(counts, 1))
        if is_empty.any():
            mean = np.where(is_empty, data.additive, mean)
            variance = np.where(is_empty, within + between, variance)
        return Filled(mean, variance, {})

    def draw_scores(self, data: Gappy, fit: Completion, rng: np.random.Generator) -> np.ndarray:
        white = _inner.normals(data.shape, rng)
        if self.mode not in data.coordinates:
            return white
        lines = _Lines(data, self.mode)
        walk, reach = lines.walk(rng), lines.reach()
        bridges = (walk - lines.through(walk)) / np.sqrt(np.maximum(reach, 1e-300))
        return np.where(data.missing.all(axis=self.mode, keepdims=True), white, bridges)


class _Lines:
    """The known neighbours of each gap along an ordered mode. Results count only in the gaps."""

    def __init__(self, data: Gappy, mode: int) -> None:
        coordinates = data.coordinates[mode]
        self._mode, self._order = mode, np.argsort(coordinates, kind="stable")
        places, length = coordinates[self._order], len(coordinates)
        self._places = (places - places[0]) / (np.ptp(places) or 1) * length
        self._places += 1e-6 * np.arange(length)  # no two at one place
        self._missing = self._laid(data.missing)
        self._gaps = gaps = np.flatnonzero(self._missing)
        starts = np.flatnonzero((np.diff(gaps, prepend=-2) > 1) | (gaps % length == 0))
        sizes = np.diff(starts, append=len(gaps))
        before = np.repeat(gaps[starts] - 1, sizes)
        after = before + np.repeat(sizes + 1, sizes)
        has_before, has_after = (before + 1) % length > 0, after % length > 0
        here = self._places[gaps % length]
        self._back = np.where(has_before, here - self._places[before % length], _NO_NEIGHBOUR)
        self._ahead = np.where(has_after, self._places[after % length] - here, _NO_NEIGHBOUR)
        self._before = np.where(has_before, before, np.where(has_after, after, gaps))
        self._after = np.where(has_after, after, self._before)

    def _laid(self, tensor: np.ndarray) -> np.ndarray:
        return np.moveaxis(tensor, self._mode, -1).take(self._order, axis=-1)

    def _lifted(self, laid: np.ndarray) -> np.ndarray:
        return np.moveaxis(laid, -1, self._mode).take(np.argsort(self._order), self._mode)

    def _in_gaps(self, values: np.ndarray) -> np.ndarray:
        laid = np.zeros(self._missing.size)
        laid[self._gaps] = values
        return self._lifted(laid.reshape(self._missing.shape))

    def through(self, tensor: np.ndarray) -> np.ndarray:
        """Return the lines through the known cells of `tensor`."""
        laid, share = self._laid(tensor).ravel(), self._back / (self._back + self._ahead)
        return self._in_gaps((1 - share) * laid[self._before] + share * laid[self._after])

    def reach(self) -> np.ndarray:
        """Return the variance of a random walk with unit steps, given the known cells."""
        return self._in_gaps(self._back * self._ahead / (self._back + self._ahead))

    def walk(self, rng: np.random.Generator) -> np.ndarray:
        """Return such a walk along every fibre."""
        steps = np.sqrt(np.diff(self._places, prepend=0)) * _inner.normals(self._missing.shape, rng)
        return self._lifted(steps.cumsum(axis=-1))

    def squared_steps(self, tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each fibre's mean squared change between known neighbours, and their number."""
        changes = np.diff(self._laid(tensor), axis=-1)
        is_known = ~np.isnan(changes)
        counts = np.expand_dims(is_known.sum(axis=-1, dtype=float), self._mode)
        totals = np.expand_dims(np.square(np.where(is_known, changes, 0)).sum(axis=-1), self._mode)
        return totals / np.maximum(counts, 1), counts
