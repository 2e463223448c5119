"""A table as any format gives it, and the rows in it that are no data."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from inftucker.io.tables import dates, names, numerals
from inftucker.io.tables.columns import Coder, Column, as_text
from inftucker.io.tables.messages import listing, quoted

SPACE = " \t\r\n\u00a0\u2009\u200b\u202f\u3000\ufeff\x1a"
_NUMBERED = re.compile(r"#\s?\d+")
_MOST_SUMMARIES, _MOST_UNIT_ROWS = 6, 4


@dataclass(frozen=True)
class Sheet:
    """The columns below a `header`, and the line, or the row of a workbook, of each row.

    `units` are further rows of the header, and `above` is the row just before it. `lost` has a
    phrase for each thing in the file that the sheet lacks.
    """

    header: Sequence[Any]
    columns: list[Column]
    lines: np.ndarray
    header_line: int = 1
    delimiter: str = ""
    title: str = ""  # of a workbook's sheet
    units: Sequence[Sequence[Any]] = ()
    above: Sequence[str] = ()
    lost: tuple[str, ...] = ()
    types: Mapping[str, Any] = field(default_factory=dict)  # of a Parquet file's columns

    def where(self, row: int | None = None) -> str:
        """Such as "line 7". Without `row`, that of the header."""
        number = self.header_line if row is None else self.lines[row]
        return f"{'line' if self.delimiter else 'row'} {number}"

    def row(self, row: int) -> list[Any]:
        return [column.items[column.codes[row]] for column in self.columns]

    def without(self, rows: np.ndarray) -> Self:
        """Return the sheet less the `rows` that are flagged."""
        if not rows.any():
            return self
        columns = [column.recoded(column.codes[~rows]) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[~rows])


def gathered(header: Sequence[Any], batches: Iterable[list[Any]]) -> list[Column]:
    """Return the trimmed columns of `batches` of whole rows, each laid end to end."""
    coders = [Coder() for _ in header]
    parts = [[np.empty(0, np.intp)] for _ in header]
    for cells in batches:
        for k, coder in enumerate(coders):
            parts[k].append(coder.codes(cells[k :: len(header)]))
    return [
        trimmed(name, np.concatenate(part), list(coder))
        for name, part, coder in zip(header, parts, coders)
    ]


def trimmed(name: Any, codes: np.ndarray, items: list[Any]) -> Column:
    """Return a column whose items have lost the spaces around them, and are again distinct."""
    coder = Coder()
    stripped = (item.strip(SPACE) if type(item) is str else item for item in items)
    return Column(as_text(name), coder.codes(stripped)[codes], list(coder))


def without_filler(sheet: Sheet) -> Sheet:
    """Drop blank rows, comments, and the header where joined files repeat it."""
    is_blank, is_header = np.ones((2, len(sheet.lines)), bool)
    for name, column in zip(sheet.header, sheet.columns):
        if is_blank.any():
            is_blank &= column.blanks
        if is_header.any():
            is_header &= _holds(column, [name] if type(name) is str else [])
    sheet = sheet.without(is_blank | is_header)
    if (comments := _comments(sheet)).any():
        lost = f"the comment on {sheet.where(int(comments.argmax()))}" + " and later ones" * int(
            comments.sum() > 1
        )
        sheet = replace(sheet.without(comments), lost=(*sheet.lost, lost))
    if not len(sheet.lines):
        raise ValueError(f"no rows follow the header on {sheet.where()}")
    return sheet


def without_units_and_totals(sheet: Sheet) -> Sheet:
    """Drop rows of units below the header, and rows of totals at the end, with a warning."""
    rows = len(sheet.lines)
    skipped, numbers = np.zeros(rows, bool), _columns_of_numbers(sheet)
    for row in range(min(rows - 2, _MOST_UNIT_ROWS)):
        if not _are_units(sheet, row, numbers):
            break
        skipped[row] = True
        _warn_skipped(sheet, row, "units")
        sheet = replace(sheet, units=[*sheet.units, sheet.row(row)])
    for row in range(rows - 1, max(rows - 1 - _MOST_SUMMARIES, 1), -1):
        if not _is_summary(sheet, row):
            break
        skipped[row] = True
        _warn_skipped(sheet, row, "a summary")
    return sheet.without(skipped)


def _holds(column: Column, texts: Sequence[str]) -> np.ndarray:
    if isinstance(column.items, np.ndarray):
        return np.zeros(len(column), bool)
    return np.isin(column.codes, [column.items.index(t) for t in texts if t in column.items])


def _comments(sheet: Sheet) -> np.ndarray:
    """Rows that start with #, unless that is how the labels are written, as in #1 or #ff0000."""
    first = sheet.columns[0]
    marked = {
        code: item
        for code, item in enumerate(first.items)
        if type(item) is str and item.startswith("#") and item.lower() not in numerals.GAPS
    }
    is_marked = np.isin(first.codes, list(marked))
    if not marked:
        return is_marked
    is_alone = np.all([is_marked, *(column.blanks for column in sheet.columns[1:])], axis=0)
    labels = set(first.texts)
    disabled = [code for code, item in marked.items() if item.lstrip("# ") in labels]
    is_comment = is_alone | np.isin(first.codes, disabled)
    if 2 * (is_marked & ~is_comment).sum() <= (~is_comment).sum():
        numbered = [code for code, item in marked.items() if _NUMBERED.fullmatch(item)]
        doubtful = is_marked & ~is_comment & ~np.isin(first.codes, numbered)
        if doubtful.any():
            _warn_skipped(
                sheet, int(np.argmax(doubtful)), "a comment, as is any that starts with #"
            )
        is_comment |= doubtful
    return is_comment


