"""The candidate for entities with places: kriging of each moment over the sites."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from inftucker.candidates import limits
from inftucker.candidates.base import Arrays, Fit, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.plain import Filled, Plain
from inftucker.candidates.rows.table import Normal, Table
from inftucker.inference.progress import Progress

MIN_SITES, MAX_SITES, MAX_FEATURES = 6, 400, 8
_REACHES, _NUGGETS, _LINES = (0.5, 1.5, 5.0), (0.003, 0.03, 0.15, 0.6), (0.01, 0.5, 100.0, 1e4)
_COMMON = 10.0  # the variance of what all sites share, in that of the kernel
_JUDGED_MOMENTS = 60


@dataclass(frozen=True)
class Sites(Plain):
    """Each entity of `mode` has a level, and departures from it. Both are kriged over its features.

    The covariance is an exponential of the distance, a line in each feature, and a constant.
    What it has learned starts as the features.
    """

    method = "sites"

    mode: int

    def describe(self, task: Task) -> str:
        return f"kriging over {task.mode_names[self.mode]}"

    def obstacle(self, task: Task) -> str | None:
        count, width = task.features[self.mode].shape
        if not MIN_SITES <= count <= MAX_SITES or width > MAX_FEATURES:
            return f"{count:,} sites with {width:,} features"
        return limits.obstacle_to_plain(task)

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        return super().fit(task, rng, progress, {"features": task.features[self.mode]})

    def fill_more(self, data: Gappy, learned: Arrays, mode: int, n_old: int) -> Filled:
        new = [learned["new_features"]] * (mode == self.mode)
        return self.fill(data, {"features": np.vstack([learned["features"], *new])})

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        assert earlier is not None
        features, moved = earlier["features"], np.moveaxis(data.values, self.mode, -1)
        values = moved.reshape(-1, len(features))
        known = ~np.isnan(values)
        seen, levels = known.any(axis=0), np.zeros(len(features))
        for _ in range(4):  # a site's level must not depend on when it was measured
            common = np.nansum(values - levels, axis=1) / np.maximum(known.sum(axis=1), 1)
            levels = np.nansum(values - common[:, None], axis=0) / np.maximum(known.sum(axis=0), 1)
        levels, doubts = _kriged(features, np.where(seen, levels, np.nan)[None])
        mean, variance = _kriged(features, values - levels - common[:, None])
        moments = mean + levels + common[:, None], variance + doubts
        mean, variance = (np.moveaxis(x.reshape(moved.shape), -1, self.mode) for x in moments)
        return Filled(mean, variance, {"features": features})


def _kriged(features: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill (moments, sites) `values`, with the covariance under which they are likeliest.

    The distance is over the first two features, or over all.
    """
    missing = np.isnan(values)
    seen, rows = ~missing.all(axis=0), np.flatnonzero(~missing.all(axis=1))
    if np.count_nonzero(seen) < 2:
        return np.nan_to_num(values), missing * 1.0
    # To judge by, the gaps of sites that have values are taken as 0, the usual departure.
    judged = np.nan_to_num(values[rows[:: len(rows) // _JUDGED_MOMENTS + 1]][:, seen])
    judged, count = judged - judged.mean(axis=1, keepdims=True), np.count_nonzero(seen)
    best, lines = (np.inf, np.eye(len(features)), 1.0), features @ features.T
    for width, reach in product({2, features.shape[1]}, _REACHES):
        near = np.exp(-cdist(features[:, :width], features[:, :width]) / reach) + _COMMON
        for line in _LINES:
            own = features[:, width:] @ features[:, width:].T if line > 1 else lines
            if line > 1 and width == features.shape[1]:
                continue
            sizes, axes = np.linalg.eigh((near + line * own)[np.ix_(seen, seen)])
            squares = np.mean((judged @ axes) ** 2, axis=0)
            for nugget in _NUGGETS:
                size = np.sum(squares / (sizes + nugget)) / (count - 1) + 1e-12
                if (loss := np.log(sizes + nugget).sum() + (count - 1) * np.log(size)) < best[0]:
                    best = loss, near + line * own + nugget * np.eye(len(near)), size
    normal = Normal(np.zeros(len(features)), np.full(len(features), best[2] ** 0.5), best[1])
    mean, variance = Table(np.nan_to_num(values), missing).moments(normal)
    return np.where(missing, mean, values), variance * missing
