"""Writing results for the cells of a tensor, in the format that a suffix names."""

import contextlib
import errno
import math
import os
import secrets
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import scipy.io

from inftucker.data.tensor_data import TensorData
from inftucker.io import intake
from inftucker.io.atomic import atomic_write, check_writable, new_file
from inftucker.io.extras import require
from inftucker.io.files import excel, losses, pages
from inftucker.io.files.formats import FORMATS, format_of, suffix_of
from inftucker.io.files.forms import FolderForm, NetcdfForm
from inftucker.io.files.pages import Page, Results
from inftucker.io.files.parquet import write_parquet
from inftucker.io.files.sheet import Sheet
from inftucker.io.files.write_netcdf import write_netcdf
from inftucker.io.files.write_text import write_table, write_tns
from inftucker.io.labels.labelled import Labelled
from inftucker.io.messages import naming
from inftucker.io.tables import classes
from inftucker.io.tables.columns import Column

TABLES = ("table", "excel", "parquet")
_MAT_NUMBERS = 2**28 - 2**10  # MATLAB loads variables below 2 GiB from this format
_LIBRARIES = {"excel": "openpyxl", "parquet": "pyarrow", "netcdf": "h5netcdf"}


def output_format(path: Path, from_folder: bool = False) -> str:
    """As `format_of`; or "folder", for a name without a suffix if the input was a folder too."""
    if from_folder and not path.suffix:
        return "folder"
    with naming(path):
        kind = format_of(path)
        if suffix_of(path) == ".xlsm":
            raise ValueError("workbooks are written without macros: end the name in .xlsx")
    if kind in _LIBRARIES:
        require(_LIBRARIES[kind], kind)
    return kind


def form_of(tensor: Labelled) -> Any:
    return tensor.labels.file and tensor.labels.file.form


def side_files(
    path: Path, tensor: Labelled | None, is_grid: bool, has_classes: bool
) -> dict[str, Path]:
    """Return the files that stand beside `path`, by what each holds.

    Without the `tensor`, they are those that any tensor would have.
    """
    kind, origin = FORMATS.get(suffix_of(path)), tensor and tensor.labels.origin
    is_own = is_grid and origin is not None and kind in ("table", "parquet")
    names = ["probability" if has_classes else "std", *["observed"] * is_grid]
    if tensor and is_own and origin and origin.entities is None:
        names = ["rows"] * _merges_rows(tensor)
    elif not is_own and kind not in ("npy", "tns"):
        names = []
    cut = -len(suffix_of(path))
    return {own: path.with_name(f"{path.name[:cut]}.{own}{path.name[cut:]}") for own in names}


def _merges_rows(tensor: Labelled) -> bool:
    """Whether a cell has repeats that count unequally, so that no row shows the cell's value."""
    return bool(tensor.data.extras and tensor.data.repeated_cell())


