"""NumPy's .npy and .npz files, without pickle."""

import dataclasses
import math
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy_format

from inftucker.data import checks
from inftucker.data.tensor_data import TensorData, numbered
from inftucker.io.files import arrays, limits
from inftucker.io.files.candidates import Variable, choose
from inftucker.io.files.forms import File
from inftucker.io.messages import option, parsing, quoted

_LISTS = [
    (values, indices)
    for values in ("values", "data", "vals")
    for indices in ("indices", "coords", "subs", "idx")
]


def read_npy(path: Path, *, unlisted: str | None = None) -> TensorData:
    """Read the one array of a .npy file."""
    array = load_npy(path)
    limits.check_shape("the array", array.shape)
    return numbered(arrays.dense("the array", array, unlisted), "value", start=0)


def load_npy(path: Path) -> np.ndarray:
    """The array of a .npy file, as it is stored."""
    with path.open("rb") as file:
        return _load("the array", file, path.stat().st_size)


def read_npz(
    path: Path,
    *,
    variable: str | None = None,
    unlisted: str | None = None,
    shape: Sequence[int] | None = None,
) -> TensorData:
    """Read one array of a .npz file, or its list of cells, with any labels."""
    with path.open("rb") as file:
        archive = _Archive(file, shape, variable)
        name = choose(archive.variables, variable)
        if archive.variables[name].is_sparse:
            entries = arrays.listed(*archive.cells(name), archive.variables[name].shape, unlisted)
            return archive.label(numbered(entries, name, start=0))
        if shape is not None:
            raise ValueError(f"{quoted(name)} is a full array: drop {option('shape')}")
        limits.check_shape(quoted(name), archive.variables[name].shape)
        array = arrays.dense(quoted(name), archive.load(name), unlisted)
        others = (own for own in archive.variables if own not in (name, "modes"))
        rest = tuple(own for own in others if not own.startswith("labels_"))
        return replace(
            archive.label(numbered(array, name, start=0)), _details={"file": File(others=rest)}
        )


class _Archive:
    """The arrays of a .npz file, described from their headers and loaded on request."""

    def __init__(self, file: IO[bytes], shape: Sequence[int] | None, wanted: str | None) -> None:
        self._file = file
        self._indices: dict[str, str | None] = {}  # of each list of values; None if SciPy knows
        self.variables: dict[str, Variable] = {}
        with parsing("a .npz file"):
            self._zip = zipfile.ZipFile(file)
            members = [name for name in self._zip.namelist() if name.endswith(".npy")]
        for member in members:
            with self._open(member) as stream:
                lengths, dtype = _header(stream)
            self.variables[member[:-4]] = Variable(lengths, dtype.name, dtype.kind in "biuf")
        if {"header", "history"} <= self.variables.keys():
            raise ValueError("this is a saved model: open it with inftucker predict, or with load")
        self._join_lists(shape, wanted)

    def load(self, name: str) -> np.ndarray:
        member = self._zip.getinfo(name + ".npy")
        if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            limits.check_stored(quoted(name), member.file_size, member.compress_size)
        with self._open(member.filename) as stream:
            return _load(quoted(name), stream, member.file_size)

    def cells(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The (n, K) indices and the values of a sparse variable."""
        values, partner = self.load(name), self._indices[name]
        if partner is not None:
            if "fill_value" in self.variables and np.nan_to_num(self.load("fill_value")).any():
                raise ValueError("the sparse array's fill_value is not 0: save it as a full array")
            indices = self.load(partner)
            is_by_mode = partner.endswith("coords") and indices.shape[1:] == values.shape
            return indices.T if is_by_mode or len(indices) != len(values) else indices, values
        limits.check_shape("the matrix", self.variables[name].shape)
        for part in self.variables.keys() & {"indices", "indptr", "offsets", "row", "col"}:
            self.load(part)  # SciPy would allocate on their headers' word
        with parsing("a SciPy sparse matrix"):
            self._file.seek(0)
            matrix = scipy.sparse.load_npz(self._file)
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            matrix = matrix.tocoo()
        return np.column_stack(matrix.coords), matrix.data

    def label(self, tensor: TensorData) -> TensorData:
        """Add the names in ``modes`` and ``labels_0``, ``labels_1``, ... where they fit."""
        modes = self._names("modes", len(tensor.modes))
        if modes is None or len(set(modes)) < len(modes):
            modes = tensor.modes
        labels = tuple(
            self._names(f"labels_{k}", len(numbers)) or numbers
            for k, numbers in enumerate(tensor.labels)
        )
        return dataclasses.replace(tensor, modes=modes, labels=labels)

    def _open(self, member: str) -> IO[bytes]:
        with parsing("a .npz file"):
            return self._zip.open(member)

    def _names(self, name: str, length: int) -> tuple[str, ...] | None:
        found = self.variables.get(name)
        if found is None or found.shape != (length,) or found.kind == "object":
            return None
        with parsing("a .npz file"):
            return tuple(self.load(name).astype(str).tolist())

    def _join_lists(self, shape: Sequence[int] | None, wanted: str | None) -> None:
        """Describe each list of values, with its indices and the shape, as one variable."""
        sizes = self.variables.get("shape")
        if shape is not None:
            shape = tuple(checks.whole("each length in shape", n) for n in shape)
        elif sizes and "int" in sizes.kind and len(sizes.shape) == 1 and sizes.shape[0] < 100:
            shape = tuple(self.load("shape").tolist())
        if shape and {"format", "data"} <= self.variables.keys() and "coords" not in self.variables:
            self._indices["data"] = None
        for name, values in self.variables.items():
            for ending, other in _LISTS:
                partner = name.removesuffix(ending) + other
                indices = self.variables.get(partner) if name.endswith(ending) else None
                is_pair = indices and len(indices.shape) == 2 and len(values.shape) == 1
                if indices and is_pair and values.shape[0] in indices.shape:
                    self._indices.setdefault(name, partner)
        has_tensor = any(variable.order > 2 for variable in self.variables.values())
        if not shape and wanted not in self._indices and (has_tensor or wanted):
            self._indices.clear()  # they stand beside a full tensor, as its test cells may
        for name, indexed_by in self._indices.items():
            if not shape:
                raise ValueError(
                    f"{quoted(indexed_by)} and {quoted(name)} list cells, and no 'shape' says of "
                    f"what: if the indices count from 0, give it with {option('shape')}"
                )
            is_real = self.variables[name].is_real
            self.variables[name] = Variable(tuple(shape), "sparse", is_real, is_sparse=True)
            if indexed_by:
                self.variables[indexed_by] = self.variables[indexed_by]._replace(is_real=False)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    with parsing("a NumPy array"):
        if npy_format.read_magic(file) == (1, 0):
            shape, _, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, _, dtype = npy_format.read_array_header_2_0(file)
    return shape, dtype


def _load(what: str, file: IO[bytes], size: int) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise ValueError(
            f"{what} holds pickled Python objects, which are never loaded: save it as floats"
        )
    limits.check_array(what, shape, dtype.itemsize)
    needed = file.tell() + math.prod(shape) * dtype.itemsize
    if needed > size:
        raise ValueError(f"{what} is cut short: it has {size:,} of {needed:,} bytes")
    limits.check_memory(what, shape)
    with parsing("a NumPy array"):
        file.seek(0)
        return npy_format.read_array(file, allow_pickle=False)
