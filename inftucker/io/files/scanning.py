"""Splitting regular text into coded columns with NumPy, several times faster than row by row.

Only each column's distinct cells become Python strings. Text that is not regular gives None.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inftucker.io.files.sheet import SPACE, trimmed
from inftucker.io.tables.columns import Column

_LONGEST = 256  # bytes in a cell
_PIECE = 2**18  # bytes at a time, so that the work stays in the cache
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_KEEP = np.array([2 ** (8 * n) - 1 for n in range(9)], np.uint64)  # the first n bytes of a word
_QUOTED = re.compile(r'^ *"([^"\n]*)" *$', re.MULTILINE)


def scan(
    text: str, delimiter: str, header: list[str], is_filler: Callable[[str], bool], bar: Any
) -> tuple[list[Column], np.ndarray] | None:
    """Return the columns, and the line of each row, counted from 0.

    A line of another width than the `header` is passed over if it `is_filler`.
    """
    raw, width = text.encode(), len(header)
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    padded = np.frombuffer(b"".join([b"\n", raw, b"\n", bytes(_LONGEST)]), np.uint8)
    if (ends := _cell_ends(padded, delimiter, b'"' in raw)) is None:
        return None
    breaks = np.flatnonzero(padded[ends] == ord("\n"))
    is_row = np.diff(breaks) == width
    for line in np.flatnonzero(~is_row).tolist():
        if not is_filler(raw[ends[breaks[line]] : ends[breaks[line + 1]] - 1].decode()):
            return None
    if 10 * is_row.sum() < width:  # so few rows are quicker one by one
        return None
    firsts, columns = breaks[:-1][is_row], []
    bar.total, stops = width, ends[firsts]
    for k, name in enumerate(header):
        starts, stops = stops + 1, ends[firsts + k + 1]
        if (column := _coded(name, padded, starts, stops - starts)) is None:
            return None
        columns.append(column)
        bar.update()
    return columns, np.flatnonzero(is_row)


def _cell_ends(padded: np.ndarray, delimiter: str, has_quotes: bool) -> np.ndarray | None:
    """The places of the delimiters and line ends outside quotes, unless a line ends within some."""
    parts, is_open = [], False
    for start in range(0, len(padded), _PIECE):
        piece = padded[start : start + _PIECE]
        is_break = piece == ord("\n")
        is_end = is_break | (piece == ord(delimiter))
        if has_quotes:
            is_quoted = np.logical_xor.accumulate(piece == ord('"')) ^ is_open
            if (is_quoted & is_break).any():
                return None
            is_end &= ~is_quoted
            is_open = is_quoted[-1]
        parts.append(np.flatnonzero(is_end) + start)
    return np.concatenate(parts)


def _coded(name: str, padded: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Column | None:
    if lengths.max() >= _LONGEST:
        return None
    # Each cell as 64-bit words, with a zero byte at least after its end.
    count = int(lengths.max()) // 8 + 1
    words = sliding_window_view(padded, 8 * count)[starts].view("<u8")
    keys = np.zeros(len(starts), np.uint64)
    for start in range(0, len(keys), step := 1 + _PIECE // (8 * count)):
        rows = slice(start, start + step)
        for k, word in enumerate(words[rows].T):
            word &= _KEEP[np.clip(lengths[rows] - 8 * k, 0, 8)]
            keys[rows] = (keys[rows] ^ (keys[rows] >> np.uint64(29))) * _MIXER + word
    first = _first_equal(keys)
    is_new = first == np.arange(len(first))
    codes = (np.cumsum(is_new) - 1)[first]
    distinct = words if is_new.all() else words[is_new]
    if count > 1 and distinct is not words and not np.array_equal(distinct.take(codes, 0), words):
        return None  # two keys collide
    cells = distinct.view(np.uint8)
    cells[:, -1] = ord("\n")
    text = cells.tobytes().translate(None, b"\0").decode()[:-1]
    if _are_all_quoted(text):
        text = text.replace('"', "")
    is_clean = '"' not in text and not _has_margins(text)
    if not is_clean and '"' in (text := _QUOTED.sub(r"\1", text)):
        return None
    items = text.split("\n")
    return Column(name, codes, items) if is_clean else trimmed(name, codes, items)


def _first_equal(keys: np.ndarray) -> np.ndarray:
    """The position of the first key that equals each."""
    bits = len(keys).bit_length()
    slots = ((keys * _MIXER) >> np.uint64(64 - bits)).view(np.int64)
    table = np.full(2**bits, len(keys))
    np.minimum.at(table, slots, np.arange(len(keys)))
    first = table[slots]
    rest = np.flatnonzero(keys[first] != keys)  # another key took their slot
    if 0 < len(rest) < 0.6 * len(keys):
        first[rest] = rest[_first_equal(keys[rest])]
    elif len(rest):
        _, earliest, codes = np.unique(keys[rest], return_index=True, return_inverse=True)
        first[rest] = rest[earliest][codes]
    return first


def _are_all_quoted(text: str) -> bool:
    if not text.startswith('"') or not text.endswith('"'):
        return False
    breaks = text.count("\n")
    return text.count('"') == 2 * breaks + 2 and text.count('"\n"') == breaks


def _has_margins(text: str) -> bool:
    """Whether a line of `text` starts or ends with a space."""
    spaces = [space for space in SPACE if space != "\n" and space in text]
    return any(f"\n{space}" in f"\n{text}" or f"{space}\n" in f"{text}\n" for space in spaces)
