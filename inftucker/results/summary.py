"""A fit, in plain sentences."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from inftucker.data.kinds import KINDS
from inftucker.data.support import Support
from inftucker.ensemble.fitted import Fitted
from inftucker.ensemble.validation import Validation
from inftucker.io.labels.record import Labels
from inftucker.io.messages import listing, quoted
from inftucker.training.cautions import entity_names

_ENGINES = {
    "grid": "the tensor process on the grid",
    "folded": "the tensor process with the long mode folded into cycle and phase",
    "classes": "the tensor process with a mode over the classes",
    "entries": "the tensor process on the entries",
    "stationary": "the stationary engine",
    "bilinear": "a bilinear model",
    "neighbours": "the entities' neighbours",
    "paths": "paths in the graph",
}
_SOURCES = {"positions": "position", "labels": "its labels", "features": "its feature"}
_WARPS = {"sqrt": "a square root", "log": "a logarithm"}
MAX_VARIABLES_SHOWN, MAX_NAMED = 30, 100
MIN_GAPS_TO_TRUST = 10
_INDENT = 12


def summary(fitted: Fitted) -> str:
    """Return what was fitted, what was chosen and why, and how well it did."""
    state = "converged" if fitted.converged else "not converged"
    noise = f"The {fitted.noise.name} likelihood"
    noise = "A likelihood for each variable" if fitted.labels.has_classes else noise
    model = f"{noise}, with {fitted.inference} inference"
    lines = [
        ("Data", _data(fitted)),
        *(("" if k else "Columns", line) for k, line in enumerate(roles(fitted.labels))),
        *_kinds(fitted),
        ("Units", _units(fitted)),
        ("Warp", _warps(fitted)),
        ("Bounds", _bounds(fitted)),
        *_supports(fitted),
        ("Order", _order(fitted)),
        ("Model", f"{model}: {len(fitted.history)} steps, {state}."),
        ("Fills", _winners(fitted)),
        *_rehearsal(fitted),
        *(("Warning", warning) for warning in fitted.warnings),
    ]
    return "\n".join(f"{name and name + ':':<{_INDENT}}{text}" for name, text in lines)


def _data(fitted: Fitted) -> str:
    labels, findings, data = fitted.labels, fitted.findings, fitted.data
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
    if findings.shared:
        modes = " and ".join(labels.mode_phrases[k] for k in findings.shared)
        text += f"; {modes} are the same entities{', symmetric' if findings.symmetric else ''}"
    return text


def roles(labels: Labels) -> list[str]:
    """Return a line for each role that a table's columns have, and for other found features."""
    groups: dict[str, list[str]] = {}
    for column, role, note in labels.roles:
        title = (
            f"features of {quoted(note)}" if role == "feature" else role + "s" * (role != "kept")
        )
        groups.setdefault(title, []).append(quoted(column) + f" {note}" * (role == "kept"))
    for k, table in labels.features.items() if not labels.roles else ():
        groups[f"features of {quoted(labels.mode_names[k])}"] = [*map(quoted, table)]
    titles = sorted(groups, key=lambda title: "lvfk".index(title[0]))
    return [f"{title}: {listing(groups[title], MAX_VARIABLES_SHOWN)}" for title in titles]


def _kinds(fitted: Fitted) -> list[tuple[str, str]]:
    labels, lines = fitted.labels, list[tuple[str, str]]()
    if labels.kinds and not labels.kinds.are("real").all():
        for kind in KINDS:
            if (flags := labels.kinds.are(kind)).any():
                names = entity_names(labels, labels.kinds.mode, np.flatnonzero(flags), MAX_NAMED)
                lines.append(("" if lines else "Kinds", f"{kind}: {names}"))
    return lines


def _numbers(fitted: Fitted, items: Sequence[Any], blank: Any) -> list[Any]:
    """Each variable's item, but `blank` for one that has classes."""
    kinds = fitted.readout.kinds
    return [blank if v.levels else x for x, v in zip(items, kinds.variables)] if kinds else [*items]


def _units(fitted: Fitted) -> str:
    units = fitted.units
    if units.mode is None:
        return "The whole tensor has one unit."
    each = "entity" if units.variables is None else "variable"
    text = (
        f"There is a centre and a unit for each {each} of {fitted.labels.mode_phrases[units.mode]}"
    )
    return f"{text}, as {units.reason}." if units.reason else f"{text}."


def _for_whom(fitted: Fitted, flags: list[bool]) -> str:
    if all(flags) or fitted.units.mode is None:
        return ""
    return " for " + entity_names(fitted.labels, fitted.units.mode, np.flatnonzero(flags))


def _warps(fitted: Fitted) -> str:
    warps = _numbers(fitted, fitted.units.warps, None)
    parts = [
        text + _for_whom(fitted, [w == name for w in warps])
        for name, text in _WARPS.items()
        if name in warps
    ]
    return f"To even out skewed values, the fit takes {'; '.join(parts)}." if parts else "None."


