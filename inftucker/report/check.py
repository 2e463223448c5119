"""The fit's own check: its error beside the baselines, and its calibration."""

from typing import Any

import numpy as np

from inftucker import plot
from inftucker.plot import _canvas, _diagnostics
from inftucker.plot._block import are_numbers, has_intervals
from inftucker.plot._census import Census
from inftucker.report import pictures
from inftucker.report.markup import Markup, element, joined, note, number, share, table
from inftucker.results import Results

_MOST_POINTS = 3000


def headline(model: Results) -> list[tuple[str, str]]:
    """Return the figures for the top of the page, each with its meaning."""
    check = model.validation_
    if check is None:
        return []
    if check.ranking:
        return [
            (number(check.ranking["mrr"]), "MRR of the hidden links"),
            (number(check.baselines["popularity"]), "MRR by popularity"),
            (share(check.ranking["hits@10"]), "were in the top ten"),
        ]
    if not check.baselines:
        return [(share(1 - check.rmse**2), "of the cells set aside got the right class")]
    figures = [(number(check.rmse), f"{_measure(model)} on cells set aside")]
    if check.baselines:
        best = min(check.baselines, key=check.baselines.__getitem__)
        figures.append((number(check.baselines[best]), f"RMSE of the best baseline, {best}"))
    if has_intervals(model):
        figures.append((share(check.coverage), "lay within their 90% intervals"))
    if check.wrong_classes is not None:
        figures.append((share(1 - check.wrong_classes), "of the classes were right"))
    return figures


def _measure(model: Results) -> str:
    return "RMSE" if model._state.units.variables is None else "RMSE, in each variable's sd,"


def section(model: Results, census: Census | None) -> Markup:
    check = model.validation_
    if check is None:
        return element(
            "p",
            "This fit did not check itself, so nothing on this page shows how well it predicts "
            "cells that it has not seen. Measure that with cross_validate, or inftucker evaluate.",
            class_="alert",
        )
    won = [[name, share(weight)] for name, weight in check.weights.items() if weight >= 0.005]
    weights = table(["candidate", "share of the fills"], won, 1) if len(won) > 1 else Markup()
    if check.ranking:
        text = "The fit hid some links, and ranked each one's head and tail among all the entities."
        ranks = {"this model": check.ranking["mrr"], "popularity": check.baselines["popularity"]}
        meaning = note("MRR is the mean of 1 / rank. Higher is better, and 1 is perfect.")
        return joined([element("p", text), _errors(ranks, "MRR"), meaning, weights])
    text = (
        f"The fit set {check.n_cells:,} cells aside, in {check.n_gaps:,} gaps, and predicted them."
    )
    if not check.baselines:
        return element(
            "p",
            f"{text} The right class came first in {share(1 - check.rmse**2)} of them. In "
            f"{share(check.coverage)}, it was among the likeliest that together held 90%.",
        )
    if check.unrehearsed >= 0.005:
        text += f" These figures do not speak for {share(check.unrehearsed)} of the real gaps."
    errors = {"this model": check.rmse, **check.baselines}
    parts = [element("p", text), _errors(errors, _measure(model).rstrip(","))]
    if (best := min(errors, key=errors.__getitem__)) != "this model":
        alert = f"A plain baseline, {best}, did better than the model on these cells."
        parts.append(element("p", alert, class_="alert"))
    parts.append(weights)
    figures = []
    if _diagnostics.of_self_check(model) is not None:
        ax = plot.calibration(model, ax=pictures.axes(6, 4.6))
        figures.append(pictures.image(ax, "Calibration on the cells set aside"))
    if has_intervals(model):
        figures.append(pictures.image(_scatter(model, census), "Predictions against values"))
    parts.append(element("div", *figures, class_="pairs"))
    if figures:
        parts.append(note("On the dashed lines, the model is exactly right."))
    return joined(parts)


def _errors(errors: dict[str, float], measure: str) -> Markup:
    largest = max(filter(np.isfinite, errors.values()), default=0) or 1
    rows = []
    for turn, (name, error) in enumerate(errors.items()):
        width = f"width: {14 * np.nan_to_num(min(error / largest, 1)):.2f}em"
        rows.append(
            [name, element("i", class_="bar" if turn else "bar own", style=width), number(error)]
        )
    return table(["method", "", measure], rows, 2)


def _scatter(model: Results, census: Census | None) -> Any:
    check = model.validation_
    assert check is not None
    kept = np.flatnonzero(are_numbers(model, check.indices))
    kept = kept[_canvas.spaced(len(kept), _MOST_POINTS)]
    pairs, unit = np.array([check.predicted[kept], check.values[kept]]), ""
    if census is not None and census.units is not None:
        centre, spread = census.units.of(check.indices[kept])
        pairs, unit = (pairs - centre) / spread, ", in sd from each one's mean"
    ax = pictures.axes(6, 4.6)
    ax.plot(*pairs, ".", markersize=4, alpha=0.5, markeredgewidth=0, rasterized=len(kept) > 500)
    ax.axline((np.median(pairs[1]),) * 2, slope=1, linestyle="--", color="0.55", linewidth=1)
    ax.set(xlabel=f"predicted{unit}", ylabel=f"observed{unit}", title="the cells set aside")
    return ax
