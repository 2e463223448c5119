"""Dates in the calendars of climate models, in which a year may have 360 days."""

import re
from collections.abc import Sequence

import numpy as np

from inftucker.io.extras import require

STANDARD = ("standard", "gregorian", "proleptic_gregorian")


def numbers(texts: Sequence[str], units: str, calendar: str) -> np.ndarray:
    """Return dates such as "2000-02-30 12:00:00" in `units` such as "days since 1850-01-01"."""
    cftime = require("cftime", "netcdf")
    fields = ([*map(int, re.findall(r"^-\d+|\d+", text))] for text in texts)
    moments = [cftime.datetime(*own, calendar=calendar) for own in fields]
    return np.asarray(cftime.date2num(moments, units, calendar), float)
