"""Dates and times of day as tables spell them."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"(?:\s?(?P<half>[ap])\.?m\.?)?\s?(?:z|utc|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?"
)
_TIME_OF_DAY = re.compile(_CLOCK, re.ASCII)
_YEAR, _ANY_YEAR, _NAME = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<month>[a-z]{3,9})\.?"
_DATES = [
    re.compile(rf"{pattern}(?:(?:t|,?\s+){_CLOCK})?", re.ASCII)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"{_YEAR}[-/](?P<month>\d\d)",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"{_YEAR}-?w(?P<week>\d\d)",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",  # no country puts the month first here
        rf"(?P<first>\d\d?)[-/](?P<next>\d\d?)/{_ANY_YEAR}",
        rf"(?P<first>\d\d?)-(?P<next>\d\d?)-{_YEAR}",
        rf"(?P<day>\d\d?)\.?[- /]?{_NAME}[- /]?{_ANY_YEAR}",
        rf"{_NAME} (?P<day>\d\d?),? {_YEAR}",
        rf"{_NAME}[- ]{_YEAR}",
    )
]
_CENTURY_TURN = 69  # of years with two digits, as in POSIX


def readings(texts: Sequence[str]) -> list[np.ndarray]:
    """Return each way to read all of `texts` as dates, in seconds since 1970.

    There are two, with the day first and with the month first, if nothing shows which is meant.
    """
    matches = []
    for text in texts:
        text = text.strip().lower()
        match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
        if match is None:
            return []
        matches.append({name: part for name, part in match.groupdict().items() if part})
    found: list[np.ndarray] = []
    for day_first in (True, False) if any("first" in parts for parts in matches) else (True,):
        try:
            seconds = np.array([_day(parts, day_first) + _clock(parts) for parts in matches])
        except ValueError:
            continue
        if not found or not np.array_equal(found[0], seconds):
            found.append(seconds)
    return found


def spelled_times(texts: Sequence[str]) -> np.ndarray | None:
    """Return the seconds that `texts` stand for, if all are times of day or unambiguous dates."""
    clocks = []
    for text in texts:
        if not (match := _TIME_OF_DAY.fullmatch(text.strip().lower())):
            found = readings(texts)
            return found[0] if len(found) == 1 else None
        clocks.append(_clock({name: part for name, part in match.groupdict().items() if part}))
    return np.array(clocks)


def _day(parts: dict[str, str], day_first: bool) -> float:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= _CENTURY_TURN else 2000
    if "week" in parts:
        start = datetime.datetime.fromisocalendar(year, int(parts["week"]), 1)
    elif "quarter" in parts:
        start = datetime.datetime(year, 3 * int(parts["quarter"]) - 2, 1)
    elif "first" in parts:
        month, day = (parts["next"], parts["first"])[:: 1 if day_first else -1]
        start = datetime.datetime(year, int(month), int(day))
    else:
        start = datetime.datetime(year, _month(parts["month"]), int(parts.get("day", 1)))
    return (start - _EPOCH).total_seconds()


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    return [name.startswith(text) for name in _MONTHS].index(True) + 1


def _clock(parts: dict[str, str]) -> float:
    hour, minute = int(parts.get("hour", 0)), int(parts.get("minute", 0))
    if "half" in parts:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if "zone" in parts:
        hour -= int(parts["zone"])
        minute -= int(parts["zone"][0] + parts.get("zone_minute", "0"))
    return 3600 * hour + 60 * minute + float(parts.get("second", "0").replace(",", "."))
