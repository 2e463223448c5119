"""A dataframe as a labelled tensor. A file that holds a table takes this path too."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.kinds import Kinds
from inftucker.data.observations import Observations
from inftucker.io.labels import features, matching, own_table
from inftucker.io.labels.labelled import Labelled
from inftucker.io.labels.record import Labels, Role, TableLayout
from inftucker.io.messages import ask_unlisted, quoted, unused
from inftucker.io.tables import aside, libraries, names, roles, stamps, steps, values, variants
from inftucker.io.tables.columns import Column, columns_of
from inftucker.io.tables.evidence import Groups
from inftucker.io.tables.origin import Origin
from inftucker.io.tables.request import Request
from inftucker.io.tables.roles import Roles

MAX_ADDED_RATIO = 20  # of the times that are added to those that the table has


def from_table(
    given: Any, request: Request, sigma: Any = None, censored: Any = None, is_sorted: bool = True
) -> Labelled:
    """Return the tensor. Its entities are sorted, or else in the order of their first rows.

    `sigma` and `censored` are as for `fit`.
    """
    table = _checked(libraries.as_pandas(given))
    columns = columns_of(table, request.is_typed, request.na)
    inside = np.flatnonzero(~aside.rows(columns) | request.keeps_rows)
    columns = columns if len(inside) == len(table) else [c.take(inside) for c in columns]
    found, first, copy_of = _roles(columns, request)

    def where(row: int) -> str:
        own = int(inside[first[row]])
        return request.where(own) if request.where else f"row {table.index.tolist()[own]!r}"

    _check_columns(found, request, where)
    read = values.read(found.values, found.is_mixed, request, where)
    keys = variants.unified(found.keys)
    keeps_order = not is_sorted or (found.is_wide and len(keys) == 1 and not request.shared)
    codes, indexes = zip(
        *[_entities(key, keeps_order, is_sorted) for key in keys] or [_rows(table, inside)]
    )
    rows = np.full((len(table), len(codes)), -1)
    rows[inside] = np.column_stack(codes)[copy_of]
    labels = _labels(given, table, found, keys, codes, list(indexes), read)
    shape = tuple(len(inside) if own is None else len(own) for own in labels.entities)
    checks.tensor_shape("the table", shape)

    # A row that only repeats another adds nothing to a wide table, and is a repeat in a long one.
    used = copy_of if not found.is_wide else np.arange(len(first))
    if found.is_mixed:
        used = np.unique(Groups.of(keys, len(first)).codes, return_index=True)[1] if keys else used
    taken = inside if not found.is_wide else inside[first[used]]
    data = _observations(rows[taken], read.numbers[used], shape, found, request)
    is_gap = np.zeros((len(table), len(found.values)), bool)
    is_gap[inside] = np.isnan(read.numbers)[copy_of]
    if found.values[0].place is None:  # a list of links
        table = table.assign(**{found.values[0].name: 1.0 if request.is_typed else "1"})
    places = tuple(table.shape[1] - 1 if c.place is None else c.place for c in found.values)
    entities = np.arange(len(places)) if found.is_wide else None
    about = entities, found.gains_rows, read.decimal, libraries.polars_types(given)
    origin = Origin(table.copy(deep=request.where is None), rows, places, is_gap, *about)

    def per_cell(given: Any, name: str) -> np.ndarray | None:
        if isinstance(given, str):
            own = request.columns([*found.kept], [given])[0]
            given = np.zeros((len(table), 1))
            given[inside, 0] = values.as_numbers(own, read.decimal, request, where)[0][copy_of]
        return None if given is None else _per_cell(given, name, origin, labels, shape)

    errors, sides = per_cell(sigma, "sigma"), per_cell(censored, "censored")
    if errors is not None and (bad := (~(errors >= 0) & ~is_gap)[inside[first]].any(axis=1)).any():
        raise ValueError(
            f"{where(int(bad.argmax()))} has a value, and no error of 0 or more in sigma: give "
            "one, or 0 if none is known"
        )
    if sides is None and read.sides.any():
        sides = np.zeros(is_gap.shape, np.int8)
        sides[inside] = read.sides[copy_of]
    if sides is not None:
        origin = replace(origin, gaps=is_gap | _are_only_limits(sides, is_gap, rows))
    labels = replace(labels, origin=origin, sigma_name=sigma if isinstance(sigma, str) else None)
    order = np.argsort(rows[taken, 0]) if data.entries is None else slice(None)
    extras = (None if own is None else own[taken][order] for own in (errors, sides))
    with labels.naming_cells():
        tensor = Labelled(data, labels).with_extras(*extras)
    return _with_absent_times(tensor, found, keys, request) if request.where else tensor


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if table.columns.nlevels > 1:
        raise ValueError("the table's columns have several levels: stack() all but one of them")
    if not table.size:
        raise ValueError("the table has no rows or no columns: give a row for each measurement")
    return table


def _roles(columns: list[Column], request: Request) -> tuple[Roles, np.ndarray, np.ndarray]:
    """The roles, found on the distinct rows; the first of each of those; and each row's.

    Rows that agree in a time and in all else are copies. Without a time they may be two people.
    """
    rows = np.arange(len(columns[0]))
    if any(column.dates for column in columns):
        groups = Groups.of([c for c in columns if c.name or not c.is_numeric], len(rows))
        if not groups.is_unique:
            first = np.unique(groups.codes, return_index=True)[1]
            if (found := roles.decide([c.take(first) for c in columns], request)).keys:
                return found, first, groups.codes
    return roles.decide(columns, request), rows, rows


def _check_columns(found: Roles, request: Request, where: values.Where) -> None:
    for name, count in Counter(c.name for c in (*found.keys, *found.values)).items():
        if count > 1:
            raise ValueError(f"the table names two columns {quoted(name)}: name them differently")
    for column in found.values:
        if not column.name:
            raise ValueError(f"column {(column.place or 0) + 1} has values and no name: name it")
    for key in found.keys:
        if (is_blank := key.codes < 0).any():
            raise ValueError(
                f"{where(int(is_blank.argmax()))} has no label in column {quoted(key.name)}: fill "
                "it in, delete the row if it is a total or a note, or choose the columns with "
                + " and ".join(map(request.option, ["modes", "value"][not request.where :]))
            )


def _entities(key: Column, keeps_order: bool, has_categories: bool) -> tuple[np.ndarray, pd.Index]:
    """Each row's entity, and the entities' labels."""
    if key.is_categorical and has_categories:  # a category with no row is an empty slice
        return key.dtype.categories.get_indexer(key.items)[key.codes], key.dtype.categories
    order = np.arange(key.levels)
    if not keeps_order and key.is_numeric and np.isfinite(key.numbers).all():
        order = np.argsort(key.numbers if key.has_words else key.items, kind="stable")
    elif not keeps_order and not key.cell_type.startswith("mixed"):
        order = key.items.argsort()
    return np.argsort(order)[key.codes], key.items[order]


def _rows(table: pd.DataFrame, inside: np.ndarray) -> tuple[np.ndarray, pd.Index | None]:
    """Rows that stand alone have the labels of the index, if it has any that tell them apart."""
    index = table.index[inside]
    is_counter = index.name is None and index.equals(pd.RangeIndex(len(inside)))
    has_labels = index.nlevels == 1 and index.is_unique and not index.hasnans and not is_counter
    return np.arange(len(inside)), index if has_labels else None


def _labels(
    given: Any,
    table: pd.DataFrame,
    found: Roles,
    keys: Sequence[Column],
    codes: Sequence[np.ndarray],
    indexes: list[pd.Index | None],
    read: values.Values,
) -> Labels:
    taken = [*map(str, table.columns)]
    modes = [key.name or unused("row", taken) for key in keys] or [unused("row", taken)]
    if found.is_wide:
        are_headings = all(names.is_a_coordinate(column.name) for column in found.values)
        modes.append(unused("column" if are_headings else "variable", modes))
        indexes.append(table.columns[[column.place for column in found.values]])
    indexed = [k for k, key in enumerate(keys) if (key.place or 0) < 0] if keys else [0]
    library = "polars" if libraries.library_of(given) == "polars" else "pandas"
    found_features, appearance = {}, {}
    for k, (key, own, index) in enumerate(zip(keys, codes, indexes)):
        assert index is not None
        if columns := [column for column, mode in found.features.items() if mode == k]:
            found_features[k] = (
                features.as_table(columns).groupby(own).first().reindex(range(len(index)))
            )
        if not key.is_categorical:
            appearance[k] = np.argsort(pd.unique(own))
    has_kinds = found.is_wide and read.classes is None
    return Labels.of(
        modes,
        indexes,
        container="table",
        value_name=unused("value", modes) if found.is_wide else found.values[0].name,
        classes=read.classes,
        layout=TableLayout(found.is_wide, tuple(indexed), library),
        kinds=Kinds(len(modes) - 1, tuple(read.variables)) if has_kinds else None,
        roles=_as_roles(found, table, modes),
        appearance=appearance,
        features=found_features,
    )


def _as_roles(found: Roles, table: pd.DataFrame, modes: Sequence[str]) -> tuple[Role, ...]:
    """Each column's role, under the name and in the order that the table has."""
    parts = found.time.parts.values() if found.time else ()
    told = {c: ("kept", reason) for c, reason in found.kept.items()}
    told |= {c: ("feature", modes[k]) for c, k in found.features.items()}
    told |= dict.fromkeys(found.values, ("value", "")) | dict.fromkeys(found.keys, ("label", ""))
    told |= {part: told[found.time.key] for part in parts if found.time}
    by_place = {c.place: own for c, own in told.items() if c.place is not None}
    levels = [(-1 - k, name) for k, name in enumerate(table.index.names) if name is not None]
    pairs = [*levels, *enumerate(table.columns)]
    return tuple(Role(name, *by_place[k]) for k, name in pairs if k in by_place and name != "")


