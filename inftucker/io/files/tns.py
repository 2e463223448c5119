"""FROSTT's .tns files: a line per cell, with one-based indices and then the value."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from inftucker.data import checks
from inftucker.data.tensor_data import TensorData, numbered
from inftucker.io.files import arrays, limits
from inftucker.io.files.text import read_text
from inftucker.io.messages import option, quoted

_BATCH = 2**16
_Line = tuple[int, str]


def read_tns(
    path: Path,
    *,
    unlisted: str | None = None,
    shape: Sequence[int] | None = None,
    encoding: str | None = None,
) -> TensorData:
    """Read a .tns file. Without `shape`, each mode ends at its largest index."""
    lines = _lines(path, encoding)
    head = list(itertools.islice(lines, 3))
    stated, count = _extended_header(head)
    if stated is not None:
        head = head[2:]
    order = len(head[0][1].split()) - 1
    limits.check_modes(f"line {head[0][0]}", order)
    if shape is not None:
        stated = tuple(checks.whole("each length in shape", n) for n in shape)
        if len(stated) != order:
            raise ValueError(f"{option('shape')} has {len(stated)} modes, but the file has {order}")
    bounds = stated or (limits.MAX_LENGTH,) * order
    limits.check_shape("the tensor", bounds)
    rows = _rows(itertools.chain(head, lines), order + 1, bounds)
    if count is not None and count != len(rows):
        raise ValueError(f"the header promises {count:,} cells, but the file lists {len(rows):,}")
    indices = rows[:, :order].astype(np.int64) - 1
    shape = stated or tuple((indices.max(axis=0) + 1).tolist())
    return numbered(arrays.listed(indices, rows[:, order], shape, unlisted), "value", start=1)


def read_tns_cells(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """Read the (n, K) zero-based indices of a .tns file whose values may be left out."""
    lines = _lines(path, None)
    first = next(lines)
    width = len(shape) + (len(first[1].split()) > len(shape))
    rows = _rows(itertools.chain([first], lines), width, shape)
    return rows[:, : len(shape)].astype(np.int64) - 1


def _lines(path: Path, encoding: str | None) -> Iterator[_Line]:
    """The numbered lines that are not blank or comments; there is at least one."""
    is_empty = True
    for number, line in enumerate(read_text(path, encoding)[0].splitlines(), start=1):
        if content := line.partition("#")[0].strip():
            is_empty = False
            yield number, content
    if is_empty:
        raise ValueError("the file lists no cells")


def _extended_header(head: list[_Line]) -> tuple[tuple[int, ...] | None, int | None]:
    """The shape and number of cells, if the file opens with "K count" and then K lengths."""
    if len(head) == 3:
        counts, lengths = head[0][1].split(), head[1][1].split()
        is_header = len(counts) == 2 and all(word.isdecimal() for word in counts + lengths)
        if is_header and int(counts[0]) == len(lengths) == len(head[2][1].split()) - 1:
            return tuple(map(int, lengths)), int(counts[1])
    return None, None


def _rows(lines: Iterator[_Line], width: int, bounds: tuple[int, ...]) -> np.ndarray:
    parts = []
    while batch := list(itertools.islice(lines, _BATCH)):
        try:
            rows = np.loadtxt([line for _, line in batch], ndmin=2).reshape(len(batch), width)
        except ValueError:
            rows = np.array([_row(number, line, width) for number, line in batch])
        indices = rows[:, : len(bounds)]
        bad = ~((indices >= 1) & (indices <= bounds) & (indices == np.floor(indices)))
        if bad.any():
            row, mode = checks.cell_name(bad)
            number, line = batch[row]
            raise ValueError(
                f"line {number}: {quoted(line.split()[mode])} is not an index of mode {mode}, "
                f"which takes the whole numbers 1 to {bounds[mode]:,} (.tns files count from 1)"
            )
        if (infinite := np.isinf(rows[:, -1])).any():
            number, _ = batch[np.argmax(infinite)]
            raise ValueError(f"line {number}: the value is infinite; write nan for a gap")
        parts.append(rows)
    return np.concatenate(parts)


def _row(number: int, line: str, width: int) -> list[float]:
    words = line.split()
    if len(words) != width:
        raise ValueError(f"line {number} has {len(words)} fields where {width} are expected")
    row = []
    for word in words:
        try:
            row.append(np.nan if word == "NA" else float(word))
        except ValueError:
            raise ValueError(f"line {number}: {quoted(word)} is not a number") from None
    return row
