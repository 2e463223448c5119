"""Checks of single arguments, with errors that name the cause and the remedy."""

import math
import numbers
import reprlib
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np

from inftucker.ops import _memory

MAX_MODES = 32
_REAL_TYPES = (numbers.Real, np.bool_, Decimal, type(None))  # None is a gap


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


def level(value: Any) -> float:
    """Return `value` as the probability of an interval."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9, not {value!r}")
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
        data = _with_masks_joined(data)
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} is not a regular array ({error}): give one array, with rows of equal length"
        ) from error
    _memory.require(
        8 * array.size, f"{name}, of shape {array.shape},", "list its observed cells with Entries"
    )
    if array.dtype.kind not in "biuf":
        if isinstance(data, np.ma.MaskedArray):
            array = np.where(np.ma.getmaskarray(data), np.nan, array.astype(object))
        _require_real(name, array)
    array = np.asarray(array if array.size else np.empty(array.shape), np.float64, order="C")
    is_masked = isinstance(data, np.ma.MaskedArray)
    return np.where(np.ma.getmaskarray(data), np.nan, array) if is_masked else array


def _with_masks_joined(data: Any) -> Any:
    """`np.asarray` would drop the masks of a list of masked arrays."""
    if not isinstance(data, list | tuple) or not data or np.isscalar(data[0]):
        return data
    parts = [_with_masks_joined(part) for part in data]
    return np.ma.stack(parts) if any(np.ma.isMaskedArray(part) for part in parts) else data


def _require_real(name: str, array: np.ndarray) -> None:
    bad = np.broadcast_to(True, array.shape)
    if array.dtype.kind == "O":
        bad = np.vectorize(lambda x: not isinstance(x, _REAL_TYPES), otypes=[bool])(array)
    elif array.dtype.kind == "c" and array.imag.any():
        bad = array.imag != 0
    if bad.any():
        cell = cell_name(bad)
        raise ValueError(
            f"{name} holds {reprlib.repr(np.asarray(array[cell]).tolist())} at cell {cell}, which "
            "is not a real number: convert it to floats, with NaN for gaps"
        )


def observed_cells(mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the `mask` argument as booleans of `shape`."""
    flags = real_array("mask", mask)
    if flags.shape != shape:
        raise ValueError(f"mask has shape {flags.shape}: it needs the tensor's shape, {shape}")
    bad = (flags != 0) & (flags != 1)
    if bad.any():
        raise ValueError(
            f"mask is {flags[bad][0]} at cell {cell_name(bad)}: "
            "use True for observed cells and False for missing ones"
        )
    return flags == 1


def spread(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a new array of `shape`, from one number or from an array that broadcasts to it."""
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}: give one number, or one per value, in shape {shape}"
        ) from None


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
    if isinstance(indices, tuple) and any(isinstance(part, np.ndarray | list) for part in indices):
        raise ValueError(
            "indices is a tuple of arrays, which could be read by cell or by mode: "
            f"pass an (n, {order}) array, such as np.argwhere(mask) or np.column_stack(indices)"
        )
    try:
        array = np.asarray(indices)
    except ValueError as error:
        raise ValueError(f"indices has rows of unequal length: give {order} in each") from error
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
