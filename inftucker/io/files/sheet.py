"""A table as a file gives it, and the rows in it that are no data."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from inftucker.io.messages import listing, quoted
from inftucker.io.tables import dates, numerals
from inftucker.io.tables.columns import Column
from inftucker.io.tables.spellings import SPACE, as_text

_NUMBERED = re.compile(r"#\s?\d+")
MAX_UNIT_ROWS = 4
_SAMPLE = 100


@dataclass(frozen=True)
class Sheet:
    """A dataframe, with what is needed to name its rows in errors and to write it back.

    Attributes
    ----------
    table
        Unless it `is_typed`, its cells are as they were typed, with "" for a blank.
    lines
        The line, or the row of a workbook, of each row.
    header, units, above
        The rows of the names, of their units, and the row just before those.
    lost
        A phrase for each thing in the file that the table lacks.
    types
        Those of a Parquet file's columns.
    """

    table: pd.DataFrame
    lines: np.ndarray
    header: Sequence[Any]
    header_line: int = 0
    units: Sequence[Sequence[Any]] = ()
    above: Sequence[str] = ()
    delimiter: str = ""
    encoding: str = ""
    title: str = ""  # of a workbook's sheet
    lost: tuple[str, ...] = ()
    is_typed: bool = False
    types: Mapping[str, Any] = field(default_factory=dict)

    def where(self, row: int | None = None) -> str:
        """Such as "line 7". Without `row`, that of the header."""
        number = self.header_line if row is None else self.lines[row]
        return f"{'line' if self.delimiter else 'row'} {number}"

    def texts(self, row: int) -> list[str]:
        return [as_text(cell).strip(SPACE) for cell in self.table.iloc[row]]

    def without(self, rows: range | np.ndarray) -> Self:
        if not len(rows):
            return self
        table = self.table.drop(index=rows).reset_index(drop=True)
        return replace(self, table=table, lines=np.delete(self.lines, rows))


def without_filler(sheet: Sheet) -> Sheet:
    """Drop blank rows, comments, and the header where joined files repeat it."""
    if sheet.is_typed:
        return sheet
    codes, items = pd.factorize(sheet.table.iloc[:, 0].to_numpy())
    firsts, header = [as_text(x).strip(SPACE) for x in items], [*map(as_text, sheet.header)]
    rows = np.flatnonzero(np.isin(firsts, ["", header[0]])[codes]) if len(codes) else codes
    cells = sheet.table.iloc[rows].map(lambda cell: as_text(cell).strip(SPACE))
    filler = rows[((cells == "").all(axis=1) | (cells == header).all(axis=1)).to_numpy()]
    if len(comments := _comments(sheet, codes, firsts)):
        sheet = replace(sheet, lost=(*sheet.lost, "the comments that start with #"))
    if not len((sheet := sheet.without(np.union1d(filler, comments))).table):
        raise ValueError(f"no rows follow the header on {sheet.where()}")
    return sheet


def _comments(sheet: Sheet, codes: np.ndarray, firsts: list[str]) -> np.ndarray:
    """Rows that start with #, unless that is how the labels are written, as in #1 or #ff0000."""
    marked = [k for k, text in enumerate(firsts) if text[:1] == "#" and text.upper() != "#N/A"]
    rows, labels = np.flatnonzero(np.isin(codes, marked)), set(firsts)
    if not len(rows):
        return rows
    is_alone = (sheet.table.iloc[rows, 1:] == "").all(axis=1).to_numpy()
    is_comment = is_alone | [firsts[k].lstrip("# ") in labels for k in codes[rows]]
    if 2 * (~is_comment).sum() <= len(codes) - is_comment.sum():
        is_doubtful = ~is_comment & [not _NUMBERED.fullmatch(firsts[k]) for k in codes[rows]]
        for row in rows[is_doubtful][:1]:
            _warn_skipped(sheet, row, "a comment, as is any that starts with #")
        is_comment |= is_doubtful
    return rows[is_comment]


def with_units_in_the_header(sheet: Sheet, na: numerals.GapCodes) -> Sheet:
    """Move rows of units below the names out of the table, and name the columns."""
    if sheet.is_typed:
        return sheet
    count = max(min(len(sheet.table) - 2, MAX_UNIT_ROWS), 0)
    below = sheet.table.iloc[count : count + _SAMPLE]
    columns = [Column.of("", own, is_typed=False, na=na) for _, own in below.items()]
    n_units = next((k for k in range(count) if not _are_units(sheet.texts(k), columns)), count)
    for row in range(n_units):
        _warn_skipped(sheet, row, "units")
    units = sheet.table.iloc[:n_units].to_numpy().tolist()
    return _with_whole_names(replace(sheet.without(range(n_units)), units=units))


def _are_units(texts: Sequence[str], below: Sequence[Column]) -> bool:
    """Whether a row has words above numbers, no number, and no label of another row."""
    filled = [(text, column) for text, column in zip(texts, below) if text]
    above_numbers = [text for text, column in filled if column.is_numeric and column.levels]
    if any(numerals.is_value(text) or text.lower() in below[0].na.texts for text in above_numbers):
        return False
    is_data = any(text in column.texts or dates.readings([text]) for text, column in filled)
    return bool(above_numbers) and not is_data


def _with_whole_names(sheet: Sheet) -> Sheet:
    """Name the columns by two rows together, if the header alone leaves some blank or alike.

    A name that stands over several columns, as a merged cell does, counts for each of them.
    """
    own = [*map(as_text, sheet.header)]
    counts = Counter(own)
    is_open = any(
        counts[name] > 1 if name else k > 0 and (sheet.table.iloc[:, k] != "").any()
        for k, name in enumerate(own)
    )
    below = [as_text(cell).strip(SPACE) for cell in sheet.units[0]] if sheet.units else []
    for top, bottom in ((own, below), ([*sheet.above, *[""] * len(own)][: len(own)], own)):
        if is_open and any(top) and any(bottom):
            spread = [
                top[k] for k in np.maximum.accumulate([k * bool(n) for k, n in enumerate(top)])
            ]
            shared = Counter(spread)
            names = [
                f"{a} {b}".strip() if a != b and (shared[a] > 1 or top is not own) else a
                for a, b in zip(spread, bottom)
            ]
            if len(set(names)) == len(names):
                table = sheet.table.set_axis(names, axis=1)
                return replace(sheet, table=table, header=sheet.header if top is own else names)
    return sheet


def _warn_skipped(sheet: Sheet, row: int, kind: str) -> None:
    cells = listing(map(quoted, sheet.texts(row)), 6)
    warnings.warn(f"{sheet.where(row)} ({cells}) was skipped as {kind}", stacklevel=2)
