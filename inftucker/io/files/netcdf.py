"""NetCDF files, through xarray: the classic formats with SciPy, and NetCDF-4 with h5netcdf."""

import contextlib
import importlib.util
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from inftucker.data.tensor_data import Labels, TensorData
from inftucker.io.extras import require
from inftucker.io.files import arrays, hdf5, limits
from inftucker.io.files.candidates import Variable, choose
from inftucker.io.files.forms import NetcdfForm
from inftucker.io.tables import dates, numerals
from inftucker.io.tables.columns import as_text, is_padded
from inftucker.io.tables.messages import parsing, quoted, unused

_KIND = "a NetCDF file"
_UNWRITTEN = np.float32(9.96921e36)  # the format's default fill value, in either width
_PACKED_RANGES = ("valid_range", "valid_min", "valid_max")
_MEANINGS = {
    "mean": "predicted mean",
    "std": "standard deviation of a new observation about the prediction",
    "observed": "1 where the input has a value",
    "censored": "-1 where the input has an upper limit, 1 where it has a lower one",
    "predicted": "most probable class",
    "probability": "probability of the most probable class",
}


def read_netcdf(
    path: Path, *, variable: str | None = None, unlisted: str | None = None
) -> TensorData:
    """Read one variable, unpacked and with its fill values as gaps."""
    xarray = require("xarray", "netcdf")
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":
        raise ValueError("the CDF-5 format is not read: convert it with nccopy -k nc4")
    is_classic = magic.startswith(b"CDF")
    options = {"engine": "scipy"} if is_classic else {"engine": "h5netcdf", "phony_dims": "sort"}
    if not is_classic:
        require("h5netcdf", "netcdf")
        _check_hdf5(path, variable)
    with parsing(_KIND):
        dataset = xarray.open_dataset(path, decode_times=False, decode_timedelta=False, **options)
    with dataset:
        bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
        variables = {
            str(name): Variable(array.shape, array.dtype.name, array.dtype.kind in "biuf")
            for name, array in dataset.data_vars.items()
            if name not in bounds
        }
        array = dataset[name := choose(variables, variable)]
        limits.check_shape(quoted(name), array.shape)
        limits.check_array(quoted(name), array.shape)
        limits.check_memory(quoted(name), array.shape)
        if len(set(array.dims)) < array.ndim:
            raise ValueError(f"{quoted(name)} has one dimension twice: give each its own name")
        large = [key for key in dataset.data_vars if dataset[key].size >= array.size]
        with parsing(_KIND):
            values, rest = array.values, dataset.drop_vars(large).load()
    values = arrays.dense(quoted(name), np.where(values == _UNWRITTEN, np.nan, values), unlisted)
    is_packed = {"scale_factor", "add_offset"} & array.encoding.keys()
    attrs = {k: v for k, v in array.attrs.items() if not (is_packed and k in _PACKED_RANGES)}
    labels = tuple(_labels(xarray, rest, dim, n) for dim, n in array.sizes.items())
    form = NetcdfForm(rest, attrs, is_classic)
    return TensorData(values, tuple(map(str, array.dims)), labels, name, _form=form)


def _check_hdf5(path: Path, wanted: str | None) -> None:
    """Refuse links to other files, and sizes that the file cannot back, before xarray reads."""
    h5py = require("h5py", "netcdf")
    with parsing(_KIND):
        root = h5py.File(path, "r")
    with root:
        groups, seen = [root], set()
        while groups:
            group = groups.pop()
            for name in group:
                node = group[name] if hdf5.is_own(group, name, h5py) else None
                is_dataset = isinstance(node, h5py.Dataset)
                if node is None or node.id in seen or (is_dataset and hdf5.is_elsewhere(node)):
                    raise ValueError(f"{quoted(name)} is a link, and links are not followed")
                if isinstance(node, h5py.Group):
                    seen.add(node.id)
                    groups.append(node)
        datasets = {name: node for name, node in root.items() if isinstance(node, h5py.Dataset)}
        for name, node in datasets.items():
            if wanted not in datasets or name == wanted or node.size < datasets[wanted].size:
                hdf5.check_stored(quoted(name), node, path.stat().st_size)


def _labels(xarray: Any, dataset: Any, dim: str, length: int) -> Labels:
    if dim not in dataset.coords or dataset[dim].dims != (dim,):
        return range(length)
    values = dataset[dim].values
    with contextlib.suppress(ValueError, OverflowError, ImportError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a calendar that needs cftime keeps its numbers without
        values = xarray.decode_cf(
            xarray.Dataset(coords={dim: dataset[dim].variable}), decode_timedelta=False
        )[dim].values
    return tuple(
        map(as_text, values.astype("M8[us]").tolist() if values.dtype.kind == "M" else values)
    )


def write_netcdf(
    file: BinaryIO, tensor: TensorData, results: Mapping[str, np.ndarray], cells: np.ndarray | None
) -> None:
    """Write the first result under the tensor's name, and each other as NAME_mean and so on."""
    xarray = require("xarray", "netcdf")
    form = tensor._form if isinstance(tensor._form, NetcdfForm) else None
    dims = [mode.replace("/", "_") for mode in tensor.modes]
    dataset = xarray.Dataset() if form is None else form.dataset.copy()
    for dim, labels in zip(dims, tensor.labels):
        if form is None and not isinstance(labels, range):
            dataset.coords[dim] = _typed(labels)
    if cells is not None:
        cell = unused("cell", [*dims, *dataset.variables])
        for dim, positions in zip(dims, cells.T):
            dataset.coords[f"{dim}_index"] = cell, positions
        dims = [cell]
    name, own = unused(tensor.name.replace("/", "_"), dims), {} if form is None else form.attrs
    for key, values in results.items():
        attrs = own if key == "filled" else {"long_name": _MEANINGS[key]}
        if key in ("mean", "std"):
            attrs |= {k: own[k] for k in ("units", "grid_mapping") if k in own}
        if tensor.classes and key in ("filled", "predicted"):
            values = np.array(tensor.classes)[values.astype(int)]
        values = values.astype(np.int8) if values.dtype == bool else values
        dataset[name if key == "filled" else f"{name}_{key}"] = dims, values, attrs
    for variable in dataset.coords.values():
        variable.encoding.setdefault("_FillValue", None)
    dataset.encoding["unlimited_dims"] = set(dataset.encoding.get("unlimited_dims", ())) & set(
        dataset.dims
    )
    is_small = dataset.nbytes < 2**31
    if (form and form.is_classic and is_small) or not importlib.util.find_spec("h5netcdf"):
        file.write(dataset.to_netcdf(engine="scipy"))
    else:
        dataset.to_netcdf(buffer := io.BytesIO(), engine="h5netcdf")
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
