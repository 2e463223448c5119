"""Whether a fit can be trusted: its calibration and its convergence."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from inftucker.data import checks
from inftucker.data.types import Indices
from inftucker.ops import _threads
from inftucker.plot import _canvas
from inftucker.plot._block import are_numbers, class_numbers, has_one_set_of_classes
from inftucker.results import Results
from inftucker.results.query import Query

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_SHARES = 20  # into which each predictive distribution is cut
_MOST_INTERVALS = 5000  # enough to know a coverage within 0.015


class Curve(NamedTuple):
    """What was `claimed` and what `happened`, each point from `counts` of the `n_cells`."""

    claimed: np.ndarray
    happened: np.ndarray
    counts: np.ndarray
    n_cells: int
    names: tuple[str, str]


def calibration(
    model: Results,
    indices: Indices | None = None,
    values: ArrayLike | None = None,
    *,
    n_bins: int = 10,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw what the model claimed about held-out cells against what happened.

    For data with classes, that is the frequency of a class against its predicted
    probability. For other data, it is the share of values within each central interval, for up to
    5,000 of the cells; a count at the end of an interval is partly inside. Bars are 95% intervals.

    Parameters
    ----------
    model : Results
    indices, values : optional
        Cells that the fit did not see, as `InfTucker.score` takes them. By default, those of the
        fit's own check, for real or binary values.
    n_bins : int
        The bins of equal width into which probabilities are sorted.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    n_bins = checks.whole("n_bins", n_bins)
    is_own = indices is None and values is None
    curve = of_self_check(model, n_bins) if is_own else _of_cells(model, indices, values, n_bins)
    if curve is None:
        raise ValueError(
            "this fit has no check of its own that a curve could be drawn from: "
            "give the indices and values of cells that it did not see"
        )
    claimed, happened, counts, total, names = curve

    axes: Axes = _canvas.axes(ax, (4.8, 4.6))
    axes.plot([0, 1], [0, 1], "--", color="0.55", linewidth=1, label="perfect")
    (line,) = axes.plot(claimed, happened, "o-", markersize=4, label=f"{total:,} cells")
    axes.vlines(claimed, *_wilson(happened, counts), color=line.get_color(), linewidth=1)
    axes.set(xlabel=names[0], ylabel=names[1], xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    axes.set_title("calibration")
    axes.set_aspect("equal")
    axes.legend(loc="lower right", frameon=False)
    return axes


def of_self_check(model: Results, n_bins: int = 10) -> Curve | None:
    """Return the curve of the cells that the fit set aside, if it kept what that takes."""
    check = model.validation_
    if check is None:
        return None
    if check.ranks is not None:
        shares = np.arange(1, _N_SHARES)[:, None] / _N_SHARES
        ranks = check.ranks[are_numbers(model, check.indices)]
        if len(ranks):
            return _coverages(ranks, np.broadcast_to(shares, (len(shares), len(ranks))))
    if not model._state.noise.is_binary or (check.ranking and check.values.all()):
        return None
    return _frequencies(check.predicted[:, None], check.values[:, None] > 0, n_bins)


def _of_cells(
    model: Results, indices: Indices | None, given: ArrayLike | None, n_bins: int
) -> Curve:
    fitted = model._state
    cells, values = Query(fitted, indices).with_values(given)
    if not len(cells):
        raise ValueError("indices is empty: calibration needs cells that the fit did not see")
    if has_one_set_of_classes(model):
        chances = np.asarray(model.predict_proba(cells))
        hits = class_numbers(model, values)[:, None] == np.arange(chances.shape[1])
        first = 1 if chances.shape[1] == 2 else 0  # of two classes, one mirrors the other
        return _frequencies(chances[:, first:], hits[:, first:], n_bins)
    kept = np.flatnonzero(are_numbers(model, cells))
    if not len(kept):
        raise ValueError("calibration is of the numbers of a mixed table: give some cells of those")
    kept = kept[_canvas.spaced(len(kept), _MOST_INTERVALS)]
    with _threads.running_on(model.n_threads):
        predictive = fitted.predictive(cells[kept])
        quantiles = [predictive.quantile(share / _N_SHARES) for share in range(1, _N_SHARES)]
    return _coverages(values[kept], np.array(quantiles))


def _frequencies(chances: np.ndarray, hits: np.ndarray, n_bins: int) -> Curve:
    """Bin (n, classes) probabilities, pooling the classes."""
    claims = chances.ravel()
    _, bins = np.unique(np.minimum(np.floor(claims * n_bins), n_bins - 1), return_inverse=True)
    counts = np.bincount(bins)
    claimed, happened = (np.bincount(bins, part) / counts for part in (claims, hits.ravel()))
    names = "predicted probability", "observed frequency"
    return Curve(claimed, happened, counts, len(chances), names)


def _coverages(values: np.ndarray, quantiles: np.ndarray) -> Curve:
    """Find how much of the values lies within central intervals, from (shares − 1, n) quantiles.

    A value takes up the span from P(Y < y) to P(Y ≤ y) of its distribution, and counts by the
    part of that span which the interval holds. Whole intervals of counts would cover too much.
    """
    n = _N_SHARES
    start, end = (quantiles < values).sum(axis=0), (quantiles <= values).sum(axis=0)
    # Each end of the span is known to within one share: take its middle, or the outer edge.
    is_point = start == end
    low = np.where(is_point | (start == 0), start, start + 0.5)
    high = np.where(is_point | (end == n - 1), end + 1, end + 0.5)
    tails = np.arange(n // 2 - 1, 0, -1)[:, None]
    inside = np.maximum(np.minimum(high, n - tails) - np.maximum(low, tails), 0) / (high - low)
    levels, counts = 1 - 2 * tails[:, 0] / n, np.full(len(tails), len(values))
    names = "level of the central interval", "share of values inside"
    return Curve(levels, inside.mean(axis=1), counts, len(values), names)


def _wilson(shares: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 95% intervals for binomial `shares`, which stay honest at 0 and 1."""
    pull = 1.96**2 / counts
    half = np.sqrt(pull * shares * (1 - shares) + pull**2 / 4)
    return (shares + pull / 2 - half) / (1 + pull), (shares + pull / 2 + half) / (1 + pull)


