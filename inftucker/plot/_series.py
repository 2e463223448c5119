"""One fibre of the tensor, with its data, its fills and their band."""

from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.data import checks
from inftucker.ensemble.fitted import Fitted
from inftucker.io.extras import require
from inftucker.plot import _canvas, _places
from inftucker.plot._block import Block, class_names, has_intervals
from inftucker.plot._census import Census
from inftucker.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 100_000
_FILL_COLOUR = "C1"


def series(
    model: Results, at: _places.At | None = None, *, level: float = 0.9, ax: "Axes | None" = None
) -> "Axes":
    """Draw a fibre: its data, the fills of its gaps, and the interval for a new observation.

    Along an ordered mode the prediction is a line in a band, against the labels' numbers or
    dates. Along any other it is a bar per entity. Binary data get their probability, and
    unordered classes the most probable one, with no band. A censored value is a triangle at its
    limit.

    Parameters
    ----------
    model : Results
    at : dict, optional
        From every mode but one, by number or name, to one of its entities, as for `completion`.
        By default, the fibre along the longest ordered mode, or else the longest, that has the
        most of both data and gaps.
    level : float
        The probability of the interval.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted, census = model._state, Census(model, "a picture of a fibre")
    if at is None:
        along = _places.main_mode(fitted, model.ordered_, model.scale_)
        fixed = census.telling([k for k in range(len(fitted.shape)) if k != along])
    else:
        fixed = _places.fixed(fitted, at, 1)
        (along,) = set(range(len(fitted.shape))) - set(fixed)
    return draw(model, census, fixed, _places.spaced(fitted, along, _MOST_STEPS), level, ax)


def draw(
    model: Results, census: Census, fixed: dict[int, int], rows: np.ndarray, level: float, ax: Any
) -> "Axes":
    """`series`, at the positions `fixed`, for some ascending `rows` of the remaining mode."""
    fitted, modes = model._state, range(len(model.shape_))
    (along,) = set(modes) - set(fixed)
    block = Block(model, [rows if k == along else np.array([fixed[k]]) for k in modes])
    classes, name = class_names(model), fitted.labels.value_name or ""
    kinds, has_band = fitted.readout.kinds, has_intervals(model)
    own = kinds.variables[fixed[kinds.mode]] if kinds and kinds.mode in fixed else None
    has_band &= own is None or own.kind not in ("binary", "category")
    tail, predictive = (1 - checks.level(level)) / 2, model._predictive(block.cells)
    ends = [predictive.quantile(share) for share in (tail, 1 - tail)] if has_band else ()
    mean = block.moments()[0]
    curves = np.array([block.observed, block.filled(mean), mean, *ends])
    if census.units is not None and census.units.mode == along:
        centre, spread = census.units.of(block.cells)
        curves, name = (curves - centre) / spread, "each one's sd, from its mean"
    observed, filled, mean, *band = curves

    axes: Axes = _canvas.axes(ax, (9, 3.6))
    is_line = classes is None and _places.is_line(model, along)
    x = _lay_out(axes, fitted, along, block.rows[along])
    is_dense, is_exact = len(x) > 1000, ~np.isnan(observed) & (block.sides == 0)
    dots: dict[str, Any] = {"markersize": np.clip(40 / np.sqrt(len(x)), 1.5, 5)}
    dots |= {"rasterized": is_dense, "markeredgewidth": 0, "zorder": 3}
    key: dict[str, Any] = {}
    for kind, where, heights, marker, colour in (
        ("observed", is_exact, observed, "o", "0.15"),
        ("at most", block.sides < 0, observed, "v", "0.55"),
        ("at least", block.sides > 0, observed, "^", "0.55"),
        ("filled", ~is_exact, filled, "o", _FILL_COLOUR),
    ):
        if where.any():
            (key[kind],) = axes.plot(x[where], heights[where], marker, color=colour, **dots)
    if classes is None and (own is None or own.has_mean or has_band):
        style: dict[str, Any] = (
            {"linewidth": 0.5 if is_dense else 1.2} if is_line else {"marker": "_", "ls": ""}
        )
        (key["predicted" if has_band else "probability"],) = axes.plot(x, mean, color="C0", **style)
    elif classes is not None:
        axes.set_yticks(range(len(classes)), classes, **_canvas.AS_TEXT)
    if own is not None and own.levels:
        names = [_canvas.short(str(name)) for name in own.classes]
        axes.set_yticks(own.levels, names, **_canvas.AS_TEXT)
    if band:
        shade: dict[str, Any] = {"color": "C0", "alpha": 0.25, "rasterized": is_dense}
        key[f"{100 * level:g}% interval"] = (
            axes.fill_between(x, *band, linewidth=0, **shade)
            if is_line
            else axes.vlines(x, *band, linewidth=np.clip(200 / len(x), 0.5, 6), **shade)
        )
    axes.set_ylabel(name, **_canvas.AS_TEXT)
    inches = axes.get_window_extent().width / axes.figure.dpi
    title = _places.caption(fitted, fixed, max(int(10 * inches), 12))
    axes.set_title(title, fontsize="medium", pad=20, **_canvas.AS_TEXT)
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    larger = {"markerscale": 5 / dots["markersize"], "ncols": len(key), "columnspacing": 0.8}
    larger |= {"handlelength": 1.2, "handletextpad": 0.4}
    _canvas.legend(axes, list(key.values()), list(key), **place, **larger)
    return axes


def _lay_out(axes: "Axes", fitted: Fitted, mode: int, rows: np.ndarray) -> np.ndarray:
    """Label the horizontal axis, and return where the entities `rows` lie on it."""
    labels, length = fitted.labels, fitted.shape[mode]
    ticks, places = _places.ticks(fitted, mode), _places.positions(fitted, mode)
    if ticks is None and places is None:
        _canvas.name_entities(axes.xaxis, labels, mode, rows, length)
        return np.arange(len(rows))
    axes.set_xlabel(_canvas.title(labels, mode, len(rows), length), **_canvas.AS_TEXT)
    if ticks is None:
        assert places is not None
        named = rows[_canvas.spaced(len(rows), 6)]
        axes.set_xticks(places[named], _canvas.texts(labels, mode, named), **_canvas.AS_TEXT)
        return places[rows]
    if ticks.dtype.kind == "M":
        dates = require("matplotlib.dates", "plot")
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=9))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif _is_geometric(ticks):
        axes.set_xscale("log")
    elif (ticks % 1 == 0).all():
        axes.locator_params(axis="x", integer=True)
    return ticks[rows]


def _is_geometric(ticks: np.ndarray) -> bool:
    """Whether they span decades and lie more evenly on a logarithmic axis, as dilutions do."""
    if len(ticks) < 4 or not 0 < 100 * ticks.min() <= ticks.max():
        return False
    plain, logarithmic = (np.diff(np.sort(x)) / np.ptp(x) for x in (ticks, np.log(ticks)))
    return bool(logarithmic.std() < plain.std() / 2)