def _observations(
    rows: np.ndarray, numbers: np.ndarray, shape: tuple[int, ...], found: Roles, request: Request
) -> Observations:
    """An array for a matrix with a row for each entity, and otherwise a list of cells."""
    is_matrix = found.is_wide and len(shape) == 2 and len(rows) == shape[0]
    if is_matrix and not request.unlisted and len(np.unique(rows)) == len(rows):
        return Observations(shape, numbers[np.argsort(rows[:, 0])])
    if found.is_wide:
        cells = np.empty((len(rows), shape[-1], len(shape)), np.intp)
        cells[..., :-1], cells[..., -1] = rows[:, None], np.arange(shape[-1])
        rows = cells.reshape(-1, len(shape))
    unlisted: Any = request.unlisted
    known = numbers[~np.isnan(numbers)]
    if (
        not unlisted
        and len(known)
        and (known == 1).all()
        and len(rows) < np.prod(shape, dtype=float)
    ):
        if request.where:
            raise ask_unlisted()  # a list of links, whose absent rows are most likely zeros
        unlisted = "zero" if found.values[0].place is None else None
    return Observations(
        shape, entries=Entries(rows, numbers.ravel(), shape, unlisted=unlisted or "missing")
    )


def _per_cell(
    given: Any, name: str, origin: Origin, labels: Labels, shape: tuple[int, ...]
) -> np.ndarray:
    """An argument such as `sigma`, as a number for each row and each column of values."""
    table, given = origin.table, libraries.as_pandas(given)
    levels = set(getattr(getattr(given, "index", None), "names", ()))
    is_by_mode = levels and levels <= set(labels.mode_names) and levels != set(table.index.names)
    if is_by_mode or hasattr(given, "dims"):
        return origin.of_cells(
            np.broadcast_to(matching.on_grid(labels, shape, given, name), shape), 0
        )
    if isinstance(given, pd.Series | pd.DataFrame):
        given = matching.rows_of(given, table.index, name)
    if isinstance(given, pd.DataFrame):
        given = matching.columns_of(given, table.columns[list(origin.values)], name)
    if isinstance(given, pd.Series | pd.DataFrame):
        given = given.to_numpy(object, na_value=np.nan)
    array = checks.real_array(name, given)
    return checks.spread(name, array[:, None] if array.ndim == 1 else array, origin.gaps.shape)


