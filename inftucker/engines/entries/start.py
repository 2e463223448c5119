"""Starting points from sums over the entries, which work wherever the entries are."""

import numpy as np

from inftucker.engines.entries.partition import Partition, Source
from inftucker.engines.start import normalised
from inftucker.likelihoods import NoiseModel
from inftucker.ops import _steps

_SKETCH_WIDTH = 128
_SKETCH_CELLS = 2**23


def sketched_factors(
    source: Source,
    noise: NoiseModel,
    has_zeros: bool,
    mode: int,
    degrees: np.ndarray,
    rank: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return each entity's mean value, then principal components of a sketch of the unfolding."""
    width = max(min(_SKETCH_WIDTH, _SKETCH_CELLS // len(degrees)), rank, 1)
    parts = source.map(_sketch, noise, has_zeros, mode, len(degrees), width)
    totals, sketch = (sum(arrays) for arrays in zip(*parts))
    if has_zeros:  # totals are heavy-tailed then, and would leave most entities in one spot
        level = np.arcsinh(totals / (np.abs(totals).mean() or 1) * 2)
        sketch /= np.sqrt(degrees + 1.0)[:, None]
    else:
        level = totals / (degrees + 1.0)
        sketch /= degrees[:, None] + 1.0
    known = (degrees > 0) | has_zeros
    level = np.where(known, level - level[known].mean(), 0)
    level /= level[known].std() or 1
    sketch[known] -= sketch[known].mean(axis=0)
    sketch -= np.outer(level, level @ sketch / known.sum())
    components = sketch @ np.linalg.eigh(sketch.T @ sketch)[1][:, ::-1][:, :rank]
    components /= np.sqrt(np.sum(components**2) / known.sum()) + 1e-9
    return normalised(np.column_stack([level, components]), rank, known, rng)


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
    for _ in range(count):
        chances = weights * (distances + 1e-12)
        chosen.append(rng.choice(len(points), p=chances / chances.sum()))
        distances = np.minimum(distances, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
    return points[chosen]
