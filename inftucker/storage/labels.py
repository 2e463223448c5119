"""A model's labels and metadata as JSON values and arrays, and back."""

import datetime
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from inftucker.io.extras import require
from inftucker.io.labels import Labels
from inftucker.io.labels.metadata import Coordinate, Metadata
from inftucker.io.labels.record import TableLayout

_READERS: dict[str, Callable[[Any], Any]] = {
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "duration": lambda parts: datetime.timedelta(*parts),
    "decimal": Decimal,
    "period": lambda parts: require("pandas", "pandas").Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: require("pandas", "pandas").Interval(*map(_bound, decode(parts))),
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


def _encode_any(value: Any) -> Any:
    """Like `encode`, for attributes too: they keep their NumPy types, and may be containers."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufmMUO":
        array = np.asarray(value)
        flat = array.astype(np.int64) if array.dtype.kind in "mM" else array
        return {"array": [array.dtype.str, array.shape, [*map(encode, flat.ravel().tolist())]]}
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), _encode_any(part)] for key, part in value.items()]}
    if isinstance(value, list):
        return {"list": [*map(_encode_any, value)]}
    return {"bytes": value.hex()} if isinstance(value, bytes) else encode(value)


def _array(dtype: str, shape: list[int], items: list[Any]) -> Any:
    if np.dtype(dtype).kind == "U":
        dtype = "U"  # as wide as the text is, whatever the file declares
    if np.dtype(dtype).kind not in "biufmMUO":
        raise ValueError(f"an attribute has the type {dtype!r}")
    flat = np.fromiter(map(decode, items), object)
    flat = flat.astype(np.int64) if np.dtype(dtype).kind in "mM" else flat
    return flat.astype(dtype).reshape(shape)[() if not shape else ...]


def pack(labels: Labels) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the labels' part of a model file's header, and their arrays."""
    header: dict[str, Any] = {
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
    arrays = {
        f"labels.{k}": entities
        for k, entities in enumerate(labels.entities)
        if entities is not None and entities.dtype != object
    }
    if labels.classes is not None:
        header["class_labels"] = encode(labels.classes)
    if labels.layout != TableLayout():
        header["table_layout"] = encode(labels.layout)
    if labels.metadata is not None:
        described = []
        for k, coordinate in enumerate(labels.metadata.coordinates):
            if coordinate.values is not None and coordinate.values.dtype != object:
                arrays[f"labels.coordinate.{k}"] = coordinate.values
                coordinate = coordinate._replace(values=None)
            described.append([*map(_encode_any, coordinate)])
        header["metadata"] = {"attrs": _encode_any(labels.metadata.attrs), "coordinates": described}
    return header, arrays


def unpack(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Labels:
    """Return the labels that `pack` described."""
    names = tuple(header["mode_names"])
    entities = [arrays.get(f"labels.{k}") for k in range(len(names))]
    for k, given in header["mixed_labels"].items():
        entities[int(k)] = np.fromiter(map(decode, given), object)
    zones = tuple(header["time_zones"])
    return Labels(
        names,
        tuple(entities),
        zones,
        header["container"],
        header["value_name"],
        decode(header.get("class_labels")),
        TableLayout(*decode(header.get("table_layout", []))),
        _metadata(header["metadata"], arrays) if "metadata" in header else None,
    )


def _metadata(described: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Metadata:
    coordinates = []
    for k, parts in enumerate(described["coordinates"]):
        coordinate = Coordinate(*decode(parts))
        values = arrays.get(f"labels.coordinate.{k}", coordinate.values)
        coordinates.append(
            coordinate._replace(values=None if values is None else np.asarray(values))
        )
    return Metadata(decode(described["attrs"]), tuple(coordinates))
