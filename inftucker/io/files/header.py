"""Finding the header among the first rows of a table."""

from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from inftucker.io.messages import listing, option, quoted
from inftucker.io.tables import dates
from inftucker.io.tables import names as vocabulary
from inftucker.io.tables.numerals import is_numeral, is_value, spelled_numbers

SAMPLE_ROWS = 200
_YEARS = range(1800, 2201)


class NoHeader(ValueError):
    """No row of a file is the header that was looked for."""


class Row(NamedTuple):
    """The trimmed fields of one row that is not blank, and the line on which it starts."""

    line: int
    fields: list[str]

    @property
    def width(self) -> int:
        """Up to the last field that is filled."""
        return next(k for k in range(len(self.fields), 0, -1) if self.fields[k - 1])

    @property
    def is_marked(self) -> bool:
        return self.fields[0].startswith("#")


Finder = Callable[[list[Row], Collection[str]], Row | None]


def find_header(rows: list[Row], names: Collection[str] = ()) -> Row | None:
    """Return the first row with all of `names`, or else the first that looks like a header."""
    plain = [row for row in rows if not row.is_marked]
    for candidates in (plain, rows):  # a header may start with # itself
        if names:
            found = next((row for row in candidates if set(names) <= set(row.fields)), None)
        else:
            found = _likely_header(candidates)
        if found:
            return found
    return None


def of_links(rows: list[Row], names: Collection[str]) -> Row | None:
    """Like `find_header` for a list of links, which may have two columns, or no header at all.

    Without one, the names are made up, on the line before the first.
    """
    width = regularity(rows)[1]
    spanning = [row for row in rows if row.width == width and not row.is_marked]
    if names or not spanning or (width > 2 and not spanning[0].fields[0]):
        return find_header(rows, names)
    first, *below = spanning
    cells = {field for row in below if row.fields != first.fields for field in row.fields}
    if any(map(is_numeral, first.fields)) or not cells.isdisjoint(first.fields[:width]):
        axis = find_header(rows)
        return (
            axis if axis and width > 4 else Row(first.line - 1, [f"mode_{k}" for k in range(width)])
        )
    return first


def regularity(rows: list[Row]) -> tuple[int, int]:
    """How many rows have the commonest width above 1, and that width."""
    widths = Counter(len(row.fields) for row in rows if len(row.fields) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def no_header(rows: list[Row], names: Collection[str], word: str = "line") -> NoHeader:
    """The error for `rows` in which `find_header` finds none."""
    if not rows:
        return NoHeader("the file is empty")
    width = regularity(rows)[1]
    row = next((row for row in rows if len(row.fields) == width and any(row.fields[1:])), rows[0])
    found = f"{word} {row.line} has {listing(map(quoted, row.fields))}"
    if names:
        return NoHeader(f"no header has the column(s) {listing(map(quoted, names))}: {found}")
    return NoHeader(
        f"found no header: {found}. A table has a row of names, then a row per cell or per sample, "
        "in two or more columns split by commas, semicolons or tabs. If that is the header, name "
        f"its columns of labels with {option('modes')}"
    )


def _likely_header(rows: list[Row]) -> Row | None:
    """The first row that spans the table, unless it ends in values as data do."""
    widths = Counter(row.width for row in rows if row.width >= 3)
    if not widths or len(rows) > 4 * widths.total():
        are_data = [row.width < 2 or is_value(row.fields[1]) for row in rows]
        first = next((k for k, row in enumerate(rows) if all(are_data[k : k + 3])), 0)
        if first and rows[first - 1].width == 2 and 2 * sum(are_data[first:]) > len(rows):
            length = len(rows[first].fields)
            if not any(len(row.fields) == length >= row.width > 2 for row in rows[:first]):
                return rows[first - 1]  # of two columns, such as a time and a value
    if not widths:
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    for k, row in enumerate(rows):
        filled = sum(map(bool, row.fields))
        # R leaves out the name of its row labels, so that the header is one field short.
        spans = row.width >= width or (row.width == width - 1 == filled and _heads(rows[k:], width))
        if spans and filled >= 3 - (not row.fields[0]):
            if _is_about_the_file(row, rows[k + 1 : k + 7], width):
                continue
            last = row.fields[row.width - 1]
            is_name = not is_value(last) or (last == "Na" and not any(map(is_numeral, row.fields)))
            is_name &= not is_numeral(row.fields[0]) and not dates.readings(row.fields[:1])
            return row if is_name or is_axis(row, rows[k + 1 :]) else None
    return None


def _is_about_the_file(row: Row, below: list[Row], width: int) -> bool:
    """Whether a row, such as a logger's serial numbers, comes just before a plain row of names."""
    if len(below) < 2 or below[0].width != width:
        return False
    names = below[0].fields[:width]
    are_names = len(set(names)) == width and not any(map(is_value, names))
    has_numbers = any(map(is_numeral, row.fields)) and not is_axis(row, below[1:])
    return (
        are_names
        and (row.width > width or has_numbers)
        and any(map(is_value, below[1].fields + below[-1].fields))
    )


def above(rows: list[Row], header: Row) -> list[str]:
    """Return the fields of the row just before the header, if there is one."""
    return next((row.fields for row in rows if row.line == header.line - 1), [])


def _heads(rows: list[Row], width: int) -> bool:
    """Whether the first row is all names, above rows of `width` that all have a number."""
    first, *below = rows
    return not any(map(is_value, first.fields[: first.width])) and all(
        len(row.fields) == width and any(map(is_numeral, row.fields)) for row in below[:2]
    )


def is_axis(row: Row, below: list[Row]) -> bool:
    """Whether the numbers of a row name the columns, as years or wavelengths do."""
    fields = row.fields[: row.width]
    start = max(next((k + 1 for k in range(len(fields))[::-1] if not is_numeral(fields[k])), 0), 1)
    axis = spelled_numbers(fields[start:])
    if axis is None or len(axis) < 2 or len(set(axis)) < len(axis):
        return False
    if any(other.fields[0] == fields[0] and other.fields != row.fields for other in below):
        return bool(not fields[0] and _is_monotonic(axis))
    if not fields[0]:
        return True
    if not _is_monotonic(axis):
        return False
    others = [spelled_numbers([f for f in other.fields[start:][:100] if f]) for other in below[:20]]
    numbers = [other for other in others if other is not None and len(other) > 1]
    if all(x in _YEARS for x in axis.tolist()):
        return not any(all(x in _YEARS for x in other.tolist()) for other in numbers)
    if not is_numeral(fields[0]) and vocabulary.suggests_labels(fields[0]):
        return True
    least = 5 if is_numeral(fields[0]) else 3
    if len(axis) >= least and _is_even(axis):
        return not any(len(other) > 2 and _is_even(other) for other in numbers)
    return len(axis) >= least + 2 and not any(map(_is_monotonic, numbers))


def _is_monotonic(numbers: np.ndarray) -> bool:
    return abs(np.sign(np.diff(numbers)).sum()) == len(numbers) - 1


def _is_even(numbers: np.ndarray) -> bool:
    return numbers[1] != numbers[0] and np.allclose(np.diff(numbers), numbers[1] - numbers[0])
