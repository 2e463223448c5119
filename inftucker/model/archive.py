"""A fitted model as a JSON header and named arrays, and back. docs/saving.md has the format."""

import datetime
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.covariance import Covariance
from inftucker.data.entries import Entries
from inftucker.data.features import Scaling
from inftucker.data.labels import Labels
from inftucker.data.observations import Observations
from inftucker.engines.entries.posterior import EntriesPosterior
from inftucker.engines.grid.posterior import GridPosterior
from inftucker.likelihoods import NoiseModel
from inftucker.model.fitted import Fitted
from inftucker.modes import Mode
from inftucker.parameters import Draws, Parameters
from inftucker.priors import TensorScale

FORMAT = "inftucker model"
VERSION = 1
_DRAW_PARTS = ("mean", "spreads", "deviates")


def pack(arguments: Mapping[str, Any], fitted: Fitted) -> dict[str, np.ndarray]:
    """Return the arrays of a model file. None holds Python objects."""
    posterior, labels, data = fitted.posterior, fitted.labels, fitted.data
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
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
        "mode_names": labels.mode_names,
        "container": labels.container,
        "value_name": labels.value_name,
        "time_zones": labels.time_zones,
        "mixed_labels": {},
    }
    arrays = {"history": fitted.history}
    arrays |= {f"grid.{name}": array for name, array in posterior.arrays().items()}
    arrays |= {
        f"noise.{name}": np.asarray(value)
        for name, value in vars(fitted.noise).items()
        if name != "likelihood"
    }
    for part in _DRAW_PARTS:
        for (kind, k), array in getattr(posterior.draws, part).items():
            arrays[f"{part}.{kind}" + ("" if k is None else f".{k}")] = np.asarray(array)
    for k, (mode, scaling, entities) in enumerate(
        zip(posterior.modes, fitted.scalings, labels.entities)
    ):
        arrays[f"features.{k}"], arrays[f"scaling.{k}"] = mode.features, np.array(scaling)
        if entities is not None and entities.dtype == object:
            header["mixed_labels"][k] = [_plain_label(label) for label in entities]
        elif entities is not None:
            arrays[f"labels.{k}"] = entities
    if data is not None:
        arrays["data.values"], indices = data.cells
        if indices is not None:
            arrays["data.indices"], header["zero_weight"] = indices, data.zero_weight
    return {"header": np.array(json.dumps(header))} | arrays


def unpack(
    header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], noise: NoiseModel
) -> Fitted:
    """Return the fit that `pack` described, filling in the fresh `noise` model."""
    for name, array in _group(arrays, "noise").items():
        if hasattr(type(noise), name) and name != "offset":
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
    mixed = {
        int(k): np.fromiter(map(_label, given), object)
        for k, given in header["mixed_labels"].items()
    }
    entities = tuple(mixed.get(k, arrays.get(f"labels.{k}")) for k in range(len(modes)))
    return Fitted(
        posterior=posterior,
        noise=noise,
        scale=None if header["dof"] is None else TensorScale(header["dof"], header["n_effective"]),
        scalings=[Scaling(*arrays[f"scaling.{k}"]) for k in range(len(modes))],
        labels=Labels(
            tuple(header["mode_names"]),
            entities,
            header["container"],
            header["value_name"],
            tuple(header["time_zones"]),
        ),
        data=_observations(header, arrays, tuple(len(mode.features) for mode in modes)),
        inference=header["inference"],
        history=arrays["history"],
        converged=header["converged"],
        seed=header["seed"],
    )


def _group(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {
        name.split(".", 1)[1]: array
        for name, array in arrays.items()
        if name.startswith(prefix + ".")
    }


def _parameters(arrays: Mapping[str, np.ndarray]) -> Parameters:
    parts = [name.partition(".") for name in arrays]
    return {
        (kind, int(k) if k else None): array for (kind, _, k), array in zip(parts, arrays.values())
    }


def _observations(
    header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], shape: tuple[int, ...]
) -> Observations | None:
    if "data.indices" not in arrays:
        return Observations(shape, dense=arrays["data.values"]) if "data.values" in arrays else None
    weight = header["zero_weight"]
    entries = Entries(
        arrays["data.indices"],
        arrays["data.values"],
        shape,
        unlisted="zero" if weight else "missing",
        unlisted_weight=weight or 1.0,
    )
    return Observations(shape, entries=entries)


def _plain_argument(name: str, value: Any) -> Any:
    if name == "dtype" and value is not None:
        return np.dtype(value).name
    if isinstance(value, list | tuple):
        return [_plain_argument(name, item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value if isinstance(value, str | int | float) else None  # not a generator or a class


_DATED = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}


def _plain_label(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_plain_label(part) for part in label]
    for name, kind in _DATED.items():
        if isinstance(label, kind):
            return {name: label.isoformat()}  # type: ignore[attr-defined]
    label = label.item() if isinstance(label, np.generic) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _label(plain: Any) -> Any:
    if isinstance(plain, dict):
        ((name, text),) = plain.items()
        return _DATED[name].fromisoformat(text)  # type: ignore[attr-defined]
    return tuple(map(_label, plain)) if isinstance(plain, list) else plain
