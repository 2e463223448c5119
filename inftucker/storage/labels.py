"""A model's labels as JSON values and arrays, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inftucker.data.kinds import KINDS, Kinds, Variable
from inftucker.io.labels.record import Labels, Role, TableLayout
from inftucker.io.tables.origin import Origin
from inftucker.storage import frame
from inftucker.storage.members import group
from inftucker.storage.values import decode, encode, encode_any

_TIME_ENCODING = ("units", "calendar")


def pack(labels: Labels) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the labels' part of a model file's header, and their arrays."""
    known = {k: own for k, own in enumerate(labels.entities) if own is not None}
    arrays = {f"labels.{k}": own for k, own in known.items() if own.dtype != object}
    arrays |= {f"appearance.{k}": own for k, own in labels.appearance.items()}
    header: dict[str, Any] = {
        "mode_names": labels.mode_names,
        "container": labels.container,
        "value_name": labels.value_name,
        "time_zones": labels.time_zones,
        "mixed_labels": {k: [*map(encode, own)] for k, own in known.items() if own.dtype == object},
        "class_labels": encode(labels.classes),
        "table_layout": encode(labels.layout),
        "kinds": labels.kinds and encode((labels.kinds.mode, labels.kinds.variables)),
        "calendars": dict(labels.calendars),
        "sigma_name": labels.sigma_name,
        "roles": encode(labels.roles),
        "feature_names": {k: encode(own) for k, own in labels.feature_names.items()},
        "found_features": {
            k: frame.pack(own, f"found_features.{k}", arrays) for k, own in labels.features.items()
        },
    }
    # A file's other columns may hold names and notes, which the model does not need.
    if (origin := labels.origin) is not None and labels.container == "table":
        fields = origin.values, origin.gains_rows, origin.decimal, origin.polars_types
        header["frame"] = frame.pack(origin.table, "frame", arrays) | {"fields": encode(fields)}
        arrays |= {"frame.rows": origin.rows, "frame.gaps": origin.gaps}
        arrays |= {} if origin.entities is None else {"frame.entities": origin.entities}
    if labels.coords is not None:
        header["metadata"] = _pack_coords(labels.coords, labels.mode_names, arrays)
    return header, arrays


def unpack(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Labels:
    """Return the labels that `pack` described."""
    names, kinds, origin = tuple(header["mode_names"]), None, None
    entities = [arrays.get(f"labels.{k}") for k in range(len(names))]
    for k, given in header["mixed_labels"].items():
        entities[int(k)] = np.fromiter(map(decode, given), object)
    if header.get("kinds"):
        mode, variables = decode(header["kinds"])
        kinds = Kinds(mode, tuple(Variable(*own) for own in variables))
        if not kinds.are(*KINDS).all():
            raise ValueError("it has a variable of an unknown kind")
    if "frame" in header:
        values, *fields = decode(header["frame"]["fields"])
        table, own = frame.unpack(header["frame"], "frame", arrays), group(arrays, "frame")
        origin = Origin(table, own["rows"], values, own["gaps"], own.get("entities"), *fields)
        is_whole = own["gaps"].shape == (len(own["rows"]), len(values)) == (len(table), len(values))
        if not is_whole or max(values) >= table.shape[1]:
            raise ValueError("its arrays differ in shape")
    labels = Labels(
        names,
        tuple(entities),
        tuple(header["time_zones"]),
        header["container"],
        header["value_name"],
        decode(header.get("class_labels")),
        TableLayout(*decode(header.get("table_layout", []))),
        kinds=kinds,
        origin=origin,
        roles=tuple(Role(*own) for own in decode(header["roles"])),
        appearance={int(k): own for k, own in group(arrays, "appearance").items()},
        features={
            int(k): frame.unpack(own, f"found_features.{k}", arrays)
            for k, own in header["found_features"].items()
        },
        feature_names={int(k): decode(own) for k, own in header["feature_names"].items()},
        calendars={int(k): (str(a), str(b)) for k, (a, b) in header.get("calendars", {}).items()},
        sigma_name=header.get("sigma_name"),
    )
    if labels.container != "xarray":
        return labels
    return replace(labels, coords=_coords(labels, header.get("metadata"), arrays))


def _pack_coords(
    coords: xr.Dataset, dims: Sequence[str], arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    """A mode's labels, and the levels of a stacked one, need no values here."""
    stacked = [own for own in coords.indexes.values() if own.nlevels > 1]
    levels = [*dict.fromkeys(name for own in stacked for name in own.names)]
    described = []
    for k, name in enumerate([*levels, *(name for name in coords.coords if name not in levels)]):
        own = coords.variables[name]
        values = None if name in dims or name in levels else own.values
        if values is not None and values.dtype != object:
            arrays[f"labels.coordinate.{k}"], values = values, None
        modes = tuple(dims.index(dim) for dim in own.dims)
        encoding = {key: own.encoding[key] for key in _TIME_ENCODING if key in own.encoding}
        described.append(
            [*map(encode_any, (str(name), modes, values, own.attrs, encoding, name in levels))]
        )
    return {"attrs": encode_any(coords.attrs), "coordinates": described}


def _coords(labels: Labels, metadata: Any, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    described, dims = [*map(decode, metadata["coordinates"])] if metadata else [], labels.mode_names
    coords = xr.Dataset(attrs=decode(metadata["attrs"]) if metadata else {})
    for k in (k for k, own in enumerate(labels.entities) if own is not None):
        own: Any = {dims[k]: labels.index(k)}
        if levels := [
            name for name, modes, *_, is_level in described if is_level and modes == (k,)
        ]:
            stacked = pd.MultiIndex.from_tuples(list(labels.index(k)), names=levels)
            own = xr.Coordinates.from_pandas_multiindex(stacked, dims[k])
        coords = coords.assign_coords(own)
    for k, (name, modes, values, attrs, encoding, is_level) in enumerate(described):
        values, over = arrays.get(f"labels.coordinate.{k}", values), [dims[j] for j in modes]
        if values is None and not is_level:
            name = over[0]
        elif values is not None and name not in dims:
            coords = coords.assign_coords({name: (over, np.asarray(values))})
        coords.variables[name].attrs, coords.variables[name].encoding = attrs, encoding
    return coords
