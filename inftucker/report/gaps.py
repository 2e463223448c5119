"""A map of the gaps: the share that is missing, along the main mode and down each other one."""

from typing import Any, NamedTuple

import numpy as np

from inftucker.io.extras import require
from inftucker.plot import _canvas, _places
from inftucker.plot._census import Census
from inftucker.report import pictures
from inftucker.report.markup import Markup, element, joined, note
from inftucker.results import Results

_MOST_PANELS = 3
_MOST_BINS = 400, 100  # across and down
_SPARSE = 0.02  # a share of cells so small that only a logarithmic scale shows it


class Bins(NamedTuple):
    """Neighbouring entities of a mode, taken together."""

    mode: int
    of_entity: np.ndarray
    firsts: np.ndarray  # the first entity of each

    @classmethod
    def of(cls, model: Results, mode: int, most: int) -> "Bins":
        length = model.shape_[mode]
        order, width = _places.in_order(model._state, mode, np.arange(length)), -(-length // most)
        return cls(mode, np.argsort(order) // width, order[::width])


def section(model: Results, census: Census) -> Markup:
    if not census.n_gaps:
        return element("p", "No cell is missing.")
    along = _places.main_mode(model._state, model.ordered_, model.scale_)
    others = sorted(set(range(len(census.shape))) - {along}, key=lambda k: -census.shape[k])
    across = Bins.of(model, along, _MOST_BINS[0])
    downs = [Bins.of(model, k, _MOST_BINS[1]) for k in sorted(others[:_MOST_PANELS])]
    axes = np.ravel(pictures.axes(12, 0.9 + 2.3 * len(downs), len(downs)))
    for ax, down in zip(axes, downs):
        _panel(ax, model, census, down, across)
    for ax in axes[:-1]:
        ax.tick_params(labelbottom=False)
        ax.set_xlabel("")
    text = "Each pixel is a share of all the cells that lie behind it, along the other modes."
    if any(len(bins.firsts) < len(bins.of_entity) for bins in [across, *downs]):
        text += " On a long mode, a pixel takes in several neighbouring entities."
    return joined([pictures.image(axes[0], "Map of the gaps"), note(text)])


def shares(census: Census, down: Bins, across: Bins) -> np.ndarray:
    """Return the share of the cells in each pixel that the census has `marked`."""
    shape = len(down.firsts), len(across.firsts)
    pixels = [bins.of_entity[census.marked[:, bins.mode]] for bins in (down, across)]
    counts = np.bincount(pixels[0] * shape[1] + pixels[1], minlength=shape[0] * shape[1])
    depth = float(census.data.size // (len(down.of_entity) * len(across.of_entity)))
    sizes = np.outer(np.bincount(down.of_entity), np.bincount(across.of_entity)) * depth
    return counts.reshape(shape) / sizes


def _panel(ax: Any, model: Results, census: Census, down: Bins, across: Bins) -> None:
    colors, pixels = require("matplotlib.colors", "plot"), shares(census, down, across)
    is_missing, norm = bool(census.data.zero_weight), colors.Normalize(0, 1)
    if 0 < len(census.marked) < _SPARSE * census.data.size:
        norm = colors.LogNorm(pixels[pixels > 0].min() / 3, pixels.max())
    elif not is_missing:
        is_missing, pixels = True, 1 - pixels
    colours = "Oranges" if is_missing else "Blues"
    image = ax.imshow(pixels, colours, norm, aspect="auto", interpolation="nearest")
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.015, 0, 0.015, 1)))
    bar.set_label("share missing" if is_missing else "share observed")
    n_across = 30 if len(across.firsts) <= 30 else 12
    for axis, bins, most in ((ax.xaxis, across, n_across), (ax.yaxis, down, 13)):
        count = len(bins.firsts)  # as the length too: no entity is left out
        _canvas.name_entities(axis, model._state.labels, bins.mode, bins.firsts, count, most)
