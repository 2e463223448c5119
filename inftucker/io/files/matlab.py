"""MATLAB's .mat files: arrays, and the structs and objects that toolboxes keep them in."""

import dataclasses
import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from inftucker.data.checks import MAX_MODES
from inftucker.data.tensor_data import TensorData, numbered
from inftucker.io.extras import require
from inftucker.io.files import arrays, limits, matlab_v5, matlab_v73
from inftucker.io.files.candidates import Variable, choose
from inftucker.io.files.forms import File
from inftucker.io.files.matlab_items import KIND, MOST_ELEMENTS, Item
from inftucker.io.messages import parsing, quoted
from inftucker.io.tables.spellings import as_text

_DEPTH = 4
_OPAQUE = "an object that only MATLAB can open: save struct(object), or its array, instead"

Items = dict[str, Item]


def read_mat(path: Path, *, variable: str | None = None, unlisted: str | None = None) -> TensorData:
    """Read one array of a .mat file. `variable` may name a field, as in "DS.X", or its struct."""
    with path.open("rb") as file:
        with parsing(KIND):
            major, _ = scipy.io.matlab.matfile_version(file)
        if major < 2:
            return _read(matlab_v5.items(file, major), variable, unlisted)
        h5py = require("h5py", "hdf5")
        with parsing(KIND):
            root = h5py.File(file, "r")
        with root:
            return _read(matlab_v73.items(root, h5py), variable, unlisted)


def _read(items: Items, wanted: str | None, unlisted: str | None) -> TensorData:
    variables = _described(items)
    is_plain = (
        any(v.order > 2 for v in variables.values())
        if wanted is None
        else wanted in variables and variables[wanted].is_real
    )
    if not is_plain:
        items = _with_parts(items)
        variables = _described(items)
    if wanted in variables and not variables[wanted].is_real:
        inner = {
            k: v for k, v in variables.items() if k.startswith(tuple(wanted + c for c in ".({"))
        }
        variables, wanted = (inner, None) if inner else (variables, wanted)
    is_opaque = wanted is None and any(item.variable.kind == "opaque" for item in items.values())
    if is_opaque and not any(variable.order > 1 for variable in variables.values()):
        raise ValueError(f"the file holds no array, but {_OPAQUE}")
    name = choose(variables, wanted)
    shape = variables[name].shape
    if is_opaque and variables[name].order < 3:
        warnings.warn(f"{quoted(name)} was read, but the file also has {_OPAQUE}", stacklevel=2)
    limits.check_shape(quoted(name), shape)
    if variables[name].is_sparse:
        return numbered(arrays.listed(*_cells(items, name), shape, unlisted), name, start=1)
    limits.check_array(quoted(name), shape)
    array = items[name].load()
    array = arrays.dense(quoted(name), array.reshape(shape, order="F"), unlisted)
    others = tuple(
        own
        for own in items
        if own.isidentifier() and not name.startswith(own + ".") and own != name
    )
    return replace(
        _with_axes(numbered(array, name, start=1), items), _details={"file": File(others=others)}
    )


def _with_parts(items: Items) -> Items:
    """Add what the structs, objects and cell arrays hold, under names such as "DS.X"."""
    found, level = dict(items), items
    for _ in range(_DEPTH):
        inner: Items = {}
        for name, item in level.items():
            if len(found) + len(inner) < 5 * MOST_ELEMENTS:
                for subscript, part in item.parts().items():
                    nested = part.variable._replace(is_nested=True)
                    inner[name + subscript] = part._replace(variable=nested)
        found |= inner
        level = inner
    return found


def _beside(name: str, field: str) -> str:
    """The name of another field of the struct that holds `name`."""
    return "".join(name.rpartition(".")[:2]) + field


