"""A long mode's covariance as its leading eigenpairs, and one eigenvalue for all the rest.

Past a few dozen, the eigenvalues differ little from the nugget. The leading eigenvectors move
little from step to step, so one round of subspace iteration keeps up with them.
"""

import numpy as np
import scipy.linalg

LEAST_LENGTH = 140
_COLD_ROUNDS = 2


def leading_count(length: int) -> int:
    """The eigenpairs to tell apart."""
    return 8 * round(0.45 * length**0.5)


class Subspace:
    """Follows the leading eigenvectors of a matrix that changes slowly."""

    def __init__(self) -> None:
        self._leading: np.ndarray | None = None

    def eigenpairs(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """Return ascending values, a whole orthonormal basis, and how many share the least."""
        length, count = len(matrix), leading_count(len(matrix))
        factor, expand = scipy.linalg.get_lapack_funcs(("geqrf", "orgqr"), (matrix,))
        leading = self._leading
        if leading is None or len(leading) != length:
            leading = np.random.default_rng(0).standard_normal((length, count))
            for _ in range(_COLD_ROUNDS):
                leading = np.linalg.qr(matrix @ leading.astype(matrix.dtype))[0]
        reflectors, scales, *_ = factor(matrix @ leading.astype(matrix.dtype), lwork=64 * length)
        whole = np.zeros((length, length), matrix.dtype, order="F")
        whole[:, :count] = reflectors
        whole = expand(whole, scales, lwork=64 * length, overwrite_a=True)[0]
        span = whole[:, :count]
        values, turn = np.linalg.eigh(span.T @ (matrix @ span).astype(np.float64))
        self._leading = span @ turn[:, ::-1].astype(matrix.dtype)
        rest = (np.trace(matrix, dtype=np.float64) - values.sum()) / (length - count)
        # In float32 that difference can be all rounding.
        rest = np.clip(rest, 0.01 * values[0], values[0])
        values = np.concatenate([np.full(length - count, rest), values]).astype(matrix.dtype)
        return values, np.hstack([whole[:, count:], self._leading[:, ::-1]]), length - count
