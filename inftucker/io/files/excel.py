"""Excel's .xlsx workbooks, through openpyxl."""

import contextlib
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from inftucker.io.extras import require
from inftucker.io.files import header as headers
from inftucker.io.files import limits
from inftucker.io.files.header import Finder, Row
from inftucker.io.files.pages import Page
from inftucker.io.files.progress import progress
from inftucker.io.files.sheet import Sheet
from inftucker.io.messages import listing, option, parsing, quoted
from inftucker.io.tables.spellings import SPACE, as_text

MAX_ROWS, MAX_COLUMNS = 2**20, 2**14
_KIND = "an .xlsx workbook"
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"')
_FORMULA = re.compile(
    rb'<c r="([A-Z]+\d+)"([^>]*)><f(?:[^<]*</f>|[^<>]*/>)(?:<v ?/>|<v[^>]*>([^<]*)</v>)?</c>'
)
_CALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_FILLED_COLOUR = "FFF2CC"

_Cells = tuple[int, list[Any]]


def read_excel(
    path: Path,
    names: Collection[str] = (),
    sheet: str | None = None,
    find: Finder = headers.find_header,
) -> Sheet:
    """Read the `sheet`, or the only visible one with a table. Formulas give their saved results."""
    openpyxl = require("openpyxl", "excel")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and such that it drops
        with parsing(_KIND):
            archive = zipfile.ZipFile(file)
        limits.check_archive(archive, limits.MAX_TEXT_BYTES)
        with parsing(_KIND):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with contextlib.closing(book):
            page, header = _choose(book, sheet, names, find)
            merged, has_formulas = _scan(archive, page, openpyxl)
            rows = _rows(page, merged)
            top = next((cells for number, cells in _rows(page, []) if number == header.line), [])
            cells = (top + [""] * header.width)[: header.width] if top else header.fields
            before = [row for row in _sample(page) if row.line < header.line]
            others = [quoted(name) for name in book.sheetnames if name != page.title]
            body = dict(progress(_below(rows, header), "read", " rows"))
    table = pd.DataFrame(body.values(), columns=[*map(as_text, cells)], dtype=object)
    skip = 0  # a table need not start in column A
    while skip < len(cells) - 1 and cells[skip] == "" and (table.iloc[:, skip] == "").all():
        skip += 1
    above = headers.above(before, header)
    lost = [f"the sheet{'s' * (len(others) > 1)} {listing(others, 6)}"] * bool(others)
    lost += [f"the {len(before)} row(s) above the header"] * bool(before)
    lost += ["the formulas, which come back as their results"] * has_formulas
    about: dict[str, Any] = {"above": above[skip:], "title": page.title, "lost": tuple(lost)}
    return Sheet(table.iloc[:, skip:], np.array([*body]), cells[skip:], header.line, **about)


def _choose(book: Any, wanted: str | None, names: Collection[str], find: Finder) -> tuple[Any, Row]:
    pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    if wanted is not None:
        pages = [page for page in book.worksheets if page.title == wanted]
        if not pages:
            titles = listing(quoted(page.title) for page in book.worksheets)
            raise ValueError(f"no sheet is named {quoted(wanted)}: the workbook has {titles}")
    samples = [_sample(page) for page in pages]
    found = [(page, row) for page, rows in zip(pages, samples) if (row := find(rows, names))]
    if len(found) > 1:
        titles = listing(quoted(page.title) for page, _ in found)
        raise ValueError(f"several sheets hold a table, {titles}: pick one with {option('sheet')}")
    if not found:
        raise headers.no_header(max(samples, key=len, default=[]), names, "row")
    return found[0]


def _sample(page: Any) -> list[Row]:
    rows = itertools.islice(_rows(page, []), headers.SAMPLE_ROWS)
    texts = [Row(number, [as_text(cell) for cell in cells]) for number, cells in rows]
    width = max((len(row.fields) for row in texts), default=0)
    return [Row(row.line, (row.fields + [""] * width)[:width]) for row in texts]


