"""The gradient of the grid's objective by the prior's parameters."""

import numpy as np

from inftucker.engines.grid.system import Solution
from inftucker.ops import _inner
from inftucker.prior.parameters import AMPLITUDE, Parameters

_LEAST_GAP = 0.02  # relative; at a tie the truncated objective has no gradient


def gradient(solution: Solution) -> Parameters:
    """Return the gradient of ½ (log|I + ΣW| + ‖A‖² + misfit)."""
    prior, stand_in = solution.system.prior, solution.system.stand_in
    known = stand_in.spectrum.margins(stand_in.level, shrunk=True)
    result: Parameters = {}
    for k, basis in enumerate(prior.bases):
        inner = -_inner.mode_gram(solution.coefficients, solution.coefficients, k)
        inner.flat[:: len(inner) + 1] += known[k]
        result[AMPLITUDE] = np.asarray(0.5 * np.trace(inner))
        by_matrix = _inner.product((0.5 * inner).astype(basis.duals.dtype), [basis.duals] * 2)
        if basis.is_truncated:
            by_matrix -= _rotation_gain(solution, k)
        result |= prior.pull_backs[k](by_matrix)
    return result


def _rotation_gain(solution: Solution, k: int) -> np.ndarray:
    """What the fit gains as the kept eigenvectors of mode k turn towards the dropped ones."""
    system = solution.system
    basis = system.prior.bases[k]
    others = [None if j == k else vectors.T for j, vectors in enumerate(system.vectors)]
    pull = _inner.product(solution.pull()[0], others)
    fitted = _inner.mode_product(solution.coefficients, basis.duals, k)
    cross = _inner.mode_gram(pull, fitted, k) * system.prior.share
    if basis.dropped is None:  # a long mode: take its dropped eigenvalues as 0
        cross -= basis.duals @ (basis.vectors.T @ cross)
    else:
        # An eigenvector turns towards another in inverse proportion to their eigenvalues' gap.
        ratios = basis.dropped.eigenvalues[:, None] / np.maximum(basis.eigenvalues, 1e-300)
        turns = basis.dropped.vectors.T @ cross @ basis.vectors / np.maximum(1 - ratios, _LEAST_GAP)
        cross = basis.dropped.duals @ turns @ basis.duals.T
    return 0.5 * (cross + cross.T)
