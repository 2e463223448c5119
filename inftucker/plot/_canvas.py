"""Axes, and users' labels on them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.io.extras import require
from inftucker.io.labels.record import Labels

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$5 to $10" is no formula
_LONGEST_LABEL = 26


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
        return spelled(labels.index(mode)[rows].tz_localize(None).to_numpy())
    return spelled(entities[rows])


def spelled(chosen: np.ndarray) -> list[str]:
    """Return labels of any type, each as one short line."""
    if chosen.dtype.kind == "M":
        chosen = np.char.replace(np.datetime_as_string(chosen, "auto"), "T", " ")
    elif chosen.dtype.kind == "m":
        chosen = chosen.astype("m8[us]").astype(object)
    return [short(f"{x:.8g}" if isinstance(x, float) else str(x)) for x in chosen]


def short(text: str) -> str:
    """Return a label as one line of bounded length."""
    text, half = " ".join(text.split()), _LONGEST_LABEL // 2
    # Long labels more often differ at their ends than in the middle.
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def title(labels: Labels, mode: int, shown: int, length: int) -> str:
    """Return a mode's name, and how much of it is drawn if not all."""
    name = short(labels.mode_names[mode])
    return f"{name} ({shown:,} of {length:,})" if shown < length else name


def legend(ax: "Axes", handles: Sequence["Artist"], names: Sequence[str], **style: Any) -> None:
    """Add a legend whose names stay text, also if they start with an underscore."""
    made = ax.legend(handles, ["x"] * len(names), frameon=False, fontsize="small", **style)
    for text, name in zip(made.get_texts(), names):
        text.set(text=name, **AS_TEXT)
    made.get_title().set(**AS_TEXT)


def colour_bar(ax: "Axes", image: Any, label: str, **style: Any) -> Any:
    """Add a colour bar to the right of `ax`, as tall as it is."""
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.045, 1)), **style)
    bar.set_label(label, **AS_TEXT)
    return bar


def palette(count: int) -> np.ndarray:
    """Return (count, 4) colours for unordered groups. Beyond 20 they repeat."""
    pairs = require("matplotlib", "plot").colormaps["tab20"](np.arange(20))
    return np.resize(np.concatenate([pairs[::2], pairs[1::2]]), (count, 4))


def name_entities(
    axis: "Axis", labels: Labels, mode: int, rows: np.ndarray, length: int, most: int = 20
) -> None:
    """Label an image's axis, whose pixels are the entities `rows`, as densely as is legible."""
    places = np.arange(0, len(rows), -(-len(rows) // most))
    names = texts(labels, mode, rows[places])
    style = {"fontsize": "small" if len(places) <= 16 else "x-small", **AS_TEXT}
    if getattr(axis, "axis_name", "") == "x" and len(names) * (max(map(len, names)) + 1) > 36:
        style |= {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(places, names, **style)
    axis.set_label_text(title(labels, mode, len(rows), length), **AS_TEXT)
