"""Dataframes, long or wide, as `Entries` or a matrix."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.kinds import Kinds, Variable
from inftucker.io import sharing
from inftucker.io.extras import require
from inftucker.io.labels import frames
from inftucker.io.labels.frame import Frame
from inftucker.io.labels.record import Entities, Labels, TableLayout
from inftucker.io.labels.series import as_column, as_variable, numbered, numbers, positions
from inftucker.io.tables import logs, mixed, roles, spellings
from inftucker.io.tables.columns import Column
from inftucker.io.tables.messages import unused


def split(
    table: Any,
    value: Any = None,
    aside: Sequence[Any] = (),
    shared: Sequence[int | str] | None = None,
    categorical: bool = False,
    stated: Collection[Any] = (),
) -> tuple[Entries | np.ndarray, Labels]:
    """Return the cells, row by row, and the labels. `value` is a column, or a list of them.

    The columns whose kinds are `stated` are variables.
    """
    types = frames.polars_types(table)
    library, table, pair = (
        frames.library_of(table),
        frames.as_pandas(table),
        sharing.checked(shared),
    )
    series = _series(table, value, aside)
    is_list = isinstance(value, list | np.ndarray) or type(value).__name__ == "Index"
    for name in list(value) if is_list else [] if value is None else [value]:
        if name not in table.columns:
            raise ValueError(f"value={name!r} is not one of the table's columns {list(table)}")
    wanted = [*map(str, value)] if is_list else None if value is None else str(value)
    names = [name for name in pair if isinstance(name, str)]
    request = roles.Request(None, wanted, names, categorical, True, [*map(str, stated)])
    found = mixed.decide(
        list(series), request, logs.survey(list(series), request.named, None, False)
    )
    if not found.is_wide and len(found.modes) < 2:
        raise ValueError(_needs_columns(table))
    if found.is_wide and any(given is not None for given in aside):
        raise ValueError(
            "sigma and censored need a long table, with one column of values: melt() this one, or "
            "name that column with value="
        )
    if all(mode.blanks.sum() == 0 for mode in found.modes):
        spellings.warn_of_doubtful_labels(found.modes)
    pandas, variables = require("pandas", "pandas"), [Variable("real")] * len(found.values)
    if found.passed is None:
        values, classes = _cells([series[column] for column in found.values], categorical)
    else:
        variables, cells = map(list, zip(*(as_variable(series[c], c) for c in found.values)))
        values, classes = np.column_stack(cells), None
    keys = [series[c] if c in series else pandas.Series(c.codes + 1) for c in found.modes]
    if not keys and found.passed is not None and not table.index.is_unique:
        keys = [pandas.Series(range(len(table)))]
    keys = keys or [table.index.to_series()]
    names = [column.name for column in found.modes] or [""]
    names = [name or unused("row", [*map(str, table.columns)]) for name in names]
    is_matrix = found.is_wide and len(keys) == 1 and keys[0].is_unique and not pair
    entities = [numbered(key, keep_order=is_matrix) for key in keys]
    if found.is_wide:
        names.append(unused(roles.name_of_columns(found.values), names))
        columns = table.columns[[table.columns.get_loc(series[c].name) for c in found.values]]
        entities.append((np.arange(len(columns)), columns))
    if pair:
        _share(entities, *sharing.mode_numbers(pair, names))
    indices = np.column_stack([codes for codes, _ in entities[: len(keys)]])
    modes, shape = [Entities.of(index) for _, index in entities], [len(i) for _, i in entities]
    indexed = [k for k, column in enumerate(found.modes) if column.is_index] if found.modes else [0]
    layout = TableLayout(
        found.is_wide, tuple(indexed), "polars" if library == "polars" else "pandas"
    )
    name = unused("value", names) if found.is_wide else found.values[0].name
    labels = replace(Labels.of(names, modes, "table", name), classes=classes, layout=layout)
    if found.is_wide and not categorical:
        labels = replace(labels, kinds=Kinds(len(keys), tuple(variables)))
    used, place = {*found.modes, *found.values}, table.columns.get_loc
    extras = [c for c in series if c not in used and not c.is_index]
    if not categorical and not pair and (found.is_wide or extras):
        own = (tuple(place(series[c].name) for c in part) for part in (found.values, extras))
        frame = Frame(table.copy(), indices, next(own), next(own), found.passed is not None, types)
        labels = replace(labels, frame=frame, passed=roles.notes(found, list(series)))
    if is_matrix and shape[0] == len(table):
        return values[np.argsort(indices[:, 0])], labels
    if found.is_wide:
        indices = roles.for_each_variable(indices, len(found.values))
        indices[:, -1] = entities[-1][0][indices[:, -1]]
    return Entries(indices, values.ravel(), shape, unlisted="missing"), labels


def per_cell(table: Any, given: Any, name: str) -> np.ndarray:
    """Return a number per entry, from a column's name, a number, or a number per row."""
    table = frames.as_pandas(table)
    if isinstance(given, str):
        if given not in table.columns:
            raise ValueError(f"{name}={given!r} is not one of the columns {list(table.columns)}")
        return numbers(table[given])
    if hasattr(given, "iloc") and given.ndim == 1:
        is_shuffled = not given.index.equals(table.index) and given.index.is_unique
        if is_shuffled and table.index.isin(given.index).all():
            given = given.loc[table.index]
        return checks.spread(name, numbers(given), (len(table),))
    return checks.spread(name, checks.real_array(name, given), (len(table),))


