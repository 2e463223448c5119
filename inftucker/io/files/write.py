"""Writing results for the cells of a tensor, in the format that a suffix names."""

import contextlib
import errno
import math
import os
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from inftucker.data.tensor_data import TensorData
from inftucker.io.atomic import atomic_write, check_writable, new_file
from inftucker.io.extras import require
from inftucker.io.files import excel, losses, pages
from inftucker.io.files.fields import Page
from inftucker.io.files.formats import FORMATS, format_of, suffix_of
from inftucker.io.files.forms import FolderForm, TableForm
from inftucker.io.files.pages import Results
from inftucker.io.files.parquet import write_parquet
from inftucker.io.files.progress import progress
from inftucker.io.files.write_netcdf import write_netcdf
from inftucker.io.files.write_text import write_table, write_tns
from inftucker.io.tables.columns import Grid
from inftucker.io.tables.messages import naming

_MAT_NUMBERS = 2**28 - 2**10  # MATLAB loads variables below 2 GiB from this format
_LIBRARIES = {"excel": "openpyxl", "parquet": "pyarrow", "netcdf": "xarray"}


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


def output_paths(path: Path, wide: bool = False, others: Sequence[str] = ("std",)) -> list[Path]:
    """The files that `write_results` makes. A format for one array has one for each of `others`."""
    kind = FORMATS.get(suffix_of(path))
    if kind not in ("npy", "tns") and not (wide and kind in ("table", "parquet")):
        return [path]
    cut = -len(suffix_of(path))
    return [path, *(path.with_name(f"{path.name[:cut]}.{own}{path.name[cut:]}") for own in others)]


def check_new_folder(path: Path) -> None:
    """Raise the OSError that writing a folder of results would meet."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise FileExistsError(errno.EEXIST, "this exists: give a new or an empty folder", str(path))
    check_writable(path.resolve().with_name(secrets.token_hex(8)))


def check_capacity(path: Path, tensor: TensorData, cells: np.ndarray | None) -> None:
    """Refuse a format that cannot hold the results."""
    kind, shape = FORMATS.get(suffix_of(path)), tensor.data.shape
    count = math.prod(shape) if cells is None else cells.size
    if tensor._kinds and any(own.names for own in tensor._kinds.variables):
        require_table(path, "only a table can hold the names of the classes")
    if kind == "mat" and count > _MAT_NUMBERS:
        raise ValueError(f"{path}: {count:,} numbers are too many for a .mat array; write a .npz")
    rows, columns = count if cells is None else len(cells), 0
    if cells is None and pages.is_wide(tensor):
        sheet, keys = tensor._form.sheet, tensor._form.keys
        repeats = len(sheet.lines) - Grid.of(keys, len(sheet.lines)).groups if keys else 0
        rows, columns = count // shape[-1] + repeats + 1, len(sheet.columns)
    if kind == "excel" and (rows >= excel.MAX_ROWS or columns > excel.MAX_COLUMNS):
        raise ValueError(
            f"{path}: {rows:,} rows are too many, or too wide, for a sheet; write a .csv"
        )


def write_results(
    path: Path,
    tensor: TensorData,
    results: Results,
    cells: np.ndarray | None = None,
    verbose: bool = False,
) -> list[Path]:
    """Write `results`, whole or not at all, and return the files.

    Parameters
    ----------
    path : Path
    tensor : TensorData
        Gives the mode names and labels, and the form of the file that it was read from.
    results : mapping of str to array
        Each has the tensor's shape, or one number per row of `cells`. Formats that hold one
        array take the first, with "std" or "probability", and "observed", in files of their own.
    cells : (n, K) array of int, optional
    verbose : bool
    """
    kind, suffix = output_format(path, isinstance(tensor._form, FolderForm)), suffix_of(path)
    pair = [next(iter(results)), "std" if "std" in results else "probability"]
    wide = cells is None and pages.is_wide(tensor)
    if cells is None:
        losses.warn_of_contents(path, kind, tensor)
        pair += ["observed"] * (kind != "excel" and "observed" in results)  # a workbook has shades
    paths = output_paths(path, wide, pair[1:])
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(progress(None, "write", " rows", verbose))
        if kind == "folder":
            _write_folder(path, tensor, {name: results[name] for name in pair}, bar)
            return paths
        files = [stack.enter_context(atomic_write(name)) for name in paths]
        if kind == "npz":
            np.savez(files[0], **_variables(tensor, results, cells, for_matlab=False))
        elif kind == "mat":
            _write_mat(files[0], _variables(tensor, results, cells, for_matlab=True))
        elif kind == "netcdf":
            write_netcdf(files[0], tensor, results, cells)
        elif kind in ("npy", "tns"):
            if cells is None or kind == "tns":
                losses.warn_of_labels(path, tensor)
            bar.total = len(pair) * results[pair[0]].size
            for file, name in zip(files, pair):
                if kind == "npy":
                    np.save(file, results[name], allow_pickle=False)
                else:
                    write_tns(file, suffix, results[name] + 0, cells, bar)
        else:
            if wide:
                keep_text = keeps_text(path, tensor)
                found = {
                    name: pages.wide_page(tensor, name, results[name], keep_text) for name in pair
                }
            else:
                found = _long_pages(tensor, results, cells, pair, kind == "excel")
                if cells is None:
                    found = {
                        name: pages.like_long_table(own, tensor) for name, own in found.items()
                    }
            _write_pages(path, files, found, tensor, bar)
        for file in files:  # so that none takes its name unless all are whole
            file.flush()
    return paths


def require_table(path: Path, reason: str) -> None:
    """Refuse a format that holds no table."""
    if output_format(path) not in ("table", "excel", "parquet"):
        raise ValueError(f"{path}: {reason}; write a .csv, .xlsx or .parquet")


def keeps_text(path: Path, tensor: TensorData) -> bool:
    """Whether the input's numbers can be written as they were typed."""
    form = tensor._form
    is_text = isinstance(form, TableForm) and output_format(path) == "table"
    return is_text and _dialect(suffix_of(path), form)[1] == form.decimal


