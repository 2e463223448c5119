"""Parquet tables, through pyarrow."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from inftucker.io.extras import require
from inftucker.io.files import limits
from inftucker.io.files.header import NoHeader
from inftucker.io.files.pages import Page
from inftucker.io.files.sheet import Sheet
from inftucker.io.tables.columns import Coder, Column, as_text
from inftucker.io.tables.messages import listing, parsing, quoted

_KIND = "a Parquet file"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(path: Path, names: Collection[str] = ()) -> Sheet:
    """Read the table. The index of a pandas dataframe comes first."""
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
            index = (table.schema.pandas_metadata or {}).get("index_columns", [])
            columns = [
                _column(arrow, name, cells, name in index)
                for name, cells in zip(table.column_names, table.columns)
                if not arrow.types.is_nested(cells.type)
            ]
    columns.sort(key=lambda column: not column.is_index)
    header = [column.name for column in columns]
    if not columns or not set(names) <= set(header):
        raise NoHeader(
            f"the table lacks the column(s) {listing(map(quoted, names)) or 'of a tensor'}: it has "
            f"{listing(map(quoted, header)) or 'none'}"
        )
    return Sheet(header, columns, np.arange(1, len(table) + 1), header_line=0)


def _column(arrow: Any, name: str, cells: Any, is_index: bool) -> Column:
    name, types = "" if _UNNAMED_INDEX.fullmatch(name) else name, arrow.types
    if types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if types.is_null(cells.type):
        cells = cells.cast(arrow.float64())
    if types.is_floating(cells.type):
        cells = cells.fill_null(np.nan)
    coded = cells.combine_chunks().dictionary_encode(null_encoding="encode")
    codes = coded.indices.to_numpy().astype(np.intp)
    if types.is_floating(cells.type):
        return Column(name, codes, coded.dictionary.to_numpy(), is_index)
    coder = Coder()
    items = ("" if item is None else item for item in coded.dictionary.to_pylist())
    return Column(name, coder.codes(items)[codes], list(coder), is_index)


def write_parquet(file: BinaryIO, page: Page, bar: Any) -> None:
    """Write a page. A column of mixed types becomes text."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    rows, columns = np.arange(page.length), []
    for field in page.fields:
        cells = [None if cell == "" or cell != cell else cell for cell in field.cells(rows)]
        try:
            columns.append(arrow.array(cells))
        except (arrow.ArrowException, OverflowError):
            columns.append(arrow.array([None if c is None else as_text(c) for c in cells]))
    names = [as_text(name) or "row" for name in page.headers[0]]
    parquet.write_table(arrow.table(columns, names=names), file)
    bar.update(page.length)
