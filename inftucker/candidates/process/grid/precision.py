"""The precision matrix of a grid with the same Gaussian noise on every cell."""

from functools import cached_property

import numpy as np

from inftucker.candidates.process.grid.basis import LowRankBasis
from inftucker.candidates.process.grid.system import Solution, System
from inftucker.data.observations import along
from inftucker.ops import _inner


class KroneckerPrecision:
    """Q = σ² (Σ + σ²I)⁻¹ = V diag(q) Vᵀ on the entities that have data, with q = 1/(1 + L/σ²)."""

    def __init__(self, system: System, site_precision: float) -> None:
        self._system, self._shape, self._site = system, system.precision.shape, site_precision
        self.weights = system.prior.spectrum.fill(
            site_precision, np.empty(system.shape, system.dtype)
        )

    def _basis(self, mode: int) -> np.ndarray:
        own, dtype = self._system.prior.bases[mode], self._system.dtype
        return np.multiply(own.duals, np.sqrt(own.eigenvalues).astype(dtype), dtype=dtype)

    @cached_property
    def bases(self) -> list[np.ndarray]:
        return [self._basis(k) for k in range(len(self._shape))]

    def solution(self, filled: np.ndarray, converged: bool) -> Solution:
        """Return the posterior mean, given every cell. That uses the `weights` up."""
        # In the eigenbasis the data are c, the residuals q c, and the coefficients √L q c/σ².
        system, residuals = self._system, _inner.product(filled, [own.T for own in self.bases])
        coefficients, misfit = self._filtered(residuals, self.weights, system.prior.roots)
        return Solution(
            system, coefficients, lambda: system.to_cells(coefficients), converged, misfit
        )

    def _filtered(
        self, data: np.ndarray, weights: np.ndarray, roots: _inner.Spectrum
    ) -> tuple[np.ndarray, float]:
        """The coefficients, in the array of the `weights`, and the misfit."""
        _inner.multiply(data, data, weights)
        weights.fill(0)
        _inner.add_scaled(weights, roots, self._site, data)
        return weights, self._site * _inner.rescale(data, 1.0, data)

    @cached_property
    def _chain(self) -> _inner.Chain:
        return _inner.chain(self._shape, self.bases, weighted=True)

    def multiply(self, tensor: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self._chain(tensor, self.weights, out)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        deviates = _inner.times_normals(np.sqrt(self.weights), rng)
        return _inner.product(deviates, self.bases, deviates)

    def diagonal(self) -> np.ndarray:
        return _inner.product(self.weights, [np.square(basis) for basis in self.bases])

    def fibres(self, mode: int, turned: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The `turned` mode stays in its eigenbasis, and numbers the fibres fastest."""
        kept = [mode] if turned is None else [turned, mode]
        squares = [None if k in kept else np.square(basis) for k, basis in enumerate(self.bases)]
        table = np.moveaxis(_inner.product(self.weights, squares), kept, range(-len(kept), 0))
        return np.ascontiguousarray(table), np.ascontiguousarray(self.bases[mode])


class LowRankPrecision(KroneckerPrecision):
    """The same, where one `mode` has a `LowRankBasis` with the leading columns U.

    Its shared columns all have one weight q₀, so along that mode Q is q₀ I + U (q − q₀) Uᵀ.
    """

    def __init__(self, system: System, site_precision: float, mode: int) -> None:
        super().__init__(system, site_precision)
        basis, modes = system.prior.bases[mode], range(len(self._shape))
        assert isinstance(basis, LowRankBasis)
        self._mode, self._low_rank = mode, basis
        self._leading = leading = basis.leading.astype(system.dtype, copy=False)
        self._floor = self.weights.take([0], mode)
        self._excess = np.split(self.weights, [basis.n_shared], mode)[1] - self._floor
        others = [None if k == mode else self._basis(k) for k in modes]
        self._there = _inner.chain(self._shape, [own if own is None else own.T for own in others])
        self._back = _inner.chain(self._shape, others)
        self._down = _inner.chain(self._shape, [leading.T if k == mode else None for k in modes])
        self._up = _inner.chain(self._excess.shape, [leading if k == mode else None for k in modes])

    def multiply(self, tensor: np.ndarray, out: np.ndarray) -> np.ndarray:
        turned = self._there(tensor, None, out)
        leading = self._down(turned)
        leading *= self._excess
        turned *= self._floor
        turned += self._up(leading)
        return self._back(turned, None, out)

    def solution(self, filled: np.ndarray, converged: bool) -> Solution:
        system, k, basis = self._system, self._mode, self._low_rank
        rest, length = self._there(filled), self._shape[k]
        leading = self._down(rest)
        rest -= self._up(leading)
        values = list(system.prior.eigenvalues)
        values[k] = np.append(np.full(length, values[k][0]), values[k][basis.n_shared :])
        data, spectrum = np.concatenate([rest, leading], k), _inner.Spectrum(values)
        weights = spectrum.fill(self._site, np.empty_like(data))
        roots = _inner.Spectrum([np.sqrt(own) for own in values])
        coefficients, misfit = self._filtered(data, weights, roots)

        def mean() -> np.ndarray:
            scales = along(np.sqrt(values[k]).astype(system.dtype), k, len(values))
            rest, leading = np.split(coefficients * scales, [length], k)
            summed, prior = (
                rest + _inner.mode_product(leading.copy(), self._leading, k),
                system.prior,
            )
            others = [
                None if j == k else own.vectors * prior.share for j, own in enumerate(prior.bases)
            ]
            return _inner.product(summed, others)

        return Solution(system, coefficients, mean, converged, misfit, k)


def precision_of(system: System, site_precision: float) -> KroneckerPrecision:
    """Return the form of Q that is quickest to multiply by."""
    modes = [k for k, own in enumerate(system.prior.bases) if isinstance(own, LowRankBasis)]
    if not modes:
        return KroneckerPrecision(system, site_precision)
    return LowRankPrecision(system, site_precision, max(modes, key=system.shape.__getitem__))