def check_new_folder(path: Path) -> None:
    """Raise the OSError that writing a folder of results would meet."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise FileExistsError(errno.EEXIST, "this exists: give a new or an empty folder", str(path))
    check_writable(path.resolve().with_name(secrets.token_hex(8)))


def check_capacity(path: Path, tensor: Labelled, cells: np.ndarray | None) -> None:
    """Refuse a format that cannot hold the results."""
    kind, shape, labels = FORMATS.get(suffix_of(path)), tensor.data.shape, tensor.labels
    count = math.prod(shape) if cells is None else cells.size
    if labels.kinds and any(own.names for own in labels.kinds.variables):
        require_table(path, "only a table can hold the names of the classes")
    if kind == "mat" and count > _MAT_NUMBERS:
        raise ValueError(f"{path}: {count:,} numbers are too many for a .mat array; write a .npz")
    size = count if cells is None else len(cells), 0
    if cells is None and (origin := labels.origin) is not None:
        n_cells = math.prod(shape[: origin.rows.shape[1]]) * origin.gains_rows
        size = max(len(origin.table), n_cells), origin.table.shape[1]
    _check_sheet(path, *size)


def _check_sheet(path: Path, n_rows: int, n_columns: int) -> None:
    is_too_large = n_rows >= excel.MAX_ROWS or n_columns > excel.MAX_COLUMNS
    if is_too_large and FORMATS.get(suffix_of(path)) == "excel":
        raise ValueError(
            f"{path}: {n_rows:,} rows are too many, or too wide, for a sheet; write a .csv"
        )


def write_results(
    path: Path, tensor: Labelled, results: Results, cells: np.ndarray | None = None
) -> list[Path]:
    """Write `results`, whole or not at all, and return the files.

    Each result has the tensor's shape, or one number for each of the (n, K) `cells`. Formats that
    hold one array take the first, and have the others in `side_files`.
    """
    kind, suffix = output_format(path, isinstance(form_of(tensor), FolderForm)), suffix_of(path)
    first, error = next(iter(results)), "std" if "std" in results else "probability"
    paths = {first: path} | side_files(path, tensor, cells is None, error != "std")
    if cells is None:
        losses.warn_of_contents(path, kind, tensor)
    if kind == "folder":
        _write_folder(path, tensor, {name: results[name] for name in (first, error, "observed")})
        return [path]
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(atomic_write(own)) for own in paths.values()]
        if kind in TABLES:
            sides = [error] if kind == "excel" else [*paths][1:]  # a workbook has shades
            _write_pages(
                path, files, _pages(tensor, results, cells, sides, kind == "excel"), tensor
            )
        else:
            if kind == "tns" or (kind == "npy" and cells is None):
                losses.warn_of_labels(path, tensor)
            plain, results, cells = _in_the_inputs_order(tensor, results, cells)
            if kind == "npz":
                np.savez(files[0], **_variables(plain, results, cells, for_matlab=False))
            elif kind == "mat":
                _write_mat(files[0], _variables(plain, results, cells, for_matlab=True))
            elif kind == "netcdf":
                form = form_of(tensor) if isinstance(form_of(tensor), NetcdfForm) else None
                write_netcdf(files[0], plain, form, results, cells)
            for file, name in zip(files, paths):
                if kind == "npy":
                    np.save(file, results[name], allow_pickle=False)
                elif kind == "tns":
                    write_tns(file, suffix, results[name] + 0, cells)
        for file in files:  # so that none takes its name unless all are whole
            file.flush()
    return [*paths.values()]


def _in_the_inputs_order(
    tensor: Labelled, results: Results, cells: np.ndarray | None
) -> tuple[TensorData, Results, np.ndarray | None]:
    orders = pages.orders(tensor)
    for k in tensor.labels.appearance if tensor.labels.container == "array" else ():
        tensor = tensor.moved(k, np.argsort(orders[k]), tensor.index(k)[orders[k]])
        results = (
            results if cells is not None else {n: x.take(orders[k], k) for n, x in results.items()}
        )
    if cells is not None:
        cells = np.column_stack([np.argsort(order)[at] for order, at in zip(orders, cells.T)])
    return intake.as_tensor_data(tensor, [0] * len(orders)), results, cells


def _pages(
    tensor: Labelled,
    results: Results,
    cells: np.ndarray | None,
    sides: Sequence[str],
    is_book: bool,
) -> dict[str, Page]:
    """The user's own table; or a row for each cell, which a workbook has on two sheets."""
    origin, own = tensor.labels.origin, dict[str, Page]()
    if cells is None and origin is not None:
        own = pages.of_own_table(tensor, results, sides)
        if origin.entities is not None or not _merges_rows(tensor):
            return own
        own = {"rows": own["filled"]}
    page, first = pages.of_cells(tensor, results, cells), next(iter(results))
    if not is_book:
        return {first: page} | own
    n_labels = page.table.shape[1] - len(results)
    rest = page.table.drop(columns=page.table.columns[n_labels])
    return {
        first: replace(page, table=page.table.iloc[:, : n_labels + 1]),
        sides[0]: Page(rest),
    } | own


def require_table(path: Path, reason: str) -> None:
    """Refuse a format that holds no table."""
    if output_format(path) not in TABLES:
        raise ValueError(f"{path}: {reason}; write a .csv, .xlsx or .parquet")


def write_page(path: Path, title: str, page: Page, tensor: Labelled) -> None:
    """Write one table, whole or not at all, in the dialect of the file that `tensor` came from."""
    with atomic_write(path) as file:
        _write_pages(path, [file], {title: page}, tensor)


def write_tables(
    path: Path, found: dict[str, Page], tensor: Labelled, sources: list[Path]
) -> list[str]:
    """Write a workbook, or a .csv file for each page in a folder. The `sources` are spared."""
    is_folder = path.is_dir() or not path.suffix
    paths = [path / f"{title}.csv" for title in found] if is_folder else [path]
    for own in paths:
        if own.exists() and any(own.samefile(source) for source in sources if source.exists()):
            raise ValueError(f"writing {own} would overwrite an input: name another folder")
    if is_folder:
        path.mkdir(exist_ok=True)
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(atomic_write(own)) for own in paths]
        _write_pages(paths[0], files, found, tensor)
    return [own.name for own in paths] if is_folder else list(found)


