"""Whatever a user brings, in the one labelled form."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.observations import observe
from inftucker.data.tensor_data import TensorData
from inftucker.io.from_table import from_table
from inftucker.io.labels import features, matching
from inftucker.io.labels.labelled import Labelled
from inftucker.io.labels.record import Labels
from inftucker.io.tables import libraries
from inftucker.io.tables.columns import Column
from inftucker.io.tables.request import Request, column_names, shared_modes
from inftucker.io.tables.spellings import as_text


def labelled(
    data: Any,
    *,
    mask: Any = None,
    value: Any = None,
    sigma: Any = None,
    censored: Any = None,
    kinds: Any = None,
    mode_names: Any = None,
    shared: Any = None,
    categorical: bool = False,
    name: str = "tensor",
) -> Labelled:
    """The arguments are those of `fit` and of the estimator. `name` is the data's, in errors.

    With `categorical`, the values may be text, and become positions among the labels' `classes`.
    """
    if kinds is not None and not isinstance(kinds, Mapping):
        raise ValueError(f"kinds must be a dict, such as {{'smoker': 'binary'}}, not {kinds!r}")
    modes = shared_modes(shared)
    if libraries.library_of(data):
        request = Request(
            values=column_names("value", value),
            shared=modes,
            kinds={as_text(name): kind for name, kind in (kinds or {}).items()},
            categorical=categorical,
        )
        tensor = of_table(data, request, mask, sigma, censored)
    elif value is not None:
        raise ValueError("value names a column of a table, and the data are not one")
    else:
        tensor = of_array(data, mask, sigma, censored, categorical, name)
    if kinds is not None:
        tensor = replace(tensor, stated={**(tensor.stated or {}), **kinds})
    tensor = replace(tensor, labels=_with_names(tensor.labels, mode_names))
    is_listed = tensor.labels.container == "table" or (
        isinstance(data, TensorData) and isinstance(data.data, Entries)
    )
    if modes and is_listed:
        numbers = [tensor.labels.mode_number(mode, "shared mode") for mode in modes]
        return tensor.shared(numbers, is_sorted=tensor.labels.container == "table")
    return tensor


def of_table(table: Any, request: Request, mask: Any, sigma: Any, censored: Any) -> Labelled:
    if mask is not None:
        raise ValueError("mask does not apply to a table: give a missing cell the value NaN")
    aside = [own for own in (sigma, censored) if isinstance(own, str)]
    return from_table(table, replace(request, aside=aside), sigma, censored)


def of_array(
    data: Any, mask: Any, sigma: Any, censored: Any, categorical: bool, name: str
) -> Labelled:
    """Take an array, `Entries`, a ``DataArray``, a `TensorData`, or what is already labelled."""
    labels, stated = None, None
    if isinstance(data, Labelled):
        return data
    if isinstance(data, xr.DataArray):
        data, labels = data.values, labels_of(data)
    elif isinstance(data, TensorData):
        indexes = [
            None if isinstance(e, range) else pd.Index(e, tupleize_cols=False) for e in data.labels
        ]
        labels = Labels.of(data.modes, indexes, value_name=data.name, classes=data.classes)
        sigma = data.sigma if sigma is None else sigma
        censored = data.censored if censored is None else censored
        data, labels, stated = data.data, replace(labels, **data._details), data.kinds
    if labels is not None and isinstance(mask, xr.DataArray | pd.Series | pd.DataFrame):
        mask = np.broadcast_to(matching.on_grid(labels, data.shape, mask, "mask"), data.shape)
    classes = None
    if categorical and matching.holds_text(data):
        if mask is not None:
            data = np.where(
                checks.observed_cells(mask, np.shape(data)), np.array(data, object), np.nan
            )
        data, classes = matching.class_numbers(name, data)
    with (labels or Labels.plain(2)).naming_cells():
        observed = observe(data, mask, name)
        labels = labels or Labels.plain(len(observed.shape))
        tensor = Labelled(observed, replace(labels, classes=classes or labels.classes), stated)
        return tensor.with_extras(
            *map(_per_cell, [tensor] * 2, (sigma, censored), ("sigma", "censored"))
        )


def labels_of(array: xr.DataArray) -> Labels:
    """Return a ``DataArray``'s labels. Its further coordinates are features of their dimension."""
    array = array.rename({dim: str(dim) for dim in array.dims if not isinstance(dim, str)})
    calendars, found = {}, {}
    for k, dim in enumerate(array.dims):
        if calendar := getattr(array.indexes.get(dim), "calendar", None):
            calendars[k] = array[dim].encoding.get("units", "days since 1970-01-01"), calendar
        columns = [
            Column.of(str(name), pd.Series(own.values))
            for name, own in array.coords.items()
            if own.dims == (dim,) and name not in array.indexes
        ]
        if columns:
            found[k] = features.as_table(columns)
    return Labels.of(
        array.dims,
        [array.indexes.get(dim) for dim in array.dims],
        container="xarray",
        value_name=None if array.name is None else str(array.name),
        coords=array.coords.to_dataset().assign_attrs(array.attrs).compute().copy(deep=True),
        features=found,
        calendars=calendars,
    )


