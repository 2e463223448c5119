"""The Kronecker stand-in for uneven site precisions, and the log-determinant that it gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inftucker.candidates.process.grid.prior import Prior
from inftucker.ops import _inner

_LEAST_EXCESS = 0.005  # share of fibres that must be empty, beyond chance, to be given their due
_NUDGE = 1e-3  # of a logarithm, to measure a slope


class Fibres(NamedTuple):
    """The fibres along one `mode`, of which some are wholly empty."""

    mode: int
    filled: np.ndarray  # whether each has data; it broadcasts against the tensor
    share: float  # that have data
    number: float
    log_discounts: np.ndarray  # log rⱼ


class Scatter:
    """W′ = W/⊗wₖ over the cells. If it is `even`, a count and a value stand for all but its 0s."""

    def __init__(self, precision: np.ndarray, prior: Prior, even: tuple[int, float] | None) -> None:
        self._cells, self._count = precision, 1
        if even is None:
            inverses = [np.divide(1, w, out=np.zeros_like(w), where=w > 0) for w in prior.balances]
            self._unbalance = _inner.Spectrum(inverses)
        else:
            self._count, self._cells = even[0], np.full((1, 1), even[1])
            self._unbalance = _inner.Spectrum([np.ones(1)] * 2)

    def total(self) -> float:
        return self._count * self._unbalance.margins(1.0, self._cells)[0].sum()

    def shrinkage(self, v: float) -> tuple[float, float]:
        """Σ W′v/(1 + W′v), and its derivative by log v."""
        total, growth = self._unbalance.shrinkage(v, self._cells)
        return self._count * total, self._count * growth

    def log_determinant(self, v: float) -> float:
        return self._count * self._unbalance.log_determinant(v, self._cells)


@dataclass(frozen=True)
class StandIn:
    """ω ⊗wₖ in place of W, for one prior and the sites as they were when it was fitted."""

    prior: Prior
    precision: np.ndarray  # W
    level: float  # ω
    mean_level: float  # of W/⊗wₖ
    n_effective: float  # the values that the data determine
    spectrum: _inner.Spectrum  # L, times r along the fibres' mode
    balance: _inner.Spectrum
    fibres: Fibres | None = None
    scatter: tuple[Scatter, float, float] | None = None  # W′, v, and the cells' count

    @classmethod
    def even(cls, prior: Prior, level: float, precision: np.ndarray) -> "StandIn":
        """Return the one with a given `level`."""
        count, balance = prior.spectrum.shrinkage(level)[0], _inner.Spectrum(prior.balances)
        return cls(prior, precision, level, level, count, prior.spectrum, balance)

    def log_determinant(self) -> float:
        """Return log|I + ΣW|: exact if W/⊗wₖ is constant, and otherwise close."""
        total, fibres = self.spectrum.log_determinant(self.level), self.fibres
        if self.scatter is not None:
            cells, cavity, count = self.scatter
            total += cells.log_determinant(cavity)
            total -= count * math.log1p(self.level * cavity)
        if fibres is not None:
            known = self.spectrum.margins(self.level, shrunk=True)[fibres.mode] / fibres.number
            seen = np.log1p(known / ((1 - known) * np.exp(fibres.log_discounts)))
            total += fibres.number * float(np.sum(fibres.share * seen + np.log1p(-known)))
        return total

    def variances(self, vectors: Sequence[np.ndarray]) -> np.ndarray:
        """Return each cell's variance if W were ω ⊗wₖ, and 0 on the empty fibres."""
        squares = [np.square(matrix) for matrix in vectors]
        work = self.spectrum.fill(self.level, np.empty(self.spectrum.shape, self.precision.dtype))
        if self.fibres is None:
            return _inner.product(work, squares)
        # In each direction of the fibre mode, swap the stand-in's site for the fibre's own.
        k, prior = self.fibres.mode, self.prior
        partial = _inner.product(work, [None if j == k else m for j, m in enumerate(squares)])
        own = [prior.eigenvalues[k] if j == k else w for j, w in enumerate(prior.balances)]
        sites, filled = np.zeros_like(partial), np.broadcast_to(self.fibres.filled, partial.shape)
        _inner.add_scaled(
            sites, _inner.Spectrum(own), self.level, filled.astype(partial.dtype, order="C")
        )
        own[k] = own[k] * np.exp(self.fibres.log_discounts)
        state = sites, partial, sites, sites, _inner.Spectrum(own).pair(self.level)
        _inner.posterior_variance(state, partial)
        return _inner.mode_product(partial, squares[k], k)