def _described(items: Items) -> dict[str, Variable]:
    """The variables, with those that together make one tensor described as that."""
    variables = {name: item.variable for name, item in items.items()}
    for name, variable in list(variables.items()):
        field = name.rpartition(".")[2]
        if field == "vals" and variable.is_real and _beside(name, "subs") in items:
            # The Tensor Toolbox's sptensor.
            subs = _beside(name, "subs")
            shape = _lengths(items, _beside(name, "size")) or _lengths(
                items, _beside(name, "shape")
            )
            if shape:
                variables[name] = variable._replace(shape=shape, kind="sparse", is_sparse=True)
            variables[subs] = variables[subs]._replace(
                is_real=False,
                kind="indices, which need a 'size' beside them" if not shape else "indices",
            )
        elif variable.is_real and len(variable.shape) == 2 and not variable.is_sparse:
            # The N-way Toolbox keeps a tensor's first unfolding.
            shape = _lengths(items, _beside(name, "Dim" + field))
            if shape and (shape[0], math.prod(shape[1:])) == variable.shape:
                variables[name] = variable._replace(shape=shape)
        elif field == "u" and {_beside(name, "lambda"), _beside(name, "core")} & items.keys():
            # The Tensor Toolbox's ktensor and ttensor are models, and no data.
            for part in variables:
                if part.startswith((name, _beside(name, "core"))):
                    variables[part] = Variable((), "factor: save full(...) instead", False)
    return variables


def _lengths(items: Items, name: str) -> tuple[int, ...] | None:
    """The shape that the variable `name` holds, if it is there and is one."""
    sizes = items[name].variable if name in items else None
    if not sizes or not sizes.is_real or sizes.is_sparse:
        return None
    if not 2 <= math.prod(sizes.shape) <= 2 * MAX_MODES:
        return None
    lengths = np.ravel(items[name].load()).tolist()
    if not all(isinstance(n, int | float) and n >= 1 and float(n).is_integer() for n in lengths):
        return None
    return tuple(int(n) for n in lengths)


def _cells(items: Items, name: str) -> tuple[np.ndarray, np.ndarray]:
    array = items[name].load()
    with parsing(KIND):
        if not scipy.sparse.issparse(array):
            return items[_beside(name, "subs")].load().astype(float) - 1, array.ravel()
        array.tocsc().check_format(full_check=True)
    cells = array.tocoo()
    return np.column_stack([cells.row, cells.col]), cells.data


def _with_axes(tensor: TensorData, items: Items) -> TensorData:
    """Add the labels and mode names of a drEEM struct or a PLS_Toolbox dataset."""
    name, order = tensor.name, len(tensor.modes)
    if "." not in name:
        return tensor
    modes, labels = list(tensor.modes), list(tensor.labels)
    axes = zip(("Em", "Ex"), tensor.data.shape[1:])
    is_eem = order == 3 and all(_texts(items, _beside(name, axis), n) for axis, n in axes)
    for k, length in enumerate(tensor.data.shape):
        # A dataset has cell arrays with a row per mode: the labels, then their name.
        sources = [f"axisscale{{{k + 1}}}", f"label{{{k + 1}}}"][:: 1 if k else -1]
        titles = [f"title{{{k + 1}}}", f"axisscale{{{order + k + 1}}}", f"label{{{order + k + 1}}}"]
        if is_eem:
            sources, modes[k] = [("filelist", "Em", "Ex")[k]], ("sample", "Em", "Ex")[k]
        for source in sources[::-1]:
            labels[k] = _texts(items, _beside(name, source), length) or labels[k]
        for source in titles[::-1]:
            modes[k] = (_texts(items, _beside(name, source), 1) or [modes[k]])[0]
    is_named = len(set(modes)) == order
    return dataclasses.replace(
        tensor, modes=tuple(modes) if is_named else tensor.modes, labels=tuple(labels)
    )


def _texts(items: Items, name: str, length: int) -> tuple[str, ...] | None:
    """The `length` different labels in a vector, in rows of text or in a cell array of text."""
    variable = items[name].variable if name in items else None
    if variable is None or variable.is_sparse:
        return None
    if variable.kind == "cell" and math.prod(variable.shape) == length:
        parts = [_texts(items, f"{name}{{{k + 1}}}", 1) for k in range(length)]
        texts = [part[0] for part in parts if part]
    elif variable.kind == "char" or (variable.is_real and math.prod(variable.shape) == length):
        texts = [as_text(item).strip() for item in np.ravel(items[name].load())]
    else:
        return None
    return tuple(texts) if len(set(texts)) == len(texts) == length and all(texts) else None
