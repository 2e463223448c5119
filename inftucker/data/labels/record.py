"""The labels that a model keeps, and look-ups in them."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from inftucker.data.extras import require

Container = Literal["array", "xarray", "table"]


class Entities(NamedTuple):
    """One mode's labels, or None if it has only positions. Dates with a `zone` are kept in UTC."""

    labels: np.ndarray | None = None
    zone: str | None = None

    @classmethod
    def of(cls, index: Any) -> Self:
        """Take a pandas index. Text and numbers become plain arrays, not arrays of objects."""
        if getattr(index, "tz", None) is not None:
            utc = index.tz_convert("UTC").tz_localize(None)
            return cls(utc.to_numpy(copy=True), _zone_name(index))
        array = np.array(index)
        kinds = {type(label) for label in array} if array.dtype == object else set()
        if len(kinds) == 1 and issubclass(kinds.pop(), str | int | float | np.generic):
            array = np.array(array.tolist())
        return cls(array)


def _zone_name(index: Any) -> str:
    try:
        index[:0].tz_convert(str(index.tz))
    except (KeyError, ValueError):  # a zone object that no name stands for
        return "UTC"
    return str(index.tz)


@dataclass(frozen=True)
class Labels:
    """`container` is the kind of object that came in, and so the kind that results go out as."""

    mode_names: tuple[str, ...]
    entities: tuple[np.ndarray | None, ...]
    time_zones: tuple[str | None, ...]
    container: Container = "array"
    value_name: str | None = None
    classes: tuple[Any, ...] | None = None  # what the values 0, 1, ... stand for

    @classmethod
    def of(
        cls,
        mode_names: Sequence[Any],
        modes: Sequence[Entities],
        container: Container = "array",
        value_name: Any = None,
    ) -> Self:
        """Join the modes' labels. Names of any type become text."""
        return cls(
            tuple(map(str, mode_names)),
            tuple(mode.labels for mode in modes),
            tuple(mode.zone for mode in modes),
            container,
            None if value_name is None else str(value_name),
        )

    def beside(self, fitted: "Labels", mode: int, shape: Sequence[int]) -> "Labels":
        """Keep these labels for `mode`, and take those of the other modes from `fitted`."""
        entities, zones = list(fitted.entities), list(fitted.time_zones)
        if self.container == "table":  # every column of a table needs labels
            entities = [np.arange(n) if e is None else e for e, n in zip(entities, shape)]
        entities[mode], zones[mode] = self.entities[mode], self.time_zones[mode]
        return replace(self, entities=tuple(entities), time_zones=tuple(zones))

    def mode_number(self, mode: Any, name: str = "mode") -> int:
        """Return the number of a mode given by number or by name."""
        order = len(self.mode_names)
        if isinstance(mode, str) and mode in self.mode_names:
            return self.mode_names.index(mode)
        is_number = isinstance(mode, numbers.Integral) and not isinstance(mode, bool)
        if is_number and -order <= int(mode) < order:
            return int(mode) % order
        raise ValueError(
            f"{name} {mode!r} is unknown: use 0 to {order - 1}, or one of {list(self.mode_names)}"
        )

    def index(self, mode: int) -> Any:
        """Return a mode's labels as a pandas index."""
        pandas, zone = require("pandas", "pandas"), self.time_zones[mode]
        index = pandas.Index(self.entities[mode], name=self.mode_names[mode], tupleize_cols=False)
        return index if zone is None else index.tz_localize("UTC").tz_convert(zone)

    def positions(self, mode: int, column: Any) -> np.ndarray:
        """Return where each label in `column` is among a mode's entities."""
        name = self.mode_names[mode]
        if self.entities[mode] is None:
            found = np.asarray(column)
            if found.size and found.dtype.kind not in "iuf":
                raise ValueError(
                    f"mode {name!r} was fitted without labels: give positions, counted from 0, "
                    f"not {found.tolist()[0]!r}"
                )
            return found if found.size else found.astype(np.int64)
        index = self.index(mode)
        if not index.is_unique:
            raise ValueError(f"mode {name!r} has repeated labels: address its cells by position")
        found = index.get_indexer_for(column)
        if (found < 0).any():
            raise ValueError(
                f"{np.asarray(column, object)[found < 0][0]!r} is not an entity of mode "
                f"{name!r}: check its spelling and type, or use fold_in for new ones"
            )
        return found

    def cells(self, table: Any) -> np.ndarray:
        """Return the (n, K) positions of a table's rows; it has a column per mode."""
        table = table.rename(columns=str)
        for name in self.mode_names:
            if (count := list(table.columns).count(name)) != 1:
                raise ValueError(
                    f"the table has {count or 'no'} columns named {name!r}: it needs one for each "
                    f"of {list(self.mode_names)}"
                )
        return np.column_stack(
            [self.positions(k, table[name]) for k, name in enumerate(self.mode_names)]
        )

    def in_order(self, mode: int, rows: Any) -> Any:
        """Line up features that are indexed by a mode's labels; pass anything else on."""
        name = self.mode_names[mode]
        if name in getattr(rows, "dims", ()) and rows.ndim <= 2:  # xarray
            is_labelled = name in rows.indexes
            rows = rows.transpose(name, ...)
            rows = rows.to_pandas() if is_labelled else rows
        if self.entities[mode] is None or not hasattr(rows, "iloc"):
            return rows
        index = self.index(mode)
        if index.equals(rows.index):
            return rows
        absent = ~index.isin(rows.index)
        if absent.any() and type(rows.index).__name__ == "RangeIndex":  # rows that were not named
            return rows
        if absent.any():
            raise ValueError(f"features has no row for {index[absent][0]!r} of mode {name!r}")
        if not rows.index.is_unique:
            twice = rows.index[rows.index.duplicated()][0]
            raise ValueError(f"features has several rows for {twice!r} of mode {name!r}: keep one")
        return rows.iloc[rows.index.get_indexer(index)]

    def wrap(
        self,
        grid: np.ndarray,
        before: str | None = None,
        after: tuple[str, np.ndarray] | None = None,
    ) -> Any:
        """Label a whole-grid result, which may have one more axis `before` or `after` the modes."""
        if self.container == "xarray":
            return self._as_xarray(grid, before, after)
        if self.container == "table":
            return self._as_table(grid, before, after)
        return grid

    def _as_xarray(
        self, grid: np.ndarray, before: str | None, after: tuple[str, np.ndarray] | None
    ) -> Any:
        dims = list(self.mode_names)
        coords = {
            name: self.index(k) for k, name in enumerate(dims) if self.entities[k] is not None
        }
        if before:
            dims.insert(0, _unused(before, dims))
        if after:
            dims.append(_unused(after[0], dims))
            coords[dims[-1]] = after[1]
        return require("xarray", "xarray").DataArray(grid, coords, dims, self.value_name)

    def _as_table(
        self, grid: np.ndarray, before: str | None, after: tuple[str, np.ndarray] | None
    ) -> Any:
        pandas = require("pandas", "pandas")
        index = pandas.MultiIndex.from_product([self.index(k) for k in range(len(self.entities))])
        if before:
            return pandas.DataFrame(grid.reshape(len(grid), len(index)).T, index).reset_index()
        columns = after[1] if after else [self.value_name]
        return pandas.DataFrame(grid.reshape(len(index), -1), index, columns).reset_index()


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name
