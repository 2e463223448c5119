"""The eigenbasis of one mode's covariance."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from inftucker.candidates.process.grid.low_rank import Subspace, completed, leading_count
from inftucker.ops import _inner

LANCZOS_LENGTH = 400  # from here on, a few eigenpairs are cheaper by Lanczos iteration
_EVEN_ENOUGH = 0.7  # the range of a mode's log √balance


class Basis(NamedTuple):
    """With D = diag √balance and D Σ D = V Λ Vᵀ: Φ = D⁻¹ V Λ^½ and Ψ = D V Λ^−½.

    Then Σ = Φ Φᵀ and Ψᵀ Φ = I. An entity with no data has balance 0. Its row of Φ is its
    regression on the others, and columns with eigenvalue 0 carry the rest of its variance.
    """

    vectors: np.ndarray  # Φ, (n, t)
    duals: np.ndarray  # Ψ, (n, t)
    eigenvalues: np.ndarray  # (t,)
    dropped: "Basis | None" = None  # the eigenpairs left out, if they were computed
    n_shared: int = 0  # first columns that have one eigenvalue, the mean of their true ones

    @property
    def is_truncated(self) -> bool:
        return self.vectors.shape[1] < self.vectors.shape[0]


class LowRankBasis:
    """A `Basis` whose balances are all 1, and whose shared columns are formed only if asked for.

    `leading` has the other columns of V.
    """

    dropped, is_truncated = None, False

    def __init__(self, eigenvalues: np.ndarray, leading: np.ndarray) -> None:
        self.eigenvalues, self.leading = eigenvalues.astype(float), leading
        self.n_shared, self.roots = len(leading) - leading.shape[1], np.sqrt(eigenvalues)

    @cached_property
    def whole(self) -> np.ndarray:
        """V."""
        return completed(self.leading)

    @property
    def vectors(self) -> np.ndarray:
        return self.whole * self.roots

    @property
    def duals(self) -> np.ndarray:
        return self.whole / self.roots


def decompose(
    matrices: Sequence[np.ndarray],
    balances: Sequence[np.ndarray],
    sizes: Sequence[int | None],
    subspaces: Sequence[Subspace | None] = (),
) -> list[Basis | LowRankBasis]:
    """Return each mode's basis, of at most `sizes[k]` eigenpairs."""
    # A root of None stands for balances that are all 1, as is usual.
    roots = [
        None if (balance == 1).all() else np.sqrt(balance).astype(matrix.dtype)
        for matrix, balance in zip(matrices, balances)
    ]
    scaled = [_scaled(matrix, root) for matrix, root in zip(matrices, roots)]
    followed = {
        k: subspace.project(scaled[k])
        for k, subspace in enumerate(subspaces)
        if subspace is not None
        and sizes[k] is None
        and len(scaled[k]) > leading_count(len(scaled[k]))
        and _is_even(roots[k])
    }
    whole = [
        k
        for k, size in enumerate(sizes)
        if k not in followed and (size is None or len(scaled[k]) < max(LANCZOS_LENGTH, size + 1))
    ]
    small = {k: scaled[k].copy() if roots[k] is None else scaled[k] for k in whole}
    small |= {k: found.within for k, found in followed.items()}
    pairs = dict(zip(small, _inner.eigenpairs(list(small.values()))))
    pairs |= {k: found.eigenpairs(*pairs[k]) for k, found in followed.items()}
    bases: list[Basis | LowRankBasis] = []
    for k, size in enumerate(sizes):
        values, vectors = pairs[k] if k in pairs else leading_eigenpairs(scaled[k], size or 0)
        values = np.maximum(values, np.finfo(values.dtype).eps * values.max())
        if k in followed:
            if roots[k] is None:
                bases.append(LowRankBasis(values, vectors))
                continue
            vectors = completed(vectors)
        cut = max(len(values) - (size or len(values)), 0)
        dropped = _basis(matrices[k], roots[k], values[:cut], vectors[:, :cut]) if cut else None
        basis = _basis(matrices[k], roots[k], values[cut:], vectors[:, cut:])
        n_shared = len(values) - len(small[k]) if k in followed else 0
        bases.append(Basis(*basis[:3], dropped, n_shared))
    return bases


def _scaled(matrix: np.ndarray, root: np.ndarray | None) -> np.ndarray:
    """Return D Σ D on the entities that have data: a new array, unless there is no `root`."""
    if root is None:
        return matrix
    active = root > 0
    block = matrix if active.all() else matrix[active].compress(active, axis=1)
    return block * root[active] * root[active, None]


def _is_even(root: np.ndarray | None) -> bool:
    """Uneven balances spread the nugget over many eigenvalues."""
    return root is None or bool(np.ptp(np.log(root[root > 0])) < _EVEN_ENOUGH)


def leading_eigenpairs(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` largest eigenpairs of a symmetric matrix, in ascending order."""
    n = len(matrix)
    if n >= max(LANCZOS_LENGTH, 10 * count):
        try:
            start = np.cos(np.arange(n) ** 1.5)  # fixed, and in no special direction
            return scipy.sparse.linalg.eigsh(matrix, count, which="LA", v0=start, maxiter=30)
        except scipy.sparse.linalg.ArpackError:
            pass  # it stalls on clusters of equal eigenvalues
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=(n - count, n - 1))
    if len(values) < count:  # and so can bisection
        values, vectors = np.linalg.eigh(matrix)
    return values[-count:], vectors[:, -count:]


def _basis(
    matrix: np.ndarray, root: np.ndarray | None, values: np.ndarray, vectors: np.ndarray
) -> Basis:
    scale = np.sqrt(values)
    features, duals = vectors * scale, vectors * (1 / scale)
    if root is None:
        return Basis(features, duals, values.astype(np.float64))
    active = root > 0
    if (root[active] != 1).any():
        features /= root[active, None]
        duals *= root[active, None]
    if active.all():
        return Basis(features, duals, values.astype(np.float64))
    rows = matrix[~active]
    regression = rows[:, active] @ duals
    rest, directions = np.linalg.eigh(rows[:, ~active] - regression @ regression.T)
    count = len(values)
    full = np.zeros((2, len(root), count + len(rest)), matrix.dtype)
    full[0, active, :count], full[1, active, :count] = features, duals
    full[0, ~active] = np.hstack([regression, directions * np.sqrt(np.maximum(rest, 0))])
    return Basis(full[0], full[1], np.concatenate([values, np.zeros(len(rest))]))
