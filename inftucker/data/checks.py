"""Checks of single arguments, with errors that name the cause and the remedy."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

MAX_MODES = 32


def option(name: str, value: Any, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name}={value!r} is unknown: use one of {', '.join(map(repr, allowed))}")
    return value


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` as a finite float above zero."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or value < 0 or (value == 0 and not or_zero):
        bound = "0 or more" if or_zero else "above 0"
        raise ValueError(f"{name} must be a finite number, {bound}, not {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int of at least `least`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be an integer, {least} or more, not {value!r}")
    return int(value)


def tensor_shape(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return `shape` if a model can be fitted to it."""
    if not 2 <= len(shape) <= MAX_MODES:
        raise ValueError(
            f"{name} has {len(shape)} mode(s): give a matrix or a tensor of 2 to {MAX_MODES} modes"
        )
    for mode, length in enumerate(shape):
        if length < 1:
            raise ValueError(f"mode {mode} of {name} is empty (shape {shape}): drop or fill it")
    return shape


def cell_name(flags: np.ndarray, indices: np.ndarray | None = None) -> tuple[int, ...]:
    """The first flagged cell: its position in `flags`, or its row of `indices`."""
    first = int(np.argmax(flags))
    cell = np.unravel_index(first, flags.shape) if indices is None else indices[first]
    return tuple(int(i) for i in cell)


def real_array(name: str, data: Any) -> np.ndarray:
    """Return `data` as a C-ordered float64 array, with masked cells as NaN. It may be `data`."""
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array: give rows of equal length") from error
    masked = np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else None
    if array.dtype.kind == "O":
        usable = np.vectorize(lambda x: x is None or isinstance(x, numbers.Real), otypes=[bool])
        bad = ~usable(array)
    elif array.dtype.kind == "c":
        bad = array.imag != 0 if array.imag.any() else np.ones(array.shape, bool)
    else:
        bad = np.broadcast_to(array.dtype.kind not in "biuf", array.shape)
    if array.dtype.kind not in "biuf" and bad.any():
        cell = cell_name(bad)
        raise ValueError(
            f"{name} holds {np.asarray(array[cell]).tolist()!r} at cell {cell}, which is not a "
            "real number: convert it to floats, with NaN for gaps"
        )
    array = np.asarray(array, dtype=np.float64, order="C")
    return array if masked is None else np.where(masked, np.nan, array)


def no_infinity(name: str, values: np.ndarray, indices: np.ndarray | None = None) -> None:
    """Refuse infinite values."""
    infinite = np.isinf(values)
    if infinite.any():
        raise ValueError(
            f"{name} is infinite at cell {cell_name(infinite, indices)}: "
            "replace it with NaN to treat it as missing"
        )


def cell_indices(indices: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return one cell (K,) or several (n, K) as int64, each within `shape`."""
    order = len(shape)
    if isinstance(indices, tuple) and any(isinstance(part, np.ndarray) for part in indices):
        raise ValueError(
            "indices is a tuple of arrays, which could be read by cell or by mode: "
            f"pass an (n, {order}) array, such as np.argwhere(mask) or np.column_stack(indices)"
        )
    array = np.asarray(indices)
    if array.shape == (0,):
        array = array.reshape(0, order)
    if array.ndim not in (1, 2) or array.shape[-1] != order or array.dtype.kind not in "iuf":
        raise ValueError(
            f"indices must be {order} integers or an (n, {order}) integer array, not "
            f"{array.dtype} of shape {array.shape}; np.argwhere turns a mask into one"
        )
    rows = array.reshape(-1, order)
    bad = (rows < 0) | (rows >= np.array(shape))
    if array.dtype.kind == "f":
        bad |= rows != np.floor(rows)
    if bad.any():
        row, mode = cell_name(bad)
        raise ValueError(
            f"row {row} of indices, {tuple(rows[row].tolist())}, is not a cell of shape {shape}: "
            f"mode {mode} takes the integers 0 to {shape[mode] - 1}"
        )
    return np.ascontiguousarray(array, dtype=np.int64)
