"""The gaps that last longer than a user wants filled."""

import datetime
import numbers
import re
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from inftucker.detect.order import Axis
from inftucker.ensemble.fitted import Fitted
from inftucker.io.labels.coordinates import coordinates, time_modes

NEARBY_STEPS = 9
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
_SECONDS |= {"d": 86400, "day": 86400, "w": 604800, "week": 604800}


def parsed(length: Any) -> tuple[float, bool]:
    """Return a length, and whether it is in seconds and not in steps."""
    if isinstance(length, datetime.timedelta | np.timedelta64):
        length = f"{np.timedelta64(length) / np.timedelta64(1, 's'):f}s"
    text = (
        f"{length:f}"
        if isinstance(length, numbers.Real) and not isinstance(length, bool)
        else length
    )
    match = isinstance(text, str) and re.fullmatch(
        r"(\d+\.?\d*) ?([a-z]*?)s?", text.strip().lower()
    )
    unit = match and (match[2] or "s" * text.strip().lower().endswith("s"))
    if not match or (unit and unit not in _SECONDS):
        raise ValueError(
            f"max_gap must be a number of steps, or a time such as '6h', not {length!r}"
        )
    return float(match[1]) * _SECONDS.get(str(unit), 1), bool(unit)


def flags(fitted: Fitted, length: Any) -> np.ndarray:
    """Return which cells lie in a run of gaps that is longer than `length`, along the time."""
    limit, is_in_seconds = parsed(length)
    modes, places, is_time = _time_axis(fitted)
    if is_in_seconds and not is_time:
        raise ValueError(
            f"max_gap={length!r} needs labels that are dates or times, and "
            f"{fitted.labels.mode_phrases[modes[0]]} has none: give a number of steps"
        )
    order, known = np.argsort(places, kind="stable"), fitted.measured("max_gap")
    gaps = np.moveaxis(np.isnan(known), modes, range(-len(modes), 0))
    shape, places = gaps.shape, places[order]
    gaps = gaps.reshape(-1, len(order))[:, order]
    # A logger may be set to another step, so each gap goes by the usual one around it.
    between = np.diff(places) if len(places) > 1 else np.ones(1)
    steps = median_filter(np.append(between, between[-1]), NEARBY_STEPS, mode="mirror")
    first, last = places[0] - steps[0], places[-1] + steps[-1]
    before = np.maximum.accumulate(np.where(gaps, first, places), axis=1)
    after = np.minimum.accumulate(np.where(gaps, last, places)[:, ::-1], axis=1)[:, ::-1]
    step = steps[np.minimum(np.searchsorted(places, (before + after) / 2), len(steps) - 1)]
    n_steps = np.round((after - before) / step) - 1
    is_long = gaps & (n_steps * (step if is_in_seconds else 1) > limit + 1e-9)
    return np.moveaxis(is_long[:, np.argsort(order)].reshape(shape), range(-len(modes), 0), modes)


def _step(places: np.ndarray) -> float:
    return (
        float(np.quantile(np.diff(np.sort(places)), 0.5, method="lower"))
        if len(places) > 1
        else 1.0
    )


def _time_axis(fitted: Fitted) -> tuple[list[int], np.ndarray, bool]:
    """The mode of time, or the two of days and hours; each moment's place; whether in seconds."""
    findings, shape = fitted.findings, fitted.shape
    modes = time_modes(fitted.labels, shape)
    if len(findings.long_modes) == 2 and set(modes) <= set(findings.long_modes):
        modes = list(findings.long_modes)
    modes = modes or sorted(findings.axes, key=shape.__getitem__)[-1:]
    if not modes:
        raise ValueError(
            "max_gap needs a mode of time: name it with ordered= (--ordered), and refit"
        )
    spelled = [coordinates(fitted.labels, k) for k in modes]
    axes = [
        findings.axes.get(k, Axis(np.arange(float(shape[k])), "positions")).coordinates
        if own is None
        else own.values
        for k, own in zip(modes, spelled)
    ]
    places = axes[0]
    if len(axes) == 2:
        shares = np.argsort(np.argsort(axes[1])) / len(axes[1])
        places = (places[:, None] + shares * _step(places)).ravel()
    return modes, places, bool(spelled[0] and spelled[0].is_time)