def _bounds(fitted: Fitted) -> str:
    parts, bounds = [], _numbers(fitted, fitted.units.bounds, (None, None))
    for pair in dict.fromkeys(bounds):
        ends = [
            f"at {side} {end:g}" for side, end in zip(("least", "most"), pair) if end is not None
        ]
        if ends:
            parts.append(" and ".join(ends) + _for_whom(fitted, [b == pair for b in bounds]))
    return f"Fills are {'; '.join(parts)}." if parts else "None."


def _supports(fitted: Fitted) -> list[tuple[str, str]]:
    supports, lines = fitted.readout.supports, []
    texts = [*map(str, supports.each)]
    for own in (own for own in dict.fromkeys(texts) if own != str(Support())):
        whose = np.flatnonzero([own == other for other in texts])
        is_of_all = supports.mode is None or len(whose) == len(supports.each)
        names = "all" if is_of_all else entity_names(fitted.labels, supports.mode or 0, whose)
        lines.append(f"{own}: {names}")
    return [("" if k else "Support", line) for k, line in enumerate(lines[:MAX_VARIABLES_SHOWN])]


def _order(fitted: Fitted) -> str:
    axes, names = fitted.findings.axes, fitted.labels.mode_phrases
    parts = [f"{names[k]} by {_SOURCES[axes[k].source]}" for k in sorted(axes)]
    return f"The fit orders {', '.join(parts)}." if parts else "No mode is treated as ordered."


def _winners(fitted: Fitted) -> str:
    check = fitted.validation
    weights = check.weights if check else {fitted.ensemble.members[0].name: 1.0}
    won = {_ENGINES.get(name, name): share for name, share in weights.items() if share >= 0.005}
    parts = [f"{share:.0%} from {name}" for name, share in won.items()]
    text = f"They come from {next(iter(won))}" if len(won) == 1 else f"They come {', '.join(parts)}"
    n_lost = len(weights) - len(won)
    others = "One other model was" if n_lost == 1 else f"{n_lost} other models were"
    lost = f" {others} tried, and did not help." if n_lost else ""
    return f"{text}.{lost}"


def _rehearsal(fitted: Fitted) -> list[tuple[str, str]]:
    check, notes = fitted.validation, fitted.notes
    if check is None:
        return [("Self-check", f"None, as {notes.get('unchecked', 'it is turned off')}.")]
    if check.ranking:
        mrr, hits, plain = *check.ranking.values(), check.baselines["popularity"]
        return [
            ("Self-check", "The fit hid some links, and ranked their heads and tails among all."),
            ("Ranking", f"{hits:.0%} came in the top ten. MRR {mrr:.3f}; popularity {plain:.3f}."),
        ]
    hidden = f"{check.n_cells:,} values in {check.n_gaps:,} gap{'s' * (check.n_gaps > 1)}"
    lines = [("Self-check", f"The fit hid {hidden} and predicted them: {notes['rehearsed']}.")]
    if not check.baselines:
        lines.append(("Error", f"{check.rmse**2:.1%} of them got the wrong class."))
    else:
        unit = "" if fitted.units.variables is None else " standard deviations of a variable"
        beside = ", and ".join(f"{name} {rmse:.3g}" for name, rmse in check.baselines.items())
        who = "They" if check.wrong_classes is None else "The numbers"
        lines.append(
            ("Error", f"{who} had RMSE {check.rmse:.3g}{unit}. Plain baselines: {beside}.")
        )
        if check.wrong_classes is not None:
            lines.append(("", f"Of the classes, {check.wrong_classes:.1%} were wrong."))
    if check.baselines and not fitted.noise.is_binary:
        text = f"On those values, the 90% intervals held {check.coverage:.0%}."
        few = " So few gaps give only a rough guide." * (check.n_gaps < MIN_GAPS_TO_TRUST)
        lines.append(("Intervals", text + few))
    lines += _variables(fitted, check)
    if notes.get("unrehearsed"):
        lines.append(
            ("Unchecked", f"The check does not speak for all gaps: {notes['unrehearsed']}.")
        )
    return lines


def _variables(fitted: Fitted, check: Validation) -> list[tuple[str, str]]:
    """A line for each variable, with its error in its own units."""
    variables = fitted.labels.variables
    lines = [
        f"{f'entity {name}' if isinstance(name, int) else repr(str(name))}: "
        + (
            f"{rmse**2:.0%} got the wrong class"
            if name in variables and variables[name].levels
            else f"RMSE {rmse:.3g}, and the intervals held {coverage:.0%}"
        )
        for name, (rmse, coverage) in (check.by_variable or {}).items()
    ]
    if (rest := len(lines) - MAX_VARIABLES_SHOWN) > 0:
        lines[MAX_VARIABLES_SHOWN:] = [f"and {rest:,} more, in validation_.by_variable"]
    return [("" if i else "Variables", line) for i, line in enumerate(lines)]
