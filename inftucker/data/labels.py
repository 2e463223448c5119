"""Names of modes and entities: taken from xarray and pandas input, and put back on results."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from inftucker._extras import require
from inftucker.data import checks
from inftucker.data.entries import Entries


@dataclass(frozen=True)
class Labels:
    """`container` is the kind of object that came in, and so the kind that results go out as."""

    mode_names: tuple[str, ...]
    entities: tuple[np.ndarray | None, ...]  # None where a mode has only positions
    container: Literal["array", "xarray", "table"] = "array"
    value_name: str | None = None
    time_zones: tuple[str | None, ...] = ()  # of modes whose labels are dates, kept in UTC

    def mode_number(self, mode: Any, name: str = "mode") -> int:
        """Return the number of a mode given by number or by name."""
        order = len(self.mode_names)
        if isinstance(mode, str) and mode in self.mode_names:
            return self.mode_names.index(mode)
        if isinstance(mode, numbers.Integral) and -order <= int(mode) < order:
            return int(mode) % order
        raise ValueError(
            f"{name} {mode!r} is unknown: use 0 to {order - 1}, or one of {list(self.mode_names)}"
        )

    def index(self, mode: int) -> Any:
        """Return a mode's labels as a pandas index."""
        index = require("pandas", "pandas").Index(self.entities[mode], name=self.mode_names[mode])
        zone = self.time_zones[mode] if self.time_zones else None
        return index if zone is None else index.tz_localize("UTC").tz_convert(zone)

    def positions(self, mode: int, column: Any) -> np.ndarray:
        """Return where each label in a table's column is among a mode's entities."""
        if self.entities[mode] is None:
            return np.asarray(column)
        index = self.index(mode)
        if not index.is_unique:
            raise ValueError(
                f"mode {index.name!r} has repeated labels: address its cells by position"
            )
        found = index.get_indexer(column)
        if (found < 0).any():
            raise ValueError(
                f"{np.asarray(column, object)[found < 0][0]!r} is not an entity of mode {index.name!r}: "
                "use fold_in for new ones"
            )
        return found

    def in_order(self, mode: int, rows: Any) -> Any:
        """Line up a pandas object that is indexed by a mode's labels; pass anything else on."""
        is_pandas = type(rows).__module__.startswith("pandas") and hasattr(rows, "loc")
        if not is_pandas or self.entities[mode] is None:
            return rows
        index = self.index(mode)
        absent = ~index.isin(rows.index)
        if not absent.any():
            return rows.loc[index]
        if type(rows.index).__name__ == "RangeIndex":
            return rows
        raise ValueError(f"features has no row for {index[absent][0]!r} of mode {index.name!r}")

    def cells(self, table: Any) -> np.ndarray:
        """Return the (n, K) positions of a table's rows; it has a column per mode."""
        absent = [name for name in self.mode_names if name not in map(str, table.columns)]
        if absent:
            raise ValueError(
                f"the table has no column {absent[0]!r}: it needs {list(self.mode_names)}"
            )
        table = table.rename(columns=str)
        return np.column_stack(
            [self.positions(k, table[name]) for k, name in enumerate(self.mode_names)]
        )

    def wrap(
        self,
        grid: np.ndarray,
        before: str | None = None,
        after: tuple[str, np.ndarray] | None = None,
    ) -> Any:
        """Label a whole-grid result, which may have one more axis `before` or `after` the modes."""
        if self.container == "array":
            return grid
        names = list(self.mode_names)
        if self.container == "xarray":
            zoned = self.time_zones or [None] * len(names)
            coords = {
                name: self.index(k) if zoned[k] else entities
                for k, (name, entities) in enumerate(zip(names, self.entities))
                if entities is not None
            }
            for extra, place in ((before, 0), (after and after[0], len(names))):
                if extra:
                    names.insert(place, _unused(extra, names))
            coords |= {names[-1]: after[1]} if after else {}
            return require("xarray", "xarray").DataArray(grid, coords, names, self.value_name)
        pandas = require("pandas", "pandas")
        index = pandas.MultiIndex.from_product([self.index(k) for k in range(len(names))])
        if before:
            return pandas.DataFrame(grid.reshape(len(grid), len(index)).T, index).reset_index()
        columns = after[1] if after else [self.value_name]
        return pandas.DataFrame(grid.reshape(len(index), -1), index, columns).reset_index()


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def is_table(data: Any) -> bool:
    """Whether `data` is a pandas dataframe."""
    return any(
        c.__module__.startswith("pandas") and c.__name__ == "DataFrame" for c in type(data).__mro__
    )


def _is_xarray(data: Any) -> bool:
    return type(data).__module__.startswith("xarray") and hasattr(data, "variable")


def split(data: Any, mask: Any = None, value: Any = None) -> tuple[Any, Any, Labels | None]:
    """Return the plain data and mask, and the labels that they came with, if any."""
    if is_table(data):
        if mask is not None:
            raise ValueError("mask does not apply to a table: give a missing cell the value NaN")
        return _split_table(data, value)
    if value is not None:
        raise ValueError("value names a column of a pandas table, and the data are not one")
    if not _is_xarray(data):
        return data, mask, None
    if _is_xarray(mask):
        mask = (
            require("xarray", "xarray")
            .align(mask, data, join="exact")[0]
            .broadcast_like(data)
            .transpose(*data.dims)
            .values
        )
    found = [
        _plain(data.indexes[name]) if name in data.indexes else (None, None) for name in data.dims
    ]
    entities, zones = zip(*found) if found else ((), ())
    name = None if data.name is None else str(data.name)
    return data.values, mask, Labels(tuple(map(str, data.dims)), entities, "xarray", name, zones)


