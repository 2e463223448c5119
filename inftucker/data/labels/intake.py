"""Parting whatever a user brings into plain data and their labels."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.data.labels import data_arrays, tables
from inftucker.data.labels.record import Entities, Labels
from inftucker.data.tensor_data import TensorData


def split(data: Any, mask: Any = None, value: Any = None) -> tuple[Any, Any, Labels | None]:
    """Return the plain data and mask, and the labels that they came with, if any."""
    if tables.is_table(data):
        _refuse_mask(mask)
        entries, labels = tables.split(data, value)
        return entries, None, labels
    if value is not None:
        raise ValueError("value names a column of a pandas table, and the data are not one")
    if data_arrays.is_data_array(data):
        return data_arrays.split(data, mask)
    if isinstance(data, TensorData):
        modes = [Entities(None if isinstance(e, range) else np.array(e)) for e in data.labels]
        return data.data, mask, Labels.of(data.modes, modes, "array", data.name)
    return data, mask, None


def split_new(
    fitted: Labels, data: Any, mask: Any, mode: int, shape: Sequence[int]
) -> tuple[Any, Any, Labels]:
    """Like `split` for new slices of `mode`, with the other modes lined up with the fitted ones."""
    if tables.is_table(data):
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