def _write_pages(
    path: Path, files: list[BinaryIO], found: dict[str, Page], tensor: Labelled
) -> None:
    """Write each page to its own file, or all of them as the sheets of one workbook."""
    kind, form, origin = output_format(path), form_of(tensor), tensor.labels.origin
    for page in found.values():
        _check_sheet(path, *page.table.shape)
    if kind == "excel":
        return excel.write_excel(files[0], {n: _flat(_typed(own)) for n, own in found.items()})
    for file, page in zip(files, found.values()):
        if kind == "parquet":
            write_parquet(file, _typed(page).table, form.types if isinstance(form, Sheet) else {})
        else:
            decimal = origin.decimal if origin else getattr(form, "decimal", ".")
            delimiter = _delimiter(suffix_of(path), getattr(form, "delimiter", ""), decimal)
            decimal = page.decimal or ("." if delimiter == "," else decimal)
            write_table(file, suffix_of(path), _flat(page), delimiter, decimal)


def _flat(page: Page) -> Page:
    """The page with its index as columns, unless that only counts the rows."""
    index = page.table.index
    if index.names == [None] and index.dtype.kind in "iu":
        return page
    marks = {k + index.nlevels: own for k, own in (page.marks or {}).items()}
    levels = [name or "" for name in index.names]
    headers = [[*levels, *row] for row in page.header_rows]
    return Page(page.table.reset_index(allow_duplicates=True), headers, marks, page.decimal)


def _typed(page: Page) -> Page:
    """The page with numbers for the numbers that are text, and with no empty text."""
    if page.decimal is None:
        return page
    table = page.table.copy(deep=False)
    for k in np.flatnonzero(table.dtypes.eq(object)):
        column = Column.of("", table.iloc[:, k], is_typed=False)
        cells = column.of_rows(column.items.to_numpy(object), None)
        if column.is_numeric and column.has_words and not classes.holds_truths(column):
            numbers, sides = column.parsed(page.decimal)
            is_exact = not column.is_whole or not (np.abs(numbers) >= 1e15).any()
            if is_exact and not np.isinf(numbers).any() and not sides.any():
                is_whole = column.is_whole and not column.n_gaps
                cells = column.of_rows(numbers).astype(np.int64 if is_whole else float)
        table.isetitem(k, pd.Series(cells, table.index, cells.dtype))
    return replace(page, table=table)


def _delimiter(suffix: str, own: str, decimal: str) -> str:
    """The input's `own` delimiter, where it suits the `suffix`."""
    if suffix.startswith(".csv"):
        return own if own in (";", "|") else ";" if own == "\t" and decimal == "," else ","
    return own if suffix in (".txt", ".dat") and own.strip(" ") else "\t"


def _write_folder(path: Path, tensor: Labelled, results: Results) -> None:
    """Write the first result in files named as the input's, and each other in a folder within."""
    check_new_folder(path)
    form, target = form_of(tensor), path.resolve()
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(8)}.tmp")
    decimal = "." if form.delimiter == "," else form.decimal
    try:
        for k, (name, values) in enumerate(results.items()):
            (folder := draft / name if k else draft).mkdir()
            for file_name, matrix in zip(form.files, values):
                suffix, page = suffix_of(Path(file_name)), Page(pd.DataFrame(matrix + 0), [])
                if form.corner is not None:
                    table = page.table.set_index(tensor.index(1)).reset_index(allow_duplicates=True)
                    page = Page(table, [[form.corner, *tensor.index(2)]])
                with new_file(folder / file_name) as file:
                    if FORMATS[suffix] == "npy":
                        np.save(file, matrix, allow_pickle=False)
                    elif FORMATS[suffix] == "excel":
                        excel.write_excel(file, {name: page})
                    else:
                        write_table(file, suffix, page, form.delimiter, decimal)
        if target.exists():
            target.rmdir()
        os.rename(draft, target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _variables(
    tensor: TensorData, results: Results, cells: np.ndarray | None, *, for_matlab: bool
) -> dict[str, Any]:
    text = object if for_matlab else str  # SciPy writes an object array as a cell array
    variables = {**results, "modes": np.array(tensor.modes, dtype=text)}
    if cells is not None:
        variables["indices"] = cells + 1 if for_matlab else cells
        variables["shape"] = np.array(tensor.data.shape)
    for mode, labels in enumerate(tensor.labels):
        if not isinstance(labels, range):
            variables[f"labels_{mode}"] = np.array(labels, dtype=text)
    if tensor.classes:
        variables["classes"] = np.array(tensor.classes, dtype=text)
        variables |= {k: results[k] + for_matlab for k in pages.CLASS_RESULTS if k in results}
    return variables


def _write_mat(file: BinaryIO, variables: dict[str, Any]) -> None:
    # MATLAB's load would hide its own functions behind variables with their names.
    renamed = {"mean": "predicted_mean", "std": "predicted_std"}
    variables = {renamed.get(name, name): array for name, array in variables.items()}
    scipy.io.savemat(file, variables, oned_as="column")
