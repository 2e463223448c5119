"""A fit, in a dozen plain lines."""

import math

import numpy as np

from inftucker.ensemble.fitted import Fitted
from inftucker.model.cautions import entity_names, mode_name

_ENGINES = {
    "grid": "the grid engine",
    "folded": "the grid engine, with the long mode folded into cycle and phase",
    "classes": "the grid engine, with a mode over the classes",
    "entries": "the entries engine",
    "stationary": "the stationary engine",
}
_SOURCES = {"positions": "position", "labels": "its labels", "features": "its feature"}
_WARPS = {"sqrt": "a square root", "log": "a logarithm"}


def summary(fitted: Fitted) -> str:
    """Return what was fitted, what was chosen and why, and how well it did."""
    reasons = fitted.plan.reasons
    steps = f"{len(fitted.history)} steps, {'converged' if fitted.converged else 'not converged'}"
    lines = [
        ("Data", _data(fitted), ""),
        ("Units", _units(fitted), reasons.get("scale")),
        ("Warp", _warps(fitted), reasons.get("warp")),
        ("Bounds", _bounds(fitted), reasons.get("bounds")),
        ("Order", _order(fitted), reasons.get("ordered")),
        ("Engine", _engines(fitted), reasons.get("engine")),
        (
            "Model",
            f"{fitted.noise.name} likelihood, {fitted.plan.inference} inference; {steps}",
            "",
        ),
        *_check(fitted),
        *(("Warning", warning, "") for warning in fitted.warnings),
    ]
    return "\n".join(
        f"{name + ':':<12}{text}{f', as {why}' if why else ''}" for name, text, why in lines
    )


def _data(fitted: Fitted) -> str:
    labels, plan, data = fitted.labels, fitted.plan, fitted.data
    names = [n if n.isprintable() else repr(n) for n in labels.mode_names]
    text = " x ".join(
        f"{n:,}" if name == f"mode {k}" else f"{name} ({n:,})"
        for k, (name, n) in enumerate(zip(names, fitted.shape))
    )
    if data is not None:
        count = data.n_listed
        rest = (
            "the other cells zeros" if data.zero_weight else f"for {math.prod(data.shape):,} cells"
        )
        text += f"; {count:,} values, {rest}"
        if data.censored is not None:
            text += f"; {np.count_nonzero(data.censored):,} censored"
        text += "; errors known" if data.variances is not None else ""
    if plan.shared:
        modes = " and ".join(mode_name(labels, k) for k in plan.shared)
        text += f"; {modes} are the same entities{', symmetric' if plan.symmetric else ''}"
    return text


def _units(fitted: Fitted) -> str:
    plan = fitted.plan
    if plan.scale is None:
        return "one for the whole tensor"
    each = "variable" if plan.has_variables else "entity"
    return f"a centre and unit for each {each} of {mode_name(fitted.labels, plan.scale)}"


def _for_whom(fitted: Fitted, flags: list[bool]) -> str:
    if all(flags) or fitted.plan.scale is None:
        return ""
    return " for " + entity_names(fitted.labels, fitted.plan.scale, np.flatnonzero(flags))


def _warps(fitted: Fitted) -> str:
    warps = fitted.plan.warps
    parts = [
        text + _for_whom(fitted, [w == name for w in warps])
        for name, text in _WARPS.items()
        if name in warps
    ]
    return "; ".join(parts) or "none"


def _bounds(fitted: Fitted) -> str:
    parts = []
    for pair in dict.fromkeys(fitted.plan.bounds):
        ends = [
            f"at {side} {end:g}" for side, end in zip(("least", "most"), pair) if end is not None
        ]
        if ends:
            parts.append(
                " and ".join(ends) + _for_whom(fitted, [b == pair for b in fitted.plan.bounds])
            )
    return "; ".join(parts) or "none"


def _order(fitted: Fitted) -> str:
    axes = fitted.plan.axes
    parts = [f"{mode_name(fitted.labels, k)} by {_SOURCES[axes[k].source]}" for k in sorted(axes)]
    return ", ".join(parts) or "no mode has one"


def _engines(fitted: Fitted) -> str:
    shares, plan = fitted.shares, fitted.plan
    along = " x ".join(mode_name(fitted.labels, k) for k in plan.long_modes)
    names = {
        name: _ENGINES.get(name, name) + (f" along {along}" if name == "stationary" else "")
        for name in (*plan.engines, *shares)
    }
    if len(shares) > 1:
        return "a blend of " + " and ".join(
            f"{share:.0%} {names[name]}" for name, share in shares.items()
        )
    losers = [names[name] for name in plan.engines if name not in shares]
    return names[next(iter(shares))] + "".join(f", which beat {name}" for name in losers)


def _check(fitted: Fitted) -> list[tuple[str, str, str | None]]:
    check = fitted.validation
    if check is None:
        return [("Self-check", "none", fitted.plan.reasons.get("validation"))]
    unit = " standard deviations of a variable" if fitted.plan.has_variables else ""
    beside = ", ".join(f"{name} {rmse:.3g}" for name, rmse in check.baselines.items())
    hidden = (
        f"{check.n_cells:,} cells in {check.n_gaps:,} gaps, hidden in the shapes of the real ones"
    )
    if not fitted.noise.has_baselines:
        return [
            ("Self-check", hidden, ""),
            ("Error", f"{check.rmse**2:.1%} got the wrong class", ""),
        ]
    lines: list[tuple[str, str, str | None]] = [
        ("Self-check", hidden, ""),
        ("Error", f"RMSE {check.rmse:.3g}{unit}; plain baselines: {beside}", ""),
    ]
    if fitted.noise.is_binary:
        return lines
    corrected = ", corrected by level, entity and kind of gap" if fitted.readout.calibration else ""
    return [*lines, ("Intervals", f"90% intervals covered {check.coverage:.0%}{corrected}", "")]
