"""Reading a model file, and refusing a damaged one."""

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from inftucker.ensemble.fitted import Fitted
from inftucker.ops import _memory, _threads
from inftucker.storage import archive, migrations

# What zipfile, NumPy, json and the model's own parts raise when given the wrong bytes.
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def _explained(problem: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{problem} ({cause}): {remedy}") from error


def damage_to(path: str) -> AbstractContextManager[None]:
    return _explained(f"{path} is a damaged model file", "copy or save it again")


def read(path: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays, in the current format."""
    with open(path, "rb") as stream:
        with _explained(
            f"{path} is not an inftucker model, or is cut short or damaged",
            "load opens what InfTucker.save wrote, and read_tensor opens data",
        ):
            bundle = zipfile.ZipFile(stream)
            size = sum(member.file_size for member in bundle.infolist())
            _memory.require(size, f"unpacking {path}", "open it on a larger one")
            header = json.loads(_member(bundle, "header").item())
            if header["format"] != archive.FORMAT:
                raise ValueError("it has another program's header")
            if type(header["version"]) is not int or header["version"] < 1:
                raise ValueError(f"no release wrote its format version, {header['version']!r}")
            is_newer = header["version"] > archive.VERSION
        if is_newer:
            raise ValueError(
                f"{path} has format version {header['version']}, and this inftucker reads up to "
                f"{archive.VERSION}: upgrade inftucker"
            )
        with damage_to(path):
            arrays = {name: _member(bundle, name) for name in header["arrays"]}
            return migrations.migrated(header, arrays)


def _member(bundle: zipfile.ZipFile, name: str) -> np.ndarray:
    if name + ".npy" not in bundle.namelist():
        raise KeyError(name)
    with bundle.open(name + ".npy") as stream:
        # Nothing is allocated on the word of the array's own header, and reading to the very
        # end is what makes zipfile verify the checksum.
        npy_format.read_magic(stream)
        shape, _, dtype = npy_format.read_array_header_1_0(stream)
        if dtype.hasobject:
            raise ValueError(f"{name} holds pickled objects, which are never loaded")
        size = stream.tell() + math.prod(shape) * dtype.itemsize
        if size != bundle.getinfo(name + ".npy").file_size:
            raise ValueError(f"{name} is not of the size that it states")
        stream.seek(0)
        array = npy_format.read_array(stream, allow_pickle=False)
    return np.asarray(array, array.dtype.newbyteorder("="), order="C")


def check_whole(fitted: Fitted) -> None:
    """Refuse parts that do not fit together now, and not at some later prediction."""
    shape, labels = fitted.shape, fitted.labels
    if not len(labels.mode_names) == len(labels.time_zones) == len(shape) or any(
        e is not None and e.shape != (n,) for e, n in zip(labels.entities, shape)
    ):
        raise ValueError("its arrays differ in shape")
    cells = np.zeros((1, len(shape)), np.int64)
    if (kinds := labels.kinds) is not None:
        if len(kinds.variables) != shape[kinds.mode]:
            raise ValueError("its arrays differ in shape")
        cells = cells.repeat(shape[kinds.mode], axis=0)
        cells[:, kinds.mode] = np.arange(len(cells))
    if origin := labels.origin:
        entities = np.zeros(1) if origin.entities is None else origin.entities
        is_inside = (origin.rows >= -1) & (origin.rows < shape[: origin.rows.shape[1]])
        if not is_inside.all() or not ((entities >= 0) & (entities < shape[-1])).all():
            raise ValueError("its table does not fit its shape")
    if any(
        len(own) != shape[k]
        for by_mode in (labels.features, labels.appearance)
        for k, own in by_mode.items()
    ):
        raise ValueError("its arrays differ in shape")
    with _threads.running_on(1):
        moments = fitted.predictive(cells).moments()
    if np.isnan(moments).any():
        raise ValueError("its predictions are not numbers")
