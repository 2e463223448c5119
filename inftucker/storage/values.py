"""Labels and attributes of any type as JSON values, and back."""

import datetime
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

_READERS: dict[str, Callable[[Any], Any]] = {
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "duration": lambda parts: datetime.timedelta(*parts),
    "decimal": Decimal,
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: pd.Interval(*map(_bound, decode(parts))),
    "list": lambda parts: [*map(decode, parts)],
    "dict": lambda pairs: dict(map(decode, pairs)),
    "bytes": bytes.fromhex,
    "array": lambda parts: _array(*parts),
}


def encode(label: Any) -> Any:
    """Return a label as a JSON value. One of an unknown type becomes its text."""
    if isinstance(label, np.generic):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    if isinstance(label, tuple):
        return [encode(part) for part in label]
    for kind in (datetime.datetime, datetime.date, datetime.time):
        if isinstance(label, kind):
            return {kind.__name__: label.isoformat()}
    if isinstance(label, datetime.timedelta):
        return {"duration": [label.days, label.seconds, label.microseconds]}
    if isinstance(label, Decimal):
        return {"decimal": str(label)}
    if isinstance(label, pd.Period):
        return {"period": [label.ordinal, label.freqstr]}
    if isinstance(label, pd.Interval):
        return {"interval": encode((label.left, label.right, label.closed))}
    return str(label)


def decode(plain: Any) -> Any:
    """Return the label that `encode` was given."""
    if isinstance(plain, dict):
        ((kind, content),) = plain.items()
        return _READERS[kind](content)
    return tuple(map(decode, plain)) if isinstance(plain, list) else plain


def _bound(part: Any) -> Any:
    """pandas makes intervals only of its own types of time."""
    if isinstance(part, datetime.datetime):
        return pd.Timestamp(part)
    return pd.Timedelta(part) if isinstance(part, datetime.timedelta) else part


def encode_any(value: Any) -> Any:
    """Like `encode`, for attributes too: they keep their NumPy types, and may be containers."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufmMUO":
        array = np.asarray(value)
        flat = array.astype(np.int64) if array.dtype.kind in "mM" else array
        return {"array": [array.dtype.str, array.shape, [*map(encode, flat.ravel().tolist())]]}
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), encode_any(part)] for key, part in value.items()]}
    if isinstance(value, list):
        return {"list": [*map(encode_any, value)]}
    return {"bytes": value.hex()} if isinstance(value, bytes) else encode(value)


def _array(dtype: str, shape: list[int], items: list[Any]) -> Any:
    if np.dtype(dtype).kind == "U":
        dtype = "U"  # as wide as the text is, whatever the file declares
    if np.dtype(dtype).kind not in "biufmMUO":
        raise ValueError(f"an attribute has the type {dtype!r}")
    flat = np.fromiter(map(decode, items), object)
    flat = flat.astype(np.int64) if np.dtype(dtype).kind in "mM" else flat
    return flat.astype(dtype).reshape(shape)[() if not shape else ...]
