"""Arrays and lists of cells from a file, turned into checked data."""

import math
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.io.files import limits
from inftucker.io.messages import ask_unlisted, option


def dense(what: str, array: np.ndarray, unlisted: str | None) -> np.ndarray:
    """Return `array` as float64 in C order."""
    if unlisted is not None:
        raise ValueError(
            f"{what} is a full array, with NaN for gaps: drop {option('unlisted')}, which is "
            "for lists of cells"
        )
    array = checks.real_array(what, array)
    checks.no_infinity(what, array)
    return array


def listed(
    indices: np.ndarray, values: np.ndarray, shape: tuple[int, ...], unlisted: Any
) -> Entries:
    """Return the cells as `Entries`. `unlisted` may be None only if no cell is left out."""
    limits.check_shape("the tensor", shape)
    entries = Entries(indices, values, shape, unlisted=unlisted or "missing")
    if unlisted is None and not lists_every_cell(entries.indices, shape):
        raise ask_unlisted()
    return entries


def lists_every_cell(indices: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether the (n, K) `indices` cover the whole grid."""
    cells = math.prod(shape)
    if len(indices) < cells:
        return False
    return bool(np.bincount(np.ravel_multi_index(tuple(indices.T), shape), minlength=cells).all())
