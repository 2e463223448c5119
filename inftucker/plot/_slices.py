"""One slice of the tensor: as observed, as completed, and how uncertain."""

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from inftucker.data import checks
from inftucker.data.extras import require
from inftucker.fitted.record import Fitted
from inftucker.model import InfTucker
from inftucker.plot import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP_COLOUR = "0.88"


def completion(
    model: InfTucker,
    at: Mapping[int | str, Any] | None = None,
    *,
    keep_observed: bool = True,
    max_entities: int = 200,
    ax: "Sequence[Axes] | np.ndarray | None" = None,
) -> np.ndarray:
    """Draw a slice as observed, with its gaps grey; as completed; and its standard deviations.

    Parameters
    ----------
    model : InfTucker
    at : dict, optional
        From every mode but two, by number or name, to one of its entities, by label. An integer
        is a position, unless the mode's labels are numbers. By default, the first entity of each
        mode after the second.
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
    fitted, labels = model._state, model._state.labels
    fixed = _fixed_entities(fitted, at)
    rows = _drawn_entities(fitted, fixed, checks.whole("max_entities", max_entities))
    down, across = (k for k in range(len(rows)) if k not in fixed)
    shape = len(rows[down]), len(rows[across])
    observed = fitted.measured("a picture of a slice", rows).reshape(shape)
    cells = np.column_stack([part.ravel() for part in np.broadcast_arrays(*np.ix_(*rows))])
    mean, std = (part.reshape(shape) for part in model.predict(cells, return_std=True))
    completed = np.where(np.isnan(observed), mean, observed) if keep_observed else mean

    axes = _canvas.new_axes(3, (12, 4.2)) if ax is None else np.ravel(np.array(ax, object))
    if len(axes) != 3:
        raise ValueError(f"ax has {len(axes)} axes: give three, as from plt.subplots(1, 3)")
    colours = require("matplotlib", "plot").colormaps["viridis"].with_extremes(bad=_GAP_COLOUR)
    scale = {"cmap": colours, "norm": _shared_scale(observed, mean)}
    where = ", ".join(
        f"{labels.mode_names[k]} = {_canvas.texts(labels, k, rows[k])[0]}" for k in sorted(fixed)
    )
    panels = [
        ("observed" + (f" at {where}" if where else ""), observed, scale),
        ("completed" if keep_observed else "predicted", completed, scale),
        ("standard deviation", std, {"cmap": "magma_r"}),
    ]
    for number, (panel, (title, values, style)) in enumerate(zip(axes, panels)):
        image = panel.imshow(values, aspect="auto", interpolation="nearest", **style)
        panel.set_title(title, **_canvas.AS_TEXT)
        panel.grid(False)
        _canvas.name_entities(panel.xaxis, labels, across, rows[across], fitted.shape[across])
        _canvas.name_entities(panel.yaxis, labels, down, rows[down], fitted.shape[down])
        if number:
            panel.tick_params(labelleft=False)
            panel.set_ylabel("")
            bar = panel.figure.colorbar(image, cax=panel.inset_axes((1.03, 0, 0.045, 1)))
            bar.set_label(labels.value_name or "", **_canvas.AS_TEXT)
    return axes


def _shared_scale(observed: np.ndarray, mean: np.ndarray) -> Any:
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
    return require("matplotlib.colors", "plot").Normalize(low, high)


def _fixed_entities(fitted: Fitted, at: Any) -> dict[int, int]:
    order = len(fitted.shape)
    if at is None:
        return dict.fromkeys(range(2, order), 0)
    given = at if isinstance(at, Mapping) else {}
    modes = [fitted.labels.mode_number(mode) for mode in given]
    if given is not at or not len(modes) == len(set(modes)) == order - 2:
        raise ValueError(
            f"at={at!r} does not leave a matrix: give a dictionary from {order - 2} of the modes "
            f"{list(fitted.labels.mode_names)} to one entity each"
        )
    return {k: _position(fitted, k, entity) for k, entity in zip(modes, given.values())}


def _position(fitted: Fitted, mode: int, entity: Any) -> int:
    entities, length = fitted.labels.entities[mode], fitted.shape[mode]
    has_numbers = entities is not None and entities.dtype.kind in "biuf"
    if isinstance(entity, numbers.Integral) and not has_numbers:
        found = [int(entity) % length] if -length <= int(entity) < length else []
    elif entities is None:
        found = []
    elif entities.dtype.kind in "mM":  # pandas reads dates from text, and minds their zone
        found = fitted.labels.positions(mode, [entity]).tolist()
    else:
        found = [i for i, label in enumerate(entities.tolist()) if label == entity]
    if len(found) != 1:
        some = _canvas.texts(fitted.labels, mode, np.arange(min(length, 3)))
        raise ValueError(
            f"at has {entity!r}, which names {len(found) or 'no'} entities of mode "
            f"{fitted.labels.mode_names[mode]!r}: give one of its {length:,}, such as "
            + ", ".join(some)
        )
    return found[0]


def _drawn_entities(fitted: Fitted, fixed: Mapping[int, int], most: int) -> list[np.ndarray]:
    rows = [
        np.array([fixed[k]]) if k in fixed else _canvas.spaced(length, most)
        for k, length in enumerate(fitted.shape)
    ]
    _, indices = fitted.own_data("a picture of a slice").cells
    if indices is None:
        return rows
    # An even selection from a sparse slice would show next to none of its cells.
    inside = indices[(indices[:, list(fixed)] == list(fixed.values())).all(axis=1)]
    for k, length in enumerate(fitted.shape):
        if k not in fixed and length > most:
            counts = np.bincount(inside[:, k], minlength=length).astype(float)
            counts[rows[k]] += 0.5  # ties go to the even selection
            rows[k] = np.sort(np.argsort(-counts, kind="stable")[:most])
            inside = inside[np.isin(inside[:, k], rows[k])]
    return rows
