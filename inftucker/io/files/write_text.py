"""Writing tables and FROSTT files as text."""

import contextlib
import gzip
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, TextIO

import numpy as np

from inftucker.io.files.fields import Field, Page
from inftucker.io.tables.columns import as_text
from inftucker.io.tables.numerals import is_numeral

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
_FEW = 200
_DIGITS = 15  # two decimals of so many digits are never the same float


def write_table(
    file: BinaryIO, suffix: str, page: Page, delimiter: str, decimal: str, bar: Any
) -> None:
    """Write a page, with an apostrophe before any text that a spreadsheet would evaluate."""
    special = {delimiter, '"', "\r", "\n"}
    risky = re.compile(
        f'[{delimiter}"\r\n]|\\0\\s*(?:[=+@\uff1d\uff0b\uff0d\uff20]|-(?!\\d+\\.?\\d*(?:\\0|$)))'
    )

    def label(item: Any) -> str:
        text = item if type(item) is str else as_text(item)
        if text.lstrip().startswith(_FORMULA_STARTS) and not is_numeral(text):
            text = "'" + text
        return text if special.isdisjoint(text) else '"' + text.replace('"', '""') + '"'

    def labels(items: Sequence[Any]) -> list[str]:
        is_plain = set(map(type, items)) == {str}
        if is_plain and not risky.search("\0" + "\0".join(items)):
            return list(items)
        return [*map(label, items)]

    def numbers(values: Sequence[Any]) -> list[str]:
        if len(values) > _FEW and type(values[0]) is float:
            return spelled(np.array(values), decimal)
        return [repr(value).replace(".", decimal) * (value == value) for value in values]

    words = [*page.headers, *(f.items for f in page.fields if isinstance(f.items, list | tuple))]
    is_ascii = all("".join(map(str, part)).isascii() for part in words)
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    with _stream(file, suffix, "ascii" if is_ascii else "utf-8-sig") as text:
        text.writelines(delimiter.join(map(label, header)) + "\r\n" for header in page.headers)
        for rows in page.batches():
            columns = [f.cells(rows, labels, numbers) for f in page.fields]
            text.write("\r\n".join(map(delimiter.join, zip(*columns))) + "\r\n")
            bar.update(len(rows))


def spelled(values: np.ndarray, decimal: str) -> list[str]:
    """Each float's `repr`, with this decimal mark. NaN is empty. Rounded ones are quick."""
    sizes = np.abs(values)
    is_plain = ((sizes >= 1e-4) & (sizes < 1e14)) | (sizes == 0)  # the rest need an exponent
    sizes = np.where(is_plain, sizes, 0)
    whole = len(str(int(sizes.max())))
    scale = 10.0 ** (_DIGITS - whole)
    scaled = np.round(sizes * scale)
    is_plain &= scaled / scale == sizes
    # A row per character, and a zero byte where there is none.
    text = np.zeros((_DIGITS + 3, len(values)), np.uint8)
    text[0], text[whole + 1], text[-1] = np.signbit(values) * ord("-"), ord(decimal), ord(" ")
    rest, has_digits = scaled.astype(np.int64), np.zeros(len(values), bool)
    for place in range(_DIGITS, 0, -1):
        higher = rest // 10
        digit = (rest - 10 * higher).astype(np.uint8)
        has_digits |= digit > 0
        is_shown = has_digits if place > whole + 1 else rest > 0 if place < whole else True
        text[place + (place > whole)] = (digit + np.uint8(ord("0"))) * is_shown
        rest = higher
    texts = text.T.tobytes().translate(None, b"\0").decode().split()
    for k, value in zip(np.flatnonzero(~is_plain).tolist(), values[~is_plain].tolist()):
        texts[k] = repr(value).replace(".", decimal) * (value == value)
    return texts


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
