"""The user's table as a result: with its gaps filled, and a row for each cell that it lacks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from inftucker.data.kinds import Variable
from inftucker.io.labels.coordinates import calendar_modes, coordinates, sequence
from inftucker.io.labels.record import Labels
from inftucker.io.tables import names
from inftucker.io.tables.origin import Origin
from inftucker.io.tables.spellings import as_text


def completed(labels: Labels, grid: np.ndarray) -> Any:
    """Return the data with the `grid`'s values in their gaps, in the form that they came in."""
    if labels.origin is None or labels.container != "table":
        return labels.wrap(labels.named(grid, None))
    origin = whole(labels, grid.shape)
    return origin.as_given(origin.filled(grid, variables(labels)))


def variables(labels: Labels) -> list[Variable]:
    """Return what each of the table's columns of values holds."""
    assert labels.origin is not None
    if labels.kinds is not None and labels.origin.entities is not None:
        return [labels.kinds.variables[j] for j in labels.origin.entities]
    own = Variable("real") if labels.classes is None else Variable.named("category", labels.classes)
    return [own] * len(labels.origin.values)


def whole(labels: Labels, shape: Sequence[int]) -> Origin:
    """Return the table with a row for each cell that it lacks, if its labels cross."""
    origin = labels.origin
    assert origin is not None
    if not origin.gains_rows:
        return origin
    is_absent = np.ones(shape[: origin.rows.shape[1]], bool)
    is_absent[tuple(origin.rows[origin.is_inside].T)] = False
    cells = np.argwhere(is_absent)
    return with_rows(labels, shape, cells[_are_real_times(labels, shape, cells)])


def with_entities(
    labels: Labels, shape: Sequence[int], mode: int, new: np.ndarray, cells: Mapping[int, Any]
) -> Labels:
    """Return the labels, whose table has gained empty rows for the `new` entities of a mode.

    `cells` are as for `with_rows`.
    """
    if labels.origin is None or mode >= labels.origin.rows.shape[1]:
        return labels
    spans = [new if k == mode else range(shape[k]) for k in range(labels.origin.rows.shape[1])]
    rows = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1).reshape(-1, len(spans))
    made = {place: pd.Series(own, new, object)[rows[:, mode]] for place, own in cells.items()}
    return replace(labels, origin=with_rows(labels, shape, rows, made))


def with_rows(
    labels: Labels, shape: Sequence[int], rows: np.ndarray, made: Mapping[int, Any] = {}
) -> Origin:
    """Return the table with empty `rows`, in their place in time or else at the end.

    What a mode determines is copied from the entity's other rows, unless the cells were `made`:
    those are by the column's place.
    """
    origin = labels.origin
    assert origin is not None
    if not len(rows):
        return origin
    table, order = origin.table, _order(labels, shape, origin, rows)
    firsts = [np.full(n, -1) for n in shape[: rows.shape[1]]]
    inside = np.flatnonzero(origin.is_inside)[::-1]
    for first, entities in zip(firsts, origin.rows[inside].T):
        first[entities] = inside
    are_tied = {own.column for own in labels.roles if own.role in ("label", "feature")}

    def longer(column: pd.Series, place: int, mode: int | None) -> pd.Series:
        source, cells = np.full(len(rows), -1), made.get(place)
        if place not in origin.values:
            codes = pd.factorize(column.astype(str) if _holds_lists(column) else column)[0]
            source += 1 + inside[0] if np.ptp(codes[inside]) == 0 else 0
            for k in range(len(firsts)) if mode is None else [mode]:
                is_known = mode == k or column.name in are_tied or 2 * shape[k] <= len(inside)
                if is_known and (codes[firsts[k][origin.rows[inside, k]]] == codes[inside]).all():
                    source = firsts[k][rows[:, k]]
                    break
        if cells is None and mode is not None and (source < 0).any():
            cells = labels.index(mode, shape[mode])[rows[:, mode]]
            cells = cells.map(as_text) if column.map(type).eq(str).all() else cells
        return _appended(column, source, cells, place in origin.values).iloc[order]

    named = {name: k for k, name in enumerate(labels.mode_names[: len(firsts)])}
    unnamed = [k for k in labels.layout.indexed if labels.mode_names[k] not in table.index.names]
    levels = []
    for k, name in enumerate(table.index.names):
        level = table.index.get_level_values(k).to_series(index=range(len(table)), name=name)
        mode = named.get(as_text(name), unnamed.pop(0) if unnamed and name is None else None)
        if mode is None and level.dtype.kind in "iu" and table.index.nlevels == 1:
            made = {**made, -1: level.max() + 1 + np.arange(len(rows))}
        levels.append(longer(level, -1 - k, mode))
    titles = [as_text(name) or "row" for name in table.columns]
    columns = (longer(own, k, named.get(titles[k])) for k, (_, own) in enumerate(table.items()))
    longest = pd.concat([own.reset_index(drop=True) for own in columns], axis=1)
    longest.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    longest.columns, longest.attrs = table.columns, table.attrs
    gaps = np.vstack([origin.gaps, np.ones((len(rows), len(origin.values)), bool)])[order]
    return replace(origin, table=longest, rows=np.vstack([origin.rows, rows])[order], gaps=gaps)


