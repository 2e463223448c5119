"""The labels that a model keeps, and look-ups in them."""

import datetime
import numbers
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from inftucker.data import classes
from inftucker.data.kinds import Kinds, Variable
from inftucker.io.extras import require
from inftucker.io.labels import frames
from inftucker.io.labels.frame import Frame
from inftucker.io.labels.metadata import Metadata
from inftucker.io.tables import dates, spellings
from inftucker.io.tables.columns import as_text
from inftucker.io.tables.messages import unused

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


class TableLayout(NamedTuple):
    """A wide table has a column for each entity of the last mode. Some modes may be `indexed`."""

    is_wide: bool = False
    indexed: tuple[int, ...] = ()
    library: str = "pandas"


@dataclass(frozen=True)
class Labels:
    """`container` is the kind of object that came in, and so the kind that results go out as."""

    mode_names: tuple[str, ...]
    entities: tuple[np.ndarray | None, ...]
    time_zones: tuple[str | None, ...]
    container: Container = "array"
    value_name: str | None = None
    classes: tuple[Any, ...] | None = None  # what the values 0, 1, ... stand for
    layout: TableLayout = TableLayout()  # noqa: RUF009
    metadata: Metadata | None = None
    kinds: Kinds | None = None
    frame: Frame | None = None  # the user's own table
    passed: tuple[str, ...] = ()  # a sentence on each column of a mixed table that is no variable
    calendars: Mapping[int, tuple[str, str]] = field(
        default_factory=dict
    )  # CF's units and calendar
    sigma_name: str | None = None  # of a file's column of known errors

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
        return replace(
            self,
            entities=tuple(entities),
            time_zones=tuple(zones),
            classes=fitted.classes,
            kinds=fitted.kinds if fitted.has_classes else None,
            metadata=self.metadata and self.metadata.beside(fitted.metadata, mode),
        )

    @property
    def has_classes(self) -> bool:
        """Whether some variables have classes of their own."""
        return self.kinds is not None and self.kinds.has_classes

    @property
    def variables(self) -> dict[Any, Variable]:
        """Each variable that has a kind, by its label or position."""
        if self.kinds is None:
            return {}
        lengths = [len(self.kinds.variables)] * len(self.entities)
        return dict(zip(self.of_mode(self.kinds.mode, lengths), self.kinds.variables))

    @property
    def mode_phrases(self) -> list[str]:
        """Each mode as a sentence would name it."""
        return [n if n == f"mode {k}" else f"mode {n!r}" for k, n in enumerate(self.mode_names)]

    def of_mode(self, mode: int | None, shape: Sequence[int]) -> list[Any]:
        """Return the labels of a mode's entities, or their positions. No mode has none."""
        if mode is None:
            return []
        own = self.entities[mode]
        if own is not None and own.dtype.kind in "mM":
            return list(own)
        return list(range(shape[mode])) if own is None else own.tolist()

    def label(self, mode: int, entity: int) -> Any:
        """Return the label of one entity, of a mode that has labels."""
        own = self.entities[mode]
        assert own is not None
        return (
            self.index(mode)[entity]
            if own.dtype.kind in "mM"
            else own[entity : entity + 1].tolist()[0]
        )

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
        found = _looked_up(index, column)
        if (found < 0).any():
            raise ValueError(
                f"{np.asarray(column, object)[found < 0][0]!r} is not an entity of mode "
                f"{name!r}: check its spelling and type, or use fold_in for new ones"
            )
        return found

    def cells(self, table: Any) -> np.ndarray:
        """Return the (n, K) positions of a table's rows; it has a column per mode."""
        table = self.with_index_as_columns(frames.as_pandas(table))[0].rename(columns=str)
        for name in self.mode_names:
            if (count := list(table.columns).count(name)) != 1:
                raise ValueError(
                    f"the table has {count or 'no'} columns named {name!r}: it needs one for each "
                    f"of {list(self.mode_names)}"
                )
        return np.column_stack(
            [self.positions(k, table[name]) for k, name in enumerate(self.mode_names)]
        )

    def with_index_as_columns(self, table: Any) -> tuple[Any, tuple[int, ...]]:
        """Return a table with the modes in its index as columns, and the numbers of those modes."""
        columns, levels, moved = set(map(str, table.columns)), list(table.index.names), {}
        for k, name in enumerate(self.mode_names):
            if name not in columns and name in levels:
                moved[k] = table.index.get_level_values(name)
            elif name not in columns and levels == [None] and self.layout.indexed == (k,):
                moved[k] = table.index
        return table.assign(**{self.mode_names[k]: v for k, v in moved.items()}), tuple(moved)

    def in_order(self, mode: int, rows: Any) -> Any:
        """Line up features that are indexed by a mode's labels; pass anything else on."""
        name, rows = self.mode_names[mode], frames.as_pandas(rows)
        if frames.is_table(rows) and name in rows and rows[name].dtype.kind == "O":
            rows = rows.set_index(name)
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

    def with_whole_counts(self, grid: np.ndarray) -> np.ndarray:
        """Return a `grid` of fills, with those of counts as whole numbers from 0 up."""
        if self.kinds is None or not (are_counts := self.kinds.are("count")).any():
            return grid
        is_count = are_counts[self.kinds.of_cells(None, grid.shape)]
        return np.where(is_count, np.maximum(np.round(grid), 0), grid)

    def named(self, values: np.ndarray, cells: np.ndarray | None, of_means: bool = False) -> Any:
        """Return `values` at (n, K) `cells`, or on the grid, with classes under their own names.

        They may have one more axis before those. Some variables of values `of_means` stay numbers.
        """
        if self.kinds is None:
            return classes.named(values, self.classes)
        shape = values.shape[-len(self.entities) :]
        variables, found = self.kinds.of_cells(cells, shape), values
        for j, own in enumerate(self.kinds.variables):
            if own.names is not None and not (of_means and own.has_mean):
                found = values.astype(object) if found is values else found
                places = np.nan_to_num(values[..., variables == j], nan=-1).astype(int)
                found[..., variables == j] = np.fromiter([*own.names, None], object)[places]
        return found

    def completed(self, grid: np.ndarray, as_given: bool = False) -> Any:
        """Return the data with their fills. A wide table that is `as_given` gains no row."""
        frame = self.frame
        if frame and (frame.is_own or (as_given and self.layout.is_wide)):
            return frame.filled(grid, self.kinds)
        if not frame:
            return self.wrap(self.named(grid, None))
        is_matrix = self.layout.is_wide and grid.ndim == 2
        if is_matrix and np.array_equal(frame.rows[:, 0], np.arange(len(grid))):
            return frame.filled(grid, self.kinds)
        plain = replace(self, layout=self.layout._replace(library="pandas"))
        whole = frame.with_extras(plain.wrap(self.named(grid, None)), grid.shape)
        return whole if frame.types is None else frames.as_polars(whole)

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
        taken = [*dims, *(c.name for c in (self.metadata.coordinates if self.metadata else ()))]
        if before:
            dims.insert(0, unused(before, taken))
        if after:
            dims.append(unused(after[0], taken))
            coords[dims[-1]] = after[1]
        array = require("xarray", "xarray").DataArray(grid, coords, dims, self.value_name)
        if self.metadata is None:
            return array
        if not after:  # probabilities are not in the data's units
            array.attrs = deepcopy(self.metadata.attrs)
        return self.metadata.put_on(array, self.mode_names, coords)

    def _as_table(
        self, grid: np.ndarray, before: str | None, after: tuple[str, np.ndarray] | None
    ) -> Any:
        pandas = require("pandas", "pandas")
        indexes = [self.index(k) for k in range(len(self.entities))]
        columns = after[1] if after else [self.value_name]
        is_wide = self.layout.is_wide and not before and not after
        if is_wide:
            columns = indexes.pop().rename(None)
        index = pandas.MultiIndex.from_product(indexes)
        if before:
            table = pandas.DataFrame(grid.reshape(len(grid), len(index)).T, index).reset_index()
        else:
            table = pandas.DataFrame(grid.reshape(len(index), -1), index, columns).reset_index()
        table = table.infer_objects() if self.has_classes else table
        if self.layout.library == "polars":
            # It has no index, so rows that were only numbered need no column.
            return frames.as_polars(table.iloc[:, int(is_wide and bool(self.layout.indexed)) :])
        if is_wide and self.layout.indexed:
            table = table.set_index([self.mode_names[k] for k in self.layout.indexed])
            table = table.rename_axis(None) if table.index.names == ["row"] else table
            table.columns = columns if len(table.columns) == len(columns) else table.columns
        return table


