"""Starting points from sums over the entries, which work wherever the entries are."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from inftucker.candidates.process.entries.partition import LocalSource, Partition, Source
from inftucker.candidates.process.start import normalised
from inftucker.likelihoods import NoiseModel
from inftucker.ops import _steps
from inftucker.ops._threads import side_by_side

_SKETCH_WIDTH = 128
_SKETCH_CELLS = 2**23


def sketched_factors(
    source: Source,
    noise: NoiseModel,
    has_zeros: bool,
    degrees: Sequence[np.ndarray],
    ranks: Sequence[int],
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Return for each mode its entities' mean values, then principal components of a sketch."""

    def components(mode: int) -> np.ndarray:
        length = len(degrees[mode])
        width = max(min(_SKETCH_WIDTH, _SKETCH_CELLS // length), ranks[mode], 1)
        parts = source.map(_sketch, noise, has_zeros, mode, length, width)
        totals, sketch = (reduce(np.add, arrays) for arrays in zip(*parts))
        return _components(totals, sketch, has_zeros, degrees[mode], ranks[mode])

    size = _SKETCH_WIDTH * max(map(len, degrees)) if isinstance(source, LocalSource) else 0
    return [
        normalised(found, rank, (own > 0) | has_zeros, rng)
        for found, rank, own in zip(
            side_by_side(components, range(len(ranks)), size), ranks, degrees
        )
    ]


def _components(
    totals: np.ndarray, sketch: np.ndarray, has_zeros: bool, degrees: np.ndarray, rank: int
) -> np.ndarray:
    if has_zeros:  # totals are heavy-tailed then, and would leave most entities in one spot
        level = np.arcsinh(totals / (np.abs(totals).mean() or 1) * 2)
        sketch /= np.sqrt(degrees + 1.0)[:, None]
    else:
        level = totals / (degrees + 1.0)
        sketch /= degrees[:, None] + 1.0
    known = (degrees > 0) | has_zeros
    level = np.where(known, level - level[known].mean(), 0)
    level /= level[known].std() or 1
    removed = np.array([known, level])  # the mean and the level, which are orthogonal
    sketch -= removed.T @ (removed @ sketch / known.sum())
    components = sketch @ np.linalg.eigh(sketch.T @ sketch)[1][:, ::-1][:, :rank]
    components /= np.sqrt(np.sum(components**2) / known.sum()) + 1e-9
    return np.column_stack([level, components])


def _sketch(
    partition: Partition, noise: NoiseModel, has_zeros: bool, mode: int, length: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The row sums of the unfolding, and its columns hashed, with random signs, into `width`."""
    values = noise.pilot(noise.encode(partition.values))
    if has_zeros:
        values = values - noise.pilot(noise.encode(np.zeros(1)))
    values = np.ascontiguousarray(values, np.float64)
    return _steps.sketch(partition.indices, values, mode, length, width)


def inducing_points(
    points: np.ndarray, degrees: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Pick `count` points that lie apart and have much data, as k-means++ picks its seeds."""
    weights, distances, chosen = degrees + 0.1, np.full(len(points), 1e6), []
    columns = np.ascontiguousarray(points.T)
    for _ in range(count):
        chances = weights * (distances + 1e-12)
        chosen.append(rng.choice(len(points), p=chances / chances.sum()))
        distances = np.minimum(distances, np.sum((columns - columns[:, chosen[-1:]]) ** 2, axis=0))
    return points[chosen]
