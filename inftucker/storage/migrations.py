"""Bringing the header and arrays of an older format up to the current one."""

import re
from typing import Any

import numpy as np

Contents = tuple[dict[str, Any], dict[str, np.ndarray]]


def migrated(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Contents:
    """Apply each version's step in turn."""
    for step in _STEPS[header["version"] - 1 :]:
        header, arrays = step(header, arrays)
    return header, arrays


def _from_version_1(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Contents:
    """Version 1 had one engine's posterior, one unit, no order and no self-check."""
    header, engine = dict(header), header["engine"]
    covariances = header.pop("covariances")
    header["posterior"] = {
        "kind": engine,
        "parts": [],
        "covariances": covariances,
        "places": [False] * len(covariances),
        "basis_sizes": header.pop("basis_sizes"),
        "is_even": False,
        "n_effective": header["n_effective"],
    }
    header["plan"] = {
        "engines": [engine],
        "inference": header.pop("inference"),
        "kernels": [name for name, _ in covariances],
        "bounds": [[None, None]],
        "axes": {},
        "reasons": {"validation": "the model was fitted by a release that had none"},
    }
    off = {"scale": None, "warp": None, "bounds": None, "validation": 0, "ordered": None}
    header |= {
        "version": 2,
        "arguments": header["arguments"] | off,
        "shares": {engine: 1.0},
        "warnings": [],
        "repeat_variance": 0.0,
        "validation": None,
    }
    moved = ("grid", "mean", "spreads", "deviates", "features")
    arrays = {("posterior." if k.split(".")[0] in moved else "") + k: v for k, v in arrays.items()}
    identity = {"power": 1.0, "knee": 1.0, "centre": 0.0, "unit": 1.0}
    identity |= {"low": -np.inf, "high": np.inf, "least": -np.inf, "most": np.inf}
    return header, arrays | {f"scale.{name}": np.array([value]) for name, value in identity.items()}


def _from_version_2(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Contents:
    """Version 2 had one posterior, which may blend two engines, and error bars by kind of gap."""
    header = dict(header)
    plan, shares = header.pop("plan"), header.pop("shares")
    reasons, check = plan["reasons"], header["validation"]
    units = {
        "mode": plan.get("scale"),
        "warps": plan.get("warps", [None]),
        "bounds": plan["bounds"],
    }
    kept = ("axes", "long_modes", "period", "shared", "symmetric")
    header |= {
        "version": 3,
        "members": [header.pop("posterior") | {"name": next(iter(shares))}],
        "error_bars": "binned" if "calibration.knots" in arrays else None,
        "census": None,
        "findings": {name: plan[name] for name in kept if name in plan}
        | {"units": units | {"reason": reasons.get("scale", "")}},
        "inference": plan["inference"],
        "kernels": plan["kernels"],
        "ties": [],
        "validation": check and check | {"weights": shares},
        "notes": {"rehearsed": "gaps in the shapes of the real ones"}
        if check
        else {"unchecked": reasons.get("validation", "it is turned off")},
    }
    names = {"posterior": "member/0", "calibration": "error_bars"}
    pattern = re.compile("^(posterior|calibration)")
    return header, {pattern.sub(lambda old: names[old[0]], k): v for k, v in arrays.items()}


def _from_version_3(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Contents:
    """Version 3 had no roles and no found features, and kept a table in another way."""
    header, arrays = header | {"version": 4}, dict(arrays)
    if "blocks" in header:
        blocks = [
            _block_from_version_3(own, f"block/{i}.", arrays)
            for i, own in enumerate(header["blocks"])
        ]
        return header | {"blocks": blocks}, arrays
    return _block_from_version_3(header, "", arrays), arrays


def _block_from_version_3(
    header: dict[str, Any], prefix: str, arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    """Return the new header, and add to the `arrays`."""
    notes = (
        re.fullmatch(r"""(['"])(.*)\1 (.*)""", own, re.DOTALL) for own in header.get("passed", ())
    )
    roles = {own[2]: [own[2], "kept", own[3]] for own in notes if own}
    if "frame" in header:
        frame, rows = header["frame"], arrays[prefix + "frame.rows"]
        values, extras, is_own, types = frame["fields"]
        fields = [values, not is_own, ".", types and [[name] for name in types]]
        header = header | {"frame": frame | {"fields": fields}}
        gaps = np.isnan(arrays[prefix + "data.values"]) | (
            arrays.get(prefix + "data.censored", 0) != 0
        )
        arrays[prefix + "frame.gaps"] = (
            gaps[rows[:, 0]]
            if gaps.ndim > 1
            else gaps[: len(rows) * len(values)].reshape(len(rows), -1)
        )
        if rows.shape[1] < len(header["mode_names"]):
            arrays[prefix + "frame.entities"] = np.arange(len(values))
        for k, part in enumerate(frame["parts"][frame["n_levels"] + 1 :]):
            role = "value" if k in values else "kept" if k in extras else "label"
            roles[str(part["name"])] = roles.get(
                str(part["name"]), [part["name"], role, "is not modelled" * (role == "kept")]
            )
    arrays[prefix + "left_out"] = np.zeros(0, int)
    header = header | {"supports": {"mode": None, "each": [[False, []]]}}
    return header | {"roles": [*roles.values()], "feature_names": {}, "found_features": {}}


_STEPS = [_from_version_1, _from_version_2, _from_version_3]
