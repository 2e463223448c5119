"""New slices of one mode, lined up with the fitted entities of the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.observations import Observations
from inftucker.io import intake
from inftucker.io.labels import matching
from inftucker.io.labels.labelled import Labelled
from inftucker.io.labels.record import Labels
from inftucker.io.tables import libraries
from inftucker.io.tables.request import Request
from inftucker.io.tables.spellings import as_text


def lined_up(
    fitted: Labels,
    shape: Sequence[int],
    mode: int,
    slices: Any,
    mask: Any = None,
    sigma: Any = None,
    censored: Any = None,
) -> Labelled:
    """The `slices` are anything that `fit` takes, or one slice without the axis of `mode`."""
    names = fitted.mode_names
    if libraries.library_of(slices):
        request = _request(fitted, mode, libraries.as_pandas(slices))
        new = intake.of_table(slices, request, mask, sigma, censored)
        new = replace(new, labels=new.labels.renamed(names))
    else:
        if isinstance(slices, xr.DataArray):
            slices, mask, sigma, censored = (
                _with_all_modes(own, slices, fitted, mode)
                for own in (slices, mask, sigma, censored)
            )
        elif isinstance(slices, np.ndarray | list | tuple) and _order(slices) == len(shape) - 1:
            slices, mask, sigma, censored = (
                np.expand_dims(own, mode) if _order(own) == len(shape) - 1 else own
                for own in (slices, mask, sigma, censored)
            )
        new = intake.of_array(slices, mask, sigma, censored, fitted.classes is not None, "slices")
        new = _in_order(new, fitted, mode)
    if len(new.data.shape) == len(shape) and not new.data.is_remote:
        for k in range(len(shape)):
            is_labelled = fitted.entities[k] is not None or new.labels.container == "table"
            if k != mode and new.labels.entities[k] is not None and is_labelled:
                new = _matched(new, fitted, k, shape[k])
    if np.delete(shape, mode).tolist() != [n for k, n in enumerate(new.data.shape) if k != mode]:
        expected = ", ".join("n_new" if k == mode else str(n) for k, n in enumerate(shape))
        raise ValueError(
            f"slices has shape {new.data.shape}: new entities of mode {mode} need ({expected})"
        )
    return _like_fitted(new, fitted, mode)


def _order(cells: Any) -> int:
    """The number of modes, which rows of unequal length do not have."""
    try:
        return np.ndim(cells)
    except ValueError:
        return 0


def _request(fitted: Labels, mode: int, table: pd.DataFrame) -> Request:
    """Give a table's columns the roles that they had in the fit."""
    names, titles = fitted.mode_names, [*map(as_text, table.columns)]
    is_wide = names[-1] not in titles and (fitted.layout.is_wide or fitted.kinds is not None)
    found = {name: k for k, own in fitted.features.items() for name in own if name in titles}
    others = [name for name in titles if name not in (*names, *found)]
    modes = list(names[: -1 if is_wide else None])
    if is_wide and len(modes) == 1 and modes[0] not in (*titles, *table.index.names):
        is_joined = any(own.role == "label" and own.column in table for own in fitted.roles)
        modes = modes if is_joined else []
    values: Any = [name for name in others if name == fitted.value_name] or others
    if is_wide and mode < len(names) - 1:
        known = matching.look_up(fitted.index(len(names) - 1), others) >= 0
        values = [name for name, is_known in zip(others, known) if is_known]
    if not values or (not is_wide and len(values) > 1):
        raise ValueError(
            f"the table has the columns {list(table.columns)}: it needs {modes} and "
            + ("those of the model's variables" if is_wide else "one of values")
        )
    values, is_categorical = values if is_wide else values[0], fitted.classes is not None
    return Request(modes, values, features=found if modes else {}, categorical=is_categorical)


