"""The latent tensor's mean and variance at listed cells."""

import math
from collections.abc import Sequence

import numpy as np

from inftucker.engines.entries.projection import Projection
from inftucker.ops import _inner
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, CORE, Parameters

_SIGNS = np.array([1.0, 1.0, -1.0])  # of the three products of norms in a variance


class Cells:
    """The `mean` and `variance` at (n, K) `indices`, in their order, for given parameters."""

    def __init__(self, modes: Sequence[Mode], parameters: Parameters, indices: np.ndarray) -> None:
        self._parameters, self._amplitude = parameters, math.exp(parameters[AMPLITUDE])
        self._projections, self._entities = [], []
        for mode, column in zip(modes, indices.T):
            rows, entities = _distinct(column, len(mode.features))
            self._projections.append(Projection(mode, parameters, rows))
            self._entities.append(entities)
        # The lead mode costs a matrix product per entity, and the rest a slab per cell.
        shapes = [projection.features.shape for projection in self._projections]
        self._lead = int(np.argmin([n / 4 + len(indices) / width for n, width in shapes]))
        self._rest = [k for k in range(len(modes)) if k != self._lead]
        lead_entities = self._entities[self._lead]
        self._order = np.argsort(
            lead_entities.astype(np.min_scalar_type(shapes[self._lead][0])), kind="stable"
        )
        self.mean = self.contract(parameters[CORE])
        self._norms = [p.norms.take(e, axis=1) for p, e in zip(self._projections, self._entities)]
        self._products = math.prod(self._norms, start=self._amplitude * _SIGNS[:, None])
        self.variance = np.maximum(self._products.sum(axis=0), 1e-100)

    @property
    def residual_variance(self) -> np.ndarray:
        """The part of the variance that the inducing points do not carry."""
        return np.maximum(self._products[1] + self._products[2], 0)

    def contract(self, core: np.ndarray) -> np.ndarray:
        """Return √a core ×ₖ φₖ at each cell."""
        lead_features = self._projections[self._lead].features
        self._core = np.moveaxis(core, self._lead, 0).reshape(
            lead_features.shape[1], -1
        ) * math.sqrt(self._amplitude)
        self._cells = _inner.cells(
            _inner.product(np.ascontiguousarray(self._core), [lead_features, None]),
            self._entities[self._lead][self._order],
            [self._projections[k].features for k in self._rest],
            [self._entities[k][self._order] for k in self._rest],
        )
        values = np.empty(len(self._order))
        values[self._order] = self._cells.values()
        return values

    def pull_back(self, by_mean: np.ndarray, by_variance: np.ndarray) -> Parameters:
        """Turn gradients by the means and variances into one by the parameters.

        Each mode's factors get a gradient for the entities in ``("rows", mode)`` only.
        """
        by_slabs, by_rest = self._cells.gradients(by_mean[self._order])
        by_features = dict(zip(self._rest, by_rest)) | {self._lead: by_slabs @ self._core.T}
        by_core = self._projections[self._lead].features.T @ by_slabs * math.sqrt(self._amplitude)
        moved_shape = np.moveaxis(self._parameters[CORE], self._lead, 0).shape
        gradient: Parameters = {
            CORE: np.moveaxis(by_core.reshape(moved_shape), 0, self._lead),
            AMPLITUDE: np.asarray(by_mean @ self.mean / 2 + by_variance @ self.variance),
        }
        shares = self._products * by_variance
        for k, (projection, entities) in enumerate(zip(self._projections, self._entities)):
            sums = [np.bincount(entities, share, len(projection.features)) for share in shares]
            gradient |= projection.pull_back(by_features[k], np.array(sums) / projection.norms)
            gradient["rows", k] = projection.rows
        return gradient


def _distinct(column: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the entities that occur, and each cell's position among them."""
    if length > 16 * len(column):
        return np.unique(column, return_inverse=True)
    occurs = np.zeros(length, bool)
    occurs[column] = True
    rows = np.flatnonzero(occurs)
    positions = np.empty(length, np.int64)
    positions[rows] = np.arange(len(rows))
    return rows, positions[column]
