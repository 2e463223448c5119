"""The fills: some fibres with their bands, and one slice."""

import numpy as np

from inftucker.plot import _canvas, _map, _places, _series, _slices
from inftucker.plot._block import class_names
from inftucker.plot._census import Census
from inftucker.report import pictures
from inftucker.report.markup import Markup, element, joined, note
from inftucker.results import Results

_MOST_FIBRES = 6
_MOST_STEPS = 400  # of a fibre, beyond which no band can be made out
_MOST_BARS = 80
_MOST_PIXELS = 200


def section(model: Results, census: Census) -> Markup:
    along = _places.main_mode(model._state, model.ordered_, model.scale_)
    fibres = []
    for fixed in _fibres(model, census, along):
        rows = _stretch(model, census, along, fixed)
        ax = _series.draw(model, census, fixed, rows, 0.9, pictures.axes(6, 3.3))
        fibres.append(pictures.image(ax, f"Data and fills at {ax.get_title()}"))
    longest = sorted(range(len(census.shape)), key=lambda k: -census.shape[k])
    fixed, axes = _slices.telling_slice(census, longest), pictures.axes(12, 4.4, columns=3)
    _slices.draw(model, census, fixed, True, _MOST_PIXELS, axes)
    return joined(
        [
            note("These fibres and this slice were picked for having both data and gaps."),
            element("div", *fibres, class_="pairs"),
            pictures.image(axes[0], "A slice as observed, as completed, and how uncertain"),
        ]
    )


def map_section(model: Results) -> Markup | None:
    ground = _map.ground_of(model._state)
    if ground is None or class_names(model) is not None:
        return None
    axes = _map.map(model, ax=pictures.axes(12, 4.8, columns=2))
    text = "This moment was picked for having both data and gaps. Measured stations have a ring."
    return joined([note(text), pictures.image(axes[0], "The fills on a map, and how uncertain")])


def _fibres(model: Results, census: Census, along: int) -> list[dict[int, int]]:
    """One for each of some variables or, without those, entities of the longest other mode."""
    others = [k for k in range(len(census.shape)) if k != along]
    variables = None if census.units is None else census.units.mode
    varied = max(others, key=lambda k: (k == variables, census.shape[k]))
    counts = np.bincount(census.marked[:, varied], minlength=census.shape[varied])
    merits = np.minimum(counts, float(census.data.size // len(counts)) - counts)
    chosen = np.sort(
        np.argsort(-merits, kind="stable")[: _MOST_FIBRES if varied == variables else 4]
    )
    rest = [k for k in others if k != varied]
    return [census.telling(rest, {varied: int(entity)}) for entity in chosen]


def _stretch(model: Results, census: Census, along: int, fixed: dict[int, int]) -> np.ndarray:
    """Ascending entities: of a long series the stretch with the most of both data and gaps."""
    fitted, length = model._state, census.shape[along]
    marked = census.marked[census.inside(census.marked, fixed), along]
    if not _places.is_line(model, along):
        listed = census.indices[census.inside(census.indices, fixed), along]
        parts = [np.unique(rows) for rows in (marked, listed)]
        parts = [rows[_canvas.spaced(len(rows), _MOST_BARS // 4)] for rows in parts]
        even = _canvas.spaced(length, _MOST_BARS if length <= _MOST_BARS else _MOST_BARS // 2)
        return np.unique(np.concatenate([*parts, even]))
    order = _places.in_order(fitted, along, np.arange(length))
    width = length if length <= 1.5 * _MOST_STEPS else _MOST_STEPS
    totals = np.r_[0, np.cumsum(np.isin(order, marked))]
    counts = totals[width:] - totals[:-width]
    merits = np.minimum(counts, width - counts)
    best = np.flatnonzero(merits == merits.max())
    start = best[len(best) // 2]
    return np.sort(order[start : start + width])
