"""Parquet tables, through pyarrow."""

import contextlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np
import pandas as pd

from inftucker.io.extras import require
from inftucker.io.files import limits
from inftucker.io.files.formats import parquet_files
from inftucker.io.files.header import NoHeader
from inftucker.io.files.sheet import Sheet
from inftucker.io.messages import listing, parsing, quoted
from inftucker.io.tables.spellings import as_text

_KIND = "a Parquet file"


def read_parquet(path: Path, names: Collection[str] = ()) -> Sheet:
    """Read a file, or the parts of a data set, as the dataframe that it holds."""
    arrow = require("pyarrow", "parquet")
    parts = [_part(file, path) for file in (parquet_files(path) if path.is_dir() else [path])]
    with parsing(_KIND):
        cells = arrow.concat_tables(parts, promote_options="permissive")
        table = cells.to_pandas(integer_object_nulls=True)
    header = [as_text(name) for name in (*table.index.names, *table.columns) if name is not None]
    if not header or not set(names) <= set(header):
        raise NoHeader(
            f"the table lacks the column(s) {listing(map(quoted, names)) or 'of a tensor'}: it has "
            f"{listing(map(quoted, header)) or 'none'}"
        )
    types = {field.name: field.type for field in cells.schema}
    return Sheet(table, np.arange(1, len(table) + 1), header, is_typed=True, types=types)


def _part(path: Path, root: Path) -> Any:
    """One file's table, with a column for each folder above it that is named like site=Mill."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    with path.open("rb") as file:
        with parsing(_KIND):
            source = parquet.ParquetFile(file)
            about = source.metadata
            size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        limits.check_array("the table", (about.num_rows, about.num_columns))
        limits.check_bytes("the table", size, limits.MAX_ARRAY_BYTES)
        with parsing(_KIND):
            table = source.read(use_threads=False)
    for folder in path.relative_to(root).parts[-2::-1]:
        name, equals, label = map(unquote, folder.partition("="))
        if equals and name not in table.column_names:
            labels = arrow.repeat(
                "" if label == "__HIVE_DEFAULT_PARTITION__" else label, len(table)
            )
            table = table.add_column(0, name, labels)
    return table


def write_parquet(file: BinaryIO, table: pd.DataFrame, types: Mapping[str, Any]) -> None:
    """Write a table. Columns keep their `types`, and one of mixed types becomes text."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    table = table.rename(columns=lambda name: as_text(name) or "row")
    for k in np.flatnonzero(table.dtypes.eq(object)).tolist():
        try:
            arrow.array(table.iloc[:, k], from_pandas=True)
        except (arrow.ArrowException, OverflowError):
            table.isetitem(k, table.iloc[:, k].map(as_text, na_action="ignore"))
    cells = arrow.Table.from_pandas(table)
    for k, field in enumerate(cells.schema):
        with contextlib.suppress(KeyError, arrow.ArrowException):
            cells = cells.set_column(k, field.name, cells.column(k).cast(types[field.name]))
    parquet.write_table(cells, file)
