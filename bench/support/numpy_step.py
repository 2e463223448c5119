"""One step of the entries engine in plain NumPy: minus the bound, and its whole gradient.

Both forms take variances from per-entity scalars, and cover three modes, Gaussian noise and "rbf".
The *grouped* form is the engine's own algorithm: features are computed once per entity, and the
core is contracted once per entity of the shortest mode. The *per-cell* form is the usual way to
vectorise the formulas: one row of features, and one contraction of the core, for each cell.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from inftucker.candidates.process.entries.projection import JITTER
from inftucker.prior.parameters import AMPLITUDE, CORE, NOISE, Parameters

PullBack = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _covariance(left: np.ndarray, right: np.ndarray, gamma: float) -> tuple[np.ndarray, PullBack]:
    """The matrix, and the map from a gradient by it to those by left and right."""
    squares = _row_norms(left)[:, None] + _row_norms(right) - 2 * left @ right.T
    matrix = np.exp(-gamma * squares)

    def pull_back(by_matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        radial = by_matrix * matrix * (-2 * gamma)
        return (
            radial.sum(axis=1)[:, None] * left - radial @ right,
            radial.sum(axis=0)[:, None] * right - radial.T @ left,
        )

    return matrix, pull_back


class _Mode:
    """The `features` of the entities in a batch, and the three `norms` behind their variances."""

    def __init__(
        self, parameters: Parameters, k: int, column: np.ndarray, gamma: float, grouped: bool
    ) -> None:
        self.k, self.shape = k, parameters["factors", k].shape
        self.grouped, self.rows, self.entities = grouped, column, slice(None)
        if grouped:
            self.rows, self.entities = np.unique(column, return_inverse=True)
        self.points, inducing = parameters["factors", k][self.rows], parameters["inducing", k]
        among, self.pull_among = _covariance(inducing, inducing, gamma)
        between, self.pull_between = _covariance(self.points, inducing, gamma)
        among = among + JITTER * np.eye(len(among))
        self.whitening = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(among), lower=True)[0]
        self.features = between @ self.whitening.T
        stored = parameters["core_root", k]
        self.root = np.tril(stored, -1) + np.diag(np.exp(np.diag(stored)))
        self.spread = self.features @ self.root
        self.norms = np.array(
            [_row_norms(self.spread), np.ones(len(self.rows)), _row_norms(self.features)]
        )

    def gather(self, by_cell: np.ndarray) -> np.ndarray:
        """Sum rows, one per cell, into one per entity."""
        return _summing(self.entities, len(self.rows)) @ by_cell if self.grouped else by_cell

    def pull_back(self, by_features: np.ndarray, by_norms: np.ndarray) -> Parameters:
        by_spread = 2 * by_norms[0, :, None] * self.spread
        by_root = np.tril(self.features.T @ by_spread)
        by_root.flat[:: len(by_root) + 1] *= np.diag(self.root)
        by_features = by_features + by_spread @ self.root.T
        by_features += 2 * by_norms[2, :, None] * self.features
        lower = -np.tril(by_features.T @ self.features)
        lower.flat[:: len(lower) + 1] /= 2
        by_among = self.whitening.T @ lower @ self.whitening
        among, between = self.pull_among(by_among), self.pull_between(by_features @ self.whitening)
        by_factors = _summing(self.rows, self.shape[0]) @ between[0]
        return {
            ("factors", self.k): by_factors,
            ("inducing", self.k): among[0] + among[1] + between[1],
            ("core_root", self.k): by_root,
        }


def _row_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _summing(groups: np.ndarray, n_groups: int) -> scipy.sparse.csc_array:
    n = len(groups)
    return scipy.sparse.csc_array((np.ones(n), groups, np.arange(n + 1)), shape=(n_groups, n))


def step(
    parameters: Parameters,
    indices: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    gamma: float,
    block: int,
    grouped: bool,
) -> tuple[float, Parameters]:
    """Evaluate one weighted batch of standardised values, `block` cells at a time."""
    axes = np.argsort([len(parameters["factors", k]) for k in range(3)]).tolist()
    order = np.argsort(indices[:, axes[0]])
    indices, y, weights = indices[order], y[order], weights[order]
    lead, second, third = modes = [
        _Mode(parameters, k, indices[:, k], gamma, grouped) for k in axes
    ]
    amplitude, precision = math.exp(parameters[AMPLITUDE]), math.exp(-2 * parameters[NOISE][0])
    core = parameters[CORE].transpose(axes) * math.sqrt(amplitude)
    flat_core = core.reshape(len(core), -1)
    slabs = (lead.features @ flat_core).reshape(-1, *core.shape[1:])

    left, right = second.features[second.entities], third.features[third.entities]
    mean, by_left, by_right = np.empty(len(y)), np.empty_like(left), np.empty_like(right)
    for start in range(0, len(y), block):
        part = slice(start, start + block)
        own = slabs[lead.entities[part]] if grouped else slabs[part]
        by_left[part] = (own @ right[part, :, None])[..., 0]
        by_right[part] = (left[part, None] @ own)[:, 0]
        mean[part] = np.einsum("ij,ij->i", by_left[part], left[part])
    by_mean = weights * precision * (mean - y)
    pulled = by_mean[:, None] * left
    if grouped:
        by_slabs = np.empty_like(slabs)
        edges = np.searchsorted(lead.entities, np.arange(len(slabs) + 1)).tolist()
        for out, start, stop in zip(by_slabs, edges, edges[1:]):
            np.matmul(pulled[start:stop].T, right[start:stop], out=out)
    else:
        by_slabs = np.einsum("ij,ik->ijk", pulled, right)
    by_slabs = by_slabs.reshape(len(slabs), -1)

    signs = np.array([[amplitude], [amplitude], [-amplitude]])
    products = math.prod((mode.norms[:, mode.entities] for mode in modes), start=signs)
    variance, by_variance = products.sum(axis=0), 0.5 * precision * weights
    misfit = ((y - mean) ** 2 + variance) * precision
    value = 0.5 * weights @ (misfit - math.log(precision / (2 * math.pi)))
    by_core = (lead.features.T @ by_slabs).reshape(core.shape) * math.sqrt(amplitude)
    gradient: Parameters = {
        CORE: by_core.transpose(np.argsort(axes)),
        AMPLITUDE: np.asarray(by_mean @ mean / 2 + by_variance @ variance),
        NOISE: np.array([weights @ (1 - misfit)]),
    }
    by_features = (
        by_slabs @ flat_core.T,
        second.gather(by_mean[:, None] * by_left),
        third.gather(by_mean[:, None] * by_right),
    )
    shares = np.ascontiguousarray((products * by_variance).T)
    for mode, by_own in zip(modes, by_features):
        gradient |= mode.pull_back(by_own, mode.gather(shares).T / mode.norms)
    return float(value + _add_divergence(parameters[CORE], modes, gradient)), gradient


def _add_divergence(core: np.ndarray, modes: list[_Mode], gradient: Parameters) -> float:
    """Return KL(q(C) ‖ N(0, I)), and add its gradient to `gradient`."""
    traces = [np.vdot(mode.root, mode.root) for mode in modes]
    value = 0.5 * (np.vdot(core, core) + math.prod(traces) - core.size)
    gradient[CORE] += core
    for mode, trace in zip(modes, traces):
        copies, diagonal = core.size / len(mode.root), np.diag(mode.root)
        value -= copies * np.log(diagonal).sum()
        by_root = math.prod(traces) / trace * mode.root
        np.fill_diagonal(by_root, np.diag(by_root) * diagonal - copies)
        gradient["core_root", mode.k] += by_root
    return value
