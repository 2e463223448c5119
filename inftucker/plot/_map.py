"""Fills and their uncertainty over the places: of stations, or of a grid of longitudes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from inftucker.detect.places import Places
from inftucker.ensemble.fitted import Fitted
from inftucker.io.labels.coordinates import coordinates, latitudes
from inftucker.io.labels.features import titles
from inftucker.io.tables.names import suggests_longitude
from inftucker.plot import _canvas, _places
from inftucker.plot._block import Block, class_names
from inftucker.plot._census import Census
from inftucker.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SITES, _MOST_LINES = 20_000, 300


class Ground(NamedTuple):
    """The `modes` that make the places, and each entity's `east` and `north` with their `names`.

    With two modes, the first has `north` and the second `east`.
    """

    modes: tuple[int, ...]
    east: np.ndarray
    north: np.ndarray
    names: tuple[str, str]
    is_in_degrees: bool = True


def ground_of(fitted: Fitted) -> Ground | None:
    """Return a grid of latitudes and longitudes, or else a mode with two measured features."""
    labels, band = fitted.labels, latitudes(fitted.labels)
    for k, name in enumerate(labels.mode_names) if band else ():
        if band and suggests_longitude(name) and (found := coordinates(labels, k)):
            east = fitted.coordinates(k)
            names = name, labels.mode_names[band[0]]
            return Ground((band[0], k), found.values if east is None else east, band[1], names)
    placed = {k: own for k, x in fitted.features.items() if (own := Places.of(labels, k, x))}
    for k, own in sorted(placed.items(), key=lambda item: not item[1].on_sphere):
        x, y = own[1::-1] if own.on_sphere else own[:2]
        features = fitted.features[k]
        across, up = (titles(labels, k, features)[j] or f"feature {j}" for j in (x, y))
        return Ground((k,), features[:, x], features[:, y], (across, up), own.on_sphere)
    return None


def map(
    model: Results, at: _places.At | None = None, *, ax: "Sequence[Axes] | np.ndarray | None" = None
) -> np.ndarray:
    """Draw the data with their gaps filled over the places, and the fills' standard deviations.

    The places are a mode's features named latitude and longitude, or else its first two; or they
    are two modes so named. Stations that were measured have a ring.

    Parameters
    ----------
    model : InfTucker
    at : dict, optional
        From each of the other modes to one of its entities, as for `completion`. By default, the
        moment that has the most of both data and gaps.
    ax : two matplotlib.axes.Axes, optional

    Returns
    -------
    array of two matplotlib.axes.Axes
    """
    fitted, ground = model._state, ground_of(model._state)
    if ground is None or class_names(model) is not None:
        raise ValueError(
            "a map needs numbers at places: give a mode its latitude and longitude as features, "
            "or name two modes so"
        )
    others = [k for k in range(len(fitted.shape)) if k not in ground.modes]
    if at is None:
        fixed = Census(model, "a map").telling(others)
    elif sorted(fixed := _places.fixed(fitted, at, len(ground.modes))) != others:
        names = [fitted.labels.mode_names[k] for k in others]
        raise ValueError(f"at={at!r} fixes the places themselves: give one entity of {names} each")
    axes = _canvas.new_axes(2, (11, 4.6)) if ax is None else np.ravel(np.array(ax, object))
    if len(axes) != 2:
        raise ValueError(f"ax has {len(axes)} axes: give two, as from plt.subplots(1, 2)")
    most = _MOST_SITES if len(ground.modes) == 1 else _MOST_LINES
    rows = [
        np.array([fixed[k]]) if k in fixed else _canvas.spaced(n, most)
        for k, n in enumerate(fitted.shape)
    ]
    block = Block(model, rows)
    (mean, doubt), is_gap = block.moments(), np.isnan(block.observed) | (block.sides != 0)
    panels = [
        (_places.caption(fitted, fixed, 50) or "completed", block.filled(mean), "viridis"),
        ("standard deviation of the fills", np.where(is_gap, doubt, np.nan), "magma_r"),
    ]
    for panel, (title, values, colours) in zip(axes, panels):
        drawn = _drawn(panel, ground, block, values, is_gap, colours)
        _canvas.colour_bar(panel, drawn, fitted.labels.value_name or "")
        panel.set_title(title, fontsize="medium", **_canvas.AS_TEXT)
        panel.set_xlabel(ground.names[0], **_canvas.AS_TEXT)
        panel.set_ylabel(ground.names[1], **_canvas.AS_TEXT)
        if ground.is_in_degrees:
            panel.set_aspect(1 / max(np.cos(np.radians(ground.north.mean())), 0.2))
    return axes


def _drawn(
    ax: "Axes", ground: Ground, block: Block, values: np.ndarray, is_gap: np.ndarray, colours: str
) -> Any:
    rows, columns = (block.cells[:, ground.modes[j]] for j in (0, -1))
    east, north = ground.east[columns], ground.north[rows]
    if len(ground.modes) == 2:
        (x, across), (y, up) = (np.unique(own, return_inverse=True) for own in (east, north))
        pixels = np.full((len(y), len(x)), np.nan)
        pixels[up, across] = values
        return ax.pcolormesh(x, y, pixels, cmap=colours, rasterized=True)
    size, is_many = np.clip(3e4 / len(values), 4, 120), len(values) > 500
    dots = ax.scatter(east, north, size, values, cmap=colours, linewidths=0, rasterized=is_many)
    rings: dict[str, Any] = {"facecolors": "none", "edgecolors": "0.1", "linewidths": 0.8}
    ax.scatter(east[~is_gap], north[~is_gap], size, rasterized=is_many, **rings)
    return dots
