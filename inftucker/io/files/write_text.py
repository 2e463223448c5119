"""Writing tables and FROSTT files as text."""

import contextlib
import gzip
import re
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from inftucker.io.files.pages import Page
from inftucker.io.files.progress import progress
from inftucker.io.tables.numerals import is_numeral
from inftucker.io.tables.origin import spelled
from inftucker.io.tables.spellings import as_text

_FORMULA_STARTS = "=+@\uff1d\uff0b\uff0d\uff20-"
_MAY_BE_A_FORMULA = re.compile(rf"\0\s*(?!-[\d.,]+(?:e[-+]?\d+)?\0)[{_FORMULA_STARTS}]")
_BATCH = 2**16


def write_table(file: BinaryIO, suffix: str, page: Page, delimiter: str, decimal: str) -> None:
    """Write a page, with an apostrophe before any text that a spreadsheet would evaluate.

    The rows are joined here, since pandas' ``to_csv`` takes four times as long.
    """
    headers = [_escaped([*map(as_text, row)], delimiter) for row in page.header_rows]
    columns = [_texts(own, delimiter, decimal) for _, own in page.table.items()]
    blocks = [_lines(headers, delimiter)]
    for start in progress(range(0, len(page.table), _BATCH), "write", " batches"):
        blocks.append(_lines(zip(*(own[start : start + _BATCH] for own in columns)), delimiter))
    with _opened(file, suffix) as stream:
        # Excel takes a file for UTF-8 only if it has a byte-order mark.
        stream.write(b"" if all(map(bytes.isascii, blocks)) else "\ufeff".encode())
        stream.writelines(blocks)


def write_tns(file: BinaryIO, suffix: str, values: np.ndarray, cells: np.ndarray | None) -> None:
    """Write a line per cell, with one-based indices."""
    cells = np.argwhere(np.ones(values.shape, bool)) if cells is None else cells
    table = pd.DataFrame(cells + 1).assign(value=values.ravel())
    with _opened(file, suffix) as stream:
        table.to_csv(stream, sep=" ", na_rep="nan", header=False, index=False, mode="wb")


def _lines(rows: Any, delimiter: str) -> bytes:
    return "\r\n".join([*map(delimiter.join, rows), ""]).encode(errors="replace")


def _texts(column: pd.Series, delimiter: str, decimal: str) -> list[str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        texts = spelled(column.to_numpy(), decimal).tolist()
        return texts if decimal != delimiter else _escaped(texts, delimiter)
    cells = column.to_numpy(object)
    if pd.api.types.infer_dtype(cells, skipna=False) == "string":
        return _escaped(cells.tolist(), delimiter)
    is_plain = pd.api.types.infer_dtype(cells) in ("string", "datetime", "date", "integer")
    codes, items = pd.factorize(cells) if is_plain else (np.arange(len(cells)), cells)
    texts = [
        as_text(x).replace(".", decimal) if isinstance(x, float) else as_text(x) for x in items
    ]
    found = np.array([*_escaped(texts, delimiter), ""], object)
    return found[np.where(column.isna(), -1, codes)].tolist()


def _escaped(texts: list[str], delimiter: str) -> list[str]:
    special: Sequence[str] = delimiter, '"', "\r", "\n"
    recur = len(set(texts[:_BATCH])) < _BATCH / 2
    joined = "\0".join(["", *(set(texts) if recur else texts), ""])
    has_start = any(start in joined for start in _FORMULA_STARTS)
    if not any(own in joined for own in special) and not (
        has_start and _MAY_BE_A_FORMULA.search(joined)
    ):
        return texts

    def escaped(text: str) -> str:
        if text.lstrip().startswith(tuple(_FORMULA_STARTS)) and not is_numeral(text.strip()):
            text = "'" + text
        return '"' + text.replace('"', '""') + '"' if any(own in text for own in special) else text

    known = {text: escaped(text) for text in set(texts)}
    return [known[text] for text in texts]


def _opened(file: BinaryIO, suffix: str) -> contextlib.AbstractContextManager[Any]:
    """The file, compressed if `suffix` says so. It stays open."""
    if suffix.endswith(".gz"):
        return gzip.GzipFile("", "wb", 6, file, mtime=0)
    return contextlib.nullcontext(file)
