"""Writing tables and FROSTT files as text."""

import contextlib
import gzip
import io
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, TextIO

import numpy as np

from inftucker.data.files.pages import Field, Page
from inftucker.data.tables.columns import as_text
from inftucker.data.tables.numerals import is_numeral

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def write_table(
    file: BinaryIO, suffix: str, page: Page, delimiter: str, decimal: str, bar: Any
) -> None:
    """Write a page, with an apostrophe before any text that a spreadsheet would evaluate."""
    special = {delimiter, '"', "\r", "\n"}

    def label(item: Any) -> str:
        text = item if type(item) is str else as_text(item)
        if text.lstrip().startswith(_FORMULA_STARTS) and not is_numeral(text):
            text = "'" + text
        return text if special.isdisjoint(text) else '"' + text.replace('"', '""') + '"'

    def numbers(values: Sequence[Any]) -> list[str]:
        if decimal == "." or not values:
            return list(map(repr, values))
        return " ".join(map(repr, values)).replace(".", decimal).split(" ")

    words = [*page.headers, *(f.items for f in page.fields if isinstance(f.items, list | tuple))]
    is_ascii = all("".join(map(str, part)).isascii() for part in words)
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    with _stream(file, suffix, "ascii" if is_ascii else "utf-8-sig") as text:
        text.writelines(delimiter.join(map(label, header)) + "\r\n" for header in page.headers)
        for rows in page.batches():
            columns = [
                f.cells(rows, lambda items: [*map(label, items)], numbers) for f in page.fields
            ]
            text.write("\r\n".join(map(delimiter.join, zip(*columns))) + "\r\n")
            bar.update(len(rows))


def write_tns(
    file: BinaryIO, suffix: str, values: np.ndarray, cells: np.ndarray | None, bar: Any
) -> None:
    """Write a line per cell, with one-based indices."""
    flat = Field(numbers=values.ravel())
    with _stream(file, suffix, "ascii") as text:
        for rows in Page([], [flat] * (values.ndim + 1), values.size).batches():
            indices = np.unravel_index(rows, values.shape) if cells is None else cells[rows].T
            columns = [*((index + 1).tolist() for index in indices), flat.cells(rows)]
            text.write("\n".join(map(" ".join, zip(*(map(repr, c) for c in columns)))) + "\n")
            bar.update(len(rows))


@contextlib.contextmanager
def _stream(file: BinaryIO, suffix: str, encoding: str) -> Iterator[TextIO]:
    """Write text to `file`, compressed if `suffix` says so, and leave `file` open."""
    with contextlib.ExitStack() as stack:
        stream: Any = file
        if suffix.endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        text = io.TextIOWrapper(stream, encoding=encoding, errors="replace", newline="")
        try:
            yield text
        finally:
            text.detach()
