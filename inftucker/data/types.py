"""Names for what the public functions take and give."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData

if TYPE_CHECKING:
    import pandas
    import polars
    import xarray

Table: TypeAlias = Union["pandas.DataFrame", "polars.DataFrame"]
#: An array with NaN for gaps, a list of cells, labelled data, or blocks of those by name.
Tensor: TypeAlias = Union[
    ArrayLike, Entries, TensorData, "xarray.DataArray", Table, Mapping[Any, Any]
]
#: One cell as K integers, an (n, K) integer array, or a table with a column of labels per mode.
Indices: TypeAlias = ArrayLike | Table
#: A mode's number or name.
ModeName: TypeAlias = int | str
ModeNames: TypeAlias = Sequence[ModeName]
#: Known coordinates of the entities of some modes.
Features: TypeAlias = (
    Mapping[int, ArrayLike | Table]
    | Mapping[str, ArrayLike | Table]
    | Mapping[ModeName, ArrayLike | Table]
)
#: A number per cell asked for: a scalar, an array, or labelled as the data or the indices were.
Result: TypeAlias = Union[np.ndarray, "xarray.DataArray", "pandas.DataFrame", "pandas.Series"]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
FilePath: TypeAlias = str | os.PathLike[str]
