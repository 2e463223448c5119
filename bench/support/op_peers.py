"""The compiled operations, as NumPy, SciPy, TensorLy and pykronecker do them."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy.special import erfcx

Operands = tuple[np.ndarray, list[np.ndarray], np.ndarray]
_BLOCK = 2**15  # cells whose temporaries stay in cache


def operands(shape: tuple[int, ...], dtype: type = np.float64) -> Operands:
    """A tensor, an orthogonal basis per mode, and weights."""
    rng = np.random.default_rng(0)
    bases = [np.linalg.qr(rng.standard_normal((n, n)))[0].astype(dtype, order="C") for n in shape]
    return rng.standard_normal(shape, dtype), bases, rng.random(shape, dtype)


def _rotating(tensor: np.ndarray, bases: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """One matrix product per mode, which also moves that mode to the end without a copy."""
    for basis in bases:
        tensor = tensor.reshape(len(basis), -1).T @ basis
    tensor *= weights.reshape(tensor.shape)
    for basis in bases:
        tensor = tensor.reshape(len(basis), -1).T @ basis.T
    return tensor.reshape(weights.shape)


def _batched(tensor: np.ndarray, bases: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """A stack of matrix products per mode, with the modes left in place."""

    def multiply(cells: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        for k, matrix in enumerate(matrices[:-1]):
            cells = matrix @ cells.reshape(math.prod(weights.shape[:k]), len(matrix), -1)
        return (cells.reshape(-1, len(matrices[-1])) @ matrices[-1].T).reshape(weights.shape)

    core = multiply(tensor, [basis.T for basis in bases])
    core *= weights
    return multiply(core, bases)


def kron_hadamard_calls(given: Operands, packages: set[str]) -> dict[str, Callable[[], np.ndarray]]:
    """Each peer's call. What it can set up in advance is set up here."""
    tensor, bases, weights = given
    calls = {"NumPy": partial(_rotating, *given), "NumPy batched": partial(_batched, *given)}
    if "tensorly" in packages:
        from tensorly.tenalg import multi_mode_dot

        calls["TensorLy"] = lambda: multi_mode_dot(
            multi_mode_dot(tensor, bases, transpose=True) * weights, bases
        )
    if "pykronecker" in packages:
        from pykronecker import KroneckerProduct

        forward = KroneckerProduct(bases)
        backward = forward.T
        calls["pykronecker"] = lambda: forward @ (weights * (backward @ tensor))
    return calls


def truncated_normal_moments(mean: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """SciPy's erfcx form, on whole arrays."""
    sign = 2 * y - 1
    signed = sign * mean
    hazard = math.sqrt(2 / math.pi) / erfcx(signed * -math.sqrt(0.5))
    return mean + sign * hazard, 1 - hazard * (hazard + signed)


def truncated_normal_in_blocks(mean: np.ndarray, y: np.ndarray, n_threads: int) -> np.ndarray:
    """The same on blocks, shared among threads."""
    moments = np.empty((2, len(mean)))

    def fill(start: int) -> None:
        part = slice(start, start + _BLOCK)
        moments[0, part], moments[1, part] = truncated_normal_moments(mean[part], y[part])

    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(fill, range(0, len(mean), _BLOCK)))
    return moments
