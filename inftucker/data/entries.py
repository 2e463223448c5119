"""A tensor given as a list of cells."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from inftucker.data import checks


class Entries:
    """A tensor given as a list of cells, for data too large or too empty for an array.

    Parameters
    ----------
    indices : (n, K) array of int, sparse array, or Dask dataframe
        Zero-based positions. A cell listed twice is a repeated measurement. A SciPy sparse
        array or a pydata ``sparse.COO`` stands for `indices`, `values` and `shape` together.
        Its stored cells are the listed ones, and duplicates are not summed.
        A Dask dataframe has K integer columns and a value column, and stays on its cluster.
    values : (n,) array, or str
        NaN marks a cell as missing. For a Dask dataframe, the name of the value column
        (default: the last one).
    shape : sequence of K int
    unlisted : {"missing", "zero"}
        What the other cells are. It has no default, as the wrong one ruins a fit silently.
    unlisted_weight : float
        How much each unlisted zero counts, where a listed cell counts 1. Below 1, predictions
        describe a population that is that much poorer in zeros.
    """

    indices: Any
    values: Any

    def __init__(
        self,
        indices: Any,
        values: ArrayLike | str | None = None,
        shape: Sequence[int] | None = None,
        *,
        unlisted: Literal["missing", "zero"],
        unlisted_weight: float = 1.0,
    ) -> None:
        checks.option("unlisted", unlisted, ("missing", "zero"))
        self.unlisted = unlisted
        self.unlisted_weight = checks.positive("unlisted_weight", unlisted_weight)
        if unlisted == "missing" and unlisted_weight != 1:
            raise ValueError('unlisted_weight weighs zeros: use it with unlisted="zero"')
        if is_sparse(indices):
            if values is not None or shape is not None:
                raise ValueError("a sparse array has its own values and shape: pass it alone")
            indices, values, shape = _unpack_sparse(indices, unlisted)
        self.shape = _checked_shape(shape)
        if type(indices).__module__.startswith("dask") and hasattr(indices, "columns"):
            self.indices, self.values = indices, _value_column(indices, values, len(self.shape))
            return
        if values is None:
            raise ValueError("values is missing: pass Entries(indices, values, shape, ...)")
        self.indices = checks.cell_indices(indices, self.shape).reshape(-1, len(self.shape)).copy()
        self.values = np.array(checks.real_array("values", values))
        if self.values.shape != (len(self.indices),):
            raise ValueError(
                f"values has shape {self.values.shape}, but indices lists {len(self.indices)} "
                "cells: give one value per cell"
            )
        checks.no_infinity("values", self.values, self.indices)

    @property
    def _is_remote(self) -> bool:
        """Whether the cells are in a Dask dataframe (`indices`; `values` names a column)."""
        return not isinstance(self.indices, np.ndarray)

    def __repr__(self) -> str:
        listed = "a Dask dataframe" if self._is_remote else f"{len(self.values):,} listed"
        return f"Entries({listed}, shape={self.shape}, unlisted={self.unlisted!r})"


def is_sparse(data: Any) -> bool:
    """Whether `data` is a SciPy or pydata sparse array."""
    return type(data).__module__.startswith(("scipy.sparse", "sparse."))


def _unpack_sparse(array: Any, unlisted: str) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    fill = getattr(array, "fill_value", 0)
    if fill != 0 and not (unlisted == "missing" and math.isnan(fill)):
        raise ValueError(
            f"the sparse array's fill_value is {fill}, which unlisted={unlisted!r} contradicts: "
            'use a fill_value of 0, or NaN with unlisted="missing"'
        )
    coo = array.asformat("coo")
    return np.stack(list(coo.coords), axis=1), coo.data, coo.shape


def _checked_shape(shape: Any) -> tuple[int, ...]:
    is_list = isinstance(shape, Sequence) or np.ndim(shape) == 1
    if not is_list or not all(isinstance(n, numbers.Integral) for n in shape):
        raise ValueError(f"shape must be a sequence of integers, one per mode, not {shape!r}")
    if any(n >= 2**63 for n in shape):
        raise ValueError(f"shape {shape} has a mode of 2**63 or more: number its entities afresh")
    return checks.tensor_shape("shape", tuple(int(n) for n in shape))


def _value_column(frame: Any, name: Any, order: int) -> Any:
    columns = list(frame.columns)
    if len(columns) != order + 1:
        raise ValueError(
            f"the dataframe has the columns {columns}: it needs {order} of indices, in the "
            "order of shape, and one of values"
        )
    if name is not None and (np.ndim(name) or name not in columns):
        raise ValueError(f"values={name!r} is not one of the dataframe's columns {columns}")
    return columns[-1] if name is None else name