def _looked_up(index: Any, column: Any) -> np.ndarray:
    """The position of each label, or -1. Dates typed as text are read by our rules, not guessed."""
    pandas = require("pandas", "pandas")
    column = pandas.Index(column, tupleize_cols=False)
    if column.dtype.kind != "O" and index.inferred_type != "string":
        return index.get_indexer_for(column)
    codes, asked = pandas.factorize(column, use_na_sentinel=False)
    if index.inferred_type == "string":
        found = index.get_indexer_for(asked)
        if (found < 0).any():
            found[found < 0] = spellings.find([*map(as_text, asked[found < 0])], index.tolist())
        return found[codes]
    is_dated = isinstance(index[0], datetime.date | pandas.Period)
    if is_dated and all(isinstance(label, str) for label in asked):
        spellings.refuse_ambiguous(asked.tolist())
        is_iso = all(label[:4].isdecimal() for label in asked)  # pandas knows their time zones
        if not is_iso and (seconds := dates.spelled_times(asked.tolist())) is not None:
            asked = pandas.to_datetime(seconds, unit="s").astype(str)
        if index.dtype == object:
            index = pandas.Index([*map(as_text, index)])
            return spellings.find(asked.tolist(), index.tolist())[codes]
    elif is_dated:
        spellings.refuse_ambiguous([label for label in asked if isinstance(label, str)])
    return index.get_indexer_for(asked)[codes]
