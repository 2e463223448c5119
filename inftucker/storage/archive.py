"""A fitted model as a JSON header and named arrays, and back. docs/saving.md has the format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.candidates.base import Arrays, Header, Posterior, require_shape
from inftucker.candidates.table import POSTERIORS
from inftucker.data.entries import Entries
from inftucker.data.observations import Observations
from inftucker.detect.order import Axis
from inftucker.ensemble.calibration import Calibration
from inftucker.ensemble.fitted import Fitted, Readout
from inftucker.ensemble.plan import Plan
from inftucker.ensemble.validation import Validation
from inftucker.io.features import Scaling
from inftucker.likelihoods import NoiseModel
from inftucker.likelihoods.scale import ROWS, Scale
from inftucker.storage import labels

FORMAT = "inftucker model"
VERSION = 2

_CHECKED_CELLS = ("indices", "values", "predicted", "ranks")


def pack(fitted: Fitted) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header's account of a fit, and its arrays. None holds Python objects."""
    plan, readout, check, data = fitted.plan, fitted.readout, fitted.validation, fitted.data
    header, arrays = labels.pack(fitted.labels)
    header |= {
        "likelihood": fitted.noise.name,
        "posterior": _pack_posterior(fitted.posterior, "posterior", arrays),
        "plan": vars(plan) | {"axes": {k: axis.source for k, axis in plan.axes.items()}},
        "shares": fitted.shares,
        "converged": bool(fitted.converged),
        "seed": fitted.seed,
        "warnings": fitted.warnings,
        "dof": readout.dof,
        "n_effective": float(readout.n_effective),
        "repeat_variance": float(readout.repeat_variance),
        "zero_weight": 0.0 if data is None else data.zero_weight,
        "validation": check and {k: v for k, v in vars(check).items() if k not in _CHECKED_CELLS},
    }
    groups: dict[str, Mapping[Any, Any]] = {
        "noise": {k: v for k, v in vars(fitted.noise).items() if k != "likelihood"},
        "scaling": dict(enumerate(fitted.scalings)),
        "coordinates": {k: axis.coordinates for k, axis in plan.axes.items()},
        "scale": {name: getattr(readout.scale, name) for name in ROWS},
        "validation": {name: getattr(check, name, None) for name in _CHECKED_CELLS},
    }
    if (calibration := readout.calibration) is not None:
        groups["calibration"] = vars(calibration) | {"entities": None}
        groups["calibration.entities"] = calibration.entities
    if data is not None:
        groups["data"] = dict(zip(("values", "indices"), data.cells)) | data.extras
    for prefix, group in groups.items():
        arrays |= {f"{prefix}.{k}": np.asarray(v) for k, v in group.items() if v is not None}
    return header, arrays | {"history": fitted.history}


def unpack(header: Header, arrays: Arrays, noise: NoiseModel) -> Fitted:
    """Return the fit that `pack` described, filling in the fresh `noise` model."""
    for name, array in _group(arrays, "noise").items():
        if not isinstance(getattr(noise, name, 0.0), float | np.ndarray):
            raise ValueError(f"noise.{name} is no part of a {noise.name} likelihood")
        setattr(noise, name, array if array.ndim else array.item())
    posterior = _unpack_posterior(header["posterior"], "posterior", arrays)
    shape = posterior.shape
    plan = _plan(header["plan"], arrays, shape)
    scale = Scale(plan.scale, *(arrays[f"scale.{name}"] for name in ROWS))
    require_shape(
        [1 if plan.scale is None else shape[plan.scale]], *_group(arrays, "scale").values()
    )
    about = header["repeat_variance"], header["dof"], header["n_effective"]
    check = header["validation"]
    return Fitted(
        posterior=posterior,
        readout=Readout(noise, scale, _calibration(_group(arrays, "calibration"), shape), *about),
        plan=plan,
        scalings=[Scaling(*arrays[f"scaling.{k}"]) for k in range(len(shape))],
        labels=labels.unpack(header, arrays),
        data=_observations(_group(arrays, "data"), header["zero_weight"], shape),
        history=arrays["history"],
        converged=header["converged"],
        seed=header["seed"],
        shares=header["shares"],
        validation=check and Validation(**check | _group(arrays, "validation")),
        warnings=tuple(header["warnings"]),
    )


def _group(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(prefix + "."): array
        for name, array in arrays.items()
        if name.startswith(prefix + ".")
    }


def _pack_posterior(posterior: Posterior, prefix: str, arrays: dict[str, np.ndarray]) -> Header:
    """Add its arrays, and those of its parts under their numbers; return its header."""
    header, own, parts = posterior.pack()
    arrays |= {f"{prefix}.{name}": array for name, array in own.items()}
    headers = [_pack_posterior(part, f"{prefix}/{i}", arrays) for i, part in enumerate(parts)]
    return {"kind": posterior.kind, "parts": headers, **header}


def _unpack_posterior(header: Header, prefix: str, arrays: Arrays) -> Posterior:
    parts = [_unpack_posterior(h, f"{prefix}/{i}", arrays) for i, h in enumerate(header["parts"])]
    own = _group(arrays, prefix)
    if not all(np.isfinite(array).all() for array in own.values()):
        raise ValueError("it holds numbers that are not finite")
    return POSTERIORS[header["kind"]].unpack(header, own, parts)


def _plan(header: Header, arrays: Arrays, shape: tuple[int, ...]) -> Plan:
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in header.items()}
    fields["bounds"] = tuple(map(tuple, header["bounds"]))
    fields["axes"] = {
        int(k): Axis(arrays[f"coordinates.{k}"], v) for k, v in header["axes"].items()
    }
    for k, axis in fields["axes"].items():
        require_shape([shape[k]], axis.coordinates)
    return Plan(**fields)


def _calibration(arrays: Arrays, shape: tuple[int, ...]) -> Calibration | None:
    if not arrays:
        return None
    entities = {int(k): terms for k, terms in _group(arrays, "entities").items()}
    for k, terms in entities.items():
        require_shape([shape[k]], terms)
    if "kinds" in arrays:
        require_shape(shape, arrays["kinds"])
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("it holds numbers that are not finite")
    return Calibration(arrays["knots"], arrays["curves"], entities, arrays.get("kinds"))


def _observations(arrays: Arrays, weight: float, shape: tuple[int, ...]) -> Observations | None:
    if not arrays:
        return None
    values, extras = arrays["values"], (arrays.get("variances"), arrays.get("censored"))
    require_shape(values.shape, *(array for array in extras if array is not None))
    if "indices" not in arrays:
        require_shape(shape, values)
        return Observations(shape, values, None, *extras)
    unlisted: Any = "zero" if weight else "missing"
    entries = Entries(
        arrays["indices"], values, shape, unlisted=unlisted, unlisted_weight=weight or 1.0
    )
    return Observations(shape, None, entries, *extras)
