"""The candidate for entities with places: kriging of each moment over the sites."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from inftucker.candidates import limits
from inftucker.candidates.base import Arrays, Fit, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.plain import Filled, Plain
from inftucker.candidates.rows.table import Normal, Table
from inftucker.detect.places import Places
from inftucker.inference.progress import Progress

MIN_SITES, MAX_FEATURES = 6, 8
MAX_TOGETHER, MAX_IN_PATCH = 200, 80  # sites; of more, each patch is kriged from those around it
_REACHES, _NUGGETS = (0.25, 0.7, 2.0, 6.0), np.geomspace(0.001, 1, 7)
_LINES = 0.01, 1.0, 100.0, 1e4  # the variances of the slopes, in that of the kernel
_COMMON = 10.0  # the same, of what all sites share
_PULL = 4.0
_JUDGED_MOMENTS, _LEVEL_ROUNDS = 300, 4


@dataclass(frozen=True)
class Sites(Plain):
    """Each entity of `mode` has a level, and departures from it. Both are kriged over its `places`.

    What it has learned is just the features.
    """

    method = "sites"
    mode: int
    places: tuple[Any, ...] = (0, 1, 0.0, 0.0, 1.0, 1.0, False)

    def describe(self, task: Task) -> str:
        return f"kriging over {task.mode_names[self.mode]}"

    def obstacle(self, task: Task) -> str | None:
        count, width = task.features[self.mode].shape
        if count < MIN_SITES or width > MAX_FEATURES:
            return f"{count:,} sites with {width:,} features"
        return limits.obstacle_to_plain(task)

    def is_specialist(self, task: Task) -> bool:
        return not task.by_slots.gappy.counts[self.mode].all()

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        return super().fit(task, rng, progress, {"features": task.features[self.mode]})

    def fill_more(self, data: Gappy, learned: Arrays, mode: int, n_old: int) -> Filled:
        new = [learned["new_features"]] if mode == self.mode else []
        return self.fill(data, {"features": np.vstack([learned["features"], *new])})

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        assert earlier is not None
        features, moved = earlier["features"], np.moveaxis(data.values, self.mode, -1)
        points, values = Places(*self.places).points(features), moved.reshape(-1, len(features))
        others, known = np.delete(features, self.places[:2], axis=1), ~np.isnan(values)
        seen, levels = known.any(axis=0), np.zeros(len(features))
        for _ in range(_LEVEL_ROUNDS):  # a site's level must not depend on when it was measured
            common = np.nansum(values - levels, axis=1) / np.maximum(known.sum(axis=1), 1)
            levels = np.nansum(values - common[:, None], axis=0) / np.maximum(known.sum(axis=0), 1)
        values, rows = values - common[:, None], np.flatnonzero(known.any(axis=1))
        some = values[rows[:: len(rows) // _JUDGED_MOMENTS + 1]]
        kernel = _Kernel.fit(points, others, some - levels)
        for _ in range(_LEVEL_ROUNDS):  # nor on the weather around it while it was not
            levels += np.mean(kernel.krige(some - levels)[0], axis=0)
        levels = np.where(seen, levels, np.nan)[None]
        levels, doubts = _Kernel.fit(points, others, levels, kernel).krige(levels)
        mean, variance = kernel.krige(values - levels)
        moments = mean + levels + common[:, None], variance + doubts
        mean, variance = (np.moveaxis(x.reshape(moved.shape), -1, self.mode) for x in moments)
        return Filled(mean, variance, {"features": features})


class _Kernel(NamedTuple):
    """An exponential of the distance between `points`, a line in the `others`, and a constant."""

    points: np.ndarray
    others: np.ndarray
    reach: float
    line: float
    nugget: float = 0.0
    size: float = 1.0

    @classmethod
    def fit(
        cls,
        points: np.ndarray,
        others: np.ndarray,
        values: np.ndarray,
        like: "_Kernel | None" = None,
    ) -> "_Kernel":
        """Return the one under which the (moments, sites) `values` are likeliest.

        One moment tells little, so the reach and the nugget can be drawn towards a `like` one's.
        """
        best = np.inf, cls(points, others, 1.0, 1.0, 1.0)
        sites = np.flatnonzero(~np.isnan(values).all(axis=0))
        # Of many sites, half are neighbours, which show the short distances.
        near = sites[np.argsort(cdist(points[sites[:1]], points[sites]).ravel())]
        half = MAX_TOGETHER // 2
        sites = np.append(near[:half], near[half :: len(near) // half or 1])
        if len(sites) < 2:
            return best[1]
        scatter, count = _scatter(values[:, sites]), len(sites) - 1
        for reach, line in product(_REACHES, _LINES if others.size else [0.0]):
            kernel = cls(points, others, reach, line)
            sizes, axes = np.linalg.eigh(_centred(kernel.matrix(sites)))
            sizes, squares = sizes[1:], np.abs(np.sum(axes * (scatter @ axes), axis=0))[1:]
            for nugget in _NUGGETS:
                size = np.sum(squares / (sizes + nugget)) / count + 1e-12
                loss = np.log(sizes + nugget).sum() + count * np.log(size)
                if like is not None:
                    loss += _PULL * np.sum(np.log([reach / like.reach, nugget / like.nugget]) ** 2)
                if loss < best[0]:
                    best = loss, kernel._replace(nugget=nugget, size=size)
        return best[1]

    def matrix(self, sites: np.ndarray) -> np.ndarray:
        points, others = self.points[sites], self.others[sites]
        near = np.exp(-cdist(points, points) / self.reach) + self.nugget * np.eye(len(sites))
        return near + self.line * others @ others.T + _COMMON

    def krige(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (moments, sites) `values` with their gaps filled, and the variances."""
        missing, mean, variance = np.isnan(values), values.copy(), np.zeros(values.shape)
        seen = np.flatnonzero(~missing.all(axis=0))
        for patch in _patches(self.points, np.arange(values.shape[1])):
            distances = cdist(self.points[patch], self.points[seen]).min(axis=0)
            sites = np.union1d(patch, seen[np.argsort(distances)[:MAX_TOGETHER]])
            spread, own = np.full(len(sites), self.size**0.5), np.searchsorted(sites, patch)
            table = Table(np.nan_to_num(values[:, sites]), missing[:, sites])
            found = table.moments(Normal(0 * spread, spread, self.matrix(sites)))
            mean[:, patch], variance[:, patch] = (x[:, own] for x in found)
        return np.where(missing, mean, values), variance * missing


def _scatter(values: np.ndarray) -> np.ndarray:
    """The sites' covariance about their mean, from the moments that each pair has in common."""
    known, values = ~np.isnan(values) * 1.0, np.nan_to_num(values)
    counts, squares = known.T @ known, (values**2).T @ known
    halves = ((squares + squares.T) / 2 - values.T @ values) / np.maximum(counts, 1)
    return -_centred(np.where(counts > 0, halves, halves[counts > 0].mean()))


def _centred(matrix: np.ndarray) -> np.ndarray:
    return matrix - matrix.mean(axis=0) - matrix.mean(axis=1, keepdims=True) + matrix.mean()


def _patches(points: np.ndarray, sites: np.ndarray) -> Iterator[np.ndarray]:
    """Halve the `sites` across their widest direction, until they are few enough."""
    if len(sites) <= (MAX_TOGETHER if len(sites) == len(points) else MAX_IN_PATCH):
        yield sites
        return
    order = np.argsort(points[sites, points[sites].std(axis=0).argmax()])
    for half in np.array_split(sites[order], 2):
        yield from _patches(points, half)
