"""Pictures of a fitted model. They need matplotlib, which is imported when one is drawn.

Each function takes the axes to draw on as ``ax=``, or makes a figure, and returns the axes.
"""

from inftucker.plot._components import components
from inftucker.plot._diagnostics import calibration, convergence
from inftucker.plot._imputations import imputations
from inftucker.plot._map import map
from inftucker.plot._modes import factors, similarity
from inftucker.plot._series import series
from inftucker.plot._slices import completion

__all__ = [
    "calibration",
    "completion",
    "components",
    "convergence",
    "factors",
    "imputations",
    "map",
    "series",
    "similarity",
]
