"""Tables in text, split by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inftucker.io.files import header as headers
from inftucker.io.files.header import Finder, Row
from inftucker.io.files.sheet import Sheet
from inftucker.io.files.text import read_text
from inftucker.io.tables.numerals import is_numeral
from inftucker.io.tables.spellings import SPACE

_DELIMITERS = "\t;|,"  # rarest in labels first, to settle ties
_SPACED = (".txt", ".dat")  # suffixes of files whose columns may be split by spaces
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def read_delimited(
    path: Path,
    names: Collection[str] = (),
    encoding: str | None = None,
    find: Finder = headers.find_header,
) -> Sheet:
    """Read the table whose header has `names`, or that `find` picks among the first rows."""
    text, encoding = read_text(path, encoding)
    sample = list(itertools.islice(_lines(text[: 2**24]), headers.SAMPLE_ROWS))
    delimiter, header, start, above = _layout(sample, names, find, path.suffix.lower() in _SPACED)
    n_above = sum(
        bool(line.strip(SPACE + delimiter)) and not _EXCEL_HINT.fullmatch(line)
        for line in sample[: max(header.line - 1, 0)]
    )
    text = text[sum(map(len, sample[:start])) :]
    if delimiter == " ":
        text = re.sub(r" +(?=[\r\n]|$)", "", text)
    table, lines = _cells(text, start + 1, delimiter, header)
    lost = (f"the {n_above} line(s) above the header",) * bool(n_above)
    about = {"above": above, "delimiter": delimiter, "encoding": encoding, "lost": lost}
    return Sheet(table, lines, header.fields, header.line, **about)  # type: ignore[arg-type]


def _lines(text: str) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _widths(text: str, line: int, delimiter: str) -> tuple[np.ndarray, np.ndarray]:
    """How many fields each row has, and its line. The `text` starts on `line`."""
    if '"' not in text and delimiter != " ":
        counts = map(str.count, _lines(text), itertools.repeat(delimiter))
        found = np.fromiter(counts, int) + 1
        return found, line + np.arange(len(found))
    checked = re.sub(rf'" +(?=[{delimiter}\r\n]|$)', '"', text) if delimiter != " " else text
    reader, widths, ends = _reader(_lines(checked), delimiter, strict=True), [], [0]
    try:
        for row in reader:
            widths.append(len(row))
            ends.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(
            f"line {line + ends[-1]} has a stray or unclosed quote ({error})"
        ) from None
    return np.array(widths, int), line + np.array(ends[:-1], int)


def _cells(text: str, line: int, delimiter: str, header: Row) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells of the `text` that starts on `line`, and the line of each row.

    pandas pads a short row and takes any stray quote, so the rows are checked first.
    """
    (widths, lines), width = _widths(text, line, delimiter), len(header.fields)
    if not widths.any():
        return pd.DataFrame(columns=header.fields, dtype=object), lines[:0]
    first = delimiter.join(["-"] * max(widths.max(), width))  # sets the width for pandas
    table = pd.read_csv(
        io.BytesIO(f"{first}\n{text}".encode()),
        sep=delimiter,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    for row, cells in zip(odd := np.flatnonzero(widths != width), table.iloc[odd].to_numpy()):
        own = [cell.strip(SPACE) for cell in cells]
        if own[0].startswith("#"):
            table.iloc[row, 1:] = ""
        elif any(own) if widths[row] < width else any(own[width:]):
            remedy = "name every column, and quote text or decimal commas that hold the delimiter"
            raise ValueError(
                f"line {lines[row]} has {widths[row]} field(s), but the header on line "
                f"{header.line} has {width}: "
                + ("complete or delete the row" if widths[row] < width else remedy)
            )
    return table.iloc[:, :width].set_axis(header.fields, axis=1), lines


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


def _sample_rows(lines: list[str], delimiter: str) -> tuple[list[Row], dict[int, int]]:
    """The rows that are not blank or plain comments, and the last line of each by its first."""
    reader = _reader(lines, delimiter)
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
