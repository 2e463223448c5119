"""The variables of a .mat file up to version 7, through SciPy."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import cache, partial
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from inftucker.io.files import limits
from inftucker.io.files.candidates import Variable
from inftucker.io.files.matlab_items import KIND, MOST_ELEMENTS, REAL_CLASSES, Item
from inftucker.io.messages import parsing, quoted

_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 4096  # enough for the name and shape, compressed or not
_MATRIX, _COMPRESSED = 14, 15  # types of data element
_SPARSE, _OPAQUE = 5, 17  # classes of array
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_PLAIN_CLASSES = range(4, 16)  # text, sparse and numeric
_COMPLEX = 0x800


def items(file: IO[bytes], major: int) -> dict[str, Item]:
    """List the variables, without reading their data."""
    found = {}
    with parsing(KIND):
        listed = _list_v5(file) if major == 1 else [(*pair, None) for pair in _list(file).items()]
        for name, variable, place in listed:
            load = cache(partial(_load, file, name, variable, place))
            is_container = variable.kind in ("struct", "object", "cell")
            found[name] = Item(variable, load, partial(_parts, load) if is_container else dict)
    return found


def _list(file: IO[bytes]) -> dict[str, Variable]:
    return {
        name: Variable(
            tuple(int(n) for n in shape),
            kind,
            is_real=kind in REAL_CLASSES or kind == "sparse",
            is_sparse=kind == "sparse",
        )
        for name, shape, kind in scipy.io.whosmat(file)
        if not name.startswith("__")
    }


def _list_v5(file: IO[bytes]) -> Iterator[tuple[str, Variable, int | None]]:
    """List the variables one by one: SciPy gives up on a file at its first string or table."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    header = file.read(_FILE_HEADER_BYTES)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    position = len(header)
    while position < size:
        file.seek(position)
        start = file.read(_VARIABLE_HEADER_BYTES)
        length = tag.size + tag.unpack_from(start)[1]
        if position + length > size:
            raise EOFError(f"it has {size:,} of at least {position + length:,} bytes")
        try:
            for name, variable in _list(io.BytesIO(header + start[:length])).items():
                if variable.kind == "logical" and _class_of(start, tag) == _SPARSE:
                    variable = variable._replace(kind="sparse", is_sparse=True)
                yield name, variable, position
        except TypeError:  # an object of a newer class, which has no shape
            yield f"(object at byte {position})", Variable((), "opaque", is_real=False), position
        position += length


def _class_of(start: bytes, tag: struct.Struct) -> int:
    """The class of the variable that starts so. SciPy does not tell it of truth values."""
    is_packed = tag.unpack_from(start)[0] == _COMPRESSED
    matrix = zlib.decompressobj().decompress(start[tag.size :], 64) if is_packed else start
    return tag.unpack_from(matrix, 2 * tag.size)[0] & 0xFF


def _load(file: IO[bytes], name: str, variable: Variable, place: int | None) -> Any:
    source = file
    if place is not None:
        source = _unpacked(file, place, quoted(name))
    elif not variable.is_sparse:
        limits.check_stored(
            quoted(name), math.prod(variable.shape), file.seek(0, io.SEEK_END) // 1000
        )
    with parsing(KIND):
        source.seek(0)
        return scipy.io.loadmat(source, variable_names=[name], spmatrix=False)[name]


def _unpacked(file: IO[bytes], place: int, what: str) -> IO[bytes]:
    """A file of the one variable at `place`, in which every declared size has been checked."""
    with parsing(KIND):
        file.seek(0)
        header = file.read(_FILE_HEADER_BYTES)
        order = "<" if header.endswith(b"IM") else ">"
        file.seek(place)
        kind, length = struct.unpack(order + "II", tag := file.read(8))
        content = file.read(length)
        # zlib allocates as it unpacks, and the format has no variable above 4 GiB.
        content = (
            zlib.decompressobj().decompress(content, 2**32)
            if kind == _COMPRESSED
            else tag + content
        )
    try:
        _check_elements(memoryview(content), order)
    except (struct.error, RecursionError, IndexError) as error:
        raise ValueError(f"{what} is damaged: it declares data that it does not hold") from error
    return io.BytesIO(header + content)


def _check_elements(content: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """Return the type and bytes of each data element; raise IndexError for a false one within."""
    elements, position = [], 0
    while position + 8 <= len(content):
        kind, length = struct.unpack_from(order + "II", content, position)
        start, step = position + 8, 8 + length + -length % 8
        if kind >> 16:  # up to four bytes, within the tag
            kind, length, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
        body = content[start : min(start + length, position + step)]
        if len(body) < length or kind not in (*_PLAIN_TYPES, _MATRIX):
            raise IndexError
        if kind == _MATRIX and length:
            _check_array(_check_elements(body, order), length, order)
        elements.append((kind, body))
        position += step
    return elements


def _check_array(elements: list[tuple[int, memoryview]], length: int, order: str) -> None:
    """SciPy allocates what the lengths say, and crashes on numbers of a type that it lacks."""
    (flags,), lengths = struct.unpack_from(order + "I", elements[0][1]), elements[1][1]
    kind, numbers = flags & 0xFF, [kind for kind, _ in elements[3:]]
    if kind == _OPAQUE:
        return
    shape = struct.unpack(f"{order}{len(lengths) // 4}i", lengths)
    if len(elements[0][1]) != 8 or len(shape) < 2 or min(shape) < 0:
        raise IndexError
    if kind != _SPARSE and math.prod(shape) > max(length, MOST_ELEMENTS):
        raise IndexError
    expected = (3 if kind == _SPARSE else 1) + bool(flags & _COMPLEX)
    if kind in _PLAIN_CLASSES and (len(numbers) != expected or _MATRIX in numbers):
        raise IndexError


def _parts(load: Any) -> dict[str, Item]:
    """The fields of a struct or the elements of a cell array, under their MATLAB subscripts."""
    array = load()
    if array.size > MOST_ELEMENTS:
        return {}
    elements = enumerate(array.ravel(order="F"), start=1)
    if not array.dtype.names:
        return {f"{{{k}}}": _loaded(element) for k, element in elements}
    return {
        (f"({k})" if array.size > 1 else "") + f".{name}": _loaded(element[name])
        for k, element in elements
        for name in array.dtype.names
    }


def _loaded(value: Any) -> Item:
    if scipy.sparse.issparse(value):
        return Item(Variable(value.shape, "sparse", True, is_sparse=True), lambda: value)
    if not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
        return Item(Variable((), "empty" if value is None else "opaque", False), lambda: value)
    if value.dtype.names or value.dtype == object:
        kind = "struct" if value.dtype.names else "cell"
        return Item(
            Variable(value.shape, kind, False), lambda: value, partial(_parts, lambda: value)
        )
    kind = "char" if value.dtype.kind == "U" else value.dtype.name
    return Item(Variable(value.shape, kind, value.dtype.kind in "biuf"), lambda: value)
