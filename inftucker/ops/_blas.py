"""The weighted multiply of a large matrix: four plain products, at which BLAS is best."""

import itertools
from collections.abc import Callable

import numpy as np

from inftucker.ops import _threads

MIN_LENGTH = 1000  # of both modes
_ROW_UNIT = 48  # BLAS's tiles divide this, so a cut between threads changes no rounding


def kron_hadamard(
    matrix: np.ndarray, left: np.ndarray, right: np.ndarray, weights: np.ndarray, n_threads: int
) -> np.ndarray:
    """Return left ((leftᵀ matrix right) ∘ weights) rightᵀ."""
    inner = np.empty((len(weights), len(right)), matrix.dtype)
    result = np.empty_like(matrix)

    def three_products(rows: slice) -> None:
        coefficients = np.matmul(left.T[rows], matrix, out=inner[rows]) @ right
        coefficients *= weights[rows]
        np.matmul(coefficients, right.T, out=inner[rows])

    with _threads.running_on(n_threads), np.errstate(all="ignore"):
        _in_bands(three_products, inner)
        _in_bands(lambda rows: np.matmul(left[rows], inner, out=result[rows]), result)
    return result


def _in_bands(fill: Callable[[slice], object], target: np.ndarray) -> None:
    """Give each thread a band of the rows. BLAS's own threads round differently for each count."""
    n_units = len(target) // _ROW_UNIT
    starts = np.linspace(0, len(target), min(_threads.current(), n_units), endpoint=False)
    ends = [*(np.round(starts / _ROW_UNIT).astype(int) * _ROW_UNIT), len(target)]
    bands = itertools.starmap(slice, itertools.pairwise(ends))
    _threads.side_by_side(fill, bands, target.size, is_lean=True)
