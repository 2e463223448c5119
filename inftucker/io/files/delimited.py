"""Tables in text, split by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from inftucker.io.files import header as headers
from inftucker.io.files.arrow_text import split
from inftucker.io.files.header import Row
from inftucker.io.files.progress import progress
from inftucker.io.files.sheet import SPACE, Sheet, gathered
from inftucker.io.files.text import open_text
from inftucker.io.tables.columns import Column
from inftucker.io.tables.numerals import is_numeral

_DELIMITERS = "\t;|,"  # rarest in labels first, to settle ties
_SPACED = (".txt", ".dat")  # suffixes of files whose columns may be split by spaces
_BATCH_CELLS = 2**15
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SPACE_AFTER_QUOTE = {
    mark: re.compile(rf'(?:^|(?<=[{mark}]))( *"(?:[^"]|"")*") +(?=[{mark}\r\n]|$)')
    for mark in _DELIMITERS
}

Finder = Callable[[list[Row], Collection[str]], Row | None]


def read_delimited(
    path: Path,
    names: Collection[str] = (),
    encoding: str | None = None,
    verbose: bool = False,
    find: Finder = headers.find_header,
) -> Sheet:
    """Read the table whose header has `names`, or that `find` picks among the first rows."""
    with open_text(path, encoding) as text:
        sample = list(itertools.islice(text, headers.SAMPLE_ROWS))
        delimiter, header, start, above = _layout(
            sample, names, find, path.suffix.lower() in _SPACED
        )
        body = "".join(sample[start:]) + text.read()
    del text
    before = [
        k
        for k, line in enumerate(sample[: header.line - 1], 1)
        if line.strip(SPACE + delimiter) and not _EXCEL_HINT.fullmatch(line)
    ]
    lost = [f"the {len(before)} line(s) above the header"] * bool(before)

    def is_filler(line: str) -> bool:
        return not line.strip(SPACE + delimiter) or line.startswith("#")

    with progress(None, "read", "", verbose) as bar:
        if scanned := split(body, delimiter, header.fields, is_filler):
            columns, lines = scanned[0], start + 1 + scanned[1]
        else:
            columns, lines = _row_by_row(body, start + 1, delimiter, header, bar)
    n_comments = body.count("\n#") + body.startswith("#")
    marked = (n for item, n in zip(columns[0].items, columns[0].counts) if item.startswith("#"))
    if n_comments and n_comments > sum(marked):
        lost.append("the comments that start with #")
    return Sheet(
        header.fields, columns, lines, header.line, delimiter, above=above, lost=tuple(lost)
    )


def _layout(
    sample: list[str], names: Collection[str], find: Finder, may_be_spaced: bool
) -> tuple[str, Row, int, list[str]]:
    """The delimiter, the header, how many lines come before the data, and the row above."""
    hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
    delimiters = hint[1] if hint and hint[1] in _DELIMITERS else _DELIMITERS
    readings = [(mark, *_sample_rows(sample, mark)) for mark in delimiters]
    readings.sort(key=lambda reading: _merit(*reading[:2]), reverse=True)
    if may_be_spaced and headers.regularity(readings[0][1])[0] < 3:
        spaced = _sample_rows([line.strip(SPACE) for line in sample], " ")
        readings += [(" ", *spaced)] if any(is_numeral(row.fields[-1]) for row in spaced[0]) else []
    for delimiter, rows, ends in readings:
        if header := find(rows, names):
            below = [row for row in rows if row.line > header.line and not row.is_marked]
            fields = header.fields[: header.width]
            is_short = all(len(row.fields) == len(header.fields) + 1 for row in below)
            if below and is_short and fields[0] and _have_row_names(below, len(fields)):
                fields = ["", *fields]  # as R writes tables
            return (
                delimiter,
                Row(header.line, fields),
                ends.get(header.line, header.line),
                headers.above(rows, header),
            )
    raise headers.no_header(readings[0][1], names)


def _merit(delimiter: str, rows: list[Row]) -> tuple[int, bool, int]:
    """Decimal commas split rows as regularly as the true delimiter does, so commas lose a tie."""
    count, width = headers.regularity(rows)
    return count, delimiter != "," and width > 2, width


def _have_row_names(rows: list[Row], width: int) -> bool:
    firsts = [row.fields[0] for row in rows]
    return len(set(firsts)) == len(rows) > 2 and any(row.width > width for row in rows)


def _tidied(lines: list[str], delimiter: str) -> list[str]:
    if delimiter == " " or '" ' not in "".join(lines):
        return lines
    return [_SPACE_AFTER_QUOTE[delimiter].sub(r"\1", line) for line in lines]


def _sample_rows(lines: list[str], delimiter: str) -> tuple[list[Row], dict[int, int]]:
    """The rows that are not blank or plain comments, and the last line of each by its first."""
    reader = csv.reader(_tidied(lines, delimiter), delimiter=delimiter, skipinitialspace=True)
    rows, ends, line = [], {}, 1
    try:
        for record in reader:
            fields = [field.strip(SPACE) for field in record]
            if any(fields[1:]) or (fields and fields[0] and not fields[0].startswith("#")):
                rows.append(Row(line, fields))
                ends[line] = reader.line_num
            line = reader.line_num + 1
    except csv.Error:  # reading the whole file reports it, if this is the delimiter
        pass
    return rows, ends


def _row_by_row(
    text: str, line: int, delimiter: str, header: Row, bar: Any
) -> tuple[list[Column], np.ndarray]:
    """The columns of any `text` that starts on `line`, and the line of each row."""
    source = _tidied(io.StringIO(text, newline="").readlines(), delimiter)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
    width, first, lines = len(header.fields), line, array("q")
    bar.reset(len(source))

    def batches() -> Iterator[list[str]]:
        nonlocal line
        while reader.line_num < len(source):
            cells: list[str] = []
            for record in itertools.islice(reader, 1 + _BATCH_CELLS // width):
                if len(record) == width or (record := _fitted(record, line, header)):
                    cells += record
                    lines.append(line)
                line = first + reader.line_num
            bar.update(reader.line_num - bar.n)
            yield cells

    try:
        return gathered(header.fields, batches()), np.array(lines)
    except csv.Error as error:
        raise ValueError(f"line {line} has a stray or unclosed quote ({error})") from None


def _fitted(record: list[str], line: int, header: Row) -> list[str]:
    """A row of another width than the header's, cut to it; nothing if it is blank or a comment."""
    width = len(header.fields)
    if len(record) > width and not "".join(record[width:]).strip(SPACE):
        return record[:width]
    row = Row(line, [field.strip(SPACE) for field in record])
    if not any(row.fields) or row.is_marked:
        return []
    is_short = len(record) < width
    remedy = (
        "complete or delete the row"
        if is_short
        else "name every column, and quote text or decimal commas that hold the delimiter"
    )
    raise ValueError(
        f"line {line} has {len(record) if is_short else row.width} field(s), but the header on "
        f"line {header.line} has {width}: {remedy}"
    )
