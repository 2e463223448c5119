"""Writing NetCDF files, through xarray. All that an input of this format holds comes back."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray

from inftucker.data.tensor_data import TensorData
from inftucker.io.extras import require
from inftucker.io.files import limits, netcdf
from inftucker.io.files.forms import NetcdfForm
from inftucker.io.labels.coordinates import calendar_numbers
from inftucker.io.messages import parsing, quoted, unused
from inftucker.io.tables import dates, numerals
from inftucker.io.tables.spellings import is_padded

_RANGES = ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_STALE = ("_FillValue", "missing_value", "actual_range", "dtype")
_STORAGE = ("zlib", "complevel", "shuffle", "fletcher32", "chunksizes")
_MEANINGS = {
    "mean": "predicted mean",
    "std": "standard deviation of a new observation about the prediction",
    "observed": "1 where the input has a value",
    "censored": "-1 where the input has an upper limit, 1 where it has a lower one",
    "predicted": "most probable class",
    "probability": "probability of the most probable class",
}


def write_netcdf(
    file: BinaryIO,
    tensor: TensorData,
    form: NetcdfForm | None,
    results: Mapping[str, np.ndarray],
    cells: np.ndarray | None,
) -> None:
    """Write the first result under the tensor's name, and each other as NAME_mean and so on."""
    groups = {"": _labelled(tensor)} if form is None else _kept(form, cells is None)
    dataset, own = groups[form.group if form else ""], {}
    dims, name = [mode.replace("/", "_") for mode in tensor.modes], tensor.name.replace("/", "_")
    if form is not None:
        own = dataset[name].attrs
        is_packed = any(key in own for key in _PACKING)
        own = {k: v for k, v in own.items() if k not in (*_PACKING, *_STALE, *_RANGES * is_packed)}
        own |= {
            key: np.asarray(own[key], float)
            for key in _RANGES
            if key in own and not isinstance(own[key], str)
        }
        del dataset[name]
    if cells is not None:
        cell = unused("cell", [*dims, *dataset.variables])
        for dim, positions in zip(dims, cells.T):
            dataset.coords[f"{dim}_index"] = cell, positions
        dims = [cell]
    name = unused(name, dims)
    for key, values in results.items():
        attrs = own if key == "filled" else {"long_name": _MEANINGS[key]}
        shared = ("grid_mapping", "coordinates") * (cells is None) + ("units",) * (
            key in ("mean", "std")
        )
        attrs = attrs | {k: own[k] for k in shared if k in own}
        if tensor.classes and key in ("filled", "predicted"):
            values = np.array([*tensor.classes, ""])[np.nan_to_num(values, nan=-1).astype(int)]
        values = values.astype(np.int8) if values.dtype == bool else values
        title = name if key == "filled" else unused(f"{name}_{key}", dataset.variables)
        dataset[title] = dims, values, attrs
    _save(file, groups, form is not None and netcdf.is_classic(form.path))


def _labelled(tensor: TensorData) -> Any:
    dataset, calendars = xarray.Dataset(), tensor._details["calendars"]
    for k, (mode, labels) in enumerate(zip(tensor.modes, tensor.labels)):
        dim = mode.replace("/", "_")
        if k in calendars and not isinstance(labels, range):
            attrs = dict(zip(("units", "calendar"), calendars[k]))
            dataset.coords[dim] = dim, calendar_numbers(labels, *calendars[k]), attrs
        elif not isinstance(labels, range):
            dataset.coords[dim] = _typed(labels)
    for variable in dataset.coords.values():
        variable.encoding["_FillValue"] = None
    return dataset


def _kept(form: NetcdfForm, is_whole: bool) -> dict[str, Any]:
    """The input's groups as they are stored. Unless the result `is_whole`, only small variables."""
    found = {}
    with netcdf.opened(form.path) as groups:
        size = groups[form.group][form.name].size
        for group, dataset in groups.items():
            for name in list(dataset.data_vars):
                if (group, name) == (form.group, form.name):
                    dataset[name] = (), 0, dataset[name].attrs
                elif (not is_whole and dataset[name].size >= size) or not _can_keep(
                    form.path, group, dataset[name]
                ):
                    del dataset[name]
            with parsing(netcdf.KIND):
                found[group] = dataset.load().copy()
            for own in (found[group], *found[group].variables.values()):
                own.attrs = {key: _as_utf8(value) for key, value in own.attrs.items()}
            for own in found[group].variables.values():
                own.encoding = {key: own.encoding[key] for key in _STORAGE if key in own.encoding}
                own.encoding |= {} if "_FillValue" in own.attrs else {"_FillValue": None}
    return found


def _can_keep(path: Path, group: str, array: Any) -> bool:
    try:
        limits.check_memory(quoted(array.name), array.shape)
        netcdf.check_stored(path, [f"{group}/{array.name}".lstrip("/")])
        if array.dtype.kind == "V":
            raise ValueError("it has a compound type")
    except (ValueError, MemoryError) as error:
        warnings.warn(f"the variable {quoted(array.name)} is not written: {error}", stacklevel=2)
        return False
    return True


def _as_utf8(value: Any) -> Any:
    """h5netcdf reads the text that C and Fortran write as ASCII, with escapes for the rest."""
    if not isinstance(value, str) or value.isascii():
        return value
    raw = value.encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _save(file: BinaryIO, groups: dict[str, Any], is_classic: bool) -> None:
    """A classic file stays so. netCDF4 writes it, as SciPy's writer spoils some.

    The libraries write to memory, since they can crash when a disk fills up.
    """

    def unlimited(dataset: Any) -> set[str]:
        return set(dataset.encoding.get("unlimited_dims", ())) & set(dataset.dims)

    root, backends = groups[""], xarray.backends
    if is_classic and root.nbytes < 2**31:
        target = require("netCDF4", "netcdf").Dataset(
            "draft", "w", format="NETCDF3_64BIT_OFFSET", memory=1
        )
        store: Any = backends.NetCDF4DataStore(target)
        root.dump_to_store(store, unlimited_dims=unlimited(root))
        file.write(target.close())
        return
    with require("h5netcdf", "netcdf").File(buffer := io.BytesIO(), "w") as target:
        for group, dataset in groups.items():
            store = backends.H5NetCDFStore(
                target.create_group(group) if group else target, mode="w"
            )
            dataset.dump_to_store(store, unlimited_dims=unlimited(dataset))
    file.write(buffer.getbuffer())


def _typed(labels: Any) -> np.ndarray:
    """Labels as the numbers or dates that they spell, if no two become equal."""
    if not any(is_padded(label) or len(label) > 15 for label in labels):
        numbers = numerals.spelled_numbers(labels)
        if numbers is not None and len(set(numbers)) == len(labels):
            return numbers
    found = dates.readings(labels)
    if len(found) == 1 and len(set(found[0])) == len(labels):
        return np.round(found[0] * 1000).astype("M8[ms]")
    return np.array(labels)
