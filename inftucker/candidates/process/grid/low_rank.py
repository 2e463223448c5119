"""A long mode's covariance as its leading eigenpairs, and one eigenvalue for all the rest.

Past a few dozen, the eigenvalues differ little from the nugget. The leading eigenvectors move
little from step to step, so one round of subspace iteration keeps up with them.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from inftucker.ops import _inner

_LEAST_LENGTH = 140
_COLD_ROUNDS = 2


def leading_count(length: int) -> int:
    """The eigenpairs to tell apart."""
    return 8 * round(0.45 * length**0.5)


def suits(length: int, n_fibres: int) -> bool:
    """Whether a mode is long, and has too few fibres for its lesser eigenvalues to be learned."""
    return length >= _LEAST_LENGTH and n_fibres <= 8 * leading_count(length)


class Projection(NamedTuple):
    """An orthonormal basis whose last columns span the leading subspace, and the matrix there."""

    whole: np.ndarray
    within: np.ndarray
    trace: float

    def eigenpairs(self, values: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Extend the eigenpairs of `within` to the whole basis, in ascending order."""
        whole, count = self.whole, len(values)
        whole[:, -count:] = whole[:, -count:] @ turn.astype(whole.dtype)
        rest = (self.trace - values.sum()) / (len(whole) - count)
        # In float32 that difference can be all rounding.
        rest = min(max(rest, 0.01 * values[0]), values[0])
        return np.concatenate([np.full(len(whole) - count, rest), values]).astype(
            whole.dtype
        ), whole


class Subspace:
    """Follows the leading eigenvectors of a matrix that changes slowly."""

    def __init__(self) -> None:
        self._leading: np.ndarray | None = None

    def project(self, matrix: np.ndarray) -> Projection:
        """Take one round towards the leading subspace of `matrix`."""
        length, count = len(matrix), leading_count(len(matrix))
        leading = self._leading
        if leading is None or len(leading) != length:
            leading = np.random.default_rng(0).standard_normal((length, count))
            for _ in range(_COLD_ROUNDS):
                leading = np.linalg.qr(matrix @ leading.astype(matrix.dtype))[0]
        images = _inner.mode_product(leading.astype(matrix.dtype, order="C"), matrix, 0)
        whole = _completed(images)
        span = np.ascontiguousarray(whole[:, -count:])
        self._leading = span[:, ::-1]
        within = span.T.astype(float) @ _inner.mode_product(span, matrix, 0).astype(float)
        return Projection(whole, within, np.trace(matrix, dtype=np.float64))


def _completed(columns: np.ndarray) -> np.ndarray:
    """Return the square Q of the columns' QR factorisation, its own columns in reverse.

    Q = I − W T Wᵀ, which products form faster than LAPACK does. T⁻¹ is the upper triangle of WᵀW,
    with half its diagonal.
    """
    length, count = columns.shape
    geqrf, trtri = scipy.linalg.get_lapack_funcs(("geqrf", "trtri"), (columns,))
    reflectors = geqrf(columns)[0]
    reflectors[:count] *= np.tri(count, k=-1, dtype=bool)
    np.fill_diagonal(reflectors, 1)
    inverse = np.triu(reflectors.T @ reflectors)
    inverse.flat[:: count + 1] /= 2
    mixed = -trtri(inverse)[0] @ reflectors.T
    whole = _inner.mode_product(np.ascontiguousarray(mixed[:, ::-1]), reflectors, 0)
    whole.flat[length - 1 : -1 : length - 1] += 1
    return whole