class Level:
    """Finds the ω for which ω ⊗wₖ tells as much about the tensor as the true W does.

    W′ = W/⊗wₖ is taken to be scattered at random. With g = mean(ωL/(1+ωL)) the share of values
    that the data determine, and v = g/((1−g) ω), ω then solves mean(W′v/(1+W′v)) = g.

    Wholly empty fibres along one `fibre_mode` are not scattered: they hide the same places in
    every eigen-direction j of that mode. If a share p of the fibres has data, direction j gets
    the precision ω rⱼ, where rⱼ = (p − gⱼ)/(1 − gⱼ) is the equation above for a mask alone.
    Each fit starts from the last one's ω and r.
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
        self._n_observed, self._first = int(np.count_nonzero(observed)), observed.argmax()
        self.gap_share = 1 - self._n_observed / self._n_active
        excess = [1 - share - self.gap_share**n for share, n in zip(shares, lengths)]
        k = int(np.argmax(excess))
        self.fibre_mode = k if excess[k] > _LEAST_EXCESS else None
        self.filled, self._filled_share = filled[k], 1.0 if self.fibre_mode is None else shares[k]
        self._n_fibres = self._n_active / max(lengths[k], 1)
        self._count = self._n_active * self._filled_share  # cells among which W′ is scattered

    def fit(self, prior: Prior, is_even: bool = False) -> StandIn:
        """Return the stand-in for the sites as they are now. `is_even` says that W′ is."""
        even = (self._n_observed, float(self._precision.flat[self._first])) if is_even else None
        cells = Scatter(self._precision, prior, even)
        mean = cells.total() / self._n_active
        spectrum, change, k = prior.spectrum, 0.0, self.fibre_mode
        for _ in range(100):
            level = self._share * mean / self._filled_share
            if k is not None:
                spectrum, change = self._improve_discounts(prior.eigenvalues, k, level)
            step, n_effective, cavity = self._newton_step(spectrum, cells, level)
            moved = min(self._share * math.exp(step), 1.0)
            if max(change, abs(moved / self._share - 1)) < self._tolerance:
                break
            self._share = moved
        fibres = None
        if k is not None:
            fibres = Fibres(k, self.filled, self._filled_share, self._n_fibres, self._log_discounts)
        balance, scatter = _inner.Spectrum(prior.balances), (cells, cavity, self._count)
        return StandIn(
            prior, self._precision, level, mean, n_effective, spectrum, balance, fibres, scatter
        )

    def _newton_step(
        self, spectrum: _inner.Spectrum, cells: Scatter, level: float
    ) -> tuple[float, float, float]:
        """Return the step in log ω, on the logits of the equation's two sides; then N g and v."""
        count = self._count
        n_effective, growth = spectrum.shrinkage(level)
        known = min(max(n_effective, 1e-100), count * (1 - 1e-12))
        cavity = known / ((count - known) * level)
        seen, seen_growth = cells.shrinkage(cavity)
        seen = min(max(seen, 1e-100), count * (1 - 1e-12))
        rate = growth * count / (known * (count - known))
        seen_rate = seen_growth * count / (seen * (count - seen))
        gap = math.log(seen / known * (count - known) / (count - seen))
        return min(max(gap / max(rate + seen_rate * (1 - rate), 1e-3), -2), 2), n_effective, cavity

    def _improve_discounts(
        self, eigenvalues: Sequence[np.ndarray], k: int, level: float
    ) -> tuple[_inner.Spectrum, float]:
        """One Newton step in each log rⱼ, on g + r (1 − g) = p. Return L r, and the longest."""

        def discounted(discounts: np.ndarray) -> _inner.Spectrum:
            return _inner.Spectrum(
                [e * discounts if j == k else e for j, e in enumerate(eigenvalues)]
            )

        if len(self._log_discounts) != len(eigenvalues[k]):
            self._log_discounts = np.full(len(eigenvalues[k]), math.log(self._filled_share))
        sides = []
        for nudge in (_NUDGE, 0.0):
            discounts = np.exp(self._log_discounts + nudge)
            known = discounted(discounts).margins(level, shrunk=True)[k] / self._n_fibres
            sides.append(known + discounts * (1 - known))
        step = np.clip(
            (self._filled_share - sides[1]) * _NUDGE / np.maximum(sides[0] - sides[1], 1e-14), -2, 2
        )
        self._log_discounts = self._log_discounts + step
        return discounted(np.exp(self._log_discounts)), float(np.abs(step).max())
