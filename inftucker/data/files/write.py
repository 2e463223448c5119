"""Writing results for the cells of a tensor, in the format that a suffix names."""

import contextlib
import csv
import gzip
import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np
import scipy.io

from inftucker.data.atomic import atomic_write
from inftucker.data.files.formats import format_of, suffix_of
from inftucker.data.tables.numerals import is_numeral
from inftucker.data.tensor_data import Labels, TensorData

_BATCH = 2**16
_MAT_NUMBERS = 2**28 - 2**10  # MATLAB loads variables below 2 GiB from this format
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")

Results = Mapping[str, np.ndarray]


def output_paths(path: Path) -> list[Path]:
    """The files that `write_results` makes: formats that hold one array get a second for "std"."""
    try:
        kind = format_of(path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if kind not in ("npy", "tns"):
        return [path]
    cut = -len(suffix_of(path))
    return [path, path.with_name(f"{path.name[:cut]}.std{path.name[cut:]}")]


def check_capacity(path: Path, count: int) -> None:
    """Refuse a format that cannot hold an array of `count` numbers."""
    if format_of(path) == "mat" and count > _MAT_NUMBERS:
        raise ValueError(f"{path}: {count:,} numbers are too many for a .mat array; write a .npz")


def write_results(
    path: Path, tensor: TensorData, results: Results, cells: np.ndarray | None = None
) -> None:
    """Write `results`, whole or not at all.

    Parameters
    ----------
    path : Path
    tensor : TensorData
        Gives the mode names and labels.
    results : mapping of str to array
        Each has the tensor's shape, or one number per row of `cells`. Formats that hold one
        array take the first, and "std" in a second file.
    cells : (n, K) array of int, optional
    """
    kind = format_of(path)
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(atomic_write(name)) for name in output_paths(path)]
        if kind == "npz":
            np.savez(files[0], **_variables(tensor, results, cells, for_matlab=False))
        elif kind == "mat":
            _write_mat(files[0], _variables(tensor, results, cells, for_matlab=True))
        elif kind == "table":
            _write_table(files[0], suffix_of(path), tensor, results, cells)
        else:
            for file, values in zip(files, [next(iter(results.values())), results["std"]]):
                if kind == "npy":
                    np.save(file, values, allow_pickle=False)
                else:
                    _write_tns(file, suffix_of(path), values, cells)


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
    return variables


def _write_mat(file: BinaryIO, variables: dict[str, Any]) -> None:
    # MATLAB's load would hide its own functions behind variables with their names.
    renamed = {"mean": "predicted_mean", "std": "predicted_std"}
    variables = {renamed.get(name, name): array for name, array in variables.items()}
    scipy.io.savemat(file, variables, oned_as="column")


def _write_table(
    file: BinaryIO, suffix: str, tensor: TensorData, results: Results, cells: np.ndarray | None
) -> None:
    header = [_as_text(mode) for mode in tensor.modes]
    for name in results:
        while name in header:
            name += "_"
        header.append(name)
    labels: list[Labels] = [
        names if isinstance(names, range) else [_as_text(name) for name in names]
        for names in tensor.labels
    ]
    words = [header, *(names for names in labels if not isinstance(names, range))]
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "ascii" if all("".join(part).isascii() for part in words) else "utf-8-sig"
    columns = [
        v.ravel().astype(np.uint8) if v.dtype == bool else v.ravel() for v in results.values()
    ]
    with _text_stream(file, suffix, encoding) as text:
        writer = csv.writer(text, delimiter="," if suffix.startswith(".csv") else "\t")
        writer.writerow(header)
        for rows, indices in _batches(tensor.data.shape, cells):
            named = [[names[i] for i in index.tolist()] for names, index in zip(labels, indices)]
            writer.writerows(zip(*named, *(column[rows].tolist() for column in columns)))


def _write_tns(file: BinaryIO, suffix: str, values: np.ndarray, cells: np.ndarray | None) -> None:
    flat = values.ravel()
    with _text_stream(file, suffix, "ascii") as text:
        writer = csv.writer(text, delimiter=" ", lineterminator="\n")
        for rows, indices in _batches(values.shape, cells):
            writer.writerows(zip(*(indices + 1).tolist(), flat[rows].tolist()))


def _as_text(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would evaluate."""
    is_formula = label.lstrip().startswith(_FORMULA_STARTS) and not is_numeral(label)
    return "'" + label if is_formula else label


def _batches(
    shape: tuple[int, ...], cells: np.ndarray | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Slices of the rows to write, each with its (K, n) indices."""
    count = math.prod(shape) if cells is None else len(cells)
    for start in range(0, count, _BATCH):
        rows = slice(start, min(start + _BATCH, count))
        if cells is None:
            yield rows, np.array(np.unravel_index(np.arange(rows.start, rows.stop), shape))
        else:
            yield rows, cells[rows].T


@contextlib.contextmanager
def _text_stream(file: BinaryIO, suffix: str, encoding: str) -> Iterator[TextIO]:
    """Write text to `file`, compressed if `suffix` says so, and leave `file` open."""
    with contextlib.ExitStack() as stack:
        stream: Any = file
        if suffix.endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        text = io.TextIOWrapper(stream, encoding=encoding, newline="")
        try:
            yield text
        finally:
            text.detach()
