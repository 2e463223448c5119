"""What an xarray holds besides its values and the labels of its dimensions."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple, Self

import numpy as np

from inftucker.io.extras import require

_TIME_ENCODING = ("units", "calendar")


class Coordinate(NamedTuple):
    """A coordinate over some `modes`. Those that are a mode's labels have no `values` here."""

    name: str
    modes: tuple[int, ...]
    values: np.ndarray | None
    attrs: dict[str, Any]
    encoding: dict[str, Any]
    is_level: bool = False  # of a stacked dimension


class Metadata(NamedTuple):
    """An array's attributes and coordinates."""

    attrs: dict[str, Any]
    coordinates: tuple[Coordinate, ...]

    @classmethod
    def of(cls, array: Any) -> Self:
        """Take them from an ``xarray.DataArray``."""
        levels = [
            name
            for dim in array.dims
            if dim in array.indexes and array.indexes[dim].nlevels > 1
            for name in array.indexes[dim].names
        ]
        found = []
        for name in [*levels, *(name for name in array.coords if name not in levels)]:
            coordinate = array.coords[name].variable
            found.append(
                Coordinate(
                    str(name),
                    tuple(array.dims.index(dim) for dim in coordinate.dims),
                    None if name in array.dims or name in levels else np.array(coordinate.values),
                    deepcopy(coordinate.attrs),
                    {k: v for k, v in coordinate.encoding.items() if k in _TIME_ENCODING},
                    name in levels,
                )
            )
        return cls(deepcopy(array.attrs), tuple(found))

    def beside(self, fitted: "Metadata | None", mode: int) -> "Metadata":
        """Keep what concerns `mode` alone, and take the other modes' coordinates from `fitted`."""
        own = [c for c in self.coordinates if set(c.modes) <= {mode}]
        names = {c.name for c in own}
        others = [
            c for c in (fitted.coordinates if fitted else ()) if c.modes and mode not in c.modes
        ]
        attrs = self.attrs or (fitted.attrs if fitted else {})
        return Metadata(attrs, (*own, *(c for c in others if c.name not in names)))

    def put_on(self, array: Any, dims: Sequence[str], indexes: Mapping[str, Any]) -> Any:
        """Add the coordinates to `array`, whose modes are `dims` with the labels `indexes`."""
        xarray, pandas = require("xarray", "xarray"), require("pandas", "pandas")
        for k, dim in enumerate(dims):
            levels = [c.name for c in self.coordinates if c.is_level and c.modes == (k,)]
            if levels and not set(levels) & set(array.dims):
                stacked = pandas.MultiIndex.from_tuples(list(indexes[dim]), names=levels)
                array = array.drop_vars(dim).assign_coords(
                    xarray.Coordinates.from_pandas_multiindex(stacked, dim)
                )
        for coordinate in self.coordinates:
            name, over = coordinate.name, [dims[k] for k in coordinate.modes]
            if coordinate.values is not None:
                if name in array.dims:  # a mode was renamed to it
                    continue
                array = array.assign_coords({name: (over, coordinate.values.copy())})
            elif not coordinate.is_level:
                name = over[0]
            if name in array.coords:
                array.coords[name].attrs = deepcopy(coordinate.attrs)
                array.coords[name].encoding = dict(coordinate.encoding)
        return array
