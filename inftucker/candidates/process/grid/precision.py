"""The precision matrix of a grid with the same Gaussian noise on every cell."""

from functools import cached_property

import numpy as np

from inftucker.candidates.process.grid.system import System
from inftucker.ops import _inner

_PIECE = 2**16  # cells


def times_normals(tensor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Multiply each cell of a C-ordered `tensor` by a normal draw, with no second tensor."""
    for piece in np.split(tensor.reshape(-1), range(_PIECE, tensor.size, _PIECE)):
        piece *= rng.standard_normal(len(piece), tensor.dtype)
    return tensor


class KroneckerPrecision:
    """Q = σ² (Σ + σ²I)⁻¹ = V diag(q) Vᵀ on the entities that have data, with q = 1/(1 + L/σ²)."""

    def __init__(self, system: System, site_precision: float) -> None:
        prior, self._shape = system.prior, system.precision.shape
        self.bases = [
            np.multiply(
                basis.duals, np.sqrt(basis.eigenvalues).astype(system.dtype), dtype=system.dtype
            )
            for basis in prior.bases
        ]
        self.weights = prior.spectrum.fill(site_precision, np.empty(system.shape, system.dtype))

    @cached_property
    def _chain(self) -> _inner.Chain:
        return _inner.chain(self._shape, self.bases, weighted=True)

    def multiply(self, tensor: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self._chain(tensor, self.weights, out)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        deviates = times_normals(np.sqrt(self.weights), rng)
        return _inner.product(deviates, self.bases, deviates)

    def diagonal(self) -> np.ndarray:
        return _inner.product(self.weights, [np.square(basis) for basis in self.bases])

    def fibres(self, mode: int, turned: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The `turned` mode stays in its eigenbasis, and numbers the fibres fastest."""
        kept = [mode] if turned is None else [turned, mode]
        squares = [None if k in kept else np.square(basis) for k, basis in enumerate(self.bases)]
        table = np.moveaxis(_inner.product(self.weights, squares), kept, range(-len(kept), 0))
        return np.ascontiguousarray(table), np.ascontiguousarray(self.bases[mode])
