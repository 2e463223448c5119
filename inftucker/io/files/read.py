"""Reading a file by its suffix."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData
from inftucker.io import sharing
from inftucker.io.files.delimited import read_delimited
from inftucker.io.files.excel import read_excel
from inftucker.io.files.folder import read_folder
from inftucker.io.files.formats import input_format, suffix_of
from inftucker.io.files.matlab import read_mat
from inftucker.io.files.netcdf import read_netcdf
from inftucker.io.files.npy import read_npy, read_npz
from inftucker.io.files.parquet import read_parquet
from inftucker.io.files.sheet import Sheet
from inftucker.io.files.table import TableOptions, read_table
from inftucker.io.files.tns import read_tns
from inftucker.io.tables.messages import naming, option
from inftucker.io.tables.numerals import GapCodes

TABLES = ("table", "excel", "parquet")
_ARRAY_READERS: dict[str, Callable[..., TensorData]] = {
    "npy": read_npy,
    "npz": read_npz,
    "mat": read_mat,
    "netcdf": read_netcdf,
    "tns": read_tns,
}
_FOR_TABLES = {"unlisted", "modes", "value", "decimal", "sigma", "add_rows"}
_ACCEPTED = {
    "npy": {"unlisted"},
    "npz": {"unlisted", "variable", "shape"},
    "mat": {"unlisted", "variable"},
    "netcdf": {"unlisted", "variable"},
    "tns": {"unlisted", "shape", "encoding"},
    "table": _FOR_TABLES | {"encoding"},
    "excel": _FOR_TABLES | {"sheet"},
    "parquet": _FOR_TABLES,
    "folder": {"encoding", "decimal", "sheet"},
}


def read_tensor(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    modes: Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    unlisted: Literal["missing", "zero"] | None = None,
    shape: Sequence[int] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    na: str | float | Sequence[str | float] | None = None,
    sigma: str | None = None,
    shared: Sequence[str | int] | None = None,
    categorical: bool = False,
    kinds: Mapping[str, str | Sequence[Any]] | None = None,
    add_rows: bool = False,
    verbose: bool = False,
) -> TensorData:
    """Read a tensor from a table, a workbook, an array file or a folder of matrices.

    A table may be long, with a row per cell; wide, with a column per variable; or a labelled
    matrix. Reading never runs code from the file.

    Parameters
    ----------
    path : str or path
        A folder with one matrix per sample, or a file whose suffix gives the format: ``.csv``,
        ``.tsv``, ``.txt``, ``.dat``, ``.xlsx`` or ``.parquet`` for a table, or ``.npy``, ``.npz``,
        ``.mat``, ``.nc`` or ``.tns``.
        ``.tns``, ``.csv`` and ``.tsv`` may be followed by ``.gz``.
    variable : str, optional
        The array to read from a ``.npz``, ``.mat`` or ``.nc`` file that holds several candidates.
    modes : sequence of str, optional
        A table's columns of labels. An empty list numbers the rows of a matrix. Default: found.
    value : str or sequence of str, optional
        A long table's column of values, or a wide table's columns. Default: found.
    unlisted : {"missing", "zero"}, optional
        What the cells are that a list leaves out. Sparse formats need it; in a table they are
        missing by default.
    shape : sequence of int, optional
        The shape of a list of cells. Default for ``.tns``: the largest index of each mode.
    encoding : str, optional
        The encoding of text without a byte-order mark. Default: UTF-8, UTF-16 or, with a
        warning, Windows-1252.
    decimal : {".", ","}, optional
        A table's decimal mark. Default: the one that its numbers show.
    sheet : str, optional
        The sheet to read from a workbook that has several tables.
    na : str, float or a sequence of those, optional
        Codes for a gap, such as ``-9999`` or ``"n.d."``.
    sigma : str, optional
        A long table's column of known standard errors.
    shared : two modes, by name or number, optional
        Give these modes one set of entities, as the two ends of a network's links have.
    categorical : bool
        Take a table's values as classes, which may be text.
    kinds : dict, optional
        As for `InfTucker.fit`. The columns that it names are variables.
    add_rows : bool
        Give the tensor the times at which a regular series has no row, so that they are filled.
    verbose : bool
        Show a progress bar if reading takes long.

    Returns
    -------
    TensorData
        Its `data` is an array if the file holds one or a matrix, and otherwise `Entries`.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large. The message names the cause.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> tensor = read_tensor("assay.csv", value="response")  # doctest: +SKIP
    >>> model = InfTucker().fit(tensor)  # doctest: +SKIP
    """
    if unlisted is not None:
        checks.option("unlisted", unlisted, ("missing", "zero"))
    if decimal is not None:
        checks.option("decimal", decimal, (".", ","))
    options: dict[str, Any] = {
        "variable": variable,
        "modes": modes,
        "value": value,
        "unlisted": unlisted,
        "shape": shape,
        "encoding": encoding,
        "decimal": decimal,
        "sheet": sheet,
        "sigma": sigma,
        "add_rows": add_rows or None,
    }
    given = {name: setting for name, setting in options.items() if setting is not None}
    path, codes, pair = Path(path), GapCodes.of(na), sharing.checked(shared)
    with naming(path):
        kind = input_format(path)
        if unused := sorted(given.keys() - _ACCEPTED[kind]):
            what = "folders" if kind == "folder" else f"{suffix_of(path)} files"
            raise ValueError(f"{option(unused[0])} does not apply to {what}")
        own = {f.name: given[f.name] for f in fields(TableOptions) if f.name in given}
        meaning = TableOptions(**own, shared=pair, categorical=categorical, na=codes, kinds=kinds)
        if kind in TABLES:
            tensor = read_table(
                lambda names: read_sheet(path, names, encoding, sheet, verbose), meaning
            )
        elif kind == "folder":
            tensor = read_folder(
                path, replace(meaning, categorical=False), encoding, sheet, verbose
            )
        else:
            tensor = _with_gaps(_ARRAY_READERS[kind](path, **given), codes)
        tensor = tensor if kinds is None else replace(tensor, kinds=kinds)
        return sharing.with_shared(tensor, pair) if pair else tensor


def read_sheet(
    path: Path,
    names: Collection[str],
    encoding: str | None = None,
    sheet: str | None = None,
    verbose: bool = False,
) -> Sheet:
    """Read the table that has the columns `names`, from a file in one of the `TABLES` formats."""
    kind = input_format(path)
    if kind == "excel":
        return read_excel(path, names, sheet, verbose)
    if kind == "parquet":
        return read_parquet(path, names)
    return read_delimited(path, names, encoding, verbose)


def _with_gaps(tensor: TensorData, codes: GapCodes) -> TensorData:
    data = tensor.data
    if isinstance(data, np.ndarray):
        return replace(tensor, data=codes.blanked(data))
    assert isinstance(data, Entries)
    data.values = codes.blanked(data.values)
    return tensor
