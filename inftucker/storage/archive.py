"""A fitted model as a JSON header and named arrays, and back. docs/saving.md has the format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.candidates.base import Arrays, Header, require_shape
from inftucker.data.entries import Entries
from inftucker.data.observations import Observations
from inftucker.data.support import Support, Supports
from inftucker.detect.findings import Findings
from inftucker.detect.order import Axis
from inftucker.detect.places import Places
from inftucker.detect.units import Units
from inftucker.ensemble.fitted import Fitted
from inftucker.ensemble.readout import Readout
from inftucker.ensemble.totals import Tie
from inftucker.ensemble.validation import Validation
from inftucker.io.labels.features import Scaling
from inftucker.likelihoods import NoiseModel
from inftucker.likelihoods.scale import ROWS, Scale
from inftucker.storage import labels, members
from inftucker.storage.members import group

FORMAT = "inftucker model"
VERSION = 4

_CHECKED_CELLS = ("indices", "values", "predicted", "ranks")
_CHECKED_FIGURES = (
    *("rmse", "coverage", "baselines", "n_gaps"),
    *("weights", "unrehearsed", "wrong_classes", "ranking"),
)


def pack(fitted: Fitted) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header's account of a fit, and its arrays. None holds Python objects."""
    findings, readout, check, data = fitted.findings, fitted.readout, fitted.validation, fitted.data
    header, arrays = labels.pack(fitted.labels)
    about, own = members.pack(fitted.ensemble, readout.error_bars)
    axes = {k: axis.source for k, axis in findings.axes.items()}
    header |= about | {
        "likelihood": fitted.noise.name,
        "findings": vars(findings) | {"axes": axes, "units": vars(findings.units)},
        "inference": fitted.inference,
        "kernels": fitted.kernels,
        "converged": bool(fitted.converged),
        "seed": fitted.seed,
        "ties": fitted.ties,
        "supports": {"mode": readout.supports.mode, "each": readout.supports.each},
        "notes": fitted.notes,
        "warnings": fitted.warnings,
        "dof": readout.dof,
        "n_effective": float(readout.n_effective),
        "repeat_variance": float(readout.repeat_variance),
        "zero_weight": 0.0 if data is None else data.zero_weight,
        "validation": check and {name: getattr(check, name) for name in _CHECKED_FIGURES},
    }
    groups: dict[str, Mapping[Any, Any]] = {
        "noise": {k: v for k, v in vars(fitted.noise).items() if k != "likelihood"},
        "given_features": fitted.features,
        "scaling": dict(enumerate(fitted.scalings)),
        "coordinates": {k: axis.coordinates for k, axis in findings.axes.items()},
        "scale": {name: getattr(readout.scale, name) for name in ROWS},
        "validation": {name: getattr(check, name, None) for name in _CHECKED_CELLS},
    }
    if check is not None and check.by_variable is not None:
        arrays["by_variable"] = np.array(list(check.by_variable.values()))
    if data is not None:
        groups["data"] = dict(zip(("values", "indices"), data.cells)) | data.extras
    for prefix, named in groups.items():
        arrays |= {f"{prefix}.{k}": np.asarray(v) for k, v in named.items() if v is not None}
    return header, arrays | own | {"history": fitted.history, "left_out": fitted.left_out}


def unpack(header: Header, arrays: Arrays, noise: NoiseModel) -> Fitted:
    """Return the fit that `pack` described, filling in the fresh `noise` model."""
    for name, array in group(arrays, "noise").items():
        if not isinstance(getattr(noise, name, 0.0), float | np.ndarray):
            raise ValueError(f"noise.{name} is no part of a {noise.name} likelihood")
        setattr(noise, name, array if array.ndim else array.item())
    fitted = members.unpack_members(header, arrays, noise)
    shape, named = fitted[0].posterior.shape, labels.unpack(header, arrays)
    findings = _findings(header["findings"], arrays, shape)
    mode = findings.units.mode
    ensemble, bars = members.unpack(header, arrays, fitted, findings.axes, mode)
    scale = Scale(mode, *(arrays[f"scale.{name}"] for name in ROWS))
    require_shape([1 if mode is None else shape[mode]], *group(arrays, "scale").values())
    about = header["repeat_variance"], header["dof"], header["n_effective"]
    left_out, size = arrays["left_out"], np.size(arrays.get("data.values", ()))
    if left_out.dtype.kind != "i" or not ((left_out >= 0) & (left_out < size)).all():
        raise ValueError("left_out points outside its data")
    kinds = named.kinds if named.has_classes else None
    check = header["validation"] and header["validation"] | group(arrays, "validation")
    if "by_variable" in arrays:
        figures = map(tuple, arrays["by_variable"].tolist())
        check["by_variable"] = dict(zip(named.of_mode(mode, shape), figures))
    return Fitted(
        ensemble=ensemble,
        readout=Readout(noise, scale, bars, *about, kinds, _supports(header["supports"], shape)),
        findings=findings,
        scalings=[Scaling(*arrays[f"scaling.{k}"]) for k in range(len(shape))],
        labels=named,
        data=_observations(group(arrays, "data"), header["zero_weight"], shape),
        inference=header["inference"],
        kernels=tuple(header["kernels"]),
        history=arrays["history"],
        converged=header["converged"],
        seed=header["seed"],
        validation=check and Validation(**check),
        ties=[Tie(*tie) for tie in header["ties"]],
        notes=header["notes"],
        warnings=tuple(header["warnings"]),
        features={int(k): own for k, own in group(arrays, "given_features").items()},
        left_out=left_out,
    )


def _supports(header: Header, shape: tuple[int, ...]) -> Supports:
    each = (Support(is_whole, tuple(levels), *rest) for is_whole, levels, *rest in header["each"])
    found = Supports(header["mode"], tuple(each))
    require_shape([1 if found.mode is None else shape[found.mode]], np.empty(len(found.each)))
    return found


def _findings(header: Header, arrays: Arrays, shape: tuple[int, ...]) -> Findings:
    def with_tuples(fields: Header) -> dict[str, Any]:
        return {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}

    fields, units = with_tuples(header), with_tuples(header["units"])
    axes = {int(k): Axis(arrays[f"coordinates.{k}"], v) for k, v in header["axes"].items()}
    for k, axis in axes.items():
        require_shape([shape[k]], axis.coordinates)
    units["bounds"] = tuple(map(tuple, units["bounds"]))
    placed = header["placed"] if isinstance(header.get("placed"), dict) else {}
    fields["placed"] = {int(k): Places(*own) for k, own in placed.items()}
    fields |= {"axes": axes, "units": Units(**units)}
    return Findings(**fields)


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