def _with_all_modes(given: Any, slices: xr.DataArray, fitted: Labels, mode: int) -> Any:
    """`given`, which is the `slices` or goes with them, with the fitted modes in their order."""
    if not isinstance(given, xr.DataArray) and np.shape(given) != slices.shape:
        return given
    if given is not slices:
        return given if isinstance(given, xr.DataArray) else slices.copy(data=given)
    given = given.rename({dim: str(dim) for dim in given.dims if not isinstance(dim, str)})
    names = fitted.mode_names
    given = given if names[mode] in given.dims else given.expand_dims(names[mode])
    if set(given.dims) != set(names):
        raise ValueError(
            f"slices has the dimensions {list(given.dims)}, and the model {list(names)}: "
            "rename them"
        )
    return given.transpose(*names)


def _in_order(new: Labelled, fitted: Labels, mode: int) -> Labelled:
    """A file's modes may stand in another order, and one sample may lack its own."""
    own, names, data = new.labels.mode_names, fitted.mode_names, new.data
    if set(own) == set(names) and own != names:
        order: list[Any] = [own.index(name) for name in names]
    elif len(own) == len(names) - 1 and data.entries is None:
        order = [*range(mode), None, *range(mode, len(own))]
    else:
        return new
    if data.entries is None:
        axes = [len(own) if k is None else k for k in order]
        longer = (*data.shape, 1)[: len(names)]
        data = data.rearranged(lambda array, _: array.reshape(longer).transpose(axes).copy())
    else:
        shape, unlisted = [data.shape[k] for k in order], data.entries.unlisted
        entries = Entries(
            data.entries.indices[:, order], data.entries.values, shape, unlisted=unlisted
        )
        data = Observations(entries.shape, None, entries, data.variances, data.censored)
    indexes = [None if k is None or new.labels.entities[k] is None else new.index(k) for k in order]
    found = {order.index(k): table for k, table in new.labels.features.items()}
    return Labelled(data, Labels.of(names, indexes, classes=new.labels.classes, features=found))


def _matched(new: Labelled, fitted: Labels, k: int, length: int) -> Labelled:
    index, wanted = new.index(k), fitted.index(k, length)
    if index.equals(wanted):
        return new
    places = matching.positions(fitted, k, index)
    if fitted.entities[k] is None:
        places = checks.cell_indices(places[:, None], (length,))[:, 0]
    if len(np.unique(places)) < len(places):
        raise ValueError(f"slices has repeated labels along {wanted.name!r}: keep one of each")
    return new.moved(k, places, wanted)


def _like_fitted(new: Labelled, fitted: Labels, mode: int) -> Labelled:
    """Give classes their fitted numbers, and the other modes all that the fit knows of them."""
    labels, data, (values, cells) = new.labels, new.data, new.data.cells
    if fitted.classes is not None and labels.classes is not None:
        values = matching.class_numbers("slices", labels.named(values, cells), fitted.classes)[0]
    elif fitted.kinds is not None and fitted.has_classes and labels.kinds is not None:
        variables = fitted.kinds.of_cells(cells, data.shape)
        values = matching.numbers_by_variable(
            "slices", labels.named(values, cells), fitted.kinds, variables
        )
    for k in (k for k in range(len(data.shape)) if k != mode and fitted.entities[k] is not None):
        labels = labels.with_index(k, fitted.index(k))
    if (coords := labels.coords) is not None:
        dim = fitted.mode_names[mode]
        known = fitted.coords or xr.Dataset(coords=_indexes(fitted))
        known = known.drop_dims(dim, errors="ignore")
        own = coords.drop_dims([name for name in coords.dims if name != dim])
        scalars = [name for name, array in known.coords.items() if not array.ndim or name in own]
        coords = known.drop_vars(scalars).assign_coords(own.coords).assign_attrs(own.attrs)
    kinds = fitted.kinds if fitted.has_classes else None
    labels = replace(labels, classes=fitted.classes, kinds=kinds, coords=coords)
    return Labelled(data if values is data.cells[0] else data.with_values(values), labels)


def _indexes(labels: Labels) -> dict[str, pd.Index]:
    named = zip(labels.mode_names, labels.entities)
    return {name: labels.index(k) for k, (name, own) in enumerate(named) if own is not None}
