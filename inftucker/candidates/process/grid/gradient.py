"""The gradient of the grid's objective by the prior's parameters."""

from functools import cache

import numpy as np

from inftucker.candidates.process.grid.basis import LowRankBasis
from inftucker.candidates.process.grid.system import Solution
from inftucker.ops import _inner
from inftucker.prior.parameters import AMPLITUDE, Parameters

_LEAST_GAP = 0.02  # relative; at a tie the truncated objective has no gradient


def gradient(solution: Solution) -> Parameters:
    """Return the gradient of ½ (log|I + ΣW| + ‖A‖² + misfit)."""
    prior, stand_in = solution.system.prior, solution.system.stand_in
    known = stand_in.spectrum.margins(stand_in.level, shrunk=True)
    result: Parameters = {AMPLITUDE: np.asarray(0.5 * (known[0].sum() - solution.prior_energy))}
    pull = cache(lambda: solution.pull()[0])
    for k, basis in enumerate(prior.bases):
        if basis.n_shared:
            by_matrix = _by_low_rank_matrix(solution, k, known[k])
        else:
            inner = -_inner.mode_gram(solution.coefficients, solution.coefficients, k)
            inner.flat[:: len(inner) + 1] += known[k]
            by_matrix = _inner.product((0.5 * inner).astype(basis.duals.dtype), [basis.duals] * 2)
        if basis.is_truncated:
            by_matrix -= _rotation_gain(solution, pull(), k)
        result |= prior.pull_backs[k](by_matrix)
    return result


def _by_low_rank_matrix(solution: Solution, k: int, known: np.ndarray) -> np.ndarray:
    """The gradient by Σₖ when its lesser eigenvalues count only through their mean.

    As the leading eigenvectors turn, it takes the lesser eigenvalues to be equal already. Only
    the result's symmetric part is right, which is all that a symmetric Σₖ can feel.
    """
    basis = solution.system.prior.bases[k]
    n, count = basis.n_shared, len(known) - basis.n_shared
    slices = np.moveaxis(solution.coefficients, k, 0).reshape(solution.coefficients.shape[k], -1)
    inner = -(slices @ slices[-count:].T)
    shared = (known[:n].sum() - np.vdot(slices[:-count], slices[:-count])) / n
    # With Ψ = D V Λ^−½, the shared columns give Ψ Ψᵀ = (D² − Ψ Λ Ψᵀ over the others)/λ.
    weight = shared / basis.eigenvalues[0]
    if isinstance(basis, LowRankBasis) and k == solution.split:
        duals, inner = basis.leading / basis.roots[n:], inner.astype(basis.leading.dtype)
        turned = inner[:-count] / basis.roots[0]
    else:
        duals, inner = (whole := basis.duals)[:, n:], inner.astype(whole.dtype)
        turned = _inner.mode_product(inner[:-count], whole[:, :n], 0)
    inner[-count:].flat[:: count + 1] += known[n:] - weight * basis.eigenvalues[n:]
    turned += duals @ (inner[-count:] / 2)
    by_matrix = _inner.mode_product(turned, duals, 1)
    by_matrix.flat[:: len(by_matrix) + 1] += 0.5 * weight * solution.system.prior.balances[k]
    return by_matrix


def _rotation_gain(solution: Solution, pull: np.ndarray, k: int) -> np.ndarray:
    """What the fit gains as the kept eigenvectors of mode k turn towards the dropped ones."""
    system = solution.system
    basis = system.prior.bases[k]
    others = [None if j == k else vectors.T for j, vectors in enumerate(system.vectors)]
    pull = _inner.product(pull, others)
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
