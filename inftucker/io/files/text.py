"""The text of a file, which may be compressed."""

import codecs
import gzip
from pathlib import Path

import chardet

from inftucker.io.files import limits
from inftucker.io.messages import option, parsing

_CHUNK = 2**20
# Without a short list, a small table with one accent is often taken for a rare code page.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_text(path: Path, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, and the encoding that it was read in."""
    raw = _unpacked(path)
    encoding = encoding or chardet.detect(
        raw, include_encodings=_ENCODINGS, max_bytes=len(raw) + 1
    ).get("encoding")
    try:
        text = raw.decode(encoding).removeprefix("\ufeff") if encoding else "\0"
    except LookupError:
        raise ValueError(f"{encoding!r} is not a text encoding: try utf-8 or cp1252") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"line {len(raw[: error.start + 1].splitlines())} is not valid {encoding}: save the "
            f"file as UTF-8, or name its encoding, such as cp1251, with {option('encoding')}"
        ) from None
    if "\0" in text:
        raise ValueError("this is no text, as it holds NUL bytes: save a workbook's sheet as CSV")
    return text, "ascii" if len(text) == len(raw) and text.isascii() else codecs.lookup(
        str(encoding)
    ).name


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
