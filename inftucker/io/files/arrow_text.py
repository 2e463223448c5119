"""Splitting long, regular text into columns with pyarrow, which is faster than the csv module."""

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

from inftucker.io.files.sheet import SPACE, trimmed
from inftucker.io.tables.columns import Column

MIN_CHARACTERS = 2**20  # below it, importing pyarrow takes longer than it saves


def split(
    text: str, delimiter: str, header: list[str], is_filler: Callable[[str], bool]
) -> tuple[list[Column], np.ndarray] | None:
    """Return the columns, and the line of each row, counted from 0; or None to leave it to csv.

    A line of another width than the `header` is passed over if it `is_filler`.
    """
    if len(text) < MIN_CHARACTERS or delimiter == " " or not importlib.util.find_spec("pyarrow"):
        return None
    import pyarrow
    from pyarrow import compute, csv

    raw, names, skipped = text.encode(), [*map(str, range(len(header)))], []
    if _has_stray_quotes(raw, delimiter):
        return None

    def judge(row: Any) -> str:
        skipped.append(row.number - 1)
        return "skip" if is_filler(row.text) else "error"

    try:
        table = csv.read_csv(
            pyarrow.py_buffer(raw),
            csv.ReadOptions(use_threads=False, column_names=names),
            csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, invalid_row_handler=judge
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
            pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowException:
        return None
    n_lines = (raw.count(b"\n") or raw.count(b"\r")) + (not raw.endswith((b"\n", b"\r")))
    if len(table) + len(skipped) != n_lines:  # a cell runs over several lines
        return None
    cells, columns = table.columns[::-1], []
    del raw, table
    for name in header:
        coded = compute.dictionary_encode(cells.pop(), memory_pool=pyarrow.system_memory_pool())
        codes = np.concatenate([_as_array(own.indices) for own in coded.chunks], dtype=np.intp)
        items = coded.chunks[-1].dictionary.to_pylist()
        joined = "\n".join(["", *items, ""])
        if ' "' in joined:  # a quote after a space, which pyarrow takes for text
            return None
        spaces = [space for space in SPACE if space != "\n" and space in joined]
        is_clean = not any(f"\n{space}" in joined or f"{space}\n" in joined for space in spaces)
        columns.append(Column(name, codes, items) if is_clean else trimmed(name, codes, items))
    return columns, np.delete(np.arange(n_lines), skipped)


def _as_array(indices: Any) -> np.ndarray:
    """pyarrow's own conversion imports pandas, which takes longer than all the rest."""
    return np.frombuffer(indices.buffers()[1], np.int32, len(indices), 4 * indices.offset)


def _has_stray_quotes(raw: bytes, delimiter: str) -> bool:
    """Whether a quote stands within a cell, or is left open, which pyarrow would let pass."""
    if b'"' not in raw:
        return False
    characters, is_edge = np.frombuffer(raw, np.uint8), np.zeros(256, bool)
    is_edge[list(f'{delimiter}"\r\n'.encode())] = True
    quotes = np.flatnonzero(characters == ord('"'))
    opening, closing = quotes[::2], quotes[1::2]
    before, after = opening[opening > 0] - 1, closing[closing < len(raw) - 1] + 1
    return bool(
        len(quotes) % 2
        or not (is_edge[characters[before]].all() and is_edge[characters[after]].all())
    )
