"""xarray's labelled arrays, as plain ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.io.extras import require
from inftucker.io.labels.metadata import Metadata
from inftucker.io.labels.record import Entities, Labels


def is_data_array(data: Any) -> bool:
    """Whether `data` is an ``xarray.DataArray``."""
    return any(
        c.__module__.startswith("xarray") and c.__name__ == "DataArray" for c in type(data).__mro__
    )


def split(array: Any, mask: Any) -> tuple[np.ndarray, np.ndarray | None, Labels]:
    """Return the values, the mask in their layout, and the labels."""
    modes = [
        Entities.of(array.indexes[name]) if name in array.indexes else Entities()
        for name in array.dims
    ]
    flags = None if mask is None else _labelled_like(array, mask).values
    labels = Labels.of(array.dims, modes, "xarray", array.name)
    calendars = {
        k: (array[name].encoding.get("units", "days since 1970-01-01"), calendar)
        for k, name in enumerate(array.dims)
        if (calendar := getattr(array.indexes.get(name), "calendar", None))
    }
    return array.values, flags, replace(labels, metadata=Metadata.of(array), calendars=calendars)


def split_new(
    fitted: Labels, array: Any, mask: Any, mode: int, shape: Sequence[int]
) -> tuple[np.ndarray, np.ndarray | None, Labels]:
    """Like `split`, with the modes, and the entities of all but `mode`, in the `fitted` order."""
    names = fitted.mode_names
    mask = None if mask is None else _labelled_like(array, mask)
    if names[mode] not in map(str, array.dims):
        array = array.expand_dims(names[mode])
    dims = {str(dim): dim for dim in array.dims}
    if set(dims) != set(names):
        raise ValueError(
            f"slices has the dimensions {list(dims)}, and the model {list(names)}: rename them"
        )
    values, flags, own = split(array.transpose(*(dims[name] for name in names)), mask)
    values = checks.real_array("slices", values)
    for k, (given, known) in enumerate(zip(own.entities, fitted.entities)):
        if k == mode or given is None or known is None or own.index(k).equals(fitted.index(k)):
            continue
        if not own.index(k).is_unique:
            raise ValueError(f"slices has repeated labels along {names[k]!r}: keep one of each")
        places = fitted.positions(k, own.index(k))
        values = _placed(values, k, places, shape[k], np.nan)
        flags = None if flags is None else _placed(flags, k, places, shape[k], 0.0)
    return values, flags, own


def _labelled_like(array: Any, mask: Any) -> Any:
    """Return a plain or a labelled `mask` with the dimensions and the labels of `array`."""
    if not is_data_array(mask):
        return array.copy(data=checks.observed_cells(mask, array.shape), deep=False)
    return lined_up(array, mask, "mask")


def lined_up(array: Any, other: Any, name: str) -> Any:
    """Return the labelled array `other` with the dimensions and the order of labels of `array`."""
    try:
        for dim, index in other.indexes.items():
            wanted = array.indexes.get(dim, index) if dim in other.dims else index
            if not wanted.equals(index) and index.is_unique and wanted.isin(index).all():
                other = other.isel({dim: index.get_indexer(wanted)})
        aligned, _ = require("xarray", "xarray").align(other, array, join="exact")
        return aligned.broadcast_like(array).transpose(*array.dims)
    except ValueError as error:
        fill = ", fill_value=False" if name == "mask" else ""
        raise ValueError(
            f"{name}, over {dict(other.sizes)}, has other dimensions or labels than the data, over "
            f"{dict(array.sizes)}: use {name}.reindex_like(data{fill})"
        ) from error


def _placed(
    array: np.ndarray, axis: int, places: np.ndarray, length: int, fill: float
) -> np.ndarray:
    full = np.full((*array.shape[:axis], length, *array.shape[axis + 1 :]), fill)
    np.moveaxis(full, axis, 0)[places] = np.moveaxis(array, axis, 0)
    return full
