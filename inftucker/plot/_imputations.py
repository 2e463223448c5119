"""Whether imputations look like the data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.analysis.imputation.layout import mode_of_variables
from inftucker.ensemble.fitted import Fitted
from inftucker.plot import _canvas
from inftucker.results import Results
from inftucker.results.fold_in import checked_slices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_VARIABLES, MAX_TABLES = 16, 10
_N_BINS, _HEIGHT = 20, 0.85


def imputations(model: Results, tables: Sequence[Any], *, ax: "Axes | None" = None) -> "Axes":
    """Draw each variable's observed distribution, and over it that of each imputation's fills.

    They should differ only as far as the rows with gaps differ from the others. The 16 variables
    with the most gaps are shown, for up to ten of the `tables` that `InfTucker.imputations` gave.
    """
    if not isinstance(tables, list | tuple) or not tables:
        raise ValueError("tables must be a list of completions, as model.imputations() gives")
    fitted = model._state
    read = (checked_slices(fitted, own, None, 0, (None, None))[0] for own in tables[:MAX_TABLES])
    grids = [own.on_grid() for own in read]
    if any(own.shape != fitted.shape for own in grids):
        raise ValueError(f"tables must complete this model's data, of shape {fitted.shape}")
    return draw(fitted, grids, ax)


def draw(fitted: Fitted, grids: Sequence[np.ndarray], ax: Any) -> "Axes":
    """Draw the completed `grids`."""
    k, known = mode_of_variables(fitted), fitted.measured("plot.imputations")
    known, *drawn = (np.moveaxis(x, k, 0).reshape(known.shape[k], -1) for x in (known, *grids))
    gaps = np.isnan(known) & ~np.isnan(drawn[0])
    counts = gaps.sum(axis=1) * ~np.isnan(known).all(axis=1)
    rows = np.sort(
        np.argsort(-counts, kind="stable")[: min(MAX_VARIABLES, np.count_nonzero(counts))]
    )
    if not len(rows):
        raise ValueError("no variable has both values and gaps, so there is nothing to compare")
    axes: Axes = _canvas.axes(ax, (6.4, 1.2 + 0.5 * len(rows)))
    names = _canvas.texts(fitted.labels, k, rows)
    for place, j in enumerate(rows):
        each = [known[j, ~np.isnan(known[j])], *(own[j, gaps[j]] for own in drawn)]
        whole = np.concatenate(each)
        count, ends = min(_N_BINS, len(np.unique(whole))), (whole.min(), whole.max())
        shares = np.array([np.histogram(own, count, ends)[0] / len(own) for own in each])
        heights, edges = _HEIGHT * shares / shares.max() - place, np.linspace(0, 1, count + 1)
        seen = axes.stairs(heights[0], edges, baseline=-place, fill=True, color="0.75")
        for own in heights[1:]:
            filled = axes.stairs(own, edges, baseline=None, color="C1", linewidth=0.8, alpha=0.6)
        names[place] += f"\n{ends[0]:.4g} to {ends[1]:.4g}"
    axes.set_yticks(_HEIGHT / 2 - np.arange(len(rows)), names, fontsize="small", **_canvas.AS_TEXT)
    axes.set(xticks=[0, 1], xticklabels=["least", "greatest"], ylim=(0.9 - len(rows), 1.5))
    _canvas.legend(axes, [seen, filled], ["observed", "imputed"], ncols=2, loc="upper right")
    return axes
