"""The labels that a model keeps, and results under those labels."""

import contextlib
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from inftucker.data.kinds import Kinds, Variable
from inftucker.data.options import Bounds
from inftucker.io.messages import quoted, unused
from inftucker.io.tables import libraries
from inftucker.io.tables.origin import Origin

Container = Literal["array", "xarray", "table"]
_CELL = re.compile(r"\bcell \((\d+(?:, \d+)+)\)(?! \[)")


class Entities(NamedTuple):
    """One mode's labels, or None if it has only positions. Dates with a `zone` are kept in UTC."""

    labels: np.ndarray | None = None
    zone: str | None = None

    @classmethod
    def of(cls, index: pd.Index | None) -> Self:
        """Text and numbers become plain arrays, not arrays of objects."""
        if index is None:
            return cls()
        if getattr(index, "tz", None) is not None:
            return cls(index.tz_convert(None).to_numpy(copy=True), _zone_name(index))
        array = np.array(index)
        kinds = set(map(type, array)) if array.dtype == object else set()
        if len(kinds) == 1 and issubclass(kinds.pop(), str | int | float | np.generic):
            array = np.array(array.tolist())
        return cls(array)


def _zone_name(index: pd.Index) -> str:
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


class Role(NamedTuple):
    """A column is a "label", a "value", a "feature" of a mode, or "kept" for the reason noted."""

    column: Any
    role: str
    note: str = ""