def _are_only_limits(sides: np.ndarray, is_gap: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The limits in cells that have no measurement. The others stay as they were typed."""
    is_limit = np.nan_to_num(sides) != 0
    is_measured = pd.DataFrame(~is_limit & ~is_gap).groupby(list(rows.T)).transform("any")
    return is_limit & ~is_measured.to_numpy() & (rows[:, :1] >= 0)


def _with_absent_times(
    tensor: Labelled, found: Roles, keys: Sequence[Column], request: Request
) -> Labelled:
    """Name the times at which a regular series has no row or, if asked to, add them."""
    regular = ((k, c, steps.holes(c.dates[0])) for k, c in enumerate(keys) if len(c.dates) == 1)
    k, key, holes = next((own for own in regular if own[2] is not None), (0, None, None))
    flag = request.option("add_rows")
    if key is None or holes is None:
        if request.add_rows:
            raise ValueError(
                f"{flag} needs a column of dates or times at a regular step, and the table has "
                "none: leave it out"
            )
        return tensor
    if not (count := int(holes.counts.sum())):
        return tensor
    span = f"{quoted(key.name)}: {steps.described(holes)}"
    if not request.add_rows:
        advice = f"They stay absent; to add and fill them, use {flag}"
        message = f"the table has no rows for {count:,} of the steps of {span}. {advice}"
        warnings.warn(message, stacklevel=2)
        return tensor
    if count > MAX_ADDED_RATIO * key.levels:
        raise ValueError(
            f"{count:,} rows would be added to the {key.levels:,} times of {span}. Correct any "
            "mistyped date, or split the file"
        )
    times, known = holes.times(), Column.of(key.name, tensor.index(k), key.is_typed).dates[0]
    is_joined = found.time is not None and found.time.key.name == key.name
    cells = found.time.cells_at(times) if found.time and is_joined else {}
    new = cells.pop(found.time.key) if found.time and is_joined else stamps.cells_at(key, times)
    for twin in (c for c, reason in found.kept.items() if reason == aside.TWIN):
        lag = twin.dates[0][twin.codes[0]] - key.dates[0][key.codes[0]]
        cells[twin] = stamps.cells_at(twin, times + lag)
    order = np.argsort(np.append(known, times) * (-1 if known[0] > known[-1] else 1), kind="stable")
    places, index = np.argsort(order), tensor.index(k).append(pd.Index(new))[order]
    tensor = tensor.moved(k, places[: len(known)], index)
    made = {c.place: own for c, own in (cells | {key: new}).items() if c.place is not None}
    labels = own_table.with_entities(
        tensor.labels, tensor.data.shape, k, places[len(known) :], made
    )
    appearance = {mode: own for mode, own in labels.appearance.items() if mode != k}
    return replace(tensor, labels=replace(labels, appearance=appearance))
