"""The Kronecker stand-in for uneven site precisions, and the log-determinant that it gives."""

import math
from collections.abc import Sequence

import numpy as np

from inftucker.ops import _inner

_LEAST_EXCESS = 0.005  # share of fibres that must be empty, beyond chance, to be given their due
_NUDGE = 1e-3  # of a logarithm, to measure a slope


class Level:
    """Finds the `value` ω for which ω ⊗wₖ tells as much about the tensor as the true W does.

    W′ = W/⊗wₖ is taken to be scattered at random. With g = mean(ωL/(1+ωL)) the share of values
    that the data determine, and v = g/((1−g) ω), ω then solves mean(W′v/(1+W′v)) = g.

    Wholly empty fibres along one `fibre_mode` are not scattered: they hide the same places in
    every eigen-direction j of that mode. If a share p of the fibres has data, direction j gets
    the precision ω rⱼ, where rⱼ = (p − gⱼ)/(1 − gⱼ) is the equation above for a mask alone.
    """

    def __init__(self, precision: np.ndarray) -> None:
        self._precision = precision
        self._tolerance = 1e-2 if precision.dtype == np.float32 else 1e-11
        self._share = 1.0  # ω over the mean of W′
        self._log_discounts = np.zeros(0)
        observed, modes = precision > 0, range(precision.ndim)
        filled = [np.asarray(observed.any(axis=k, keepdims=True)) for k in modes]
        lengths = [
            int(np.count_nonzero(filled[k - 1].any(axis=tuple(j for j in modes if j != k))))
            for k in modes
        ]
        self._n_active = max(math.prod(lengths), 1)
        shares = [np.count_nonzero(f) * n / self._n_active for f, n in zip(filled, lengths)]
        gaps = 1 - np.count_nonzero(observed) / self._n_active
        excess = [1 - share - gaps**n for share, n in zip(shares, lengths)]
        k = int(np.argmax(excess))
        self.fibre_mode = k if excess[k] > _LEAST_EXCESS else None
        self.filled, self._filled_share = filled[k], 1.0 if self.fibre_mode is None else shares[k]
        self._n_fibres = self._n_active / max(lengths[k], 1)
        self._count = self._n_active * self._filled_share  # cells among which W′ is scattered

    def fit(self, eigenvalues: Sequence[np.ndarray], balances: Sequence[np.ndarray]) -> None:
        """Set `value`, `mean` (of W′), `n_effective` and `spectrum` (L, times r if any)."""
        self._eigenvalues, self._balances = eigenvalues, balances
        self._unbalance = _inner.Spectrum(
            [np.divide(1, w, out=np.zeros_like(w), where=w > 0) for w in balances]
        )
        self.mean = self._unbalance.margins(1.0, self._precision)[0].sum() / self._n_active
        if self.fibre_mode is None:
            self.spectrum = _inner.Spectrum(eigenvalues)
        for _ in range(100):
            self.value = self._share * self.mean / self._filled_share
            change = 0.0 if self.fibre_mode is None else self._improve_discounts(self.fibre_mode)
            moved = min(self._share * math.exp(self._newton_step()), 1.0)
            if max(change, abs(moved / self._share - 1)) < self._tolerance:
                break
            self._share = moved

    def _newton_step(self) -> float:
        """In log ω, on the logits of the equation's two sides."""
        count = self._count
        self.n_effective, growth = self.spectrum.shrinkage(self.value)
        known = min(max(self.n_effective, 1e-100), count * (1 - 1e-12))
        self._cavity = known / ((count - known) * self.value)
        seen, seen_growth = self._unbalance.shrinkage(self._cavity, self._precision)
        seen = min(max(seen, 1e-100), count * (1 - 1e-12))
        rate = growth * count / (known * (count - known))
        seen_rate = seen_growth * count / (seen * (count - seen))
        gap = math.log(seen / known * (count - known) / (count - seen))
        return min(max(gap / max(rate + seen_rate * (1 - rate), 1e-3), -2), 2)

    def _improve_discounts(self, k: int) -> float:
        """One Newton step in each log rⱼ, on g + r (1 − g) = p. Return the longest."""
        if len(self._log_discounts) != len(self._eigenvalues[k]):
            self._log_discounts = np.full(len(self._eigenvalues[k]), math.log(self._filled_share))
        sides = []
        for nudge in (_NUDGE, 0.0):
            discounts = np.exp(self._log_discounts + nudge)
            known = (
                self._discounted(k, discounts).margins(self.value, shrunk=True)[k] / self._n_fibres
            )
            sides.append(known + discounts * (1 - known))
        step = np.clip(
            (self._filled_share - sides[1]) * _NUDGE / np.maximum(sides[0] - sides[1], 1e-14), -2, 2
        )
        self._log_discounts += step
        self.spectrum = self._discounted(k, np.exp(self._log_discounts))
        return float(np.abs(step).max())

    def _discounted(self, k: int, discounts: np.ndarray) -> _inner.Spectrum:
        return _inner.Spectrum(
            [e * discounts if j == k else e for j, e in enumerate(self._eigenvalues)]
        )

    def log_determinant(self) -> float:
        """Return log|I + ΣW|: exact if W′ is constant, and otherwise close."""
        total = self.spectrum.log_determinant(self.value)
        total += self._unbalance.log_determinant(self._cavity, self._precision)
        total -= self._count * math.log1p(self.value * self._cavity)
        if self.fibre_mode is not None:
            known = self.spectrum.margins(self.value, shrunk=True)[self.fibre_mode] / self._n_fibres
            seen = np.log1p(known / ((1 - known) * np.exp(self._log_discounts)))
            total += self._n_fibres * float(np.sum(self._filled_share * seen + np.log1p(-known)))
        return total

    def variances(self, vectors: Sequence[np.ndarray], work: np.ndarray, out: np.ndarray) -> None:
        """Write each cell's variance if W were ω ⊗wₖ, and 0 on the empty fibres."""
        squares, k = [np.square(matrix) for matrix in vectors], self.fibre_mode
        self.spectrum.fill(self.value, work)
        if k is None:
            _inner.product(work, squares, out)
            return
        # In each direction of the fibre mode, swap the stand-in's site for the fibre's own.
        partial = _inner.product(work, [None if j == k else m for j, m in enumerate(squares)])
        own = [self._eigenvalues[k] if j == k else w for j, w in enumerate(self._balances)]
        sites, filled = np.zeros_like(partial), np.broadcast_to(self.filled, partial.shape)
        _inner.add_scaled(
            sites, _inner.Spectrum(own), self.value, filled.astype(partial.dtype, order="C")
        )
        own[k] = own[k] * np.exp(self._log_discounts)
        state = sites, partial, sites, sites, _inner.Spectrum(own).pair(self.value)
        _inner.posterior_variance(state, partial)
        _inner.mode_product(partial, squares[k], k, out)
