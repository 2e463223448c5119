"""Figures as images within the page. None touches pyplot, so no window opens."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from inftucker.io.extras import require
from inftucker.report.markup import Markup, element, visible

_STYLE = {
    "svg.fonttype": "none",  # the browser has fonts for more scripts than matplotlib does
    "svg.hashsalt": "inftucker",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
}


@contextmanager
def drawing() -> Iterator[None]:
    """Draw in one style, whatever the user's settings."""
    with (
        require("matplotlib.style", "plot").context(["default", _STYLE]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def axes(width: float, height: float, rows: int = 1, columns: int = 1) -> Any:
    """Return the axes of a new figure, whose size is in inches."""
    figure = require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    require("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg(figure)
    return figure.subplots(rows, columns)


def image(ax: Any, description: str) -> Markup:
    """Return the figure that holds `ax`. As an image, an SVG can run and fetch nothing."""
    drawn = io.StringIO()
    ax.figure.get_layout_engine().execute(ax.figure)
    ax.figure.set_layout_engine(None)  # or savefig would draw it all twice
    ax.figure.savefig(drawn, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(visible(drawn.getvalue()).encode()).decode()
    return element("img", src=f"data:image/svg+xml;base64,{encoded}", alt=visible(description))
