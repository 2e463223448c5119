"""A Kronecker prior together with one Gaussian site per cell, and a solution of the two."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inftucker.candidates.process.grid.basis import LowRankBasis
from inftucker.candidates.process.grid.level import StandIn
from inftucker.candidates.process.grid.prior import Prior
from inftucker.ops import _inner


class Accuracy(NamedTuple):
    """A solve ends at a squared error of `tolerance` posterior variances, or at `limit` steps."""

    tolerance: float
    limit: int


class System:
    """M = A ×ₖ Φₖ, whose coefficients A have a unit normal prior, seen through the sites.

    The sites are a `precision` W, 0 on missing cells, and a `natural_mean` h. Wherever the exact
    answer would need an N × N matrix, W gives way to its `stand_in`, ω ⊗wₖ.
    """

    def __init__(
        self, prior: Prior, precision: np.ndarray, natural_mean: np.ndarray, stand_in: StandIn
    ) -> None:
        self.prior, self.stand_in = prior, stand_in
        self.precision, self.natural_mean = precision, natural_mean
        self.dtype, self.n_effective = precision.dtype, stand_in.n_effective
        self.shape = stand_in.spectrum.shape  # of the coefficients

    @cached_property
    def vectors(self) -> list[np.ndarray]:
        """Φₖ, each with its share of the amplitude."""
        share = self.prior.share
        return [np.multiply(basis.vectors, share, dtype=self.dtype) for basis in self.prior.bases]

    @cached_property
    def to_cells(self) -> _inner.Chain:
        return _inner.chain(self.shape, self.vectors)

    @cached_property
    def to_coefficients(self) -> _inner.Chain:
        return _inner.chain(self.precision.shape, [vectors.T for vectors in self.vectors])

    def site_state(self, mean: np.ndarray) -> _inner.SiteState:
        """Return what the cells' cavities follow from, given their posterior `mean`."""
        stand_in, variances = self.stand_in, self.stand_in.variances(self.vectors)
        reference = stand_in.balance.pair(stand_in.level)
        return mean, variances, self.precision, self.natural_mean, reference

    def variance(self) -> np.ndarray:
        """Return each cell's posterior variance, if the gaps are scattered or are whole fibres."""
        state = self.site_state(self.natural_mean)
        if self.stand_in.fibres is None:
            return _inner.posterior_variance(state, state[1])
        variance = _inner.posterior_variance(state, np.empty_like(self.precision))
        return np.where(self.stand_in.fibres.filled, variance, state[1])


class Solution:
    """The posterior mean of a `system`. Its arrays are the solver's, until that solves again.

    `misfit` is Σ W (h/W − m)². A solver that need not form the `mean` gives a function for it.

    Along a `split` mode, which has a `LowRankBasis`, the shared columns' coefficients come times
    those columns of V: one for each entity. That changes no sum of their products.
    """

    def __init__(
        self,
        system: System,
        coefficients: np.ndarray,
        mean: Callable[[], np.ndarray],
        converged: bool = True,
        misfit: float | None = None,
        split: int | None = None,
    ) -> None:
        self.system, self.coefficients, self.converged = system, coefficients, converged
        self._mean, self._misfit, self.split = mean, misfit, split

    @cached_property
    def mean(self) -> np.ndarray:
        return self._mean()

    @property
    def misfit(self) -> float:
        return self.pull()[1] if self._misfit is None else self._misfit

    @cached_property
    def prior_energy(self) -> float:
        """‖A‖², which is mᵀΣ⁻¹m."""
        return _inner.rescale(self.coefficients, 1.0, self.coefficients)

    def unsplit(self) -> np.ndarray:
        """Return the coefficients with one for each column of every basis."""
        if (k := self.split) is None:
            return self.coefficients
        basis = self.system.prior.bases[k]
        assert isinstance(basis, LowRankBasis)
        rest, leading = np.split(self.coefficients, [len(basis.leading)], k)
        shared = _inner.mode_product(rest.copy(), basis.whole[:, : basis.n_shared].T, k)
        return np.concatenate([shared, leading], k)

    def pull(self) -> tuple[np.ndarray, float]:
        """Return h − W m, and the misfit."""
        pull, system = np.empty_like(self.mean), self.system
        return pull, _inner.residual(pull, system.precision, system.natural_mean, self.mean)
