"""Labels that no NumPy type holds, as JSON values and back."""

import datetime
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from inftucker.data.extras import require
from inftucker.data.labels import Labels

_READERS: dict[str, Callable[[Any], Any]] = {
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "duration": lambda parts: datetime.timedelta(*parts),
    "decimal": Decimal,
    "period": lambda parts: require("pandas", "pandas").Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: require("pandas", "pandas").Interval(*map(_bound, decode(parts))),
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
    if type(label).__module__.startswith("pandas"):
        if type(label).__name__ == "Period":
            return {"period": [label.ordinal, label.freqstr]}
        if type(label).__name__ == "Interval":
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
    pandas = require("pandas", "pandas")
    if isinstance(part, datetime.datetime):
        return pandas.Timestamp(part)
    return pandas.Timedelta(part) if isinstance(part, datetime.timedelta) else part


def pack(labels: Labels) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the labels' part of a model file's header, and their arrays."""
    header = {
        "mode_names": labels.mode_names,
        "container": labels.container,
        "value_name": labels.value_name,
        "time_zones": labels.time_zones,
        "mixed_labels": {
            k: [encode(label) for label in entities]
            for k, entities in enumerate(labels.entities)
            if entities is not None and entities.dtype == object
        },
    }
    return header, {
        f"labels.{k}": entities
        for k, entities in enumerate(labels.entities)
        if entities is not None and entities.dtype != object
    }


def unpack(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Labels:
    """Return the labels that `pack` described."""
    names = tuple(header["mode_names"])
    entities = [arrays.get(f"labels.{k}") for k in range(len(names))]
    for k, given in header["mixed_labels"].items():
        entities[int(k)] = np.fromiter(map(decode, given), object)
    zones = tuple(header["time_zones"])
    return Labels(names, tuple(entities), zones, header["container"], header["value_name"])