def write_page(path: Path, title: str, page: Page, tensor: TensorData) -> None:
    """Write one table, whole or not at all, in the dialect of the file that `tensor` came from."""
    if output_format(path) == "excel" and page.length >= excel.MAX_ROWS:
        raise ValueError(f"{path}: {page.length:,} rows are too many for a sheet; write a .csv")
    with progress(None, "write", " rows", False) as bar, atomic_write(path) as file:
        _write_pages(path, [file], {title: page}, tensor, bar)


def write_tables(
    path: Path, found: dict[str, Page], tensor: TensorData, sources: list[Path]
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
        bar = stack.enter_context(progress(None, "write", " rows", False))
        _write_pages(paths[0], files, found, tensor, bar)
    return [own.name for own in paths] if is_folder else list(found)


def _write_pages(
    path: Path, files: list[BinaryIO], found: dict[str, Page], tensor: TensorData, bar: Any
) -> None:
    """Write each page to its own file, or all of them as the sheets of one workbook."""
    kind, suffix = output_format(path), suffix_of(path)
    bar.total = sum(page.length for page in found.values())
    if kind == "excel":
        excel.write_excel(files[0], found, bar)
    for file, page in zip(files, found.values()):
        if kind == "parquet":
            write_parquet(
                file,
                page,
                bar,
                tensor._form.sheet.types if isinstance(tensor._form, TableForm) else {},
            )
        elif kind == "table":
            write_table(file, suffix, page, *_dialect(suffix, tensor._form), bar)


def _long_pages(
    tensor: TensorData, results: Results, cells: np.ndarray | None, pair: list[str], split: bool
) -> dict[str, Page]:
    """One page of all results; or, if `split`, the first on a page and the rest on another."""
    if not split or pair[1] not in results:
        return {pair[0]: pages.long_page(tensor, results, cells)}
    first, rest = {pair[0]: results[pair[0]]}, {k: v for k, v in results.items() if k != pair[0]}
    marks = ~results["observed"] if "observed" in results else None
    return {
        pair[0]: pages.long_page(tensor, first, cells, marks),
        pair[1]: pages.long_page(tensor, rest, cells),
    }


def _dialect(suffix: str, form: Any) -> tuple[str, str]:
    """The input's delimiter and decimal mark, where they suit the `suffix`."""
    own, decimal = "", "."
    if isinstance(form, TableForm | FolderForm):
        own = form.sheet.delimiter if isinstance(form, TableForm) else form.delimiter
        decimal = form.decimal
    if suffix.startswith(".csv"):
        delimiter = own if own in (";", "|") else ";" if own == "\t" and decimal == "," else ","
    else:
        delimiter = own if suffix in (".txt", ".dat") and own.strip(" ") else "\t"
    return delimiter, "." if delimiter == "," else decimal


def _write_folder(path: Path, tensor: TensorData, results: Results, bar: Any) -> None:
    """Write the first result in files named as the input's, and each other in a folder within."""
    check_new_folder(path)
    form, target = tensor._form, path.resolve()
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(8)}.tmp")
    bar.total = len(results) * math.prod(tensor.data.shape[:2])
    try:
        for k, (name, values) in enumerate(results.items()):
            (folder := draft / name if k else draft).mkdir()
            for file_name, matrix in zip(form.files, values):
                suffix, page = suffix_of(Path(file_name)), pages.matrix_page(tensor, matrix + 0)
                with new_file(folder / file_name) as file:
                    if FORMATS[suffix] == "npy":
                        np.save(file, matrix, allow_pickle=False)
                    elif FORMATS[suffix] == "excel":
                        excel.write_excel(file, {name: page}, bar)
                    else:
                        decimal = "." if form.delimiter == "," else form.decimal
                        write_table(file, suffix, page, form.delimiter, decimal, bar)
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
