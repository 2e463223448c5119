"""A model's labels and metadata as JSON values and arrays, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.data.kinds import KINDS, Kinds, Variable
from inftucker.io.labels import Labels
from inftucker.io.labels.metadata import Coordinate, Metadata
from inftucker.io.labels.record import TableLayout
from inftucker.storage import frame
from inftucker.storage.values import decode, encode, encode_any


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
    if labels.kinds is not None:
        header["kinds"] = encode((labels.kinds.mode, labels.kinds.variables))
    if labels.calendars:
        header["calendars"] = dict(labels.calendars)
    if labels.sigma_name:
        header["sigma_name"] = labels.sigma_name
    if labels.passed:
        header["passed"] = labels.passed
    if labels.frame is not None:
        header["frame"], own = frame.pack(labels.frame)
        arrays |= own
    if labels.metadata is not None:
        described = []
        for k, coordinate in enumerate(labels.metadata.coordinates):
            if coordinate.values is not None and coordinate.values.dtype != object:
                arrays[f"labels.coordinate.{k}"] = coordinate.values
                coordinate = coordinate._replace(values=None)
            described.append([*map(encode_any, coordinate)])
        header["metadata"] = {"attrs": encode_any(labels.metadata.attrs), "coordinates": described}
    return header, arrays


def unpack(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Labels:
    """Return the labels that `pack` described."""
    names = tuple(header["mode_names"])
    entities = [arrays.get(f"labels.{k}") for k in range(len(names))]
    for k, given in header["mixed_labels"].items():
        entities[int(k)] = np.fromiter(map(decode, given), object)
    zones = tuple(header["time_zones"])
    kinds = None
    if "kinds" in header:
        mode, variables = decode(header["kinds"])
        kinds = Kinds(mode, tuple(Variable(*own) for own in variables))
        if not kinds.are(*KINDS).all():
            raise ValueError("it has a variable of an unknown kind")
    return Labels(
        names,
        tuple(entities),
        zones,
        header["container"],
        header["value_name"],
        decode(header.get("class_labels")),
        TableLayout(*decode(header.get("table_layout", []))),
        _metadata(header["metadata"], arrays) if "metadata" in header else None,
        kinds,
        frame.unpack(header["frame"], arrays) if "frame" in header else None,
        tuple(header.get("passed", ())),
        {
            int(k): (str(units), str(name))
            for k, (units, name) in header.get("calendars", {}).items()
        },
        header.get("sigma_name"),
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