def _holds_lists(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and not all(map(pd.api.types.is_hashable, column.dropna()[:9]))


def _appended(column: pd.Series, source: np.ndarray, cells: Any, is_value: bool) -> pd.Series:
    """The column and then its rows `source`. For -1 there are the `cells`, or else blanks."""
    column, name = column.reset_index(drop=True), column.name
    if cells is not None:
        copied = column.to_numpy(object)[source]
        added = pd.Series(np.where(source < 0, np.asarray(cells, object), copied), dtype=object)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.add_categories(pd.Index(added).difference(column.cat.categories))
        joined = pd.concat([column.astype(object), added], ignore_index=True).rename(name)
        try:
            typed = joined.astype(column.dtype)
        except (TypeError, ValueError):  # another block's labels, of another type
            return joined
        return typed if (typed.astype(object) == joined).all() else joined
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu" and (source < 0).any():
        # Such a type has no blank. A value is about to be filled, so any will do for now.
        column, source = (column, 0 * source) if is_value else (column.convert_dtypes(), source)
    rows = np.concatenate([np.arange(len(column)), source])
    return pd.Series(column.array.take(rows, allow_fill=True), name=name, dtype=column.dtype)


def _are_real_times(labels: Labels, shape: Sequence[int], cells: np.ndarray) -> np.ndarray:
    """If several modes give the time: which cells lie within the record, on a real day."""
    assert labels.origin is not None
    modes, is_uneven = calendar_modes(labels)
    modes = [k for k in modes if k < cells.shape[1]]
    if len(modes) < 2:
        return np.ones(len(cells), bool)
    ranks = [_ranks(labels, shape, k) for k in modes]
    known, absent = (
        np.ravel_multi_index([r[own[:, k]] for r, k in zip(ranks, modes)], np.take(shape, modes))
        for own in (labels.origin.rows[labels.origin.is_inside], cells)
    )
    return (
        np.isin(absent, known) if is_uneven else (known.min() <= absent) & (absent <= known.max())
    )


def _ranks(labels: Labels, shape: Sequence[int], mode: int) -> np.ndarray:
    found = coordinates(labels, mode)
    return (
        sequence(labels, mode, shape[mode]) if found is None else found.values.argsort().argsort()
    )


def _order(labels: Labels, shape: Sequence[int], origin: Origin, new: np.ndarray) -> np.ndarray:
    """The order of the table's rows and the `new` ones after them. Its own keep their order."""
    rows, own = np.arange(len(origin.rows) + len(new)), np.flatnonzero(origin.is_inside)
    cells, places, timed = np.vstack([origin.rows[own], new]), [], []
    for k, name in enumerate(labels.mode_names[: new.shape[1]]):
        found = coordinates(labels, k)
        if found and (found.is_time or names.suggests_axis(name) or names.suggests_time(name)):
            timed.append(k)
    if not timed or math.prod(shape) >= 2**63:
        return rows
    # Other entities go in the order that they have at the time with the most rows.
    times = cells[: len(own), timed[0]]
    fullest = np.append(np.flatnonzero(times == np.bincount(times).argmax()), range(len(cells)))
    for k, entities in enumerate(cells.T):
        if k in timed:
            ranks = _ranks(labels, shape, k)[entities]
            runs_back = np.sign(np.diff(pd.unique(ranks[: len(own)]))).sum() < 0
            places.append(shape[k] - 1 - ranks if runs_back else ranks)
        else:
            places.append(pd.Index(pd.unique(entities[fullest])).get_indexer(entities))
    slowest_first = np.argsort([np.count_nonzero(np.diff(at[: len(own)])) for at in places])
    keys = np.ravel_multi_index([places[k] for k in slowest_first], np.take(shape, slowest_first))
    by_key = np.argsort(keys[: len(own)], kind="stable")
    n_before = np.searchsorted(keys[by_key], keys[len(own) :])
    after = np.where(n_before > 0, own[by_key[n_before - 1]] + 0.25, own[by_key[0]] - 0.25)
    ties = np.append(np.zeros(len(origin.rows)), keys[len(own) :])
    return np.lexsort((ties, np.append(rows[: len(origin.rows)], after)))