@dataclass(frozen=True)
class Labels:
    """`container` is the kind of object that came in, and so the kind that results go out as.

    Attributes
    ----------
    classes
        What the values 0, 1, ... stand for.
    coords
        A ``DataArray``'s coordinates and attributes.
    origin, roles
        The user's table, and what became of its columns.
    appearance
        By mode, the rank of each entity's first row in that table.
    features
        By mode, what the data themselves say of its entities: a column for each feature.
    feature_names
        By mode, the names of the features that the user gave.
    calendars
        By mode, the CF units and calendar of dates such as 30 February.
    valid
        The range of values that a file declares.
    file
        What a reader remembers, to write results in the file's form. It is not saved.
    """

    mode_names: tuple[str, ...]
    entities: tuple[np.ndarray | None, ...]
    time_zones: tuple[str | None, ...]
    container: Container = "array"
    value_name: str | None = None
    classes: tuple[Any, ...] | None = None
    layout: TableLayout = TableLayout()  # noqa: RUF009
    coords: xr.Dataset | None = None
    kinds: Kinds | None = None
    origin: Origin | None = None
    roles: tuple[Role, ...] = ()
    appearance: Mapping[int, np.ndarray] = field(default_factory=dict)
    features: Mapping[int, pd.DataFrame] = field(default_factory=dict)
    feature_names: Mapping[int, tuple[Any, ...]] = field(default_factory=dict)
    calendars: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    sigma_name: str | None = None
    valid: Bounds = (None, None)
    file: Any = None

    @classmethod
    def of(cls, names: Sequence[Any], indexes: Sequence[pd.Index | None], **more: Any) -> Self:
        """Join the modes' labels. Names of any type become text."""
        entities, zones = zip(*map(Entities.of, indexes))
        return cls(tuple(map(str, names)), entities, zones, **more)

    @classmethod
    def plain(cls, order: int) -> Self:
        return cls.of([f"mode {k}" for k in range(order)], [None] * order)

    def with_index(self, mode: int, index: pd.Index | None) -> Self:
        """Return the labels with other entities for one mode."""
        entities, zones = list(self.entities), list(self.time_zones)
        entities[mode], zones[mode] = Entities.of(index)
        return replace(self, entities=tuple(entities), time_zones=tuple(zones))

    def renamed(self, names: Sequence[str]) -> Self:
        """Return the labels with other names for the modes."""
        coords = self.coords
        if coords is not None:
            changes = {a: b for a, b in zip(self.mode_names, names) if a != b and a in coords.dims}
            taken = {*names} - {*self.mode_names}
            coords = coords.drop_vars(taken, errors="ignore").rename(changes)
        return replace(self, mode_names=tuple(names), coords=coords)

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

    def index(self, mode: int, length: int = 0) -> pd.Index:
        """Return a mode's labels or, if it has none, its `length` positions."""
        name, own, zone = self.mode_names[mode], self.entities[mode], self.time_zones[mode]
        if own is None:
            return pd.RangeIndex(length, name=name)
        index = pd.Index(own, name=name, tupleize_cols=False)
        return index if zone is None else index.tz_localize("UTC").tz_convert(zone)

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
            return values if self.classes is None else class_names(values, self.classes)
        shape = values.shape[-len(self.entities) :]
        variables, found = self.kinds.of_cells(cells, shape), values
        for j, own in enumerate(self.kinds.variables):
            if own.names is not None and not (of_means and own.has_mean):
                found = values.astype(object) if found is values else found
                found[..., variables == j] = class_names(values[..., variables == j], own.names)
        return found

    def wrap(
        self,
        grid: np.ndarray,
        before: str | None = None,
        after: tuple[str, np.ndarray] | None = None,
    ) -> Any:
        """Label a whole-grid result, which may have one more axis `before` or `after` the modes."""
        if self.container == "xarray":
            return self._as_xarray(grid, before, after)
        return self._as_table(grid, before, after) if self.container == "table" else grid

    def _as_xarray(
        self, grid: np.ndarray, before: str | None, after: tuple[str, np.ndarray] | None
    ) -> xr.DataArray:
        assert self.coords is not None
        dims, coords = list(self.mode_names), self.coords.copy(deep=True)
        taken = [*dims, *map(str, coords.coords)]
        if before:
            dims.insert(0, unused(before, taken))
        if after:
            dims.append(unused(after[0], taken))
            coords = coords.assign_coords({dims[-1]: after[1]})
        attrs = {} if after else coords.attrs  # probabilities lack the data's units
        return xr.DataArray(grid, coords.coords, dims, self.value_name, attrs)

    def _as_table(
        self, grid: np.ndarray, before: str | None, after: tuple[str, np.ndarray] | None
    ) -> Any:
        lengths = grid.shape[bool(before) :]
        indexes = [self.index(k, lengths[k]) for k in range(len(self.entities))]
        columns = after[1] if after else [self.value_name]
        is_wide = self.layout.is_wide and not before and not after
        if is_wide:
            columns = indexes.pop().rename(None)
        index = pd.MultiIndex.from_product(indexes)
        if before:
            table = pd.DataFrame(grid.reshape(len(grid), len(index)).T, index).reset_index()
        else:
            table = pd.DataFrame(grid.reshape(len(index), -1), index, columns).reset_index()
        table = table.infer_objects() if self.has_classes else table
        if self.layout.library == "polars":
            # It has no index, so rows that were only numbered need no column.
            return libraries.as_polars(table.iloc[:, int(is_wide and bool(self.layout.indexed)) :])
        if is_wide and self.layout.indexed:
            table = table.set_index([self.mode_names[k] for k in self.layout.indexed])
            table = table.rename_axis(None) if table.index.names == ["row"] else table
            table.columns = columns if len(table.columns) == len(columns) else table.columns
        return table

    @contextlib.contextmanager
    def naming_cells(self) -> Iterator[None]:
        """Add its labels to any cell that a ValueError names by position, as in "cell (0, 2)"."""
        try:
            yield
        except ValueError as error:
            if len(error.args) == 1 and isinstance(error.args[0], str):
                error.args = (_CELL.sub(self._described, error.args[0]),)
            raise

    def _described(self, match: re.Match[str]) -> str:
        cell = [int(position) for position in match[1].split(", ")]
        parts = [
            f"{name} {quoted(entities[position])}"
            for name, entities, position in zip(self.mode_names, self.entities, cell)
            if entities is not None and position < len(entities)
        ]
        is_ours = parts and len(cell) == len(self.entities)
        return f"{match[0]} [{', '.join(parts)}]" if is_ours else match[0]


def class_names(positions: np.ndarray, classes: Sequence[Any]) -> np.ndarray:
    """Return the class at each position, and None for NaN."""
    places = np.nan_to_num(positions, nan=-1).astype(np.intp)
    if all(isinstance(item, str) for item in classes) and (places >= 0).all():
        return np.array(classes)[places]
    return np.fromiter([*classes, None], object)[places]
