"""The Kronecker prior for given parameters, ready for the solver."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inftucker.candidates.process.grid.basis import Basis, LowRankBasis, decompose
from inftucker.candidates.process.grid.low_rank import Subspace
from inftucker.ops import _inner
from inftucker.ops._threads import side_by_side
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, Parameters

_MIN_SINGLE_LENGTH = 48  # shorter modes gain nothing from float32
_SINGLE_HEADROOM = 2e-6  # the least nugget per entity that float32 eigenvalues resolve


@dataclass(frozen=True)
class Prior:
    """a, and for each mode Σₖ, the map from its gradient to the parameters', its basis and wₖ."""

    amplitude: float
    matrices: Sequence[np.ndarray]
    pull_backs: Sequence[Callable[[np.ndarray], Parameters]]
    bases: Sequence[Basis | LowRankBasis]
    balances: Sequence[np.ndarray]

    @property
    def share(self) -> float:
        """Each mode's equal share of √a, so that none leaves float32's range."""
        return self.amplitude ** (0.5 / len(self.bases))

    @cached_property
    def eigenvalues(self) -> list[np.ndarray]:
        return [basis.eigenvalues * self.share**2 for basis in self.bases]

    @cached_property
    def spectrum(self) -> _inner.Spectrum:
        """L, the eigenvalues of the whole balanced covariance."""
        return _inner.Spectrum(self.eigenvalues)

    @cached_property
    def roots(self) -> _inner.Spectrum:
        """√L."""
        return _inner.Spectrum([np.sqrt(values) for values in self.eigenvalues])


def decomposed_priors(
    modes: Sequence[Mode],
    draws: Sequence[Parameters],
    balances: Sequence[np.ndarray],
    sizes: Sequence[int | None],
    dtype: np.dtype,
    subspaces: Sequence[Subspace | None] | None = None,
) -> list[Prior]:
    """Return one prior per draw. They are made side by side.

    Given `subspaces`, and in float32 where all is approximate, those modes are taken as low rank.
    """
    trackers = subspaces if subspaces and dtype == np.float32 else [None] * len(modes)
    # Each draw starts from the same subspaces, and the last one moves them on.
    own = [*([copy(tracker) for tracker in trackers] for _ in draws[1:]), trackers]

    def prior(number: int) -> Prior:
        draw = draws[number]
        matrices, pull_backs = zip(*(m.matrix(draw, _matrix_type(m, draw, dtype)) for m in modes))
        bases = decompose(matrices, balances, sizes, own[number])
        return Prior(math.exp(draw[AMPLITUDE]), matrices, pull_backs, bases, balances)

    size = sum(len(mode.features) ** 2 for mode in modes)
    return side_by_side(prior, range(len(draws)), size, is_lean=True)


def _matrix_type(mode: Mode, parameters: Parameters, dtype: np.dtype) -> type:
    length = len(mode.features)
    nugget = math.exp(parameters["log_nugget", mode.number])
    is_safe = length >= _MIN_SINGLE_LENGTH and nugget > _SINGLE_HEADROOM * length
    return np.float32 if is_safe and dtype == np.float32 else np.float64
