"""Writing a model file."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.data.types import FilePath
from inftucker.io.atomic import atomic_write
from inftucker.storage import archive


def write(
    path: FilePath,
    arguments: Mapping[str, Any],
    about: Mapping[str, Any],
    arrays: dict[str, np.ndarray],
) -> None:
    """Write a packed fit and the estimator's `arguments`, whole or not at all."""
    header = {
        "format": archive.FORMAT,
        "version": archive.VERSION,
        "arrays": list(arrays),
        "arguments": {name: _plain_argument(name, value) for name, value in arguments.items()},
        **about,
    }
    text = json.dumps(header, default=np.generic.item)
    members: dict[str, Any] = {"header": np.array(text.encode())} | arrays
    with atomic_write(path) as stream:
        np.savez(stream, **members)


def _plain_argument(name: str, value: Any) -> Any:
    if name == "dtype" and value is not None:
        return np.dtype(value).name
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | set | range):
        return [_plain_argument(name, item) for item in value]
    return value if isinstance(value, str | int | float) else None  # a generator or a likelihood
