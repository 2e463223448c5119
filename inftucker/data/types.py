"""Names for what the public functions take and give."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData

if TYPE_CHECKING:
    import polars

Table: TypeAlias = Union[pd.DataFrame, "polars.DataFrame"]
#: An array with NaN for gaps, a list of cells, labelled data, or blocks of those by name.
Tensor: TypeAlias = ArrayLike | Entries | TensorData | xr.DataArray | Table | Mapping[Any, Any]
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
Result: TypeAlias = np.ndarray | xr.DataArray | pd.DataFrame | pd.Series
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
FilePath: TypeAlias = str | os.PathLike[str]
