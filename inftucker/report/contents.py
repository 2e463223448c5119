"""What was read: the modes, and the range of the values."""

import numpy as np

from inftucker.plot import _canvas, _places
from inftucker.plot._block import class_names, class_numbers, has_one_set_of_classes
from inftucker.plot._census import Census
from inftucker.report.markup import Markup, joined, note, number, share, table
from inftucker.results import Results

_MOST_ROWS = 30


def section(model: Results, census: Census | None) -> Markup:
    rows = [_mode(model, census, k) for k in range(len(model.shape_))]
    modes = table(["mode", "labels", "taken as", "entities", "with no data"], rows, 3)
    if census is None:
        return joined([modes, note("The data stayed on the cluster, so this page shows none.")])
    describe = _classes if has_one_set_of_classes(model) else _ranges
    parts = [modes, (_variables if model._state.labels.has_classes else describe)(model, census)]
    if "censored" in census.extras:
        count = np.count_nonzero(census.extras["censored"])
        parts.append(note(f"{count:,} of the values are censored, and count here as their limits."))
    if n_zeros := census.data.n_zeros:
        parts.append(note(f"These are the listed cells. The other {n_zeros:,} count as zeros."))
    return joined(parts)


def _mode(model: Results, census: Census | None, k: int) -> list[str]:
    fitted, length = model._state, model.shape_[k]
    order = _places.in_order(fitted, k, np.arange(length))
    names = _canvas.texts(fitted.labels, k, order if length <= 4 else order[[0, 1, -1]])
    if length > 4:
        names.insert(2, "…")
    roles = ["ordered"] * (k in model.ordered_) + ["a scale for each"] * (k == model.scale_)
    roles += ["with features"] * bool(model.length_scales_[k].size and k not in model.ordered_)
    n_empty = "–"
    if census is not None:
        size = float(census.data.size // length)
        gaps = census.gaps(np.bincount(census.marked[:, k], minlength=length), size)
        n_empty = f"{np.count_nonzero(gaps == size):,}"
    name = fitted.labels.mode_names[k]
    return [name, ", ".join(names), ", ".join(roles) or "unordered", f"{length:,}", n_empty]


def _ranges(model: Results, census: Census) -> Markup:
    labels, header = model._state.labels, ["values", "least", "median", "most"]
    if census.units is None or model.shape_[census.units.mode] > _MOST_ROWS:
        return table(["", *header], [[labels.value_name or "all", *_range(census.values)]])
    k = census.units.mode
    names = _canvas.texts(labels, k, np.arange(model.shape_[k]))
    rows = [
        [name, *_range(census.values[census.indices[:, k] == i])] for i, name in enumerate(names)
    ]
    return table([labels.mode_names[k], *header], rows)


def _variables(model: Results, census: Census) -> Markup:
    """Each variable of a mixed table: its kind, and its range or the shares of its classes."""
    labels, rows = model._state.labels, []
    assert labels.kinds is not None
    for j, (name, own) in enumerate(labels.variables.items()):
        values = census.values[census.indices[:, labels.kinds.mode] == j]
        count, least, median, most = _range(values)
        shares = (np.mean(values == level) if len(values) else 0 for level in own.levels)
        classes = ", ".join(f"{label} ({share(part)})" for label, part in zip(own.classes, shares))
        rows.append([str(name), own.kind, classes or f"{least} to {most}, median {median}", count])
    return table(["variable", "kind", "holds", "values"], rows, 3)


def _range(values: np.ndarray) -> list[str]:
    if not len(values):
        return ["0", "–", "–", "–"]
    ends = np.quantile(values, [0, 0.5, 1])
    digits = [number(end) for end in ends]
    if len(set(digits)) < len(set(ends)):
        digits = [number(end, np.ptp(ends)) for end in ends]
    return [f"{len(values):,}", *digits]


def _classes(model: Results, census: Census) -> Markup:
    names = class_names(model) or [f"{level:g}" for level in model.classes_]
    if len(names) > _MOST_ROWS:
        return _ranges(model, census)
    counts = np.bincount(class_numbers(model, census.values), minlength=len(names))
    rows = [[name, f"{n:,}", share(n / max(counts.sum(), 1))] for name, n in zip(names, counts)]
    return table([model._state.labels.value_name or "value", "cells", "share"], rows)
