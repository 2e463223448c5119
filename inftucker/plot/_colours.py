"""Colouring the points of a scatter plot, with a key to the colours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.ensemble.fitted import Fitted
from inftucker.io.extras import require
from inftucker.io.labels.matching import of_entities
from inftucker.io.labels.record import Labels
from inftucker.plot import _canvas, _places

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CATEGORIES = 20
_GREY = (0.8, 0.8, 0.8, 1.0)


@dataclass(frozen=True)
class Colouring:
    """One colour for all, or `each` entity's colour or number; and what draws the key."""

    one: Any = None
    each: np.ndarray | None = None
    explain: Callable[["Axes", Any], object] = lambda axes, dots: None

    def style(self, rows: np.ndarray) -> dict[str, Any]:
        """Return the arguments of `scatter` for some entities."""
        if self.each is None:
            return {"color": self.one}
        if self.each.ndim > 1:
            return {"c": self.each[rows]}
        colours = require("matplotlib", "plot").colormaps.get_cmap(None).with_extremes(bad=_GREY)
        return {"c": self.each[rows], "cmap": colours, "plotnonfinite": True}


def along(fitted: Fitted, mode: int) -> Colouring:
    """Colour an ordered mode's entities by their turn, and name some of them on the bar."""
    order = _places.in_order(fitted, mode, np.arange(fitted.shape[mode]))
    return _by_turn(np.argsort(order), lambda at: _canvas.texts(fitted.labels, mode, order[at]), "")


def given(color: Any, labels: Labels, mode: int, length: int) -> Colouring:
    """Read the `color` argument."""
    colors = require("matplotlib.colors", "plot")
    if not np.ndim(color) or (isinstance(color, tuple) and len(color) != length):
        if color is not None and not colors.is_color_like(color):
            raise ValueError(f"color={color!r} is no colour: give one, or an item per entity")
        return Colouring("C0" if color is None else color)
    color = of_entities(labels, mode, color, "color")
    if len(color) != length:
        raise ValueError(f"color has {len(color)} items: give one, or one for each of {length}")
    name = _canvas.short(str(getattr(color, "name", None) or ""))
    items, declared = np.asarray(color), getattr(getattr(color, "dtype", None), "categories", None)
    if declared is not None:
        return _by_category(items.tolist(), list(declared), name)
    if items.ndim == 1 and items.dtype.kind in "iuf":
        return Colouring(each=items, explain=lambda ax, dots: _canvas.colour_bar(ax, dots, name))
    if items.dtype.kind in "mM":
        times, turns = np.unique(items, return_inverse=True)
        return _by_turn(turns, lambda at: _canvas.spelled(times[at]), name)
    if items.ndim > 1 or all(map(colors.is_color_like, items.tolist())):
        return Colouring(each=colors.to_rgba_array(items))
    return _by_category(items.tolist(), [], name)


def _by_turn(turns: np.ndarray, names: Callable[[np.ndarray], list[str]], name: str) -> Colouring:
    def explain(axes: "Axes", dots: Any) -> None:
        at = _canvas.spaced(turns.max() + 1, 5)
        bar = _canvas.colour_bar(axes, dots, name)
        bar.set_ticks(at, labels=names(at), fontsize="small", **_canvas.AS_TEXT)

    return Colouring(each=turns, explain=explain)


def _by_category(items: list[Any], declared: list[Any], name: str) -> Colouring:
    texts = ["" if str(item) in ("nan", "None", "<NA>") else str(item) for item in items]
    distinct, numbers, counts = np.unique(texts, return_inverse=True, return_counts=True)
    common = [i for i in np.argsort(-counts, kind="stable") if distinct[i]][:_MOST_CATEGORIES]
    turn = {str(category): place for place, category in enumerate(declared)}
    shown = sorted(common, key=lambda i: (turn.get(str(distinct[i]), 0), i))
    colours = np.tile(_GREY, (len(distinct), 1))
    colours[shown] = _canvas.palette(len(shown))
    key = [(_canvas.short(distinct[i]), colours[i]) for i in shown]
    if len(shown) < len(distinct):
        key.append(("others" if np.count_nonzero(distinct) > len(shown) else "unknown", _GREY))

    def explain(axes: "Axes", dots: Any) -> None:
        line = require("matplotlib.lines", "plot").Line2D
        handles = [line([], [], marker="o", linestyle="", color=colour) for _, colour in key]
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "title": name or None}
        _canvas.legend(axes, handles, [text for text, _ in key], **place)

    return Colouring(each=colours[numbers], explain=explain)
