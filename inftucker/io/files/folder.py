"""A folder with one matrix per sample, as instruments export them."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from inftucker.data.tensor_data import Labels, TensorData
from inftucker.io.files import arrays, limits
from inftucker.io.files import header as headers
from inftucker.io.files.delimited import read_delimited
from inftucker.io.files.excel import read_excel
from inftucker.io.files.formats import FORMATS, suffix_of
from inftucker.io.files.forms import File, FolderForm
from inftucker.io.files.header import Row
from inftucker.io.files.npy import load_npy
from inftucker.io.files.progress import progress
from inftucker.io.files.sheet import without_filler
from inftucker.io.messages import listing, naming, quoted, unused
from inftucker.io.tables import numerals, spellings, values
from inftucker.io.tables.columns import columns_of
from inftucker.io.tables.request import Request


def read_folder(
    path: Path, request: Request, encoding: str | None, sheet: str | None
) -> TensorData:
    """Stack the matrices in the order of their names, with rows and columns lined up by label."""
    files, matrices = _files(path), []
    for file in progress(files, "read", " files"):
        with naming(file.name):
            matrices.append(_matrix(file, request, encoding, sheet))
    (rows, row_places), (columns, column_places) = (_axis(files, matrices, k) for k in (0, 1))
    shape = (len(files), len(rows), len(columns))
    limits.check_array("the folder's tensor", shape)
    data, sides = np.full(shape, np.nan), np.zeros(shape, np.int8)
    for k, matrix in enumerate(matrices):
        block = np.ix_(row_places[k], column_places[k])
        data[k][block] = matrix.data
        sides[k][block] = 0 if matrix.censored is None else matrix.censored
    row_mode, form = matrices[0].modes[0], matrices[0]._details["form"]
    samples = tuple(file.name[: -len(suffix_of(file))] for file in files)
    return TensorData(
        data,
        (unused("sample", [row_mode]), row_mode, unused("column", [row_mode])),
        (samples, rows, columns),
        "value",
        censored=sides if sides.any() else None,
        _details={"file": File(replace(form, files=[file.name for file in files]))},
    )


def _files(path: Path) -> list[Path]:
    """The files of the commonest readable suffix, with sample2 before sample10."""
    files = [
        file
        for file in sorted(
            path.iterdir(), key=lambda file: (spellings.natural(file.name.lower()), file.name)
        )
        if file.is_file() and not file.name.lower().startswith((".", "~$", "readme"))
        if FORMATS.get(suffix_of(file)) in ("table", "excel", "npy")
    ]
    if not files:
        raise ValueError("the folder holds no matrices: save one .csv, .xlsx or .npy per sample")
    suffixes = [suffix_of(file) for file in files]
    suffix = max(dict.fromkeys(suffixes), key=suffixes.count)
    if others := [quoted(file.name) for file in files if suffix_of(file) != suffix]:
        warnings.warn(f"only {suffix} files were read, and not {listing(others)}", stacklevel=2)
    return [file for file in files if suffix_of(file) == suffix]


def _header(rows: list[Row], names: Collection[str]) -> Row | None:
    """The row of labels; or, above a matrix of bare numbers, one made up on the line before."""
    rows = [row for row in rows if not row.is_marked]
    count, width = headers.regularity(rows)
    k = next((k for k, row in enumerate(rows) if row.width > 1 and len(row.fields) >= width - 1), 0)
    while k + 1 < len(rows) and 2 * sum(map(bool, rows[k].fields)) < rows[k + 1].width:
        k += 1  # a title, padded with delimiters
    if not count:
        return None
    first, below = rows[k], rows[k + 1 :]
    if first.fields[0] and not numerals.is_value(first.fields[0]):
        return first
    if headers.is_axis(first, below) or not all(map(numerals.is_value, first.fields)):
        corners = numerals.spelled_numbers([row.fields[0] for row in below])
        is_labelled = corners is None or abs(np.sign(np.diff(corners)).sum()) == len(corners) - 1
        if is_labelled or not all(map(numerals.is_value, first.fields)):
            return first
    return Row(first.line - 1, ["\0"] * max(row.width for row in rows[k:]))


def _matrix(file: Path, request: Request, encoding: str | None, title: str | None) -> TensorData:
    kind = FORMATS[suffix_of(file)]
    if kind == "npy":
        array = request.na.blanked(arrays.dense("the array", load_npy(file), None))
        if array.ndim != 2:
            raise ValueError(f"the array has {array.ndim} mode(s), and a matrix has 2")
        positions = tuple(map(range, array.shape))
        return TensorData(
            array, ("row", ""), positions, "", _details={"form": FolderForm([], None, "", ".")}
        )
    if kind == "excel":
        sheet = read_excel(file, sheet=title, find=_header)
    else:
        sheet = read_delimited(file, encoding=encoding, find=_header)
    sheet = without_filler(sheet)
    columns = columns_of(sheet.table, False, request.na)
    corner = None if columns[0].name == "\0" else columns[0].name
    labels: tuple[Labels, ...] = (range(1, len(sheet.lines) + 1), range(1, len(columns) + 1))
    if corner is None:
        columns = [replace(column, name=str(k)) for k, column in enumerate(columns, start=1)]
    else:
        key, *columns = columns
        if key.codes.min() < 0:
            raise ValueError(f"{sheet.where(int(key.codes.argmin()))} has no label: fill it in")
        labels = tuple(key.texts[code] for code in key.codes), tuple(c.name for c in columns)
        for axis, what in zip(labels, ("rows", "columns")):
            if len(set(axis)) < len(axis):
                twice = next(label for k, label in enumerate(axis) if label in axis[:k])
                raise ValueError(
                    f"two {what} are labelled {quoted(twice)}: each file of a folder must hold "
                    "one matrix, with a label for each row and each column"
                )
    request = replace(request, where=sheet.where, delimiter=sheet.delimiter)
    read = values.read(columns, False, request, sheet.where)
    form = {"form": FolderForm([], corner, sheet.delimiter, read.decimal)}
    return TensorData(
        read.numbers, (corner or "row", ""), labels, "", None, read.sides, _details=form
    )


def _axis(files: list[Path], matrices: list[TensorData], k: int) -> tuple[Labels, list[np.ndarray]]:
    """All labels along axis `k`, and where each matrix's own are among them."""
    axes = [matrix.labels[k] for matrix in matrices]
    what, first = ("rows", "columns")[k], axes[0]
    odd = next((n for n, axis in enumerate(axes) if axis != first), None)
    if odd is None:
        return first, [np.arange(len(first))] * len(axes)
    pair = f"{quoted(files[0].name)} and {quoted(files[odd].name)}"
    if any(isinstance(axis, range) for axis in axes):
        raise ValueError(f"{pair} differ in their {what}, and lack labels to line them up by")
    texts = list(dict.fromkeys(str(label) for axis in axes for label in axis))
    numbers = numerals.spelled_numbers(texts)
    meanings = [*map(spellings.normal, texts)] if numbers is None else numbers.tolist()
    order = range(len(texts)) if numbers is None else np.argsort(numbers, kind="stable").tolist()
    labels: dict[object, str] = {}
    numbered: dict[object, int] = {}
    place = {}
    for n in order:
        place[texts[n]] = numbered.setdefault(meanings[n], len(numbered))
        labels.setdefault(meanings[n], texts[n])
    places = [np.array([place[str(label)] for label in axis]) for axis in axes]
    for file, own in zip(files, places):
        if not np.isin(own, places[0]).any() or len(set(own)) < len(own):
            raise ValueError(
                f"the {what} of {quoted(file.name)} do not match those of {quoted(files[0].name)}: "
                "keep only the samples' matrices in the folder"
            )
    if any(len(own) < len(labels) for own in places):
        warnings.warn(
            f"the files differ in their {what}, as {pair} do: those that one lacks are gaps",
            stacklevel=2,
        )
    return tuple(labels.values()), places
