"""Parting whatever a user brings into plain data and their labels."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData
from inftucker.io import sharing
from inftucker.io.labels import data_arrays, frames, tables
from inftucker.io.labels.record import Entities, Labels


def split(
    data: Any,
    mask: Any = None,
    value: Any = None,
    *,
    aside: Sequence[Any] = (),
    shared: Sequence[int | str] | None = None,
    categorical: bool = False,
    stated: Collection[Any] = (),
) -> tuple[Any, Any, Labels | None]:
    """Return the plain data and mask, and the labels that they came with, if any.

    `aside` holds what was passed for `per_cell`: the columns that it
    names are neither modes nor values. The `shared` modes get one set of entities. With
    `categorical`, the values may be text, and become positions among the labels' `classes`.
    A table's columns whose kinds are `stated` are variables.
    """
    if frames.library_of(data):
        _refuse_mask(mask)
        entries, labels = tables.split(data, value, aside, shared, categorical, stated)
        return entries, None, labels
    if value is not None:
        raise ValueError("value names a column of a table, and the data are not one")
    if data_arrays.is_data_array(data):
        data, mask, labels = data_arrays.split(data, mask)
    elif isinstance(data, TensorData):
        if isinstance(data.data, Entries) and (pair := _known_pair(shared, data.modes)):
            data = sharing.with_shared(data, pair)
        modes = [Entities(None if isinstance(e, range) else np.array(e)) for e in data.labels]
        labels = Labels.of(data.modes, modes, "array", data.name)
        labels = replace(labels, classes=data.classes, kinds=data._kinds, passed=data._passed)
        labels = replace(labels, calendars=data._calendars, sigma_name=data._sigma_name)
        data = data.data
    else:
        return data, mask, None
    if pair := _known_pair(shared, labels.mode_names):
        _require_one_set(labels, *pair)
    return data, mask, labels


def _known_pair(shared: Any, modes: Sequence[str]) -> list[int]:
    """The shared modes; none if they go by names that only `mode_names` will give."""
    pair = sharing.checked(shared)
    is_known = pair and all(not isinstance(mode, str) or mode in modes for mode in pair)
    return sharing.mode_numbers(pair, modes) if is_known else []


def _require_one_set(labels: Labels, first: int, second: int) -> None:
    own, other = labels.entities[first], labels.entities[second]
    if own is not None and other is not None and not np.array_equal(own, other):
        raise ValueError(
            f"the shared modes {labels.mode_names[first]!r} and {labels.mode_names[second]!r} "
            "differ in their labels, or in their order: reindex both alike, or give shared= to "
            "read_tensor"
        )


def per_cell(tensor: Any, given: Any, name: str) -> np.ndarray | None:
    """Return the argument `name` as floats, aligned with the plain data that `split` returns.

    That is the array's shape, or one number per entry. `given` may be one number for all cells.
    If it is None, a `TensorData` supplies its own field of that name, and anything else None.
    """
    if isinstance(tensor, TensorData):
        given, tensor = getattr(tensor, name) if given is None else given, tensor.data
    if given is None:
        return None
    if frames.library_of(tensor):
        return tables.per_cell(tensor, given, name)
    if isinstance(given, str):
        raise ValueError(f"{name}={given!r} names a column, and the data are not a table")
    if data_arrays.is_data_array(tensor) and data_arrays.is_data_array(given):
        given = data_arrays.lined_up(tensor, given, name)
    array = checks.real_array(name, given.data if isinstance(given, TensorData) else given)
    if not isinstance(tensor, Entries):
        return checks.spread(name, array, np.shape(tensor))
    if tensor._is_remote:
        raise ValueError(f"{name} does not apply to entries on a Dask cluster: compute them")
    if array.shape == tensor.shape:
        return array[tuple(tensor.indices.T)]
    return checks.spread(name, array, tensor.values.shape)


def split_new(
    fitted: Labels, data: Any, mask: Any, mode: int, shape: Sequence[int]
) -> tuple[Any, Any, Labels]:
    """Like `split` for new slices of `mode`, with the other modes lined up with the fitted ones."""
    if frames.library_of(data):
        _refuse_mask(mask)
        data, own = tables.split_new(fitted, data, mode, shape)
    elif data_arrays.is_data_array(data):
        data, mask, own = data_arrays.split_new(fitted, data, mask, mode, shape)
    else:
        data, mask, given = split(data, mask)
        own = given if given and len(given.entities) == len(shape) else _unlabelled(len(shape))
        _require_same_entities(own, fitted, mode)
    return data, mask, own.beside(fitted, mode, shape)


def named(labels: Labels | None, order: int, mode_names: Any) -> Labels:
    """Return `labels`, or plain ones, with the `mode_names` if those are given."""
    labels = labels or _unlabelled(order)
    if mode_names is None:
        return labels
    is_list = isinstance(mode_names, Iterable) and not isinstance(mode_names, str)
    names = tuple(mode_names) if is_list else ()
    if not all(isinstance(n, str) for n in names) or not len(names) == len(set(names)) == order:
        raise ValueError(f"mode_names must be {order} different strings, not {mode_names!r}")
    if labels.container == "table" and labels.value_name in names:
        raise ValueError(f"mode_names has {labels.value_name!r}, the column of values: rename one")
    return replace(labels, mode_names=tuple(map(str, names)))


def _unlabelled(order: int) -> Labels:
    return Labels.of([f"mode {k}" for k in range(order)], [Entities()] * order)


def _refuse_mask(mask: Any) -> None:
    if mask is not None:
        raise ValueError("mask does not apply to a table: give a missing cell the value NaN")


def _require_same_entities(own: Labels, fitted: Labels, mode: int) -> None:
    for k, (given, known) in enumerate(zip(own.entities, fitted.entities)):
        if k == mode or given is None or known is None:
            continue
        if not np.array_equal(given, known.astype(str)):
            raise ValueError(
                f"slices and the model differ in the labels of mode {fitted.mode_names[k]!r}, or "
                "in their order: pass a pandas table or an xarray to have them lined up"
            )
