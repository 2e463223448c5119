"""The components, with the evidence for their number."""

import numpy as np

from inftucker.ops import _threads
from inftucker.plot import _components
from inftucker.report import pictures
from inftucker.report.markup import Markup, element, joined, note, share, table
from inftucker.results import Results

_MOST_CELLS = 200_000  # that are decomposed together, so that a report stays quick


def section(model: Results) -> Markup:
    """It is empty for a matrix, whose components are not unique, and for unordered classes."""
    fits = model._coupled.fits.values() if model._coupled else [model._state]
    if all(len(fit.shape) < 3 for fit in fits) and len(fits) == 1:
        return Markup()
    try:
        with _threads.running_on(model.n_threads):
            parts = model._decomposed("auto", "auto", 0.9, None, None, most_cells=_MOST_CELLS)
    except ValueError as error:
        return note(f"There are none: {error}.")
    images = []
    for number, (title, block, mode) in enumerate(_components.panels(parts)):
        _components.draw(ax := pictures.axes(6, 3.6), block, mode, title, not number)
        images.append(pictures.image(ax, f"The components along {block.mode_names[mode]}"))
    rows = [
        [
            f"{own.rank}{' (chosen)' * (own.rank == parts.rank)}",
            f"{own.explained:.2%}",
            "–" if np.isnan(own.signal) else f"{own.signal:.1f}",
            *("–" if np.isnan(x) else share(np.clip(x, 0, 1)) for x in own[3:]),
        ]
        for own in parts.evidence
    ]
    header = [
        "rank",
        "explained",
        "signal over noise",
        "core consistency",
        "halves agree",
        "draws agree",
    ]
    alerts = [
        element("p", f"{text[0].upper()}{text[1:]}.", class_="alert") for text in parts.warnings
    ]
    count = f"{parts.rank} component{'s' * (parts.rank > 1)}"
    text = (
        f"The data as a sum of {count}, each a product of one pattern per mode. Bands are at 90%."
    )
    return joined(
        [note(text), *alerts, element("div", *images, class_="pairs"), table(header, rows)]
    )