def _scan(archive: zipfile.ZipFile, page: Any, openpyxl: Any) -> tuple[list[tuple[int, ...]], bool]:
    """Return the merged ranges, and whether there are formulas: openpyxl streams neither.

    Refuse formulas that were never calculated. Programs that write them store no result, or a 0
    and a request to calculate all on opening.
    """
    ranges, results, tail = set[bytes](), dict[bytes, bytes](), b""
    with parsing(_KIND), archive.open(page._worksheet_path) as stream:
        while chunk := stream.read(2**22):
            ranges.update(_MERGED.findall(tail + chunk))
            if b"<f" in tail + chunk:
                found = _FORMULA.findall(tail + chunk)
                results |= {
                    cell: value or b"text" * (b't="str"' in kind) for cell, kind, value in found
                }
            tail = chunk[-10_000:]
        book = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
        is_stale = bool(results and _CALCULATE_ON_OPENING.search(archive.read(book)))
    doubtful = [
        cell for cell, value in results.items() if not value or (is_stale and value == b"0")
    ]
    if doubtful:
        raise ValueError(
            f"cell {doubtful[0].decode()} of sheet {quoted(page.title)} has a formula with no "
            "saved result: open the workbook in a spreadsheet program, recalculate it, and save it"
        )
    with parsing(_KIND):
        return [openpyxl.utils.range_boundaries(own.decode()) for own in ranges], bool(results)


def _rows(page: Any, merged: list[tuple[int, ...]]) -> Iterator[_Cells]:
    """The numbered rows that are not blank. A cell merged downwards stands in each of its rows."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for left, top, _, bottom in merged:
        starts.setdefault(top, []).append((left - 1, bottom))
    running: dict[int, tuple[Any, int]] = {}
    page.reset_dimensions()  # the size that a sheet declares may be anything
    with parsing(_KIND):
        for number, row in enumerate(itertools.islice(page.values, MAX_ROWS), start=1):
            cells = ["" if c is None else c.strip(SPACE) if type(c) is str else c for c in row]
            while cells and cells[-1] == "":
                cells.pop()
            for column, bottom in starts.get(number, ()):
                if column < len(cells):
                    running[column] = cells[column], bottom
            for column, (cell, bottom) in running.items():
                if number <= bottom and column < len(cells):
                    cells[column] = cell
            if cells:
                yield number, cells


def _below(rows: Iterator[_Cells], header: Row) -> Iterator[_Cells]:
    for number, cells in (row for row in rows if row[0] > header.line):
        if len(cells) > header.width:
            raise ValueError(
                f"row {number} has {quoted(cells[-1])} in column {len(cells)}, which has no "
                f"name on row {header.line}: name the column, or delete the cell"
            )
        yield number, cells + [""] * (header.width - len(cells))


def write_excel(file: BinaryIO, pages: dict[str, Page]) -> None:
    """Write a sheet for each page, with its marked cells shaded. Text never becomes a formula."""
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    shade = openpyxl.styles.PatternFill("solid", fgColor=_FILLED_COLOUR)
    italic, bold = openpyxl.styles.Font(italic=True), openpyxl.styles.Font(bold=True)

    def cells(sheet: Any, row: Iterable[Any], marks: Iterable[bool], font: Any) -> Iterator[Any]:
        for value, is_marked in zip(row, marks):
            value = _storable(value)
            is_long = isinstance(value, float) and float(f"{value:.16g}") != value
            if not (is_marked or is_long or isinstance(value, str)):
                yield value
                continue
            cell = openpyxl.cell.WriteOnlyCell(sheet, value)
            if isinstance(value, str):
                cell.data_type = "s"
            elif is_long:  # openpyxl writes 16 digits of a number, and text as it is
                cell.value, cell.data_type = repr(float(value)), "n"
            if is_marked:
                cell.font = font
                if font is italic:
                    cell.fill = shade
            yield cell

    for title, page in pages.items():
        sheet, table, names = book.create_sheet(title), page.table, page.header_rows
        for k, name in enumerate(names[0] if names else (), start=1):
            sheet.freeze_panes = f"A{len(names) + 1}"
            letter = openpyxl.utils.get_column_letter(k)
            sheet.column_dimensions[letter].width = min(max(len(as_text(name)) + 2, 12), 40)
        for header in names:
            sheet.append(list(cells(sheet, header, [True] * len(header), bold)))
        flags = pd.DataFrame(page.marks, range(len(table))).reindex(
            columns=range(table.shape[1]), fill_value=False
        )
        rows = table.astype(object).to_numpy(na_value=None).tolist()
        for row, marks in zip(progress(rows, "write", " rows"), flags.to_numpy().tolist()):
            sheet.append(list(cells(sheet, row, marks, italic)))
    book.save(file)


def _storable(value: Any) -> Any:
    """A cell as one of the types that a workbook has."""
    if value is None:
        return None
    if isinstance(value, float | bool) or (isinstance(value, int) and abs(value) < 10**15):
        return value if value == value else None
    if isinstance(value, datetime.datetime) and as_text(value) == value.date().isoformat():
        return value.date()
    is_time = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    if is_time and getattr(value, "tzinfo", None) is None:
        return value
    return _CONTROL.sub("\ufffd", as_text(value)) or None
