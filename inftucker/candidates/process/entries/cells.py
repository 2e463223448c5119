"""The latent tensor's mean and variance at listed cells."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from inftucker.candidates.process.entries.projection import JITTER
from inftucker.ops import _steps
from inftucker.prior import covariance
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, CORE, Parameters

_KINDS = ("factors", "log_scales", "log_weights", "inducing", "core_root")
# Each function's numbers in src_c/cells, given γ. For any other, its `profile` is called.
_COMPILED: dict[type, Callable[[float], tuple[float, ...] | None]] = {
    covariance.Linear: lambda gamma: None,
    covariance.RBF: lambda gamma: (gamma,),
    covariance.Exponential: lambda gamma: (gamma**2, 1e-8 * gamma**2, 0, 0),
    covariance.Matern32: lambda gamma: (6 * gamma, 0, 1, 0),
    covariance.Matern52: lambda gamma: (10 * gamma, 0, 1, 1 / 3),
}


class Cells:
    """The `mean` and `variance` at (n, K) `indices`, in their order, for given parameters.

    `residual_variance` is the part of the variance that the inducing points do not carry.
    """

    def __init__(
        self,
        modes: Sequence[Mode],
        parameters: Parameters,
        indices: np.ndarray,
        with_gradient: bool = False,
    ) -> None:
        self._modes = modes
        self._compiled = _steps.Cells(
            [
                (
                    [(term.is_radial, _profile(term)) for term in mode.covariance.terms],
                    mode.features,
                    [parameters[kind, mode.number] for kind in _KINDS],
                )
                for mode in modes
            ],
            np.ascontiguousarray(indices, np.int64),
            math.exp(parameters[AMPLITUDE]),
            JITTER,
            with_gradient,
            _steps.n_threads(),
        )
        self.mean, self.variance, self.residual_variance = self._compiled.moments(parameters[CORE])

    def contract(self, core: np.ndarray) -> np.ndarray:
        """Return √a core ×ₖ φₖ at each cell. `pull_back` would then be for that core."""
        return self._compiled.moments(core)[0]

    def pull_back(self, by_mean: np.ndarray, by_variance: np.ndarray) -> tuple[float, Parameters]:
        """Turn gradients by the means and variances into one by the parameters.

        That of KL(q(C) ‖ N(0, I)) is added, and the divergence itself comes first.
        """
        divergence, by_amplitude, by_core, by_modes = self._compiled.gradients(by_mean, by_variance)
        gradient: Parameters = {CORE: by_core, AMPLITUDE: np.asarray(by_amplitude)}
        for mode, arrays in zip(self._modes, by_modes):
            for kind, array in zip(_KINDS, arrays):
                gradient[kind, mode.number] = array
        return divergence, gradient


def _profile(
    term: covariance.CovarianceFunction,
) -> tuple[float, ...] | Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | None]] | None:
    numbers = _COMPILED.get(type(term))
    return term.profile if numbers is None else numbers(term.gamma)
