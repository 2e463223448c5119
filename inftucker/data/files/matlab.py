"""MATLAB's .mat files: up to v7 through SciPy, v7.3 through h5py."""

import io
import math
import struct
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from inftucker.data.checks import MAX_MODES
from inftucker.data.extras import require
from inftucker.data.files import arrays, limits
from inftucker.data.files.candidates import Variable, choose
from inftucker.data.tables.messages import parsing, quoted
from inftucker.data.tensor_data import TensorData, numbered

_KIND = "a MATLAB file"
_REAL_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 4096  # enough for the name and shape, compressed or not


def read_mat(path: Path, *, variable: str | None = None, unlisted: str | None = None) -> TensorData:
    """Read one array of a .mat file. A matrix ``X`` beside a shape ``DimX`` is folded to it."""
    with path.open("rb") as file:
        with parsing(_KIND):
            major, _ = scipy.io.matlab.matfile_version(file)
        if major < 2:
            with parsing(_KIND):
                variables = _list_v5(file) if major == 1 else _list(file)
            return _read(variables, lambda name: _load(file, name), variable, unlisted)
        h5py = require("h5py", "hdf5")
        with parsing(_KIND):
            root = h5py.File(file, "r")
        with root:
            with parsing(_KIND):
                variables = _list_hdf5(root, h5py)
            return _read(variables, lambda name: root[name][()].T, variable, unlisted)


def _read(
    variables: dict[str, Variable],
    load: Callable[[str], Any],
    wanted: str | None,
    unlisted: str | None,
) -> TensorData:
    with parsing(_KIND):
        variables = {name: _folded(name, variables, load) for name in variables}
    name = choose(variables, wanted)
    shape = variables[name].shape
    limits.check_shape(quoted(name), shape)
    if not variables[name].is_sparse:
        limits.check_array(quoted(name), shape)
    with parsing(_KIND):
        array = load(name)
        if scipy.sparse.issparse(array):
            array.tocsc().check_format(full_check=True)
    if scipy.sparse.issparse(array):
        cells = array.tocoo()
        indices = np.column_stack([cells.row, cells.col])
        return numbered(arrays.listed(indices, cells.data, shape, unlisted), name, start=1)
    array = arrays.dense(quoted(name), array.reshape(shape, order="F"), unlisted)
    return numbered(array, name, start=1)


def _folded(name: str, variables: dict[str, Variable], load: Callable[[str], Any]) -> Variable:
    """The variable, with the shape in ``Dim<name>`` if it is that tensor's first unfolding."""
    matrix, sizes = variables[name], variables.get("Dim" + name)
    if sizes is None or len(matrix.shape) != 2 or matrix.is_sparse or sizes.is_sparse:
        return matrix
    if not sizes.is_real or not 2 <= math.prod(sizes.shape) <= 2 * MAX_MODES:
        return matrix
    lengths = np.ravel(load("Dim" + name)).tolist()
    if not all(isinstance(n, int | float) and n >= 1 and float(n).is_integer() for n in lengths):
        return matrix
    shape = tuple(int(n) for n in lengths)
    fits = (shape[0], math.prod(shape[1:])) == matrix.shape
    return matrix._replace(shape=shape) if fits else matrix


def _load(file: IO[bytes], name: str) -> Any:
    file.seek(0)
    return scipy.io.loadmat(file, variable_names=[name])[name]


def _list(file: IO[bytes]) -> dict[str, Variable]:
    return {
        name: Variable(
            tuple(int(n) for n in shape),
            kind,
            is_real=kind in _REAL_CLASSES or kind == "sparse",
            is_sparse=kind == "sparse",
        )
        for name, shape, kind in scipy.io.whosmat(file)
        if not name.startswith("__")
    }


def _list_v5(file: IO[bytes]) -> dict[str, Variable]:
    """List the variables one by one: SciPy gives up on a file at its first string or table."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    header = file.read(_FILE_HEADER_BYTES)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    variables: dict[str, Variable] = {}
    position = len(header)
    while position < size:
        file.seek(position)
        start = file.read(_VARIABLE_HEADER_BYTES)
        length = tag.size + tag.unpack_from(start)[1]
        position += length
        if position > size:
            raise EOFError(f"it has {size:,} of at least {position:,} bytes")
        try:
            variables |= _list(io.BytesIO(header + start[:length]))
        except TypeError:  # an object, which has no shape
            continue
    return variables


def _list_hdf5(root: Any, h5py: Any) -> dict[str, Variable]:
    """List the variables stored in the file itself; links to other files are never followed."""
    variables = {}
    for name in root:
        if name.startswith("#") or not isinstance(root.get(name, getlink=True), h5py.HardLink):
            continue
        item = root[name]
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if not isinstance(item, h5py.Dataset):
            kind = "sparse, read only from -v7 files" if "MATLAB_sparse" in item.attrs else kind
            variables[name] = Variable((), kind, is_real=False)
        elif item.external or item.is_virtual:
            variables[name] = Variable((), "stored in another file", is_real=False)
        elif item.attrs.get("MATLAB_empty", 0) or item.shape is None:
            variables[name] = Variable((), "empty", is_real=False)
        else:
            kind = "complex" if item.dtype.names else kind
            is_real = kind in _REAL_CLASSES and item.dtype.kind in "biuf"
            variables[name] = Variable(item.shape[::-1], kind, is_real)
    return variables