def as_tensor_data(tensor: Labelled, starts: Sequence[int]) -> TensorData:
    """Return the public form. A mode without labels counts from its one of the `starts`."""
    data, labels = tensor.data, tensor.labels
    texts = [
        range(start, start + n) if own is None else tuple(map(as_text, labels.index(k).tolist()))
        for k, (own, start, n) in enumerate(zip(labels.entities, starts, data.shape))
    ]
    details = ("kinds", "roles", "features", "calendars", "sigma_name", "valid")
    return TensorData(
        data.entries or data.cells[0],
        labels.mode_names,
        tuple(texts),
        labels.value_name or "value",
        None if data.variances is None else np.sqrt(data.variances),
        data.censored,
        labels.classes and tuple(map(as_text, labels.classes)),
        tensor.stated,
        {name: getattr(labels, name) for name in details},
    )


def _per_cell(tensor: Labelled, given: Any, name: str) -> np.ndarray | None:
    """An argument such as `sigma`, with a number for each of the data's values."""
    if given is None:
        return None
    if isinstance(given, str):
        raise ValueError(f"{name}={given!r} names a column, and the data are not a table")
    if tensor.data.is_remote:
        raise ValueError(f"{name} does not apply to entries on a Dask cluster: compute them")
    (values, indices), shape = tensor.data.cells, tensor.data.shape
    if isinstance(given, TensorData):
        own = of_array(given, None, None, None, False, name)
        indexes = {mode: own.index(k) for k, mode in enumerate(own.labels.mode_names)}
        given = xr.DataArray(own.data.on_grid(), indexes, list(indexes))
    is_by_entry = (
        isinstance(given, pd.Series) and indices is not None and given.index.names == [None]
    )
    array = matching.on_grid(
        tensor.labels, shape, np.asarray(given) if is_by_entry else given, name
    )
    if indices is not None and array.ndim == len(shape):
        return checks.spread(name, array, shape)[tuple(indices.T)]
    return checks.spread(name, array, values.shape)


def _with_names(labels: Labels, mode_names: Any) -> Labels:
    if mode_names is None:
        return labels
    is_list = isinstance(mode_names, Iterable) and not isinstance(mode_names, str)
    names, order = tuple(mode_names) if is_list else (), len(labels.mode_names)
    if not all(isinstance(n, str) for n in names) or not len(names) == len(set(names)) == order:
        raise ValueError(f"mode_names must be {order} different strings, not {mode_names!r}")
    if labels.container == "table" and labels.value_name in names:
        raise ValueError(f"mode_names has {labels.value_name!r}, the column of values: rename one")
    return labels.renamed([*map(str, names)])
