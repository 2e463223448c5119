"""For a table: whether its imputations look like its data."""

import numpy as np

from inftucker.analysis.imputation import drawing
from inftucker.plot import _imputations
from inftucker.report import pictures
from inftucker.report.markup import Markup, joined, note
from inftucker.results import Results

_COUNT, _MOST_CELLS = 3, 200_000


def section(model: Results) -> Markup | None:
    fitted = model._state
    if fitted.labels.kinds is None or np.prod(fitted.shape, dtype=float) > _MOST_CELLS:
        return None
    gaps = np.moveaxis(np.isnan(fitted.measured("report")), fitted.labels.kinds.mode, 0)
    gaps = gaps.reshape(len(gaps), -1)
    if not (count := int(np.count_nonzero(gaps.any(axis=1) & ~gaps.all(axis=1)))):
        return None
    (grids,) = drawing.draw([drawing.Block(fitted)], _COUNT, np.random.default_rng(fitted.seed))
    height = 1.2 + 0.5 * min(count, _imputations.MAX_VARIABLES)
    ax = _imputations.draw(fitted, grids, pictures.axes(9, height))
    text = "The fills should differ from the data only as far as the rows with gaps differ."
    return joined([note(text), pictures.image(ax, "Each variable's observed and imputed values")])
