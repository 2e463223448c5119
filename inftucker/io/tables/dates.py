"""Dates and times of day as tables spell them."""

import contextlib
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
_DATES.append(  # nothing but digits, as in 202306101430
    re.compile(
        r"(?P<year>(?:1[89]|2[01])\d\d)(?P<month>\d\d)(?:(?P<day>\d\d)(?:[t _]?"
        r"(?P<hour>[01]\d|2[0-4])(?::?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d))?)?z?)?)?",
        re.ASCII,
    )
)
_ALL_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?\n)*+", re.ASCII)
_AS_A_NUMBER = re.compile(r"(\d{6,14})[.,]0+|(\d{1,3}(?:[,.\s]\d{3}){2,4})")
DAY = 86400
_MOST_SAMPLES = 400
_CENTURY_TURN = 69  # of years with two digits, as in POSIX


def readings(texts: Sequence[str], is_local: bool = False) -> list[np.ndarray]:
    """Return each way to read all of `texts` as dates, in seconds since 1970.

    There are two, with the day first and with the month first, if nothing shows which is meant.
    A time that `is_local` ignores its zone, and at 24:00 still lies within its day.
    """
    if (
        len(texts) > _MOST_SAMPLES
        and _match(texts[0])
        and _ALL_ISO.fullmatch("\n".join([*texts, ""]))
    ):
        with contextlib.suppress(ValueError):  # as for 24:00
            return [np.array(texts, "M8[s]").astype(float)]
    matches = []
    for text in texts:
        if (match := _match(text)) is None:
            return []
        matches.append(_parts(match))
    found: list[np.ndarray] = []
    for day_first in (True, False) if any("first" in parts for parts in matches) else (True,):
        try:
            seconds = np.array([_day(own, day_first) + _clock(own, is_local) for own in matches])
        except ValueError:
            continue
        if not found or not np.array_equal(found[0], seconds):
            found.append(seconds)
    if len(found) > 1 and len(texts) > 24:  # a logger does not stop for a month at each midnight
        return [own for own in found if np.diff(np.sort(own)).max() < DAY] or found
    return found


def clock_times(texts: Sequence[str]) -> np.ndarray | None:
    """Return the seconds since midnight, if all of `texts` are times of day."""
    clocks = []
    for text in texts:
        if not (match := _TIME_OF_DAY.fullmatch(text.strip().lower())):
            return None
        clocks.append(_clock(_parts(match)))
    return np.array(clocks)


def spelled_times(texts: Sequence[str]) -> np.ndarray | None:
    """Return the seconds that `texts` stand for, if all are times of day or unambiguous dates."""
    if (clocks := clock_times(texts)) is not None:
        return clocks
    found = readings(texts)
    return found[0] if len(found) == 1 else None


def respelled(texts: Sequence[str], times: np.ndarray, wanted: np.ndarray) -> list[str]:
    """Spell the `wanted` seconds in the way that `texts` spell their `times`."""
    step = len(texts) // _MOST_SAMPLES + 1
    matches = [_match(text) or _TIME_OF_DAY.fullmatch(text.lower()) for text in texts[::step]]
    samples = [_parts(match) for match in matches if match]
    longest = max(range(len(samples)), key=lambda i: len(samples[i]))
    template, match, parts = _plain(texts[step * longest]), matches[longest], samples[longest]
    assert match is not None
    short = {name for own in samples for name, text in own.items() if len(text) == 1}
    try:
        pairs = zip(samples, times[::step])
        day_first = "first" in parts and all(_day(p, True) + _clock(p) == t for p, t in pairs)
    except ValueError:
        day_first = False
    spans = sorted((match.span(name), name) for name in parts if not name.startswith("zone"))

    def spelled(seconds: float) -> str:
        moment, text = _EPOCH + datetime.timedelta(seconds=seconds + _zone(parts)), template
        fields = _fields(moment, parts, day_first)
        for (start, stop), name in spans[::-1]:
            own, old = str(fields[name]).zfill(1 if name in short else 2), template[start:stop]
            if old.isalpha():
                own = str(fields[name])
                own = own.upper() if old.isupper() else own.title() if old.istitle() else own
            text = text[:start] + own + text[stop:]
        return text

    return [*map(spelled, wanted.tolist())]


def _fields(moment: datetime.datetime, like: dict[str, str], day_first: bool) -> dict[str, object]:
    year = moment.isocalendar().year if "week" in like else moment.year
    month = _MONTHS[moment.month - 1][: 3 if len(like.get("month", "")) == 3 else None]
    first, second = (moment.day, moment.month)[:: 1 if day_first else -1]
    return {
        "year": year % 100 if len(like.get("year", "")) == 2 else year,
        "quarter": (moment.month + 2) // 3,
        "month": month if like.get("month", "").isalpha() else moment.month,
        "week": moment.isocalendar().week,
        "day": moment.day,
        "first": first,
        "next": second,
        "hour": (moment.hour - 1) % 12 + 1 if "half" in like else moment.hour,
        "half": "ap"[moment.hour // 12],
        "minute": moment.minute,
        "second": f"{moment.second + moment.microsecond / 1e6:g}".zfill(2),
    }


def _match(text: str) -> re.Match[str] | None:
    text = _plain(text).lower()
    return next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)


def _plain(text: str) -> str:
    """A spreadsheet may have dressed a stamp of digits as a number, as in 202,306,101,430."""
    found = _AS_A_NUMBER.fullmatch(text := text.strip())
    return re.sub(r"\D", "", found[1] or found[2]) if found else text


def _parts(match: re.Match[str]) -> dict[str, str]:
    return {name: part for name, part in match.groupdict().items() if part}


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


def _clock(parts: dict[str, str], is_local: bool = False) -> float:
    hour, minute = int(parts.get("hour", 0)), int(parts.get("minute", 0))
    if "half" in parts:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + float(parts.get("second", "0").replace(",", "."))
    return min(seconds, DAY - 1) if is_local else seconds - _zone(parts)


def _zone(parts: dict[str, str]) -> int:
    """The seconds by which a clock is ahead of UTC."""
    if "zone" not in parts:
        return 0
    return 3600 * int(parts["zone"]) + 60 * int(parts["zone"][0] + parts.get("zone_minute", "0"))
