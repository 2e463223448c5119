"""Reading NetCDF files, through xarray: classic ones with SciPy, and NetCDF-4 with h5netcdf."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from inftucker.data.options import Bounds
from inftucker.data.tensor_data import Labels, TensorData
from inftucker.io import intake
from inftucker.io.extras import require
from inftucker.io.files import arrays, hdf5, limits
from inftucker.io.files.candidates import Variable, choose
from inftucker.io.files.forms import File, NetcdfForm
from inftucker.io.messages import parsing, quoted
from inftucker.io.tables.spellings import as_text

KIND = "a NetCDF file"
# What an unwritten cell holds, unless the variable names a _FillValue. Bytes have none.
_UNWRITTEN = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_STANDARD_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_REFERENCES = ("bounds", "climatology", "ancillary_variables", "coordinates")


def read_netcdf(
    path: Path, *, variable: str | None = None, unlisted: str | None = None
) -> TensorData:
    """Read one variable, unpacked, with gaps for its fill values and what is outside its range."""
    with opened(path) as groups:
        places = {
            f"{group}/{name}".lstrip("/"): (group, str(name))
            for group, dataset in groups.items()
            for name in dataset.data_vars
        }
        title = _chosen(groups, places, variable)
        group, name = places[title]
        raw = groups[group][name].variable
        limits.check_shape(quoted(name), raw.shape)
        limits.check_array(quoted(name), raw.shape)
        limits.check_memory(quoted(name), raw.shape)
        if len(set(raw.dims)) < raw.ndim:
            raise ValueError(f"{quoted(name)} has one dimension twice: give each its own name")
        check_stored(path, [title])
        axes = [_coordinate(groups, group, dim) for dim in raw.dims]
        with parsing(KIND):
            values, valid = _decoded(raw.load())
        found = [_labels(axis, n) for axis, n in zip(axes, raw.shape)]
        known = _features(groups[group], raw)
    values = arrays.dense(quoted(name), values, unlisted)
    details = {
        "file": File(NetcdfForm(path, group, name), tuple(own for own in places if own != title)),
        "calendars": {k: own for k, (_, own) in enumerate(found) if own},
        "features": known,
        "valid": valid,
    }
    labels = tuple(own for own, _ in found)
    return TensorData(values, tuple(map(str, raw.dims)), labels, name, _details=details)


def _features(dataset: xarray.Dataset, raw: xarray.Variable) -> dict[int, Any]:
    """The further coordinates of each dimension, as those of a ``DataArray`` give them."""
    listed = " ".join(str(own.attrs.get("coordinates", "")) for own in (raw, dataset)).split()
    names = [name for name in listed if name in dataset and set(dataset[name].dims) & set(raw.dims)]
    names = [name for name in names if dataset[name].ndim == 1 + (dataset[name].dtype == "S1")]
    with parsing(KIND), warnings.catch_warnings(action="ignore"):
        plain = xarray.Dataset({name: dataset[name].variable for name in names})
        coords = xarray.decode_cf(plain, decode_timedelta=False, decode_coords=False).variables
        cells = np.broadcast_to(0, raw.shape)
        return dict(intake.labels_of(xarray.DataArray(cells, dict(coords), raw.dims)).features)


def is_classic(path: Path) -> bool:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":
        raise ValueError("the CDF-5 format is not read: convert it with nccopy -k nc4")
    return magic.startswith(b"CDF")


@contextlib.contextmanager
def opened(path: Path) -> Iterator[dict[str, Any]]:
    """Yield each group by its path, with "" for the root. Nothing in them is decoded or loaded."""
    options = dict[str, Any](engine="scipy")
    groups, found = [""], {}
    if not is_classic(path):
        require("h5netcdf", "netcdf")
        groups, options = _groups(path), {"engine": "h5netcdf", "phony_dims": "sort"}
    with contextlib.ExitStack() as stack:
        for group in groups:
            with parsing(KIND):
                own: dict[str, Any] = options | ({"group": group} if group else {})
                found[group] = stack.enter_context(
                    xarray.open_dataset(path, decode_cf=False, **own)
                )
        yield found


def _groups(path: Path) -> list[str]:
    """Refuse links to other files, and coordinates that the file cannot back."""
    h5py = require("h5py", "netcdf")
    with parsing(KIND):
        root = h5py.File(path, "r")
    with root:
        groups, seen = [root], set()
        for group in groups:
            for name in group:
                node = group[name] if hdf5.is_own(group, name, h5py) else None
                is_dataset = isinstance(node, h5py.Dataset)
                if node is None or node.id in seen or (is_dataset and hdf5.is_elsewhere(node)):
                    raise ValueError(f"{quoted(name)} is a link, and links are not followed")
                if isinstance(node, h5py.Group):
                    seen.add(node.id)
                    groups.append(node)
                elif is_dataset and node.ndim == 1:
                    hdf5.check_stored(quoted(name), node, path.stat().st_size)
        return [group.name.strip("/") for group in groups]


def check_stored(path: Path, names: list[str]) -> None:
    """Refuse variables whose sizes the file cannot back."""
    if not is_classic(path):
        with require("h5py", "netcdf").File(path, "r") as root:
            for name in filter(root.__contains__, names):
                hdf5.check_stored(quoted(name), root[name], path.stat().st_size)


def _chosen(groups: dict[str, Any], places: dict[str, tuple[str, str]], wanted: str | None) -> str:
    """Variables that describe another, and those in groups, come second."""
    variables = {}
    for title, (group, name) in places.items():
        array, attrs = groups[group][name], [own.attrs for own in groups[group].variables.values()]
        referred = {
            word for own in attrs for key in _REFERENCES for word in str(own.get(key, "")).split()
        }
        if name not in referred or wanted in (name, title):
            is_real = array.dtype.kind in "biuf"
            variables[title] = Variable(
                array.shape, array.dtype.name, is_real, is_nested=bool(group)
            )
    named = [title for title, (_, name) in places.items() if name == wanted]
    return choose(variables, named[0] if len(named) == 1 else wanted)


def _decoded(raw: Any) -> tuple[np.ndarray, Bounds]:
    """The values and their valid range. xarray leaves that range, and unwritten cells, to us."""
    attrs = raw.attrs

    def unpacked(array: Any, own: dict[str, Any]) -> np.ndarray:
        plain = xarray.Dataset({"values": (raw.dims[: np.ndim(array)], array, own)})
        return xarray.decode_cf(
            plain, decode_times=False, decode_coords=False, decode_timedelta=False
        )["values"].values

    values = unpacked(raw.values, attrs).astype(float)
    if (code := _UNWRITTEN.get(raw.dtype.str[1:])) and (
        raw.dtype.kind == "f" or "_FillValue" not in attrs
    ):
        values[raw.values == code] = np.nan
    ends = list(
        np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")]))
    )
    if len(ends) != 2 or any(isinstance(end, str | bytes) for end in ends):
        return values, (None, None)
    packing = {
        key: attrs[key] for key in ("scale_factor", "add_offset", "_Unsigned") if key in attrs
    }
    for side, end in enumerate(ends):
        # A range of whole numbers is in the packed units, and so is any of packed floats.
        if end is not None and (np.asarray(end).dtype.kind in "iu" or raw.dtype.kind == "f"):
            with np.errstate(over="ignore"):
                narrow = np.asarray(end).astype(raw.dtype)
            is_whole = raw.dtype.kind == "f" or narrow == end or "_Unsigned" in attrs
            ends[side] = unpacked(narrow if is_whole else end, packing)
    low, high = (
        None if end is None else float(end)
        for end in ends[:: -1 if attrs.get("scale_factor", 1) < 0 else 1]
    )
    values[
        (values < (-np.inf if low is None else low)) | (values > (np.inf if high is None else high))
    ] = np.nan
    return values, (low, high)


def _coordinate(groups: dict[str, Any], group: str, dim: str) -> Any:
    """A dimension's variable, which may stand in a group above."""
    while dim not in groups[group].variables and group:
        group = group.rpartition("/")[0]
    axis = groups[group].variables.get(dim)
    return axis if axis is not None and axis.dims[:1] == (dim,) else None


def _labels(axis: Any, length: int) -> tuple[Labels, tuple[str, str] | None]:
    """The labels; and for dates of an unusual calendar, their units and that calendar."""
    if axis is None or len(axis) != length or (axis.ndim > 1 and axis.dtype != "S1"):
        return range(length), None
    plain = xarray.Dataset({"labels": axis.to_base_variable()})
    with parsing(KIND):
        values = xarray.decode_cf(plain, decode_times=False, decode_timedelta=False)[
            "labels"
        ].values
    with contextlib.suppress(ValueError, OverflowError, ImportError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a calendar that needs cftime keeps its numbers without
        values = xarray.decode_cf(plain, decode_timedelta=False)["labels"].values
    calendar = str(axis.attrs.get("calendar", "standard"))
    is_unusual = calendar.lower() not in _STANDARD_CALENDARS and hasattr(values[0], "calendar")
    labels = map(as_text, values.astype("M8[us]").tolist() if values.dtype.kind == "M" else values)
    return tuple(labels), (str(axis.attrs["units"]), calendar) if is_unusual else None
