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
_LEAST_SINE = 1e-3  # of a column's angle with those before it


def leading_count(length: int) -> int:
    """The eigenpairs to tell apart."""
    return 8 * round(0.45 * length**0.5)


def suits(length: int, n_fibres: int) -> bool:
    """Whether a mode is long, and has too few fibres for its lesser eigenvalues to be learned."""
    return length >= _LEAST_LENGTH and n_fibres <= 8 * leading_count(length)


class Projection(NamedTuple):
    """An orthonormal basis of the leading subspace, and the matrix there."""

    span: np.ndarray
    within: np.ndarray
    trace: float

    def eigenpairs(self, values: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From those of `within`, return all the eigenvalues and the leading vectors, ascending."""
        length, count = self.span.shape
        rest = (self.trace - values.sum()) / (length - count)
        # In float32 that difference can be all rounding.
        rest = min(max(rest, 0.01 * values[0]), values[0])
        values = np.concatenate([np.full(length - count, rest), values])
        return values.astype(self.span.dtype), self.span @ turn.astype(self.span.dtype)


class Subspace:
    """Follows the leading eigenvectors of a matrix that changes slowly."""

    def __init__(self) -> None:
        self._leading: np.ndarray | None = None

    def project(self, matrix: np.ndarray) -> Projection:
        """Take one round towards the leading subspace of `matrix`."""
        length, span = len(matrix), self._leading
        is_cold = span is None or len(span) != length
        if span is None or is_cold:
            span = np.random.default_rng(0).standard_normal((length, leading_count(length)))
        for _ in range(1 + _COLD_ROUNDS * is_cold):
            span = _orthonormal(_inner.mode_product(span.astype(matrix.dtype), matrix, 0))
        self._leading = span
        within = span.T.astype(float) @ _inner.mode_product(span, matrix, 0).astype(float)
        return Projection(span, within, np.trace(matrix, dtype=np.float64))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """The Q of their QR factorisation: by Cholesky's, unless they are too nearly dependent."""
    exact = columns.astype(float)
    gram = exact.T @ exact
    root, failed = scipy.linalg.lapack.dpotrf(gram)
    if failed or (root.diagonal() < _LEAST_SINE * np.sqrt(gram.diagonal())).any():
        return np.ascontiguousarray(np.linalg.qr(exact)[0], columns.dtype)
    return (exact @ scipy.linalg.lapack.dtrtri(root)[0]).astype(columns.dtype)


def completed(columns: np.ndarray) -> np.ndarray:
    """Return a square orthogonal matrix that ends with these orthonormal `columns`.

    It comes from their QR factorisation, with Q = I − W T Wᵀ, which products form faster than
    LAPACK does. T⁻¹ is the upper triangle of WᵀW, with half its diagonal.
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
    whole[:, -count:] = columns
    return whole
