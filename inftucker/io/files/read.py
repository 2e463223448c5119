"""Reading a file by its suffix."""

import contextvars
import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from inftucker.data import checks
from inftucker.data.tensor_data import TensorData
from inftucker.io import intake
from inftucker.io.files import header, limits, progress
from inftucker.io.files.delimited import read_delimited
from inftucker.io.files.excel import read_excel
from inftucker.io.files.folder import read_folder
from inftucker.io.files.formats import input_format, suffix_of
from inftucker.io.files.forms import File
from inftucker.io.files.matlab import read_mat
from inftucker.io.files.netcdf import read_netcdf
from inftucker.io.files.npy import read_npy, read_npz
from inftucker.io.files.parquet import read_parquet
from inftucker.io.files.sheet import Sheet, with_units_in_the_header, without_filler
from inftucker.io.files.tns import read_tns
from inftucker.io.from_table import from_table
from inftucker.io.labels.labelled import Labelled
from inftucker.io.messages import naming, option, quoted
from inftucker.io.tables.numerals import GapCodes
from inftucker.io.tables.request import Request, column_names, shared_modes
from inftucker.io.tables.spellings import as_text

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
_FOR_SOME = set().union(*_ACCEPTED.values())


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
        The encoding of text. Default: UTF-8, UTF-16, UTF-32 or, with a warning, Windows-1252.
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
        Show a progress bar if reading a workbook or a folder takes long.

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
    options = {name: own for name, own in locals().items() if own is not None and name != "path"}
    context = contextvars.copy_context()
    context.run(progress.IS_SHOWN.set, options.pop("verbose"))
    tensor = context.run(read, Path(path), is_sorted=False, **options)
    return intake.as_tensor_data(tensor, tensor.labels.file.starts)


def read(path: Path, is_sorted: bool = True, **options: Any) -> Labelled:
    """Read a file with the `options` of `read_tensor`.

    If `is_sorted`, a table's entities are in the order that a dataframe's have, so that the two
    give the same fit.
    """
    request = _request(options)
    given = {name for name in options if name in _FOR_SOME and options[name] is not False}
    with naming(path):
        kind = input_format(path)
        if unused := sorted(given - _ACCEPTED[kind]):
            what = "folders" if kind == "folder" else f"{suffix_of(path)} files"
            raise ValueError(f"{option(unused[0])} does not apply to {what}")
        place = options.get("encoding"), options.get("sheet")
        if kind in TABLES:
            tensor = _read_table(path, request, *place, is_sorted)
        else:
            if kind == "folder":
                found = read_folder(path, replace(request, categorical=False), *place)
            else:
                found = _ARRAY_READERS[kind](path, **{name: options[name] for name in given})
            tensor = _with_gaps(found, request.na)
        tensor = replace(tensor, stated=options.get("kinds"))
        modes = [tensor.labels.mode_number(mode, "shared mode") for mode in request.shared]
        if len(set(modes)) < len(modes):
            raise ValueError(f"shared={options['shared']!r} names a mode twice")
        return tensor.shared(modes, is_sorted and kind in TABLES) if modes else tensor


def _request(options: Mapping[str, Any]) -> Request:
    modes, sigma, kinds = options.get("modes"), options.get("sigma"), options.get("kinds", {})
    for name, allowed in (("unlisted", ("missing", "zero")), ("decimal", (".", ","))):
        if name in options:
            checks.option(name, options[name], allowed)
    for name in {"sigma", "encoding", "sheet", "variable"} & options.keys():
        if not isinstance(options[name], str):
            raise ValueError(f"{name} must be a name, not {options[name]!r}")
    if isinstance(column_names("modes", modes), str):
        raise ValueError(f"modes must be a list of column names, not {modes!r}")
    if not isinstance(kinds, Mapping):
        raise ValueError(f"kinds must be a dict, such as {{'smoker': 'binary'}}, not {kinds!r}")
    return Request(
        modes=column_names("modes", modes),
        values=column_names("value", options.get("value")),
        aside=[] if sigma is None else [sigma],
        shared=shared_modes(options.get("shared")),
        kinds={as_text(name): kind for name, kind in kinds.items()},
        na=GapCodes.of(options.get("na")),
        **{
            k: options[k]
            for k in ("categorical", "unlisted", "decimal", "add_rows")
            if k in options
        },
    )


def _read_table(
    path: Path, request: Request, encoding: str | None, title: str | None, is_sorted: bool
) -> Labelled:
    # A joined time has a name that no column has.
    names = [name for name in request.modes or () if name not in ("date", "time")]
    names += [*request.value_names, *request.aside]
    is_links = bool(request.shared or request.unlisted)
    names = names or [name for name in request.shared if isinstance(name, str)]
    sheet = read_sheet(
        path, names, encoding, title, header.of_links if is_links else header.find_header
    )
    sheet = with_units_in_the_header(sheet, request.na)
    request = replace(
        request, where=sheet.where, delimiter=sheet.delimiter, is_typed=sheet.is_typed
    )
    tensor = from_table(sheet.table, request, next(iter(request.aside), None), is_sorted=is_sorted)
    limits.check_shape("the table", tensor.data.shape)
    file = File(sheet, starts=[1] * len(tensor.data.shape))
    return replace(tensor, labels=replace(tensor.labels, container="array", file=file))


def read_sheet(
    path: Path,
    names: Collection[str],
    encoding: str | None = None,
    title: str | None = None,
    find: header.Finder = header.find_header,
) -> Sheet:
    """Read the table that has the columns `names`, from a file in one of the `TABLES` formats."""
    kind = input_format(path)
    if kind == "parquet":
        return read_parquet(path, names)
    if kind == "excel":
        return without_filler(read_excel(path, names, title, find))
    sheet = without_filler(read_delimited(path, names, encoding, find))
    if sheet.encoding == "cp1252" and encoding is None:
        cells = (*sheet.header, *sheet.table.to_numpy().flat)
        word = next((cell for cell in cells if not cell.isascii()), "")
        warnings.warn(
            f"the file is not UTF-8, so it was read as Windows-1252, giving {quoted(word)}; if "
            f"that is wrong, name the encoding with {option('encoding')}",
            UnicodeWarning,
            stacklevel=2,
        )
    return sheet


def _with_gaps(found: TensorData, codes: GapCodes) -> Labelled:
    tensor = intake.labelled(found)
    starts = [own.start if isinstance(own, range) else 0 for own in found.labels]
    file = replace(tensor.labels.file or File(), starts=starts)
    data = tensor.data.with_values(codes.blanked(tensor.data.cells[0]))
    return Labelled(data, replace(tensor.labels, file=file))
