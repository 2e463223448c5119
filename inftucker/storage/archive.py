"""A fitted model as a JSON header and named arrays, and back. docs/saving.md has the format."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.data.entries import Entries
from inftucker.data.features import Scaling
from inftucker.data.observations import Observations
from inftucker.engines.entries.posterior import EntriesPosterior
from inftucker.engines.grid.posterior import GridPosterior
from inftucker.fitted.record import Fitted
from inftucker.likelihoods import NoiseModel
from inftucker.prior.covariance import Covariance
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Draws, Parameters
from inftucker.prior.priors import TensorScale
from inftucker.storage import labels

FORMAT = "inftucker model"
VERSION = 1

Header = Mapping[str, Any]
Arrays = Mapping[str, np.ndarray]

_DRAW_PARTS = ("mean", "spreads", "deviates")


def pack(arguments: Mapping[str, Any], fitted: Fitted) -> dict[str, np.ndarray]:
    """Return the arrays of a model file. None holds Python objects."""
    label_header, label_arrays = labels.pack(fitted.labels)
    posterior, arrays = fitted.posterior, _arrays(fitted) | label_arrays
    header = {
        "format": FORMAT,
        "version": VERSION,
        "arrays": list(arrays),
        "arguments": {name: _plain_argument(name, value) for name, value in arguments.items()},
        "likelihood": fitted.noise.name,
        "engine": fitted.engine,
        "inference": fitted.inference,
        "converged": bool(fitted.converged),
        "seed": fitted.seed,
        "dof": fitted.scale and fitted.scale.dof,
        "n_effective": float(posterior.n_effective),
        "covariances": [[mode.covariance.name, mode.covariance.gamma] for mode in posterior.modes],
        "basis_sizes": getattr(posterior, "basis_sizes", None),
        "zero_weight": 0.0 if fitted.data is None else fitted.data.zero_weight,
        **label_header,
    }
    return {"header": np.array(json.dumps(header).encode())} | arrays


def _arrays(fitted: Fitted) -> dict[str, np.ndarray]:
    posterior, arrays = fitted.posterior, {"history": fitted.history}
    arrays |= {f"grid.{name}": array for name, array in posterior.arrays().items()}
    for name, value in vars(fitted.noise).items():
        if name != "likelihood":
            arrays[f"noise.{name}"] = np.asarray(value)
    for part in _DRAW_PARTS:
        for (kind, k), array in getattr(posterior.draws, part).items():
            arrays[f"{part}.{kind}" + ("" if k is None else f".{k}")] = np.asarray(array)
    for k in range(len(fitted.shape)):
        arrays[f"features.{k}"] = posterior.modes[k].features
        arrays[f"scaling.{k}"] = np.array(fitted.scalings[k])
    if fitted.data is not None:
        arrays["data.values"], indices = fitted.data.cells
        if indices is not None:
            arrays["data.indices"] = indices
    return arrays


def _plain_argument(name: str, value: Any) -> Any:
    if name == "dtype" and value is not None:
        return np.dtype(value).name
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain_argument(name, item) for item in value]
    return value if isinstance(value, str | int | float) else None  # a generator or a likelihood


def unpack(header: Header, arrays: Arrays, noise: NoiseModel) -> Fitted:
    """Return the fit that `pack` described, filling in the fresh `noise` model."""
    for name, array in _group(arrays, "noise").items():
        if hasattr(noise, name) and name not in ("offset", "parameters"):
            raise ValueError(f"noise.{name} is no part of a {noise.name} likelihood")
        setattr(noise, name, array if array.ndim else array.item())
    modes = [
        Mode(k, Covariance(*given), arrays[f"features.{k}"])
        for k, given in enumerate(header["covariances"])
    ]
    draws = Draws(*(_parameters(_group(arrays, part)) for part in _DRAW_PARTS))
    posterior: GridPosterior | EntriesPosterior = EntriesPosterior(modes, draws)
    if header["engine"] == "grid":
        posterior = GridPosterior(
            modes, header["basis_sizes"], draws, header["n_effective"], **_group(arrays, "grid")
        )
    return Fitted(
        posterior=posterior,
        noise=noise,
        scale=None if header["dof"] is None else TensorScale(header["dof"], header["n_effective"]),
        scalings=[Scaling(*arrays[f"scaling.{k}"]) for k in range(len(modes))],
        labels=labels.unpack(header, arrays),
        data=_observations(header, arrays, tuple(len(mode.features) for mode in modes)),
        inference=header["inference"],
        history=arrays["history"],
        converged=header["converged"],
        seed=header["seed"],
    )


def _group(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(prefix + "."): array
        for name, array in arrays.items()
        if name.startswith(prefix + ".")
    }


def _parameters(arrays: Arrays) -> Parameters:
    parameters: Parameters = {}
    for name, array in arrays.items():
        kind, _, mode = name.partition(".")
        parameters[kind, int(mode) if mode else None] = array
    return parameters


def _observations(header: Header, arrays: Arrays, shape: tuple[int, ...]) -> Observations | None:
    if "data.values" not in arrays:
        return None
    if "data.indices" not in arrays:
        return Observations(shape, dense=arrays["data.values"])
    weight = header["zero_weight"]
    entries = Entries(
        arrays["data.indices"],
        arrays["data.values"],
        shape,
        unlisted="zero" if weight else "missing",
        unlisted_weight=weight or 1.0,
    )
    return Observations(shape, entries=entries)
