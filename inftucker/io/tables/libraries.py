"""Dataframes of polars, Dask and Arrow as those of pandas, and polars' back again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from inftucker.io.extras import require

# A type of polars: its name, and then its arguments. It can be saved, and needs no import.
PolarsType = tuple[Any, ...]
_ARGUMENTS = {
    "Datetime": ("time_unit", "time_zone"),
    "Duration": ("time_unit",),
    "Decimal": ("precision", "scale"),
}


def library_of(data: Any) -> str | None:
    """Return the library whose dataframe `data` is, if it is one."""
    for kind in type(data).__mro__:
        library = kind.__module__.partition(".")[0]
        is_table = kind.__name__ in ("DataFrame", "LazyFrame", "Table")
        if is_table and library in ("pandas", "polars", "dask", "dask_expr", "pyarrow"):
            return library
    return None


def as_pandas(data: Any) -> Any:
    """Return any dataframe as one of pandas, computing a lazy one; and anything else as it is."""
    library = library_of(data)
    if library in (None, "pandas"):
        return data
    if library == "pyarrow":
        return data.to_pandas(integer_object_nulls=True)
    if library != "polars":
        return data.compute()
    return pd.DataFrame({column.name: _from_polars(column) for column in data.lazy().collect()})


def polars_types(data: Any) -> tuple[PolarsType, ...] | None:
    """Return the columns' types, if `data` is a dataframe of polars."""
    is_polars = library_of(data) == "polars"
    return tuple(map(_described, data.collect_schema().dtypes())) if is_polars else None


def as_polars(table: pd.DataFrame, types: Sequence[PolarsType] = ()) -> Any:
    """Return a pandas dataframe as one of polars, whose first columns have these `types`."""
    polars, columns = require("polars", "polars"), []
    for k, (name, column) in enumerate(table.items()):
        dtype = _rebuilt(types[k], column) if k < len(types) else None
        if zone := getattr(column.dtype, "tz", None):
            utc = polars.Series(column.dt.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
            own = utc.dt.convert_time_zone(str(zone))
        elif isinstance(column.dtype, np.dtype) and column.dtype != object:
            own = polars.Series(column.to_numpy(), nan_to_null=True)
            own = own.round() if dtype and dtype.is_integer() and own.dtype.is_float() else own
        else:
            own = polars.Series(column.to_numpy(object, na_value=None).tolist(), dtype=dtype)
        columns.append((own if dtype is None else own.cast(dtype)).alias(str(name)))
    return polars.DataFrame(columns)


def _from_polars(column: Any) -> Any:
    """Polars' own conversion needs pyarrow, and rounds large integers that have a null."""
    name = type(column.dtype).__name__
    if name == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    if name in ("Float32", "Float64", "Datetime", "Duration"):
        return column.to_numpy()
    if column.dtype.is_integer() and not name.endswith("128"):
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return pd.Series(column.to_list(), dtype=object)


def _described(dtype: Any) -> PolarsType:
    name = type(dtype).__name__
    if name == "List":
        return name, _described(dtype.inner)
    if name == "Array":
        return name, _described(dtype.inner), dtype.size
    if name == "Struct":
        return name, *((own.name, _described(own.dtype)) for own in dtype.fields)
    return name, *(getattr(dtype, key) for key in _ARGUMENTS.get(name, ()))


def _rebuilt(described: PolarsType, column: pd.Series) -> Any:
    """Undo `_described`. A type that lacks its arguments is left for polars to infer."""
    polars, (name, *arguments) = require("polars", "polars"), described
    kind = getattr(polars, name)
    if not (isinstance(kind, type) and issubclass(kind, polars.DataType)):
        raise ValueError(f"polars has no type {name!r}")
    if name == "Enum":
        return kind(column.cat.categories.tolist()) if hasattr(column, "cat") else None
    if not arguments:
        return None if name in (*_ARGUMENTS, "List", "Array", "Struct") else kind()
    if name == "Struct":
        return kind({field: _rebuilt(own, column) for field, own in arguments})
    return kind(*(_rebuilt(own, column) if isinstance(own, tuple) else own for own in arguments))
