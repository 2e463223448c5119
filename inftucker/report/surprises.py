"""The observed cells that the model finds hardest to believe."""

import numpy as np
from scipy.special import ndtri

from inftucker.ops import _threads
from inftucker.plot import _canvas
from inftucker.plot._block import are_numbers, class_names, class_numbers, has_one_set_of_classes
from inftucker.plot._census import Census
from inftucker.report.markup import Markup, joined, note, number, share, table
from inftucker.results import Results
from inftucker.results.leaving_out import refitted_without

_MOST_ROWS = 15
_MOST_SEARCHED = 2_000_000
_PRIOR_CELLS = 30
_AT_ONCE = 250_000
_N_SUSPECTS, _MOST_SUSPECTED = 40, 0.15  # a count, and a share of the values
_TEXT = (
    "These are the values that the model finds hardest to believe. It was fitted again without "
    "them, so what it expects owes nothing to the value itself. Check them against their source."
)


def section(model: Results, census: Census) -> Markup:
    exact = np.flatnonzero(census.extras.get("censored", np.zeros(len(census.values))) == 0)
    exact = exact[are_numbers(model, census.indices[exact])]
    searched = exact[_canvas.spaced(len(exact), _MOST_SEARCHED)]
    if len(searched) < 2:
        return Markup()
    cells, values = census.indices[searched], census.values[searched]
    has_classes = has_one_set_of_classes(model)
    variances = census.extras.get("variances", np.zeros(len(census.values)))[searched]

    def figures_of(own: Results, rows: np.ndarray) -> np.ndarray:
        if has_classes:
            return _chances(own, cells[rows], values[rows])
        return _misses(own, cells[rows], values[rows], variances[rows])

    parts = np.array_split(np.arange(len(cells)), -(-len(cells) // _AT_ONCE))
    sizes = np.concatenate([figures_of(model, part)[:, 0] for part in parts])
    sizes = np.abs(sizes if has_classes else _over_the_usual(sizes, cells))
    count = min(_N_SUSPECTS, max(int(_MOST_SUSPECTED * len(cells)), 1))
    suspects = np.argsort(-sizes, kind="stable")[:count]
    if not has_classes and model._state.findings.axes:
        spikes = np.argsort(-_spikes(model, cells, values), kind="stable")[: count // 2]
        suspects = np.union1d(suspects, spikes)
    if has_classes:  # each class must keep a value
        suspects = suspects[np.isin(values[suspects], np.delete(values, suspects))]
    if not len(suspects):
        return Markup()
    try:
        figures = figures_of(refitted_without(model, cells[suspects]), suspects)
    except ValueError as error:
        return note(f"The model cannot be fitted without its least likely values: {error}.")
    worst = np.argsort(-np.abs(figures[:, 0]), kind="stable")[:_MOST_ROWS]
    columns, spell = ["expected without it", "standard deviations away"], _real_row
    if has_classes:
        columns, spell = ["its probability without it", "most probable"], _class_row

    labels, text = model._state.labels, _TEXT
    names = [_canvas.texts(labels, k, column) for k, column in enumerate(cells[suspects[worst]].T)]
    rows = [
        [*at, *spell(model, values[suspects[i]], figures[i])] for i, at in zip(worst, zip(*names))
    ]
    if len(searched) < len(exact):
        text += f" They are the worst among {len(searched):,} of the {len(exact):,} values."
    if "variances" in census.extras:
        text += " Each miss also allows for the value's known error."
    if census.data.zero_weight:
        text += " Unlisted zeros were not searched."
    return joined([note(text), table([*labels.mode_names, "observed", *columns], rows, len(names))])


def _misses(
    model: Results, cells: np.ndarray, values: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Rows of the miss in sd, the median, and that sd, which differs between a skew's sides."""
    with _threads.running_on(model.n_threads):
        predictive = model._state.predictive(cells)
        low, median, high = (predictive.quantile(share) for share in (0.05, 0.5, 0.95))
        std = predictive.moments()[1]
    side = np.where(values < median, median - low, high - median) / ndtri(0.95)
    if model._state.noise.name == "poisson":
        side = np.maximum(side, 0.5)  # an interval of counts can be a single one
    side = np.hypot(np.where(side > 0, side, std), np.sqrt(variances))
    misses = np.divide(values - median, side, out=np.zeros(len(side)), where=side > 0)
    return np.column_stack([misses, median, side])


def _spikes(model: Results, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far each value stands out from both its neighbours along the longest ordered mode.

    A fit to smooth data can follow a wrong value so closely that its miss shows nothing.
    """
    fitted, sizes = model._state, np.zeros(len(values))
    k = max(fitted.findings.axes, key=fitted.shape.__getitem__)
    others = np.delete(cells, k, axis=1)
    order = np.lexsort([fitted.findings.axes[k].coordinates[cells[:, k]], *others.T])
    steps = np.diff(fitted.readout.scale.at(cells, 1).forward(values)[order])
    steps *= (others[order[1:]] == others[order[:-1]]).all(axis=1)
    sizes[order[1:-1]] = np.sqrt(np.maximum(-steps[1:] * steps[:-1], 0))
    return _over_the_usual(sizes, cells)


def _over_the_usual(misses: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Divide by a typical size that is a product over the modes.

    How closely a fit follows its data differs from slice to slice. Taking that out ranks the cells
    much as leaving each one out would.
    """
    misses = misses / (np.sqrt(np.mean(misses**2)) or 1)
    slices = [np.unique(column, return_inverse=True)[1] for column in cells.T]
    for rows in slices * 3:
        # No miss counts for more than 3, and a slice of few cells leans towards the rest.
        squares = np.bincount(rows, np.minimum(misses**2, 9)) + _PRIOR_CELLS
        misses = misses / np.sqrt(squares / (np.bincount(rows) + _PRIOR_CELLS))[rows]
    return misses


def _real_row(model: Results, value: float, figures: np.ndarray) -> list[str]:
    miss, median, std = figures
    finest = max(abs(value - median), std)
    return [number(value, finest), number(median, finest), f"{abs(miss):.1f}"]


def _chances(model: Results, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows of minus the log probability, the observed class and the most probable one."""
    chances = np.asarray(model.predict_proba(cells))
    own = class_numbers(model, values)
    losses = -np.log(np.maximum(chances[np.arange(len(own)), own], 1e-300))
    return np.column_stack([losses, own, chances.argmax(axis=1)])


def _class_row(model: Results, value: float, figures: np.ndarray) -> list[str]:
    names = class_names(model) or [f"{level:g}" for level in model.classes_]
    return [names[int(figures[1])], share(np.exp(-figures[0])), names[int(figures[2])]]
