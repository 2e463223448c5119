"""NumPy's .npy and .npz files, without pickle."""

import dataclasses
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from inftucker.data.files import arrays, limits
from inftucker.data.files.candidates import Variable, choose
from inftucker.data.tables.messages import parsing, quoted
from inftucker.data.tensor_data import TensorData, numbered


def read_npy(path: Path, *, unlisted: str | None = None) -> TensorData:
    """Read the one array of a .npy file."""
    array = load_npy(path)
    limits.check_shape("the array", array.shape)
    return numbered(arrays.dense("the array", array, unlisted), "value", start=0)


def load_npy(path: Path) -> np.ndarray:
    """The array of a .npy file, as it is stored."""
    with path.open("rb") as file:
        return _load("the array", file, path.stat().st_size)


def read_npz(path: Path, *, variable: str | None = None, unlisted: str | None = None) -> TensorData:
    """Read one array of a .npz file, or its list of cells, with any labels."""
    with path.open("rb") as file:
        archive = _Archive(file)
        name = choose(archive.variables, variable)
        if archive.variables[name].is_sparse:
            indices = archive.load(name.removesuffix("values") + "indices")
            shape = archive.variables[name].shape
            entries = arrays.listed(indices, archive.load(name), shape, unlisted)
            return archive.label(numbered(entries, name, start=0))
        limits.check_shape(quoted(name), archive.variables[name].shape)
        array = arrays.dense(quoted(name), archive.load(name), unlisted)
        return archive.label(numbered(array, name, start=0))


class _Archive:
    """The arrays of a .npz file, described from their headers and loaded on request."""

    def __init__(self, file: IO[bytes]) -> None:
        self.variables: dict[str, Variable] = {}
        with parsing("a .npz file"):
            self._zip = zipfile.ZipFile(file)
            members = [name for name in self._zip.namelist() if name.endswith(".npy")]
        for member in members:
            with self._open(member) as stream:
                shape, dtype = _header(stream)
            self.variables[member[:-4]] = Variable(shape, dtype.name, dtype.kind in "biuf")
        self._join_lists()

    def load(self, name: str) -> np.ndarray:
        with self._open(name + ".npy") as stream:
            return _load(quoted(name), stream, self._zip.getinfo(name + ".npy").file_size)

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

    def _join_lists(self) -> None:
        """Describe each pair ``*indices``, ``*values`` beside a ``shape`` as one variable."""
        sizes = self.variables.get("shape")
        if sizes is None or len(sizes.shape) != 1 or "int" not in sizes.kind:
            return
        for name in [name for name in self.variables if name.endswith("values")]:
            partner = name.removesuffix("values") + "indices"
            values, indices = self.variables[name], self.variables.get(partner)
            if indices and len(values.shape) == 1 and indices.shape == values.shape + sizes.shape:
                limits.check_modes("'shape'", sizes.shape[0])
                shape = tuple(self.load("shape").tolist())
                self.variables[name] = Variable(shape, "sparse", values.is_real, is_sparse=True)
                del self.variables[partner]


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
    with parsing("a NumPy array"):
        file.seek(0)
        return npy_format.read_array(file, allow_pickle=False)
