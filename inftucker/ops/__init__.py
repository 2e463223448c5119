"""The compiled operations, checked, for use on their own.

Results are float32 if the tensor is, and float64 otherwise. NaN spreads through the products as
it does through ``numpy.matmul``.
"""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from inftucker._core import cpu, kronecker, truncated
from inftucker.ops import _blas, _threads

__all__ = [
    "build_info",
    "kron_hadamard",
    "mode_product",
    "multi_mode_product",
    "truncated_normal_moments",
]

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def mode_product(
    tensor: ArrayLike, matrix: ArrayLike, mode: int, *, n_threads: int | None = None
) -> np.ndarray:
    """Multiply one mode of a tensor by a matrix.

    Parameters
    ----------
    tensor : array of shape (n_1, ..., n_K)
    matrix : array of shape (m, n_mode)
    mode : int
        Negative values count from the end.
    n_threads : int, optional
        Default: ``OMP_NUM_THREADS``, or the CPUs this process may use, within any
        ``threadpoolctl.threadpool_limits``. The result is the same for every count.

    Returns
    -------
    array of the tensor's shape, with m in place of n_mode
    """
    order = np.ndim(tensor)
    if not -order <= operator.index(mode) < order:
        raise ValueError(f"mode={mode} is out of range for a tensor of {order} modes")
    matrices: list[ArrayLike | None] = [None] * order
    matrices[mode] = matrix
    return multi_mode_product(tensor, matrices, n_threads=n_threads)


def multi_mode_product(
    tensor: ArrayLike, matrices: Sequence[ArrayLike | None], *, n_threads: int | None = None
) -> np.ndarray:
    """Multiply every mode of a tensor by a matrix.

    Parameters
    ----------
    tensor : array of shape (n_1, ..., n_K)
    matrices : K arrays of shape (m_k, n_k)
        None leaves a mode as it is.
    n_threads : int, optional

    Returns
    -------
    array of shape (m_1, ..., m_K)
    """
    tensor = _cells("tensor", tensor)
    checked = _matrices("matrices", matrices, tensor, axis=1)
    n_threads = _threads.resolve(n_threads)
    if all(matrix is None for matrix in checked):
        return tensor.copy()
    return kronecker.Chain(tensor.shape, checked, False, n_threads)(tensor)


def kron_hadamard(
    tensor: ArrayLike,
    bases: Sequence[ArrayLike],
    weights: ArrayLike,
    *,
    n_threads: int | None = None,
) -> np.ndarray:
    """Return ((tensor ×ₖ Vₖᵀ) ∘ weights) ×ₖ Vₖ, which is V diag(weights) Vᵀ for V = ⊗Vₖ.

    Parameters
    ----------
    tensor : array of shape (n_1, ..., n_K)
    bases : K arrays Vₖ of shape (n_k, t_k)
    weights : array of shape (t_1, ..., t_K)
    n_threads : int, optional

    Returns
    -------
    array of shape (n_1, ..., n_K)
    """
    n_threads = _threads.resolve(n_threads)
    # Checks in Python would cost a small tensor more than its arithmetic.
    shape = getattr(weights, "shape", ())
    is_large = len(shape) == 2 and min(shape) >= _blas.MIN_LENGTH
    result = None if is_large else kronecker.weighted_if_ready(tensor, bases, weights, n_threads)
    if result is not None:
        return result
    tensor = _cells("tensor", tensor)
    checked = _matrices("bases", bases, tensor, axis=0)
    weights = _cells("weights", weights, tensor.dtype)
    expected = tuple(None if basis is None else basis.shape[1] for basis in checked)
    if weights.shape != expected:
        raise ValueError(
            f"weights has shape {weights.shape}, but the bases have {expected} columns"
        )
    if is_large and min(tensor.shape) >= _blas.MIN_LENGTH:
        left, right = checked
        assert left is not None and right is not None
        return _blas.kron_hadamard(tensor, left, right, weights, n_threads)
    return kronecker.Chain(tensor.shape, checked, True, n_threads)(tensor, weights)


def truncated_normal_moments(
    mean: ArrayLike, y: ArrayLike, *, n_threads: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of z ~ N(mean, 1) given (2y − 1) z > 0.

    Parameters
    ----------
    mean : array of finite numbers
    y : array of 0 and 1, broadcast against `mean`
    n_threads : int, optional

    Returns
    -------
    mean, variance : arrays of the broadcast shape
        In float64 their relative error is below 1e-10 for ``abs(mean) <= 40``.
    """
    mean = _real("mean", mean)
    y = _real("y", y, mean.dtype)
    mean, y = (np.require(a, requirements=["C", "A"]) for a in np.broadcast_arrays(mean, y))
    first, second = np.empty_like(mean), np.empty_like(mean)
    if not truncated.moments(mean, y, first, second, _threads.resolve(n_threads)):
        cell = tuple(np.argwhere(~np.isfinite(mean) | ((y != 0) & (y != 1)))[0].tolist())
        raise ValueError(
            f"cell {cell} has mean {mean[cell]} and y {y[cell]}: mean must be finite, and y 0 or 1"
        )
    return first, second


def build_info() -> dict[str, Any]:
    """Return the ``instruction_set`` in use, the default ``n_threads``, and ``openmp`` support."""
    return {
        "instruction_set": cpu.current(),
        "n_threads": _threads.resolve(None),
        "openmp": cpu.has_openmp(),
    }


def _real(name: str, data: ArrayLike, dtype: np.dtype | None = None) -> np.ndarray:
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked cells: fill them first")
    array = np.asarray(data)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if dtype is None:
        dtype = _FLOAT32 if array.dtype.char == "f" else _FLOAT64
    return np.require(array, dtype, "A")


def _cells(name: str, data: ArrayLike, dtype: np.dtype | None = None) -> np.ndarray:
    array = _real(name, data, dtype)
    if array.size == 0 or not 1 <= array.ndim <= kronecker.MODE_LIMIT:
        raise ValueError(
            f"{name} has shape {array.shape}: it needs 1 to {kronecker.MODE_LIMIT} modes, "
            "none empty"
        )
    return np.ascontiguousarray(array)


def _matrices(
    name: str, matrices: Sequence[ArrayLike | None], tensor: np.ndarray, axis: int
) -> list[np.ndarray | None]:
    if len(matrices) != tensor.ndim:
        raise ValueError(f"{name} has {len(matrices)} items for a tensor of {tensor.ndim} modes")
    checked = [None if item is None else _real(name, item, tensor.dtype) for item in matrices]
    for mode, (matrix, length) in enumerate(zip(checked, tensor.shape)):
        if matrix is not None and (
            matrix.ndim != 2 or matrix.shape[axis] != length or not matrix.size
        ):
            raise ValueError(
                f"{name}[{mode}] has shape {matrix.shape}: mode {mode} needs a non-empty matrix "
                f"with {length} {('rows', 'columns')[axis]}"
            )
    return checked
