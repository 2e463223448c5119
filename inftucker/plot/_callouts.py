"""Writing names beside the points of a scatter plot without overlaps."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.plot._canvas import AS_TEXT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAPS = (5, 14, 26, 42, 62, 86, 114)  # from a point to its name, in typographic points
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200])
_DOT = 3.0  # half the room that a marker takes


def far_apart(points: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` rows, each the farthest from the centre and the rows before it."""
    distances, chosen = np.sum((points - points.mean(axis=0)) ** 2, axis=1), []
    for _ in range(min(most, len(points))):
        chosen.append(row := int(distances.argmax()))
        distances = np.minimum(distances, np.sum((points - points[row]) ** 2, axis=1))
        distances[row] = -1
    return np.array(chosen, np.int64)


def write(ax: "Axes", points: np.ndarray, names: Sequence[str]) -> int:
    """Give each name the nearest free place, and return how many found one."""
    to_points = 72 / ax.figure.dpi
    _settle_layout(ax)
    spots = ax.transData.transform(points) * to_points
    room = _Room(ax.get_window_extent().get_points() * to_points, spots)
    n_written = 0
    for point, spot, name in zip(points, spots, names):
        anchor: dict[str, Any] = {"xy": point, "textcoords": "offset points", "in_layout": False}
        text = ax.annotate(
            name, xytext=(0, 0), ha="center", va="center", fontsize="small", **anchor, **AS_TEXT
        )
        place = room.take(spot, np.array(text.get_window_extent().size) * to_points / 2 + 0.75)
        if place is None:
            text.remove()
            continue
        centre, edge = place
        n_written += 1
        text.set_position(tuple(centre))
        if np.hypot(*edge) > _GAPS[0] + 1:
            line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.6, "shrinkA": 0}
            ax.annotate("", xytext=tuple(edge), arrowprops=line, **anchor)
    return n_written


def _settle_layout(ax: "Axes") -> None:
    figure: Any = ax.figure
    while figure.figure is not figure:  # out of any subfigures
        figure = figure.figure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    ax.apply_aspect()


class _Room:
    """The boxes that are taken within `corners`, each as a centre and half its size."""

    def __init__(self, corners: np.ndarray, spots: np.ndarray) -> None:
        self._corners = corners
        self._centres, self._halves = spots, np.full(spots.shape, _DOT)

    def take(self, spot: np.ndarray, half: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Reserve a box and a line to it. Return its centre and the line's end, from `spot`."""
        directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).round(6)
        # In a crowd, a line that crosses something is better than no name.
        for may_cross, gap in itertools.product((False, True), _GAPS):
            edges = gap * directions
            centres = spot + edges + np.sign(directions) * half
            lines = spot + directions[:, None] * np.arange(_GAPS[0], gap, 3)[:, None]
            is_free = ~self._meets(centres, half)
            if not may_cross:
                is_free &= ~self._meets(lines, 0).any(axis=1)
            is_free &= (centres - half >= self._corners[0]).all(axis=1)
            is_free &= (centres + half <= self._corners[1]).all(axis=1)
            if is_free.any():
                best = is_free.argmax()
                self._centres = np.vstack([self._centres, centres[best], lines[best]])
                self._halves = np.vstack([self._halves, half, np.ones_like(lines[best])])
                return centres[best] - spot, edges[best]
        return None

    def _meets(self, centres: np.ndarray, half: np.ndarray | float) -> np.ndarray:
        apart = np.abs(centres[..., None, :] - self._centres)
        return (apart < half + self._halves).all(axis=-1).any(axis=-1)
