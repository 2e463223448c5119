"""Reading a file by its suffix."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from inftucker.data import checks
from inftucker.data.files.formats import format_of, suffix_of
from inftucker.data.files.matlab import read_mat
from inftucker.data.files.npy import load_npy, read_npy, read_npz
from inftucker.data.files.table import read_table, read_table_cells
from inftucker.data.files.tns import read_tns, read_tns_cells
from inftucker.data.tables.messages import option
from inftucker.data.tensor_data import TensorData

_READERS: dict[str, tuple[Callable[..., TensorData], set[str]]] = {
    "npy": (read_npy, {"unlisted"}),
    "npz": (read_npz, {"unlisted", "variable"}),
    "mat": (read_mat, {"unlisted", "variable"}),
    "tns": (read_tns, {"unlisted", "shape", "encoding"}),
    "table": (read_table, {"unlisted", "modes", "value", "encoding", "decimal"}),
}


def read_tensor(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    modes: Sequence[str] | None = None,
    value: str | None = None,
    unlisted: Literal["missing", "zero"] | None = None,
    shape: Sequence[int] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> TensorData:
    """Read a tensor from a NumPy, MATLAB or FROSTT file, or from a long table.

    Reading never runs code from the file.

    Parameters
    ----------
    path : str or path
        Its suffix gives the format: ``.npy``, ``.npz``, ``.mat``, ``.tns``, or ``.csv``, ``.tsv``
        or ``.txt`` for a table. ``.tns``, ``.csv`` and ``.tsv`` may be followed by ``.gz``.
    variable : str, optional
        The array to read from a ``.npz`` or ``.mat`` file that holds several candidates.
    modes : sequence of str, optional
        A table's mode columns. Default: all but the values.
    value : str, optional
        A table's column of values. Default: the one named "value", else the last.
    unlisted : {"missing", "zero"}, optional
        What the cells are that a list leaves out. Sparse formats need it; in a table they are
        missing by default.
    shape : sequence of int, optional
        The shape of a ``.tns`` tensor. Default: the largest index of each mode.
    encoding : str, optional
        The encoding of text without a byte-order mark. Default: UTF-8, UTF-16 or, with a
        warning, Windows-1252.
    decimal : {".", ","}, optional
        A table's decimal mark. Default: the one that its numbers show.

    Returns
    -------
    TensorData
        Its `data` is an array if the file holds one, and `Entries` if the file lists cells.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large. The message names the cause.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> tensor = read_tensor("assay.csv", value="response")  # doctest: +SKIP
    >>> model = InfTucker().fit(tensor.data)  # doctest: +SKIP
    """
    if unlisted is not None:
        checks.option("unlisted", unlisted, ("missing", "zero"))
    if decimal is not None:
        checks.option("decimal", decimal, (".", ","))
    options = {
        "variable": variable,
        "modes": modes,
        "value": value,
        "unlisted": unlisted,
        "shape": shape,
        "encoding": encoding,
        "decimal": decimal,
    }
    given = {name: setting for name, setting in options.items() if setting is not None}
    path = Path(path)
    with _naming(path):
        reader, accepted = _READERS[format_of(path)]
        if unused := sorted(given.keys() - accepted):
            raise ValueError(f"{option(unused[0])} does not apply to {suffix_of(path)} files")
        return reader(path, **given)


def read_cells(path: Path, tensor: TensorData, encoding: str | None = None) -> np.ndarray:
    """Read the (n, K) indices of some cells of `tensor` from a table, .tns or .npy file."""
    with _naming(path):
        kind = format_of(path, among=("table", "tns", "npy"))
        if kind == "table":
            cells = read_table_cells(path, tensor, encoding)
        elif kind == "tns":
            cells = read_tns_cells(path, tensor.data.shape)
        else:
            cells = np.atleast_2d(checks.cell_indices(load_npy(path), tensor.data.shape))
        if not len(cells):
            raise ValueError("the file lists no cells")
        return cells


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__
