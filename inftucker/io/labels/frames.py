"""Dataframes of polars, Dask and Arrow, as those of pandas."""

from collections.abc import Sequence
from typing import Any

from inftucker.io.extras import require


def library_of(data: Any) -> str | None:
    """The library whose dataframe `data` is, if it is one."""
    for kind in type(data).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in ("pandas", "polars", "dask", "dask_expr", "pyarrow") and kind.__name__ in (
            "DataFrame",
            "LazyFrame",
            "Table",
        ):
            return library
    return None


def is_table(data: Any) -> bool:
    """Whether `data` is a pandas dataframe, as `as_pandas` makes of any other."""
    return library_of(data) == "pandas"


def as_pandas(data: Any) -> Any:
    """Return any dataframe as one of pandas, computing a lazy one; and anything else as it is."""
    library = library_of(data)
    if library in (None, "pandas"):
        return data
    pandas = require("pandas", "pandas")
    if library == "pyarrow":
        return data.to_pandas()
    if library != "polars":
        return data.compute()
    return pandas.DataFrame({c.name: _from_polars(c, pandas) for c in data.lazy().collect()})


def _from_polars(column: Any, pandas: Any) -> Any:
    """Without pyarrow, which polars' own conversion needs."""
    if type(column.dtype).__name__ == "Enum":
        return pandas.Categorical(column.to_list(), column.dtype.categories.to_list())
    if zone := getattr(column.dtype, "time_zone", None):
        return pandas.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    if type(column.dtype).__name__ == "Date":
        return pandas.Series(column.to_list(), dtype=object)
    return column.to_numpy()


def polars_types(data: Any) -> tuple[str, ...] | None:
    """Return the names of the columns' types, if `data` is a dataframe of polars."""
    if library_of(data) != "polars":
        return None
    return tuple(type(own).__name__ for own in data.collect_schema().dtypes())


def as_polars(table: Any, types: Sequence[str] = ()) -> Any:
    """Return a pandas dataframe as one of polars, whose first columns have these `types`."""
    polars = require("polars", "polars")
    columns = []
    for name, column in table.items():
        if zone := getattr(column.dtype, "tz", None):
            utc = polars.Series(str(name), column.dt.tz_convert(None).to_numpy())
            columns.append(utc.dt.replace_time_zone("UTC").dt.convert_time_zone(str(zone)))
        else:
            cells = column.to_numpy()
            if column.dtype.kind == "O":
                cells = column.astype(object).where(column.notna(), None).tolist()
            columns.append(polars.Series(str(name), cells))
    for k, name in enumerate(types):
        if name == "Enum":
            columns[k] = columns[k].cast(polars.Enum(table.iloc[:, k].cat.categories.tolist()))
        elif name.startswith(("Int", "UInt", "Float")) and columns[k].dtype.is_float():
            own = columns[k].fill_nan(None)
            columns[k] = (own if name[0] == "F" else own.round()).cast(getattr(polars, name))
        elif name in ("Categorical", "Boolean", "String"):
            columns[k] = columns[k].cast(getattr(polars, name))
    return polars.DataFrame(columns)
