"""Matching labelled arguments to the data, by label and never by position."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inftucker.data import checks
from inftucker.data.kinds import Kinds
from inftucker.io.labels.record import Labels
from inftucker.io.messages import quoted
from inftucker.io.tables import classes, dates, libraries, spellings, stamps
from inftucker.io.tables.columns import Column
from inftucker.io.tables.spellings import as_text


def look_up(index: pd.Index, wanted: Any) -> np.ndarray:
    """Return the position of each label in `index`, or -1.

    A number or a date may be typed as text. Such a date is read by our rules, and never guessed.
    """
    codes, asked = pd.factorize(pd.Index(wanted, tupleize_cols=False), use_na_sentinel=False)
    asked, found = pd.Index(asked, tupleize_cols=False), np.full(len(asked), -1)
    is_dated = len(index) and isinstance(index[0], datetime.date | pd.Period)
    if not (is_dated and any(isinstance(label, str) for label in asked)):
        found = index.get_indexer_for(asked)
    if (found < 0).any():
        texts = [as_text(label).strip(spellings.SPACE) for label in asked[found < 0]]
        if getattr(index, "tz", None) is not None:
            has_zone = not np.array_equal(dates.readings(texts), dates.readings(texts, True))
            index = (
                index
                if has_zone or not index.tz_localize(None).is_unique
                else index.tz_localize(None)
            )
        found[found < 0] = spellings.find(texts, [*map(as_text, index)])
    return found[codes]


def positions(labels: Labels, mode: int, wanted: Any) -> np.ndarray:
    """Return where each of the `wanted` labels is among a mode's entities."""
    name = labels.mode_names[mode]
    if labels.entities[mode] is None:
        found = np.asarray(wanted)
        if found.size and found.dtype.kind not in "iuf":
            raise ValueError(
                f"mode {name!r} was fitted without labels: give positions, counted from 0, "
                f"not {found.tolist()[0]!r}"
            )
        return found if found.size else found.astype(np.int64)
    if not (index := labels.index(mode)).is_unique:
        raise ValueError(f"mode {name!r} has repeated labels: address its cells by position")
    if ((found := look_up(index, wanted)) < 0).any():
        raise ValueError(
            f"{np.asarray(wanted, object)[found < 0][0]!r} is not an entity of mode "
            f"{name!r}: check its spelling and type, or use fold_in for new ones"
        )
    return found


def cells(labels: Labels, table: pd.DataFrame) -> np.ndarray:
    """Return the (n, K) positions of a table's rows. It has a column or a level for each mode."""
    columns = mode_columns(labels, table)
    return np.column_stack([positions(labels, k, own) for k, own in enumerate(columns)])


def mode_columns(labels: Labels, table: pd.DataFrame) -> list[Any]:
    """Return the column of labels that a table has for each mode."""
    found, titles = [], [*map(as_text, table.columns)]
    for k, name in enumerate(labels.mode_names):
        if titles.count(name) == 1:
            found.append(table.iloc[:, titles.index(name)])
        elif name in table.index.names and name not in titles:
            found.append(table.index.get_level_values(name))
        elif table.index.names == [None] and labels.layout.indexed == (k,) and name not in titles:
            found.append(table.index)
        elif len(table) and (time := stamps.joined(_columns(table), [name])):
            found.append(time.key.items[time.key.codes])
        else:
            raise ValueError(
                f"the table has {titles.count(name) or 'no'} columns named {name!r}: it needs one "
                f"for each of {list(labels.mode_names)}"
            )
    return found


def _columns(table: pd.DataFrame) -> list[Column]:
    return [Column.of(as_text(name), own, is_typed=False) for name, own in table.items()]


def rows_of(given: Any, index: pd.Index, name: str, of: str = "the table") -> Any:
    """Return a series or a dataframe with one row for each label of `index`, in that order.

    Rows that are only counted, and whose numbers are not the labels, stay as they are.
    """
    if given.index.equals(index):
        return given
    has_ours = index.is_unique and index.nlevels == given.index.nlevels == 1
    places = look_up(index, given.index) if has_ours else np.full(len(given), -1)
    counts = np.bincount(places[places >= 0], minlength=len(index))
    if not has_ours and given.index.is_unique and index.nlevels == given.index.nlevels:
        if index.nlevels > 1 and set(given.index.names) == set(index.names) - {None}:
            given = given.reorder_levels(index.names)
        rows = given.index.get_indexer(index)
        counts = 1 * (rows >= 0)
    else:
        rows = np.argsort(np.where(places < 0, len(index), places))[: len(index)]
    if (counts == 1).all():
        return given.iloc[rows]
    if given.index.name is None and given.index.equals(pd.RangeIndex(len(index))):
        return given
    k = np.argmax(counts != 1)
    problem = f"several rows for {index[k]!r} of {of}: keep one"
    problem = problem if counts[k] else f"no row for {index.tolist()[k]!r} of {of}"
    raise ValueError(f"{name} has {problem}")


