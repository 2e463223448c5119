"""Finding the delimiter, the header and the rows of a table."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple, TextIO

from inftucker.data.tables.messages import listing, quoted
from inftucker.data.tables.numerals import is_value

_DELIMITERS = "\t;|,"  # rarest in labels first, to settle ties
_SAMPLE_LINES = 200
_SPACE = " \t\r\n\u00a0\u2009\u200b\u202f\u3000\ufeff\x1a"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SPACE_AFTER_QUOTE = {
    mark: re.compile(rf'(?:^|(?<=[{mark}]))( *"(?:[^"]|"")*") +(?=[{mark}\r\n]|$)')
    for mark in _DELIMITERS
}


class Row(NamedTuple):
    """The trimmed fields of one row, and the line on which it starts."""

    line: int
    fields: list[str]


class Layout(NamedTuple):
    """A table's delimiter, its header, and the rows below, each as wide as the header."""

    delimiter: str
    header: Row
    rows: Iterator[Row]


def find_layout(text: TextIO, names: Collection[str] = ()) -> Layout:
    """Find the header: the first row with all of `names`, or else the first that looks like one."""
    sample = list(itertools.islice(text, _SAMPLE_LINES))
    hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
    delimiters = hint[1] if hint and hint[1] in _DELIMITERS else _DELIMITERS
    readings = [(mark, list(_rows(sample, mark, strict=False))) for mark in delimiters]
    readings.sort(key=lambda reading: _regularity(reading[1]), reverse=True)
    for delimiter, rows in readings:
        if header := _named_header(rows, names) if names else _likely_header(rows):
            below = itertools.chain(sample[header.line - 1 :], text)
            body = _rows(below, delimiter, first_line=header.line)
            return Layout(delimiter, next(body), _as_wide_as(header, body))
    raise _no_header(readings[0][1], names)


def _rows(
    lines: Iterable[str], delimiter: str, *, first_line: int = 1, strict: bool = True
) -> Iterator[Row]:
    """The rows that are not blank or comments."""
    tidy = _SPACE_AFTER_QUOTE[delimiter].sub
    lines = (tidy(r"\1", line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for record in reader:
            fields = [field.strip(_SPACE) for field in record]
            if any(fields[1:]) or (fields and fields[0] and not fields[0].startswith("#")):
                yield Row(line, fields)
            line = first_line + reader.line_num
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {line} has a stray or unclosed quote ({error})") from None


def _filled_width(row: Row) -> int:
    return max(column + 1 for column, field in enumerate(row.fields) if field)


def _regularity(rows: list[Row]) -> tuple[int, int]:
    """How many rows have the commonest width above 1, and that width."""
    widths = Counter(len(row.fields) for row in rows if len(row.fields) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _named_header(rows: list[Row], names: Collection[str]) -> Row | None:
    return next((row for row in rows if set(names) <= set(row.fields)), None)


def _likely_header(rows: list[Row]) -> Row | None:
    """The first row that spans the table, unless it ends in a value as data do."""
    widths = Counter(_filled_width(row) for row in rows if _filled_width(row) >= 3)
    if not widths:
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    for row in rows:
        if _filled_width(row) >= width and sum(map(bool, row.fields)) >= 3:
            return None if is_value(row.fields[_filled_width(row) - 1]) else row
    return None


def _as_wide_as(header: Row, rows: Iterator[Row]) -> Iterator[Row]:
    width, needed = len(header.fields), _filled_width(header)
    for row in rows:
        if row.fields == header.fields:  # files joined end to end
            continue
        if len(row.fields) == width and not any(row.fields[needed:]):
            yield row
        elif len(row.fields) >= needed and not any(row.fields[needed:]):
            yield Row(row.line, (row.fields + [""] * width)[:width])
        else:
            is_short = len(row.fields) < needed
            remedy = (
                "complete or delete the row"
                if is_short
                else "name every column, and quote text or decimal commas that hold the delimiter"
            )
            raise ValueError(
                f"line {row.line} has {len(row.fields) if is_short else _filled_width(row)} "
                f"field(s), but the header on line {header.line} has {needed}: {remedy}"
            )


def _no_header(rows: list[Row], names: Collection[str]) -> ValueError:
    if not rows:
        return ValueError("the file is empty")
    width = _regularity(rows)[1]
    row = next((row for row in rows if len(row.fields) == width and any(row.fields[1:])), rows[0])
    found = f"line {row.line} has {listing(map(quoted, row.fields))}"
    if names:
        return ValueError(f"no header has the column(s) {listing(map(quoted, names))}: {found}")
    return ValueError(
        f"found no header: {found}. A long table has a row of names, then a row per cell, with a "
        "column per mode (two or more) and one of values, split by commas, semicolons or tabs"
    )