def named(labels: Labels | None, order: int, mode_names: Any) -> Labels:
    """Return `labels`, or plain ones, with the `mode_names` if those are given."""
    labels = labels or Labels(tuple(f"mode {k}" for k in range(order)), (None,) * order)
    if mode_names is None:
        return labels
    names = () if isinstance(mode_names, str) else tuple(mode_names)
    if (
        len(names) != order
        or len(set(names)) != order
        or not all(isinstance(n, str) for n in names)
    ):
        raise ValueError(f"mode_names must be {order} different strings, not {mode_names!r}")
    return replace(labels, mode_names=names)


def _plain(index: Any) -> tuple[np.ndarray, str | None]:
    """Return a pandas index as an array, of objects only if its labels are of mixed types."""
    if getattr(index, "tz", None) is not None:
        return index.tz_convert("UTC").tz_localize(None).to_numpy(), str(index.tz)
    array = np.asarray(index)
    if array.dtype == object:
        kinds = {type(label) for label in array}
        if len(kinds) == 1 and issubclass(kinds.pop(), (str, int, float, np.generic)):
            array = np.array(array.tolist())
    return array.copy(), None


def _split_table(table: Any, value: Any) -> tuple[Any, None, Labels]:
    pandas, columns = require("pandas", "pandas"), list(table.columns)
    if len(columns) < 3 or len(set(map(str, columns))) < len(columns):
        raise ValueError(
            f"the table has the columns {columns}: it needs one per mode and one of values, all named differently"
        )
    value = columns[-1] if value is None else value
    if value not in columns:
        raise ValueError(f"value={value!r} is not one of the table's columns {columns}")
    modes = [name for name in columns if name != value]
    if all(table[name].dtype.kind == "f" and (table[name] % 1 != 0).any() for name in columns):
        raise ValueError(
            "every column holds fractions, so this looks like a matrix and not a long table with "
            "a column of labels per mode: pass table.to_numpy()"
        )
    codes, found = [], []
    for name in modes:
        column = table[name]
        if column.isna().any():
            raise ValueError(
                f"column {name!r} has no label in row {column.isna().idxmax()!r}: fill or drop the row"
            )
        try:
            code, distinct = pandas.factorize(column, sort=True)
        except TypeError:  # labels of mixed types have no order
            code, distinct = pandas.factorize(column)
        codes.append(code)
        found.append(_plain(distinct))
    values = table[value]
    values = (
        values.to_numpy(float, na_value=math.nan)
        if values.dtype.kind in "biuf"
        else values.to_numpy(object, na_value=None)
    )
    entities, zones = zip(*found)
    entries = Entries(
        np.column_stack(codes),
        checks.real_array(f"column {value!r}", values),
        [len(e) for e in entities],
        unlisted="missing",
    )
    return entries, None, Labels(tuple(map(str, modes)), entities, "table", str(value), zones)


def split_new(
    fitted: Labels, data: Any, mask: Any, mode: int, shape: Sequence[int]
) -> tuple[Any, Any, Labels]:
    """Like `split` for new slices of `mode`, with the other modes lined up with the `fitted` ones."""
    names = fitted.mode_names
    if is_table(data):
        extra = [column for column in map(str, data.columns) if column not in names]
        value = (
            fitted.value_name
            if fitted.value_name in extra
            else extra[-1]
            if len(extra) == 1
            else None
        )
        if value is None or not set(names) <= set(map(str, data.columns)):
            raise ValueError(f"the table needs the columns {list(names)} and one of values")
        table = data.rename(columns=str)[[*names, value]]
        entries, mask, own = split(table, mask)
        columns = [
            entries.indices[:, k] if k == mode else fitted.positions(k, table[name])
            for k, name in enumerate(names)
        ]
        lengths = [entries.shape[k] if k == mode else n for k, n in enumerate(shape)]
        data = Entries(np.column_stack(columns), entries.values, lengths, unlisted="missing")
    elif _is_xarray(data):
        if names[mode] not in data.dims:
            data = data.expand_dims(names[mode])
        if set(data.dims) != set(names):
            raise ValueError(
                f"slices has the dimensions {list(data.dims)}, and the model {list(names)}"
            )
        data, mask, own = split(data.transpose(*names), mask)
        data = checks.real_array("slices", data)
        for k in range(len(names)):
            if (
                own
                and k != mode
                and own.entities[k] is not None
                and fitted.entities[k] is not None
                and not np.array_equal(own.entities[k], fitted.entities[k])
            ):  # type: ignore[arg-type]
                places = fitted.positions(k, own.index(k))
                data, mask = (
                    _placed(data, k, places, shape[k], np.nan),
                    mask if mask is None else _placed(np.asarray(mask), k, places, shape[k], 0),
                )
    else:
        return data, mask, named(None, len(names), names)
    assert own is not None
    zones = fitted.time_zones or (None,) * len(names)
    entities = [
        np.arange(n) if e is None and own.container == "table" else e
        for e, n in zip(fitted.entities, shape)
    ]
    entities[mode] = own.entities[mode]
    return (
        data,
        mask,
        replace(
            own,
            entities=tuple(entities),
            time_zones=(*zones[:mode], own.time_zones[mode], *zones[mode + 1 :]),
        ),
    )


def _placed(
    array: np.ndarray, axis: int, places: np.ndarray, length: int, fill: float
) -> np.ndarray:
    full = np.full((*array.shape[:axis], length, *array.shape[axis + 1 :]), float(fill))
    np.moveaxis(full, axis, 0)[places] = np.moveaxis(array, axis, 0)
    return full
