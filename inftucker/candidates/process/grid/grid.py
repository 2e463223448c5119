"""A grid of Gaussian sites: the systems that parameters make of it, and the way to solve them."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from inftucker.candidates.process.grid.level import Level, StandIn
from inftucker.candidates.process.grid.low_rank import Subspace, suits
from inftucker.candidates.process.grid.on_coefficients import OnCoefficients
from inftucker.candidates.process.grid.on_gaps import OnGaps
from inftucker.candidates.process.grid.prior import Prior, decomposed_priors
from inftucker.candidates.process.grid.system import Accuracy, Solution, System
from inftucker.ops import _inner
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Parameters

_LEAST_BALANCE = 1e-4
_MOST_GAPS = 0.75  # share of the cells, beyond which there are fewer coefficients to find than gaps


class Solver(Protocol):
    """A way of solving. It remembers its last solution, as the next one's start."""

    def solve(self, system: System, accuracy: Accuracy) -> Solution:
        """Return the posterior mean."""

    def raised(self, system: System, variance: np.ndarray) -> np.ndarray:
        """Return the formula's `variance`, raised where that is known to be too low."""

    def draw_error(
        self, system: System, rng: np.random.Generator, accuracy: Accuracy
    ) -> np.ndarray:
        """Return an exact draw of M − E[M]."""


class Grid:
    """The sites may change in place, but not in which cells they cover.

    `is_even` promises that all observed cells keep one precision and their values.
    """

    def __init__(
        self,
        modes: Sequence[Mode],
        basis_sizes: Sequence[int | None],
        precision: np.ndarray,
        natural_mean: np.ndarray,
        is_even: bool = False,
        start: np.ndarray | None = None,
    ) -> None:
        self.modes, self.basis_sizes, self.is_even = modes, basis_sizes, is_even
        self.precision, self.natural_mean = precision, natural_mean
        self._level = Level(precision)
        self._ones = _inner.Spectrum([np.ones(n) for n in precision.shape])
        self.has_empty_fibres = self._level.fibre_mode is not None
        self.is_whole = all(s is None or s >= n for s, n in zip(basis_sizes, precision.shape))
        mean = np.zeros_like(precision) if start is None else start.astype(precision.dtype)
        self.solver: Solver
        self.has_few_gaps = self._level.gap_share <= _MOST_GAPS
        self.on_gaps = is_even and self.is_whole and self._level.gap_share > 0
        self.on_gaps &= self.has_few_gaps
        self.solver = (
            OnGaps(mean, precision, natural_mean) if self.on_gaps else OnCoefficients(mean)
        )
        self._subspaces = [
            Subspace() if suits(n, precision.size // n) else None for n in precision.shape
        ]
        self._fixed_balances = self._balances() if is_even else None

    def margins(self) -> list[np.ndarray]:
        """Return, for each mode, W summed over the others."""
        return self._ones.margins(1.0, self.precision)

    def _balances(self) -> list[np.ndarray]:
        if self.on_gaps:
            return [(m > 0).astype(float) for m in self.margins()]
        return [
            np.where(m > 0, np.maximum(m / m[m > 0].mean(), _LEAST_BALANCE), 0)
            for m in self.margins()
        ]

    def priors(self, draws: Sequence[Parameters]) -> list[Prior]:
        """Decompose the prior for several sets of parameters at once, which keeps threads busy."""
        balances = self._fixed_balances or self._balances()
        dtype = self.precision.dtype
        return decomposed_priors(
            self.modes, draws, balances, self.basis_sizes, dtype, self._subspaces
        )

    def system(self, prior: Prior | Parameters) -> System:
        """Return the system of a prior and the sites as they are now."""
        if not isinstance(prior, Prior):
            (prior,) = self.priors([prior])
        stand_in = self._level.fit(prior, self.on_gaps)
        return System(prior, self.precision, self.natural_mean, stand_in)

    def level_system(self, parameters: Parameters, level: float) -> System:
        """Return the system whose stand-in for W is `level` on every cell."""
        balances = [np.ones(n) for n in self.precision.shape]
        (prior,) = decomposed_priors(
            self.modes, [parameters], balances, self.basis_sizes, self.precision.dtype
        )
        stand_in = StandIn.even(prior, level, self.precision)
        return System(prior, self.precision, self.natural_mean, stand_in)
