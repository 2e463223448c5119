"""A dataframe as JSON values and arrays, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from inftucker.io.labels.record import Entities
from inftucker.storage.values import decode, encode, encode_any


def pack(table: pd.DataFrame, name: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return its part of the header, and add its `arrays` under `name`."""
    index = table.index
    parts = [index.get_level_values(k) for k in range(index.nlevels)]
    parts += [table.columns, *(own for _, own in table.items())]
    return {
        "parts": [_pack_column(part, f"{name}.{k}", arrays) for k, part in enumerate(parts)],
        "n_levels": index.nlevels,
        "range": [index.start, index.stop, index.step]
        if isinstance(index, pd.RangeIndex)
        else None,
    }


def _pack_column(column: Any, name: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    header = {"name": encode(column.name), "dtype": _dtype_name(column.dtype)}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        arrays[f"{name}.items"] = column.to_numpy()
        return header
    if isinstance(column.dtype, pd.CategoricalDtype):
        arrays[f"{name}.codes"], ordered = column.array.codes, column.dtype.ordered
        items = _pack_column(column.dtype.categories, f"{name}.categories", arrays)
        return header | {"categories": items, "ordered": bool(ordered)}
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists and the like
        codes, distinct = np.where(column.isna(), -1, np.arange(len(column))), column
    arrays[f"{name}.codes"] = codes.astype(np.min_scalar_type(-len(distinct) - 1))
    if getattr(column.dtype, "tz", None) is not None:
        arrays[f"{name}.items"], zone = Entities.of(distinct)  # type: ignore[assignment]
        return header | {"zone": zone}
    is_nan = any(isinstance(cell, float) for cell in column[column.isna()][:1].tolist())
    return header | {"items": [*map(encode_any, distinct.tolist())], "gap_is_nan": is_nan}


def _dtype_name(dtype: Any) -> str:
    """Some of Arrow's types cannot be made from their names. Their cells stay objects."""
    try:
        return str(dtype) if pd.api.types.pandas_dtype(str(dtype)) else "object"
    except (TypeError, NotImplementedError):
        return "object"


def unpack(header: Mapping[str, Any], name: str, arrays: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Undo `pack`."""
    n_levels = header["n_levels"]
    parts = [_column(own, f"{name}.{k}", arrays) for k, own in enumerate(header["parts"])]
    index = pd.MultiIndex.from_arrays(parts[:n_levels]) if n_levels > 1 else pd.Index(parts[0])
    if header["range"]:
        index = pd.RangeIndex(*header["range"], name=index.name)
    table = pd.concat(parts[n_levels + 1 :], axis=1)
    table.index, table.columns = index, pd.Index(parts[n_levels])
    return table


def _column(header: Mapping[str, Any], name: str, arrays: Mapping[str, np.ndarray]) -> Any:
    title = decode(header["name"])
    codes = arrays.get(f"{name}.codes")
    if codes is None:
        return pd.Series(arrays[f"{name}.items"], name=title)
    if "categories" in header:
        classes = pd.Index(_column(header["categories"], f"{name}.categories", arrays))
        cells = pd.Categorical.from_codes(codes, classes, header["ordered"])
    elif "zone" in header:
        times = pd.DatetimeIndex(arrays[f"{name}.items"], tz="UTC").tz_convert(header["zone"])
        cells = times.array.take(codes, allow_fill=True)
    else:
        gap = np.nan if header["gap_is_nan"] else None
        cells = np.fromiter([*map(decode, header["items"]), gap], object)[codes]
        return pd.Series(cells, name=title, dtype=object).astype(header["dtype"])
    return pd.Series(cells, name=title)