def columns_of(given: pd.DataFrame, columns: pd.Index, name: str) -> pd.DataFrame:
    """Return a dataframe with these `columns`, in this order."""
    try:
        places = rows_of(pd.Series(range(given.shape[1]), given.columns), columns, name)
    except ValueError:
        raise ValueError(
            f"{name} has the columns {list(given.columns)}: it needs each of {list(columns)} once"
        ) from None
    return given.iloc[:, places.to_numpy()]


def of_entities(labels: Labels, mode: int, given: Any, name: str) -> Any:
    """Line up rows that are labelled by a mode's entities, and pass anything else on."""
    title, given = labels.mode_names[mode], libraries.as_pandas(given)
    if isinstance(given, xr.DataArray) and title in given.dims and given.ndim <= 2:
        given = given.transpose(title, ...)
        given = given.to_pandas() if title in given.indexes else given
    if not isinstance(given, pd.Series | pd.DataFrame) or labels.entities[mode] is None:
        return given
    if isinstance(given, pd.DataFrame) and title in given and given.shape[1] > 1:
        given = given.set_index(title)
    return rows_of(given, labels.index(mode), name, f"mode {title!r}")


def on_grid(labels: Labels, shape: Sequence[int], given: Any, name: str) -> np.ndarray:
    """Return numbers that broadcast to `shape`. Labelled ones may have some of the modes."""
    given = libraries.as_pandas(given)
    if isinstance(given, pd.Series) and given.index.nlevels > 1:
        given = given.to_xarray()
    if not isinstance(given, xr.DataArray | pd.Series | pd.DataFrame):
        return checks.real_array(name, given)
    array = given if isinstance(given, xr.DataArray) else xr.DataArray(given)
    if all(own is None for own in labels.entities) and not {*array.dims} & {*labels.mode_names}:
        return checks.real_array(name, array.values)
    modes: list[int] = []
    for axis, dim in enumerate(array.dims):
        free = [k for k in range(len(shape)) if k not in modes]
        named = [k for k in free if labels.mode_names[k] == str(dim)]
        named = [] if dim == f"dim_{axis}" and dim in array.indexes else named  # xarray's default
        index, problem = array.indexes.get(dim), f"the data have no mode {dim!r}"
        for k in named or (free if index is not None else ()):
            places = pd.Series(range(array.shape[axis]), index)
            try:
                places = of_entities(labels, k, places, name) if index is not None else places
            except ValueError as error:
                problem = str(error) if named or k == axis else problem
                continue
            if len(places) == shape[k]:
                array = array.isel({dim: places.to_numpy()})
                modes.append(k)
                break
        else:
            raise ValueError(
                f"{name}, over {dict(array.sizes)}, has other dimensions or labels than the data, "
                f"over {dict(zip(labels.mode_names, shape))} ({problem}): reindex it like them"
            )
    values = checks.real_array(name, array.values).transpose(np.argsort(modes))
    return np.expand_dims(values, [k for k in range(len(shape)) if k not in modes])


def holds_text(data: Any) -> bool:
    """Whether `data` is an array or a list with text in it."""
    if not isinstance(data, np.ndarray | list | tuple):
        return False
    kind = getattr(getattr(data, "dtype", None), "kind", "O")
    return kind in "OUST" and any(isinstance(x, str | bytes) for x in np.asarray(data, object).flat)


def class_numbers(
    name: str, data: Any, known: Sequence[Any] | None = None
) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Return each cell's position among the `known` classes, by default those found, and those.

    None, NaN, empty text and masked cells are gaps.
    """
    cells = np.array(data, object)
    cells[np.ma.getmaskarray(data) if np.ma.isMaskedArray(data) else False] = None
    items = (x.decode() if isinstance(x, bytes) else x for x in cells.flat)
    column = Column.of(
        name, pd.Series([None if str(x) == "nan" else x for x in items], dtype=object)
    )
    known = classes.of_all([column]) if known is None else tuple(known)
    if ((places := classes.positions(column, known)) < 0).any():
        raise ValueError(
            f"{name} holds {quoted(cells.flat[np.argmax(places < 0)])}, which is none of its "
            f"fitted classes {list(known)}"
        )
    return places.reshape(cells.shape), known


def numbers_by_variable(name: str, cells: Any, kinds: Kinds, variables: np.ndarray) -> np.ndarray:
    """Return the `cells` of these `variables`, with classes as the numbers that they have."""
    cells = np.array(cells, object).reshape(variables.shape)
    for j, own in enumerate(kinds.variables):
        if own.levels and (rows := variables == j).any():
            places = np.nan_to_num(class_numbers(name, cells[rows], own.classes)[0], nan=-1)
            cells[rows] = np.append(own.levels, np.nan)[places.astype(int)]
    return checks.real_array(name, cells)