def convergence(model: Results, *, ax: "Axes | None" = None) -> "Axes":
    """Draw `history_`, the objective at each step, with a running mean if it is noisy.

    The first few steps may lie below the picture, so that they do not flatten the rest.

    Parameters
    ----------
    model : Results
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    history = model.history_
    steps, window = np.arange(1, len(history) + 1), len(history) // 20 | 1
    is_noisy = window > 1 and np.mean(np.diff(history) < 0) > 0.2

    axes: Axes = _canvas.axes(ax, (6, 3.8))
    marker = "." if len(history) < 20 else ""
    (line,) = axes.plot(steps, history, marker=marker, alpha=0.35 if is_noisy else 1)
    if is_noisy:
        smooth = np.convolve(history, np.ones(window) / window, "valid")
        axes.plot(steps[window // 2 : -(window // 2)], smooth, color=line.get_color())
    later = history[len(history) // 20 :]
    if len(axes.lines) <= 1 + is_noisy:  # beside other curves, show them all
        margin = 0.08 * np.ptp(later) if len(later) else 0
        if margin:
            axes.set_ylim(later.min() - margin, history.max() + margin)
    else:
        axes.autoscale(axis="y")
    outcome = "converged" if model.converged_ else "not converged"
    axes.set_title(f"{outcome} after {len(history):,} steps")
    axes.set_xlabel("step")
    axes.set_ylabel("log posterior" if model.inference_ == "map" else "evidence bound")
    axes.locator_params(axis="x", integer=True)
    return axes
