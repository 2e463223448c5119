"""Axes, and users' labels on them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.data.extras import require
from inftucker.data.labels import Labels

if TYPE_CHECKING:
    from matplotlib.axis import Axis

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$5 to $10" is no formula
_LONGEST_LABEL = 26
_MOST_TICKS = 20


def axes(ax: Any, size: tuple[float, float]) -> Any:
    """Return `ax`, or the axes of a new figure."""
    return new_axes(1, size) if ax is None else ax


def new_axes(count: int, size: tuple[float, float]) -> Any:
    """Return a row of axes in a new figure, `size` inches large."""
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(1, count, figsize=size, layout="constrained")[1]


def spaced(length: int, most: int) -> np.ndarray:
    """Return all positions below `length`, or `most` of them evenly spaced."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.int64)


def texts(labels: Labels, mode: int, rows: np.ndarray) -> list[str]:
    """Return the labels of some entities of a mode, each as one short line."""
    entities = labels.entities[mode]
    if entities is None:
        return [str(row) for row in rows]
    if labels.time_zones[mode] is not None:
        chosen = labels.index(mode)[rows].tz_localize(None).to_numpy()
    else:
        chosen = entities[rows]
    if chosen.dtype.kind == "M":
        chosen = np.char.replace(np.datetime_as_string(chosen, "auto"), "T", " ")
    elif chosen.dtype.kind == "m":
        chosen = chosen.astype("m8[us]").astype(object)
    return [_short(f"{x:.8g}" if isinstance(x, float) else str(x)) for x in chosen]


def _short(text: str) -> str:
    text, half = " ".join(text.split()), _LONGEST_LABEL // 2
    # Long labels more often differ at their ends than in the middle.
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def title(labels: Labels, mode: int, shown: int, length: int) -> str:
    """Return a mode's name, and how much of it is drawn if not all."""
    return labels.mode_names[mode] + (f" ({shown:,} of {length:,})" if shown < length else "")


def name_entities(axis: "Axis", labels: Labels, mode: int, rows: np.ndarray, length: int) -> None:
    """Label an image's axis, whose pixels are the entities `rows`, as densely as is legible."""
    places = np.arange(0, len(rows), -(-len(rows) // _MOST_TICKS))
    names = texts(labels, mode, rows[places])
    style = {"fontsize": "small" if len(places) <= 16 else "x-small", **AS_TEXT}
    if getattr(axis, "axis_name", "") == "x" and len(names) * (max(map(len, names)) + 1) > 36:
        style |= {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(places, names, **style)
    axis.set_label_text(title(labels, mode, len(rows), length), **AS_TEXT)
