"""Text files, compressed or not, in the encodings people save them in."""

import codecs
import gzip
import io
import re
import warnings
from pathlib import Path
from typing import TextIO

from inftucker.io.files import limits
from inftucker.io.tables.messages import option, parsing, quoted

_CHUNK = 2**20
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Western text has lone accented letters. Runs of them are another script, and valid UTF-8
# sequences mean that the file mixes two encodings.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3\xc5][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def open_text(path: Path, encoding: str | None = None) -> TextIO:
    """Return the text of `path` as a seekable stream that keeps its line ends.

    A byte-order mark decides the encoding, then `encoding`, then the bytes themselves.
    """
    raw = _unpacked(path)
    if raw.startswith(_WORKBOOKS):
        raise ValueError("this is a workbook or an archive, not text: save the sheet as CSV")
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    declared = marked or encoding or _unmarked_utf16(raw)
    chosen = declared or "utf-8"
    try:
        has_nul = "\0" in raw.decode(chosen)
    except LookupError:
        raise ValueError(f"{encoding!r} is not a text encoding: try utf-8 or cp1252") from None
    except UnicodeDecodeError as error:
        has_nul = declared is None and b"\0" in raw
        if not has_nul:
            chosen = _code_page(raw, error, declared)
    if has_nul:
        raise ValueError("this is not a text file: it holds NUL bytes")
    return io.TextIOWrapper(io.BytesIO(raw), encoding=chosen, newline="")


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        limits.check_bytes("the file", path.stat().st_size, limits.MAX_TEXT_BYTES)
        if not file.peek(2).startswith(b"\x1f\x8b"):
            return file.read()
        with gzip.open(file) as stream:
            size = 0
            with parsing("a gzip file"):
                # The size that gzip records wraps at 4 GiB, so count without keeping.
                while size <= limits.MAX_TEXT_BYTES and (chunk := stream.read(_CHUNK)):
                    size += len(chunk)
            limits.check_bytes("the file", size, limits.MAX_TEXT_BYTES)
            stream.seek(0)
            return stream.read(size)


def _unmarked_utf16(raw: bytes) -> str | None:
    """UTF-16 shows as a zero beside every digit, delimiter and line end."""
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) <= 4 * min(even, odd) + max(2, min(len(raw), 4096) // 16):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(raw: bytes, error: UnicodeDecodeError, declared: str | None) -> str:
    """Fall back on Windows-1252, with a warning, if the bytes look like it."""
    before = error.object[: error.start].decode(error.encoding, "replace")
    line_ends = re.findall(r"\r\n?|\n", before)
    where = f"line {len(line_ends) + 1}"
    if declared is not None or _NOT_WESTERN.search(raw):
        raise ValueError(
            f"{where} is not valid {declared or 'UTF-8'}: save the file as UTF-8, or name its "
            f"encoding, such as cp1251 or shift_jis, with {option('encoding')}"
        )
    sample = raw[max(error.start - 20, 0) : error.start + 20].decode("cp1252")
    word = next(part for part in re.split(r"[,;\t\r\n]", sample) if not part.isascii())
    warnings.warn(
        f"{where} is not UTF-8, so the file was read as Windows-1252, giving {quoted(word)}; "
        f"if that is wrong, name the encoding with {option('encoding')}",
        UnicodeWarning,
        stacklevel=2,
    )
    return "cp1252"
