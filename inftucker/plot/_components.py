"""Each mode's loadings, with their bands."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.analysis.components.result import Components
from inftucker.io.labels.coordinates import coordinates
from inftucker.plot import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 2000  # of a mode
_MIN_LINE = 6  # entities, for numbers as labels to suggest a line


def components(
    parts: Components | Mapping[Any, Components], *, ax: "Sequence[Axes] | np.ndarray | None" = None
) -> np.ndarray:
    """Draw the components in each mode: lines and bands along an order, else points and bars.

    Parameters
    ----------
    parts : what `InfTucker.components` returns
        Of coupled blocks, the samples are drawn once, and then each block's other modes.
    ax : a matplotlib.axes.Axes for each of those modes, optional

    Returns
    -------
    array of matplotlib.axes.Axes
    """
    drawn = panels(parts)
    given = _canvas.new_axes(len(drawn), (4.2 * len(drawn), 3.6)) if ax is None else ax
    axes = np.array(given, object).ravel()
    if len(axes) != len(drawn):
        raise ValueError(f"ax has {len(axes)} axes, and there are {len(drawn)} modes to draw")
    for number, (own, (title, block, mode)) in enumerate(zip(axes, drawn)):
        draw(own, block, mode, title, has_legend=not number)
    return axes


def panels(parts: Any) -> list[tuple[str, Components, int]]:
    """Return the title, the components and the mode of each picture."""
    if isinstance(parts, Components):
        return [("", parts, k) for k in range(len(parts.factors))]
    if not isinstance(parts, Mapping):
        raise ValueError(
            f"parts must be what model.components() returns, not {type(parts).__name__}"
        )
    first = next(iter(parts.values()))
    return [("", first, first.samples)] + [
        (str(name), own, k)
        for name, own in parts.items()
        for k, factor in enumerate(own.factors)
        if k != own.samples and len(factor) > 1
    ]


def draw(ax: Any, parts: Components, mode: int, title: str, has_legend: bool) -> None:
    """Draw one mode."""
    labels, length = parts._labels, len(parts.factors[mode])
    places, spelled = parts._coordinates[mode], coordinates(labels, mode)
    is_line = mode != parts.samples and spelled is not None and length >= _MIN_LINE
    is_line |= places is not None
    places = places if spelled is None else spelled.values
    order = (
        np.argsort(places, kind="stable") if is_line and places is not None else np.arange(length)
    )
    rows = order[_canvas.spaced(length, MAX_POINTS)]
    x = places[rows] if is_line and places is not None else np.arange(len(rows))
    # In a block that a component hardly touches, its loadings are those of noise.
    is_present = parts.explained > 0.005 * parts.explained.sum() if title else [True] * parts.rank
    handles, names = [], []
    for r, colour in enumerate(_canvas.palette(parts.rank)):
        centre, lower, upper = (
            np.asarray(own[mode])[rows, r] for own in (parts.factors, parts.lower, parts.upper)
        )
        if not is_present[r]:
            continue
        if is_line:
            handles += ax.plot(x, centre, color=colour, linewidth=1.3)
            ax.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0)
        else:
            beside, size = (
                x + 0.6 * ((r + 0.5) / parts.rank - 0.5),
                np.clip(30 / len(x) ** 0.5, 1.5, 5),
            )
            handles += ax.plot(beside, centre, "o", color=colour, markersize=size)
            ax.vlines(beside, lower, upper, color=colour, alpha=0.6, linewidth=size / 3)
        names.append(f"{r + 1} ({parts.explained[r]:.0%})")
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    if not is_line:
        _canvas.name_entities(ax.xaxis, labels, mode, rows, length, 12)
    elif spelled is not None and spelled.is_time:
        named = rows[_canvas.spaced(len(rows), 3)]
        ax.set_xticks(spelled.values[named], _canvas.texts(labels, mode, named), **_canvas.AS_TEXT)
    ax.set_xlabel(_canvas.title(labels, mode, len(rows), length), **_canvas.AS_TEXT)
    ax.set_ylabel("score" if mode == parts.samples else "loading")
    ax.set_title(_canvas.short(title), **_canvas.AS_TEXT)
    if has_legend or title:
        _canvas.legend(ax, handles, names, title="component")
