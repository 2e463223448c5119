"""One slice of the tensor: as observed, as completed, and how uncertain."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.data import checks
from inftucker.ensemble.fitted import Fitted
from inftucker.io.extras import require
from inftucker.plot import _canvas, _places
from inftucker.plot._block import Block, class_names
from inftucker.plot._census import Census
from inftucker.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP_COLOUR = "0.88"
_CHARACTERS_PER_INCH = 10  # of a title


def completion(
    model: Results,
    at: _places.At | None = None,
    *,
    keep_observed: bool = True,
    max_entities: int = 200,
    ax: "Sequence[Axes] | np.ndarray | None" = None,
) -> np.ndarray:
    """Draw a slice as observed, with its gaps grey; as completed; and its standard deviations.

    Numbers and dates among the labels are drawn in their order. If the slice spans variables too
    unlike to share a colour scale, each is shown in its own standard deviations.

    Parameters
    ----------
    model : Results
    at : dict, optional
        From every mode but two, by number or name, to one of its entities, by label. An integer
        is a position, unless the mode's labels are numbers. By default, the slice along the first
        two modes, but for one of variables, that has the most of both data and gaps.
    keep_observed : bool
        Show measurements where there are any, as `impute` does. Otherwise, only predictions.
    max_entities : int
        Of a longer mode, this many are drawn: evenly spaced, or for `Entries` and tables, those
        with the most cells in the slice.
    ax : three matplotlib.axes.Axes, optional

    Returns
    -------
    array of three matplotlib.axes.Axes
    """
    census, modes = Census(model, "a picture of a slice"), range(len(model.shape_))
    fixed = telling_slice(census, modes) if at is None else _places.fixed(model._state, at, 2)
    return draw(model, census, fixed, keep_observed, checks.whole("max_entities", max_entities), ax)


def telling_slice(census: Census, modes: Sequence[int]) -> dict[int, int]:
    """Return a slice with data and gaps, along the first two `modes` that have one unit."""
    variables = None if census.units is None else census.units.mode
    return census.telling(sorted(modes, key=lambda k: k == variables)[2:])


def draw(
    model: Results, census: Census, fixed: dict[int, int], keep_observed: bool, most: int, ax: Any
) -> np.ndarray:
    """`completion`, at the positions `fixed`."""
    fitted, labels = model._state, model._state.labels
    block = Block(model, _drawn_entities(fitted, census, fixed, most))
    down, across = (k for k in range(len(block.rows)) if k not in fixed)
    observed, (mean, doubt), name = block.observed, block.moments(), labels.value_name or ""
    filled = block.filled(mean) if keep_observed else mean
    doubt_name = name
    if census.units is not None and census.units.mode not in fixed:
        centre, spread = census.units.of(block.cells)
        observed, mean, filled = ((part - centre) / spread for part in (observed, mean, filled))
        doubt_name = f"in each {_canvas.short(labels.mode_names[census.units.mode])}'s sd"
        doubt, name = doubt / spread, f"{doubt_name}, from its mean"

    axes = _canvas.new_axes(3, (12, 4.2)) if ax is None else np.ravel(np.array(ax, object))
    if len(axes) != 3:
        raise ValueError(f"ax has {len(axes)} axes: give three, as from plt.subplots(1, 3)")
    classes = class_names(model)
    scale = _real_scale(observed, mean) if classes is None else _class_scale(len(classes))
    inches = axes[0].get_window_extent().width / axes[0].figure.dpi
    where = _places.caption(fitted, fixed, max(int(_CHARACTERS_PER_INCH * inches), 12))
    panels = [
        (f"observed at\n{where}" if where else "observed", observed, scale),
        ("completed" if keep_observed else "predicted", filled, scale),
        (
            "chance of another class" if classes else "standard deviation",
            doubt,
            {"cmap": "magma_r"},
        ),
    ]
    for panel, (title, values, style) in zip(axes, panels):
        pixels = values.reshape(len(block.rows[down]), len(block.rows[across]))
        panel.imshow(pixels, aspect="auto", interpolation="nearest", **style)
        panel.set_title(title, fontsize="medium", **_canvas.AS_TEXT)
        panel.grid(False)
        for axis, k in ((panel.xaxis, across), (panel.yaxis, down)):
            _canvas.name_entities(axis, labels, k, block.rows[k], fitted.shape[k])
    for panel in axes[1:]:
        panel.tick_params(labelleft=False)
        panel.set_ylabel("")
    bar = _canvas.colour_bar(axes[1], axes[1].images[-1], name)
    _canvas.colour_bar(axes[2], axes[2].images[-1], "" if classes else doubt_name)
    if classes:
        bar.set_ticks(range(len(classes)), labels=classes, **_canvas.AS_TEXT)
    return axes


def _class_scale(count: int) -> dict[str, Any]:
    colors = require("matplotlib.colors", "plot")
    colours = colors.ListedColormap(_canvas.palette(count)).with_extremes(bad=_GAP_COLOUR)
    return {"cmap": colours, "norm": colors.Normalize(-0.5, count - 0.5)}


def _real_scale(observed: np.ndarray, mean: np.ndarray) -> dict[str, Any]:
    """Span the predictions and the measurements, but for outliers that would flatten the rest."""
    low, high = mean.min(), mean.max()
    known = observed[~np.isnan(observed)]
    if len(known):
        bulk = np.quantile(known, [0.05, 0.95])
        low, high = min(low, bulk[0]), max(high, bulk[1])
        reach = (high - low) / 2
        low, high = np.clip(
            [min(low, known.min()), max(high, known.max())], low - reach, high + reach
        )
    colours = require("matplotlib", "plot").colormaps["viridis"].with_extremes(bad=_GAP_COLOUR)
    return {"cmap": colours, "norm": require("matplotlib.colors", "plot").Normalize(low, high)}


def _drawn_entities(
    fitted: Fitted, census: Census, fixed: Mapping[int, int], most: int
) -> list[np.ndarray]:
    rows = [
        np.array([fixed[k]]) if k in fixed else _places.spaced(fitted, k, most)
        for k in range(len(fitted.shape))
    ]
    _, indices = census.data.cells
    if indices is None:
        return rows
    # An even selection from a sparse slice would show next to none of its cells.
    inside = indices[census.inside(indices, fixed)]
    for k, length in enumerate(fitted.shape):
        if k not in fixed and length > most:
            counts = np.bincount(inside[:, k], minlength=length).astype(float)
            counts[rows[k]] += 0.5  # ties go to the even selection
            rows[k] = np.sort(np.argsort(-counts, kind="stable")[:most])
            inside = inside[np.isin(inside[:, k], rows[k])]
    return rows
