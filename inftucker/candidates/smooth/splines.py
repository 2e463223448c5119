"""Splines in tension over two ordered modes (Smith and Wessel 1990), for images and fields."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg

from inftucker.candidates.base import Arrays, Candidate, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.plain import Completion, Filled, Plain
from inftucker.candidates.smooth import scenes
from inftucker.candidates.smooth.interpolation import Interpolation

TENSION = 0.3
MAX_INTERPOLATION_ERROR = 2.0, 3.0  # over the engines', in one plane and in several
MAX_UNEVENNESS = 2.0, 1.5  # the error of interpolation along one mode over that along the other
_PULL = 1e-4  # towards the plane's level, which matters only far from all data
_TOLERANCE, _MAX_ITERATIONS = 1e-3, 150
_GROWTH = 1.2  # the power of the distance from the data with which the variance grows


@dataclass(frozen=True)
class Splines(Plain):
    """In each plane of the two `modes`, the surface u with the least (1 − T)‖∇²u‖² + T‖∇u‖².

    It fills what the plane's trend leaves. T is the tension. The entities count as evenly spaced.
    """

    method = "splines"
    modes: tuple[int, int]

    def describe(self, task: Task) -> str:
        return "splines over " + " and ".join(task.mode_names[k] for k in self.modes)

    def cost(self, task: Task) -> float:
        return (100 + 500 * (1 - task.fill)) * task.data.size

    def is_called_for(self, task: Task, errors: Mapping[Candidate, float]) -> bool:
        """It needs a field: data that interpolate about equally well along both modes."""
        better, worse = sorted(errors.get(Interpolation(k), math.inf) for k in self.modes)
        has_several = len(task.data.shape) > 2
        is_even = worse < MAX_UNEVENNESS[has_several] * better
        return is_even and better < MAX_INTERPOLATION_ERROR[has_several]

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        level, surface = data.level(*self.modes), _Surface(data, self.modes)
        known = surface.laid(np.where(data.missing, 0, data.values - level))
        distances, nearest = surface.nearest()

        def through(trends: np.ndarray) -> np.ndarray:
            rest = np.where(surface.missing, 0, known - trends)
            slopes = surface.energy_slope(rest).flat[surface.gaps]
            rest.flat[surface.gaps] = surface.solve(-slopes, rest.flat[nearest])
            return rest

        values = through(trends := scenes.trends(known, surface.missing))
        if len(known) > 1:
            values = through(trends := scenes.trends(known, surface.missing, values + trends))
        # Where the energy is least, its slope at a known cell is what the others leave unexplained.
        slopes = surface.energy_slope(values)[~surface.missing]
        variance = np.zeros(values.shape)
        variance.flat[surface.gaps] = np.mean(slopes**2) / 50 * distances**_GROWTH
        spread = np.mean(values[~surface.missing] ** 2)
        variance *= spread / (variance + spread + 1e-300)
        return Filled(surface.lifted(values + trends) + level, surface.lifted(variance), {})

    def draw_scores(self, data: Gappy, fit: Completion, rng: np.random.Generator) -> np.ndarray:
        """Draws of the surface, each over the spread of those at a like distance from the data."""
        surface = _Surface(data, self.modes)
        errors = surface.solve(surface.draw_slope(rng).flat[surface.gaps], None)
        bins = (2 * np.log2(surface.nearest()[0])).astype(int)
        squares = np.bincount(bins, errors**2) / np.maximum(np.bincount(bins), 1)
        scores = np.zeros(surface.missing.shape)
        scores.flat[surface.gaps] = errors / np.sqrt(squares[bins] + 1e-300)
        return surface.lifted(scores)


class _Surface:
    """The energy ½ uᵀQu of a stack of planes. Q = (1 − T) L² + T L, with L the Laplacian."""

    def __init__(self, data: Gappy, modes: tuple[int, int]) -> None:
        self._modes = modes
        self._orders = {k: np.argsort(data.coordinates[k], kind="stable") for k in modes}
        self._shape = np.moveaxis(data.missing, modes, (-2, -1)).shape
        self.missing = self.laid(data.missing)
        self.gaps = np.flatnonzero(self.missing)

    def laid(self, tensor: np.ndarray) -> np.ndarray:
        for k, order in self._orders.items():
            tensor = tensor.take(order, k)
        planes = np.moveaxis(tensor, self._modes, (-2, -1)).reshape(-1, *self._shape[-2:])
        return np.ascontiguousarray(planes)

    def lifted(self, planes: np.ndarray) -> np.ndarray:
        tensor = np.moveaxis(planes.reshape(self._shape), (-2, -1), self._modes)
        for k, order in self._orders.items():
            tensor = tensor.take(np.argsort(order), k)
        return tensor

    def nearest(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each gap's distance from the nearest known cell, and that cell's flat position.

        Another plane counts as further than any cell of the gap's own.
        """
        spacing = float(sum(self._shape[-2:])), 1.0, 1.0
        cells = scipy.ndimage.distance_transform_edt(self.missing, spacing, False, True)
        cells = cells.reshape(3, -1)[:, self.gaps]
        steps = (cells - np.unravel_index(self.gaps, self.missing.shape)).T * spacing
        return np.linalg.norm(steps, axis=1), np.ravel_multi_index(cells, self.missing.shape)

    def energy_slope(self, planes: np.ndarray) -> np.ndarray:
        """Return Q times `planes`."""
        bends = _laplacian(planes)
        return (1 - TENSION) * _laplacian(bends) + TENSION * bends + _PULL * planes

    def draw_slope(self, rng: np.random.Generator) -> np.ndarray:
        """Return normal planes whose covariance is Q."""
        white = rng.standard_normal((4, *self.missing.shape))
        drawn = math.sqrt(1 - TENSION) * _laplacian(white[0]) + math.sqrt(_PULL) * white[1]
        for axis, steps in ((1, white[2, :, 1:]), (2, white[3, :, :, 1:])):
            drawn += math.sqrt(TENSION) * np.diff(steps, axis=axis, prepend=0, append=0)
        return drawn

    def solve(self, right: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        """Solve Q_gg x = `right` on the gaps, by conjugate gradients."""
        return scipy.sparse.linalg.cg(
            self._on_gaps,
            right.astype(np.float32),
            None if start is None else start.astype(np.float32),
            rtol=_TOLERANCE,
            maxiter=_MAX_ITERATIONS,
        )[0]

    @cached_property
    def _on_gaps(self) -> scipy.sparse.csr_array:
        rows = self._laplacian_rows()
        matrix = (1 - TENSION) * (rows @ rows.T) + TENSION * rows[:, self.gaps]
        return matrix + _PULL * scipy.sparse.eye_array(len(self.gaps), dtype=np.float32)

    def _laplacian_rows(self) -> scipy.sparse.csr_array:
        height, width = self._shape[-2:]
        down, across = self.gaps // width % height, self.gaps % width
        inside = [down > 0, across > 0, across >= 0, across < width - 1, down < height - 1]
        weights = -np.array(inside, np.float32).T
        weights[:, 2] = -weights.sum(axis=1) - 1
        columns = self.gaps[:, None] + np.array([-width, -1, 0, 1, width]) * (weights != 0)
        starts = np.arange(0, weights.size + 1, 5)
        shape = len(self.gaps), self.missing.size
        return scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)


def _laplacian(planes: np.ndarray) -> np.ndarray:
    """Each cell's summed excess over its neighbours in its plane."""
    total = np.zeros_like(planes)
    down, across = np.diff(planes, axis=1), np.diff(planes, axis=2)
    total[:, 1:] += down
    total[:, :-1] -= down
    total[:, :, 1:] += across
    total[:, :, :-1] -= across
    return total