def split_new(
    fitted: Labels, table: Any, mode: int, shape: Sequence[int]
) -> tuple[Entries, Labels]:
    """Like `split`, with every mode but `mode` numbered as it was `fitted`."""
    library, table, names = frames.library_of(table), frames.as_pandas(table), fitted.mode_names
    table, indexed = fitted.with_index_as_columns(table)
    others = [column for column in table.columns if str(column) not in names]
    by_name = {str(column): table[column] for column in table.columns}
    is_wide = names[-1] not in by_name and fitted.layout.is_wide
    values = [column for column in others if str(column) == fitted.value_name] or others
    if is_wide:
        known = set(fitted.index(len(names) - 1))
        values = others if mode == len(names) - 1 else [c for c in others if c in known]
    keys = names[: -1 if is_wide else None]
    is_one = len(values) == 1 or (is_wide and values)
    if not is_one or not set(keys) <= by_name.keys() or len(by_name) < len(table.columns):
        raise ValueError(
            f"the table has the columns {list(table.columns)}: it needs {list(keys)} and "
            + ("those of the model's variables" if is_wide else "one of values")
        )
    if not len(table):
        raise ValueError("the table has no rows: give one for each measurement")
    columns = [by_name[name] for name in keys]
    if is_wide:
        columns.append(require("pandas", "pandas").Series(values))
    keep_order = is_wide and (mode == len(keys) or len(keys) == 1)
    own, index = numbered(columns[mode], keep_order)
    places = [own if k == mode else fitted.positions(k, c) for k, c in enumerate(columns)]
    indices = np.column_stack(places[: len(keys)])
    if is_wide:
        indices = roles.for_each_variable(indices, len(values))
        indices[:, -1] = places[-1][indices[:, -1]]
    if is_wide and fitted.kinds and fitted.has_classes and mode < len(keys):
        variables = (fitted.kinds.variables[j] for j in places[-1])
        cells = np.column_stack([positions(table[c], own) for c, own in zip(values, variables)])
    else:
        cells = _cells([table[c] for c in values], fitted.classes is not None, fitted.classes)[0]
    lengths = [len(index) if k == mode else n for k, n in enumerate(shape)]
    modes = [Entities.of(index) if k == mode else Entities() for k in range(len(shape))]
    labels = Labels.of(names, modes, "table", fitted.value_name if is_wide else values[0])
    layout = TableLayout(is_wide, indexed, "polars" if library == "polars" else "pandas")
    return Entries(indices, cells.ravel(), lengths, unlisted="missing"), replace(
        labels, layout=layout
    )


def _series(table: Any, value: Any, aside: Sequence[Any]) -> dict[Column, Any]:
    """The index, unless it only counts the rows, and then the columns."""
    names = [c for c in table.columns if c not in [a for a in aside if isinstance(a, str)]]
    if table.columns.nlevels > 1:
        raise ValueError("the table's columns have several levels: stack() all but one of them")
    if len(names) + (table.index.nlevels > 1) < 2 - isinstance(value, list) or len(
        set(map(str, table.columns))
    ) < len(table.columns):
        raise ValueError(_needs_columns(table))
    if not len(table):
        raise ValueError("the table has no rows: give one for each measurement")
    found = {}
    for k, name in enumerate(table.index.names):
        is_counter = type(table.index).__name__ == "RangeIndex" and name is None
        if not is_counter and name not in names:
            level = table.index.get_level_values(k).to_series()
            title = f"level_{k}" if name is None and table.index.nlevels > 1 else name
            found[as_column("" if title is None else str(title), level, is_index=True)] = level
    columns = {as_column(str(name), table[name]): table[name] for name in names}
    is_bare = not found and value is None and names == list(range(len(names)))
    if is_bare and (len(names) > checks.MAX_MODES + 1 or not any(c.is_whole for c in columns)):
        raise ValueError(
            "the table looks like a matrix without labels: name its columns, or pass "
            "table.to_numpy()"
        )
    return found | columns


def _needs_columns(table: Any) -> str:
    return (
        f"the table has the columns {list(table.columns)}: it needs one per mode and one of "
        "values, or one per variable, all named differently; reset_index() turns an index into "
        "columns"
    )


def _share(entities: list[tuple[np.ndarray, Any]], first: int, second: int) -> None:
    """Give two modes the union of their entities."""
    both = entities[first][1]
    if not both.equals(entities[second][1]):
        both = both.union(entities[second][1])
    for k in (first, second):
        codes, own = entities[k]
        entities[k] = both.get_indexer(own)[codes], both


def _cells(
    columns: list[Any], categorical: bool, classes: tuple[Any, ...] | None = None
) -> tuple[np.ndarray, tuple[Any, ...] | None]:
    """Return the (rows, columns) values, and the classes that they stand for, if not themselves."""
    if not categorical or (classes is None and all(c.dtype.kind in "biuf" for c in columns)):
        return np.column_stack([numbers(column) for column in columns]), None
    pandas = require("pandas", "pandas")
    cells = pandas.concat(columns, ignore_index=True)
    known = numbered(cells.dropna(), False)[1] if classes is None else pandas.Index(classes)
    places = known.get_indexer(cells.astype(object))
    if (unknown := (places < 0) & cells.notna().to_numpy()).any():
        raise ValueError(f"{cells[unknown].iloc[0]!r} is not one of the classes {list(known)}")
    return np.where(places < 0, np.nan, places).reshape(len(columns), -1).T, tuple(known.tolist())
