"""The variables of a .mat file of version 7.3, through h5py."""

from functools import partial
from typing import Any

import numpy as np

from inftucker.io.files import hdf5
from inftucker.io.files.candidates import Variable
from inftucker.io.files.matlab_items import KIND, MOST_ELEMENTS, REAL_CLASSES, Item
from inftucker.io.messages import parsing, quoted


def items(group: Any, h5py: Any, prefix: str = "") -> dict[str, Item]:
    """List what is stored in the file itself; links to other files are never followed."""
    with parsing(KIND):
        return {
            prefix + name: _item(group[name], h5py)
            for name in group
            if not name.startswith("#") and hdf5.is_own(group, name, h5py)
        }


def _item(node: Any, h5py: Any) -> Item:
    kind = node.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    load = partial(_load, node, kind)
    if not isinstance(node, h5py.Dataset):
        if "MATLAB_sparse" in node.attrs:
            return Item(Variable((), "sparse, read only from -v7 files", False), load)
        return Item(Variable((), "struct", False), load, partial(items, node, h5py, "."))
    if hdf5.is_elsewhere(node):
        return Item(Variable((), "stored in another file", False), load)
    if node.attrs.get("MATLAB_empty", 0) or node.shape is None:
        return Item(Variable((), "empty", False), load)
    if "MATLAB_object_decode" in node.attrs:
        return Item(Variable((), "opaque", False), load)
    if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        return Item(Variable(node.shape[::-1], "cell", False), load, partial(_cells, node, h5py))
    kind = "complex" if node.dtype.names else kind
    is_real = kind in REAL_CLASSES and node.dtype.kind in "biuf"
    return Item(Variable(node.shape[::-1], kind, is_real), load)


def _cells(node: Any, h5py: Any) -> dict[str, Item]:
    if node.size > MOST_ELEMENTS:
        return {}
    with parsing(KIND):
        references = enumerate(np.ravel(node[()]), start=1)
        return {f"{{{k}}}": _item(node.file[ref], h5py) for k, ref in references if ref}


def _load(node: Any, kind: str) -> np.ndarray:
    hdf5.check_stored(quoted(node.name.rpartition("/")[2]), node, node.file.id.get_filesize())
    with parsing(KIND):
        array = node[()].T
        if kind != "char":
            return array
        rows = np.atleast_2d(array).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