def _columns_of_numbers(sheet: Sheet) -> list[bool]:
    """Which columns hold numbers, though a few distinct ones may stand below several words."""
    last = sheet.row(len(sheet.lines) - 1)
    return [
        c.is_numeric or (c.levels < 8 and numerals.is_numeral(as_text(x)))
        for c, x in zip(sheet.columns, last)
    ]


def _are_units(sheet: Sheet, row: int, numbers: Sequence[bool]) -> bool:
    """Whether a row has words above numbers, no number, and no label of another row."""
    has_words = False
    for column, cell, is_numeric in zip(sheet.columns, sheet.row(row), numbers):
        text = as_text(cell)
        if text and is_numeric:
            if numerals.is_value(text) or text.lower() in column.na.texts:
                return False
            has_words = True
        if text and (column.codes[_MOST_UNIT_ROWS:] == column.codes[row]).any():
            return False
        if dates.readings([text]):
            return False
    return has_words


def with_whole_names(sheet: Sheet) -> Sheet:
    """Name the columns by two rows together, if the header alone leaves some blank or alike.

    A name that stands over several columns, as a merged cell does, counts for each of them.
    """
    own = [column.name for column in sheet.columns]
    counts = Counter(own)
    are_open = [
        (not name and k > 0 and not column.blanks.all()) or (bool(name) and counts[name] > 1)
        for k, (name, column) in enumerate(zip(own, sheet.columns))
    ]
    below = [*map(as_text, sheet.units[0])] if sheet.units else []
    for top, bottom in ((own, below), ([*sheet.above, *[""] * len(own)][: len(own)], own)):
        if any(are_open) and any(top) and any(bottom):
            spread = [
                top[k] for k in np.maximum.accumulate([k * bool(n) for k, n in enumerate(top)])
            ]
            shared = Counter(spread)
            names = [
                f"{a} {b}".strip() if a != b and (shared[a] > 1 or top is not own) else a
                for a, b in zip(spread, bottom)
            ]
            if len(set(names)) == len(names):
                columns = [
                    replace(c, name=n, is_index=c.is_index and not n)
                    for c, n in zip(sheet.columns, names)
                ]
                return replace(sheet, columns=columns, header=sheet.header if top is own else names)
    return sheet


def _is_summary(sheet: Sheet, row: int) -> bool:
    """Whether a row is named like a total, and shares no label with another row."""
    labels, n_numbers = [], 0
    for column, cell in zip(sheet.columns, sheet.row(row)):
        text = as_text(cell)
        if text and numerals.is_value(text) and column.is_numeric:
            n_numbers += 1
        elif text and column.counts[column.codes[row]] > 1 and not names.is_summary(text):
            return False
        else:
            labels.append((text, column.counts[column.codes[row]]))
    if n_numbers == 1 and [text for text, _ in labels].count("") == 1:
        return False  # as well a measurement that lacks a label, which is refused with its line
    first, count = next(((text, count) for text, count in labels if text), ("", 0))
    is_word = names.is_total(first) or (len(first) > 3 and names.is_summary(first))
    return is_word and count == 1


def _warn_skipped(sheet: Sheet, row: int, kind: str) -> None:
    cells = listing((quoted(as_text(cell)) for cell in sheet.row(row)), 6)
    warnings.warn(f"{sheet.where(row)} ({cells}) was skipped as {kind}", stacklevel=2)
