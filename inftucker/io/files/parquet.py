"""Parquet tables, through pyarrow."""

import contextlib
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np

from inftucker.io.extras import require
from inftucker.io.files import limits
from inftucker.io.files.fields import Page
from inftucker.io.files.formats import parquet_files
from inftucker.io.files.header import NoHeader
from inftucker.io.files.sheet import Sheet
from inftucker.io.tables.columns import Column, as_text
from inftucker.io.tables.messages import listing, parsing, quoted

_KIND = "a Parquet file"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(path: Path, names: Collection[str] = ()) -> Sheet:
    """Read a file, or the parts of a data set. The index of a pandas dataframe comes first."""
    arrow = require("pyarrow", "parquet")
    parts = [_part(file, path) for file in (parquet_files(path) if path.is_dir() else [path])]
    with parsing(_KIND):
        table = arrow.concat_tables(parts, promote_options="permissive")
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        for own in index if len(parts) == 1 else ():
            if isinstance(own, dict) and own["name"] is not None:  # a range, which has no column
                counted = own["start"] + own["step"] * np.arange(len(table))
                table, index = table.add_column(0, str(own["name"]), [counted]), [str(own["name"])]
        cells = range(table.num_columns)
        lost = [
            k
            for k in cells
            if arrow.types.is_nested(table.field(k).type) and not _is_of_pandas(table.field(k))
        ]
        columns = [
            _column(arrow, table, k, table.field(k).name in index) for k in cells if k not in lost
        ]
    if any(isinstance(column.items, np.ndarray) for column in columns):
        # Beside typed numbers, text that is all digits was meant as text.
        columns = [
            replace(c, is_text=True) if c.is_typed and "".join(c.texts).isdecimal() else c
            for c in columns
        ]
    columns.sort(key=lambda column: not column.is_index)
    header = [column.name for column in columns]
    if not columns or not set(names) <= set(header):
        raise NoHeader(
            f"the table lacks the column(s) {listing(map(quoted, names)) or 'of a tensor'}: it has "
            f"{listing(map(quoted, header)) or 'none'}"
        )
    columns = [replace(c, is_text=False) if c.name in names else c for c in columns]
    nested = tuple(f"the nested column {quoted(table.field(k).name)}" for k in lost)
    types = {field.name: field.type for field in table.schema}
    return Sheet(header, columns, np.arange(1, len(table) + 1), 0, lost=nested, types=types)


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


def _is_of_pandas(field: Any) -> bool:
    """Whether a column holds intervals or periods."""
    name = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return getattr(field.type, "extension_name", name).startswith("pandas.")


def _column(arrow: Any, table: Any, k: int, is_index: bool) -> Column:
    name, cells, types = table.field(k).name, table.column(k), arrow.types
    if _is_of_pandas(table.field(k)):
        require("pandas", "pandas")
        codes, found = (
            table.select([k]).to_pandas().reset_index()[name].factorize(use_na_sentinel=False)
        )
        return Column(name, codes, ["" if item != item else item for item in found], is_index, True)
    name = "" if _UNNAMED_INDEX.fullmatch(name) else name
    if types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if types.is_null(cells.type):
        cells = cells.cast(arrow.float64())
    is_text = types.is_string(cells.type) or types.is_large_string(cells.type)
    if is_text or types.is_floating(cells.type):
        cells = cells.fill_null("" if is_text else np.nan)
    coded = cells.combine_chunks().dictionary_encode(null_encoding="encode")
    codes = coded.indices.to_numpy().astype(np.intp)
    if types.is_floating(cells.type):
        return Column(name, codes, coded.dictionary.to_numpy(), is_index)
    items = ["" if item is None else item for item in coded.dictionary.to_pylist()]
    return Column(name, codes, items, is_index, is_typed=is_text)


def write_parquet(file: BinaryIO, page: Page, bar: Any, types: Mapping[str, Any]) -> None:
    """Write a page. Columns of labels keep their `types`, and one of mixed types becomes text."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    rows, columns = np.arange(page.length), []
    names = [as_text(name) or "row" for name in page.headers[0]]
    for name, field in zip(names, page.fields):
        cells = [None if cell == "" or cell != cell else cell for cell in field.cells(rows)]
        column = _as_array(arrow, cells)
        is_own = arrow.types.is_floating(column.type) or isinstance(
            column.type, arrow.ExtensionType
        )
        if field.items is not None and name in types and not is_own:
            with contextlib.suppress(arrow.ArrowException):
                column = column.cast(types[name])
        columns.append(column)
    parquet.write_table(arrow.table(columns, names=names), file)
    bar.update(page.length)


def _as_array(arrow: Any, cells: list[Any]) -> Any:
    if type(next(filter(None, cells), None)).__name__ in ("Interval", "Period"):
        return arrow.array(require("pandas", "pandas").array(cells))
    try:
        return arrow.array(cells)
    except (arrow.ArrowException, OverflowError):
        return arrow.array([None if cell is None else as_text(cell) for cell in cells])
