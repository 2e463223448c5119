"""LightGBM as an imputer: it predicts a cell from what is known around it."""

from collections.abc import Iterator

import numpy as np

_COPIES = 4
_MOST_TRAINING_CELLS = 200_000
_MOST_SERIES = 60  # of a mode, for a cell to see each of the others
_SETTINGS = {"learning_rate": 0.05, "num_leaves": 63, "verbosity": -1, "seed": 0}
_TREES = 400


def boosted_trees(cells: np.ndarray) -> np.ndarray:
    """Train on known cells under shifted copies of the gaps, and fill the gaps."""
    import lightgbm

    gaps, rng, inputs, targets = np.isnan(cells), np.random.default_rng(0), [], []
    for turn in range(_COPIES * cells.ndim):
        mode = turn % cells.ndim
        hidden = np.roll(gaps, rng.integers(1, cells.shape[mode]), mode) & ~gaps
        share = _MOST_TRAINING_CELLS / (_COPIES * cells.ndim) / max(hidden.sum(), 1)
        kept = hidden & (rng.random(cells.shape) < share)
        inputs.append(_features(np.where(hidden, np.nan, cells), kept))
        targets.append(cells[kept])
    training = lightgbm.Dataset(np.vstack(inputs), np.concatenate(targets))
    filled = cells.copy()
    filled[gaps] = lightgbm.train(_SETTINGS, training, _TREES).predict(_features(cells, gaps))
    return filled


def _features(cells: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    columns = [
        np.broadcast_to(column, cells.shape)[wanted]
        for mode in range(cells.ndim)
        for column in _along(cells, mode)
    ]
    return np.array(columns, np.float32).T


def _along(cells: np.ndarray, mode: int) -> Iterator[np.ndarray]:
    """A cell's place, its fibre's mean, and its nearest known neighbours with their distances."""
    length, known = cells.shape[mode], ~np.isnan(cells)
    steps = np.arange(length).reshape([-1 if k == mode else 1 for k in range(cells.ndim)])
    yield steps
    counts = known.sum(mode, keepdims=True)
    yield np.nansum(cells, mode, keepdims=True) / np.where(counts, counts, np.nan)
    before = np.maximum.accumulate(np.where(known, steps, 0), mode)
    flipped = np.flip(np.where(known, steps, length - 1), mode)
    after = np.flip(np.minimum.accumulate(flipped, mode), mode)
    left, right = (np.take_along_axis(cells, ends, mode) for ends in (before, after))
    yield from (left, right, steps - before, after - steps)
    yield left + (right - left) * (steps - before) / np.maximum(after - before, 1)
    if length <= _MOST_SERIES:
        yield from (cells.take([entity], mode) for entity in range(length))
