"""The trend of a scene: a tilt, and a regression on other scenes of the same ground."""

import numpy as np

MAX_OTHERS, MAX_CELLS = 30, 4000  # in one regression
RIDGE, TILT_RIDGE, PRIOR_CELLS = 0.005, 0.01, 30.0  # the first two are per cell
_LEAST_COVER = 0.03


def trends(planes: np.ndarray, missing: np.ndarray, whole: np.ndarray | None = None) -> np.ndarray:
    """Return a trend for each of the `planes`, fitted to its cells that are not `missing`.

    Given a first guess of the `whole` planes, the ones most like it are predictors too. One that
    has gaps where this one has counts for less.
    """
    down, across = np.meshgrid(*(np.linspace(-1, 1, n) for n in planes.shape[1:]), indexing="ij")
    tilt = np.array([np.ones(down.size), down.ravel(), across.ravel()])
    values, gaps = planes.reshape(len(planes), -1), missing.reshape(len(planes), -1)
    others, found = np.zeros((0, down.size)), np.zeros(values.shape)
    if whole is not None:
        others = whole.reshape(values.shape) - whole.mean(axis=(1, 2))[:, None]
        others /= others.std(axis=1, keepdims=True) + 1e-9
    for i in np.flatnonzero(~gaps.all(axis=1)):
        cells = np.flatnonzero(~gaps[i])
        cells = cells[:: len(cells) // MAX_CELLS + 1]
        near = np.arange(len(others))
        if len(others) > MAX_OTHERS:
            likeness = np.abs(others[:, cells] @ (values[i, cells] - values[i, cells].mean()))
            near = np.argsort(-likeness)[:MAX_OTHERS]
        near = near[near != i]
        cover = (np.sum(gaps[i] & ~gaps[near], axis=1) + 1) / (np.sum(gaps[i]) + 1)
        ridges = (RIDGE * len(cells) + PRIOR_CELLS) / np.maximum(cover, _LEAST_COVER) ** 2
        ridges = np.r_[1e-6, [TILT_RIDGE * len(cells) + 1] * 2, ridges]
        design = np.vstack([tilt, others[near]])
        own = design[:, cells]
        found[i] = np.linalg.solve(own @ own.T + np.diag(ridges), own @ values[i, cells]) @ design
    return found.reshape(planes.shape)
