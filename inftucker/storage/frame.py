"""A user's dataframe as JSON values and arrays, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.io.extras import require
from inftucker.io.labels.frame import Frame
from inftucker.io.labels.record import Entities
from inftucker.storage.values import decode, encode


def pack(frame: Frame) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return its part of the header, and its arrays."""
    table, arrays = frame.table, {"frame.rows": frame.rows}
    index = table.index
    parts = [index.get_level_values(k) for k in range(index.nlevels)]
    parts += [table.columns, *(table.iloc[:, k] for k in range(table.shape[1]))]
    is_range = type(index).__name__ == "RangeIndex"
    header = {
        "parts": [_pack_column(part, f"frame.{k}", arrays) for k, part in enumerate(parts)],
        "n_levels": index.nlevels,
        "range": [index.start, index.stop, index.step] if is_range else None,
        "fields": [frame.values, frame.extras, frame.is_own, frame.types],
    }
    return header, arrays


def _pack_column(column: Any, name: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    pandas = require("pandas", "pandas")
    header = {"name": encode(column.name), "dtype": str(column.dtype)}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        arrays[f"{name}.items"] = column.to_numpy()
        return header
    if isinstance(column.dtype, pandas.CategoricalDtype):
        arrays[f"{name}.codes"], ordered = column.array.codes, column.dtype.ordered
        items = _pack_column(column.dtype.categories, f"{name}.categories", arrays)
        return header | {"categories": items, "ordered": bool(ordered)}
    arrays[f"{name}.codes"], distinct = pandas.factorize(column)
    if getattr(column.dtype, "tz", None) is not None:
        times = Entities.of(distinct)
        arrays[f"{name}.items"] = np.asarray(times.labels)
        return header | {"zone": times.zone}
    is_nan = any(isinstance(cell, float) for cell in column[column.isna()][:1].tolist())
    return header | {"items": [*map(encode, distinct.tolist())], "gap_is_nan": is_nan}


def unpack(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Frame:
    """Undo `pack`."""
    pandas, n_levels = require("pandas", "pandas"), header["n_levels"]
    parts = [_column(own, f"frame.{k}", arrays) for k, own in enumerate(header["parts"])]
    index = pandas.MultiIndex.from_arrays(parts[:n_levels])
    index = index if n_levels > 1 else pandas.Index(parts[0])
    if header["range"]:
        index = pandas.RangeIndex(*header["range"], name=index.name)
    table = pandas.concat(parts[n_levels + 1 :], axis=1)
    table.index, table.columns = index, pandas.Index(parts[n_levels])
    values, extras, is_own, types = header["fields"]
    rows = arrays["frame.rows"]
    if len(rows) != len(table) or max([*values, *extras]) >= table.shape[1]:
        raise ValueError("its arrays differ in shape")
    return Frame(table, rows, tuple(values), tuple(extras), is_own, types and tuple(types))


def _column(header: Mapping[str, Any], name: str, arrays: Mapping[str, np.ndarray]) -> Any:
    pandas, title = require("pandas", "pandas"), decode(header["name"])
    codes = arrays.get(f"{name}.codes")
    if codes is None:
        return pandas.Series(arrays[f"{name}.items"], name=title)
    if "categories" in header:
        classes = pandas.Index(_column(header["categories"], f"{name}.categories", arrays))
        cells = pandas.Categorical.from_codes(codes, classes, header["ordered"])
    elif "zone" in header:
        times = pandas.DatetimeIndex(arrays[f"{name}.items"], tz="UTC").tz_convert(header["zone"])
        cells = times.array.take(codes, allow_fill=True)
    else:
        gap = np.nan if header["gap_is_nan"] else None
        cells = np.fromiter([*map(decode, header["items"]), gap], object)[codes]
        return pandas.Series(cells, name=title, dtype=object).astype(header["dtype"])
    return pandas.Series(cells, name=title)
