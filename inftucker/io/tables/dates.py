"""Dates and times of day as tables spell them. We find the format, and pandas parses it."""

import calendar
import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

DAY = 86400
EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")
_CLOCK = re.compile(
    r"(?P<joint>^|T|,?\s+)\d\d?:[0-5]\d(?P<second>:[0-5]\d(?P<fraction>\.\d+)?)?"
    r"(?P<half> ?[AP]M)?(?P<zone> ?(?:Z|[-+]\d\d:?\d\d))?$",
    re.ASCII | re.IGNORECASE,
)
_MONTH = rf"(?:{'|'.join(calendar.month_abbr[1:])})[a-z]*"
_YEAR_AS_DIGITS = r"(?:1[89]|2[01])\d\d"
# In each format, {0} and {1} are the separators. Two formats are day first and month first.
_FORMATS = {
    r"\d{4}([-/.])\d\d?\1\d\d?": ["%Y{0}%m{0}%d"],
    r"\d{4}([-/])\d\d": ["%Y{0}%m"],
    r"\d{4}(-?)W\d\d-1": ["%G{0}W%V-%u"],
    r"\d\d?(\. ?)\d\d?\1\d{4}": ["%d{0}%m{0}%Y"],  # no country puts the month first here
    r"\d\d?([-/])\d\d?\1\d{4}": ["%d{0}%m{0}%Y", "%m{0}%d{0}%Y"],
    r"\d\d?/\d\d?/\d\d": ["%d/%m/%y", "%m/%d/%y"],
    rf"\d\d?(\.?[- /]?){_MONTH}(\.?[- /]?)\d{{4}}": ["%d{0}%b{1}%Y"],
    rf"\d\d?(\.?[- /]?){_MONTH}(\.?[- /]?)\d\d": ["%d{0}%b{1}%y"],
    rf"{_MONTH}(\.? )\d\d?(,? )\d{{4}}": ["%b{0}%d{1}%Y"],
    rf"{_MONTH}(\.?[- ])\d{{4}}": ["%b{0}%Y"],
    rf"{_YEAR_AS_DIGITS}\d\d": ["%Y%m"],
    rf"{_YEAR_AS_DIGITS}\d{{4}}": ["%Y%m%d"],
    rf"{_YEAR_AS_DIGITS}\d{{4}}([T _]?)\d\d(Z?)": ["%Y%m%d{0}%H{1}"],
    rf"{_YEAR_AS_DIGITS}\d{{4}}([T _]?)\d{{4}}(Z?)": ["%Y%m%d{0}%H%M{1}"],
    rf"{_YEAR_AS_DIGITS}\d{{4}}([T _]?)\d{{6}}(Z?)": ["%Y%m%d{0}%H%M%S{1}"],
}
# Spellings that pandas has no format for, and what stands for each.
_RESPELLINGS: dict[str, Any] = {
    r"^(\d{4})[- ]?Q([1-4])$": lambda found: f"{found[1]}-{3 * int(found[2]) - 2:02}",
    r"^\d{4}-?W\d\d$": r"\g<0>-1",
    r"^(\d{6,14})[.,]0+$": r"\1",  # a spreadsheet took a stamp of digits for a number
    r"^\d{1,3}(?:[,.\s]\d{3}){2,4}$": lambda found: re.sub(r"\D", "", found[0]),
    r"(?<=\d)(\s?[ap])\.m\.": r"\1m",
    r"\s?UTC$": "Z",
    r"(:\d\d ?[-+]\d\d)$": r"\1:00",
    r"(:\d\d:\d\d),(?=\d)": r"\1.",
    r"\bSept\b": "Sep",
}
_END_OF_DAY = re.compile(r"(?<=[\sT])24(?=:00)|(?<=^\d{8})24(?=(?:00){0,2}$)")


def readings(texts: Sequence[str], is_local: bool = False) -> list[np.ndarray]:
    """Return each way to read all of `texts` as dates, in seconds since 1970.

    There are two, with the day first and with the month first, if nothing shows which is meant.
    A time that `is_local` ignores its zone, and at 24:00 still lies within its day.
    """
    if not len(texts) or not _formats(_respelled(texts[0])):
        return []
    found: list[np.ndarray] = []
    for order in (0, -1):
        seconds, has_two_orders = _parsed(np.asarray(texts, object), order, is_local)
        if not np.isnan(seconds).any() and not (found and np.array_equal(found[0], seconds)):
            found.append(seconds)
        if not has_two_orders:
            break
    if len(found) > 1 and len(texts) > 24:  # a logger does not stop for a month at each midnight
        return [own for own in found if np.diff(np.sort(own)).max() < DAY] or found
    return found


def clock_times(texts: Sequence[str]) -> np.ndarray | None:
    """Return the seconds since midnight, if all of `texts` are times of day."""
    if not len(texts) or not all(_CLOCK.match(_respelled(text)) for text in texts):
        return None
    return next(iter(readings([f"1970-01-01 {text.strip()}" for text in texts])), None)


def spelled_times(texts: Sequence[str]) -> np.ndarray | None:
    """Return the seconds that `texts` stand for, if all are times of day or unambiguous dates."""
    found = readings(texts)
    return found[0] if len(found) == 1 else clock_times(texts)


def as_seconds(times: pd.DatetimeIndex) -> np.ndarray:
    """Return seconds since 1970. Times without a zone count as UTC."""
    return np.array((times - (EPOCH if times.tz else EPOCH.tz_localize(None))).total_seconds())


def as_times(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Undo `as_seconds`."""
    return pd.DatetimeIndex(np.round(np.asarray(seconds) * 1e6).astype("M8[us]"))


def spelled_like(texts: Sequence[str], times: np.ndarray, wanted: np.ndarray) -> list[str]:
    """Spell the `wanted` seconds in the way that `texts` spell their `times`."""
    model = max(texts[:100], key=len)
    if quarter := re.fullmatch(r"\d{4}([- ]?Q)[1-4]", model, re.IGNORECASE):
        return as_times(wanted).to_period("Q").strftime(f"%Y{quarter[1]}%q").tolist()
    clock = _CLOCK.search(model := _respelled(model))
    zone = clock and clock["zone"]
    offset = pd.Timestamp(f"2000-01-01 00:00{zone or 'Z'}").utcoffset().total_seconds()
    forms = _formats(model) or [_clock_format(clock)]

    def spelled(seconds: np.ndarray, form: str, unpadded: str) -> np.ndarray:
        form = re.sub(f"%[{unpadded}]", r"~\g<0>", form.replace("-%u", "").replace("%z", "{zone}"))
        found = as_times(seconds + offset).strftime(form).str.replace("~0?", "", regex=True)
        found = found.str.replace("{zone}", (zone or "").strip())
        return np.asarray(found.str.upper() if model.isupper() else found, object)

    sample = slice(None, None, len(texts) // 400 + 1)
    ways = itertools.product(forms, ("~", "dm", "HI", "dmHI", "d"))
    best = max(ways, key=lambda way: np.sum(spelled(times[sample], *way) == texts[sample]))
    return spelled(wanted, *best).tolist()


def _parsed(texts: np.ndarray, order: int, is_local: bool) -> tuple[np.ndarray, bool]:
    """The seconds, with NaN for no date; and whether a format leaves the day's place open."""
    seconds, first = np.full(len(texts), np.nan), _formats(texts[0])
    # Most columns have one format throughout. Digits alone must all be equally long for that.
    if first and not is_local and (not texts[0][:6].isdecimal() or len({*map(len, texts)}) == 1):
        seconds = _in_format(texts, first[order])
    groups, has_two_orders = defaultdict(list), len(first) > 1
    for row in np.flatnonzero(np.isnan(seconds)):
        text, ends_day = _END_OF_DAY.subn("00", _respelled(texts[row]))
        if is_local and (clock := _CLOCK.search(text)) and clock["zone"]:
            text = text[: clock.start("zone")]
        if not (forms := _formats(text)):
            return seconds, False
        groups[forms[order]].append((row, text, ends_day * (DAY - is_local)))
        has_two_orders |= len(forms) > 1
    for form, group in groups.items():
        rows, plain, later = map(list, zip(*group))
        seconds[rows] = _in_format(plain, form) + later
    return seconds, has_two_orders


def _in_format(texts: Sequence[str] | np.ndarray, form: str) -> np.ndarray:
    return as_seconds(pd.to_datetime(texts, format=form, errors="coerce", utc=True))


def _respelled(text: str) -> str:
    text = text.strip()
    for pattern, plain in _RESPELLINGS.items():
        text = re.sub(pattern, plain, text, flags=re.IGNORECASE)
    return text


def _formats(text: str) -> list[str]:
    """The strptime formats that `text` may have."""
    clock = _CLOCK.search(text)
    date = text[: clock.start()] if clock else text
    for pattern, forms in _FORMATS.items():
        if found := re.fullmatch(pattern, date, re.ASCII | re.IGNORECASE):
            month = "%B" if re.search("[a-z]{4}", date, re.IGNORECASE) else "%b"
            return [
                own.format(*found.groups()).replace("%b", month) + _clock_format(clock)
                for own in forms
            ]
    return []


def _clock_format(clock: re.Match[str] | None) -> str:
    if clock is None:
        return ""
    form = clock["joint"] + ("%I:%M" if clock["half"] else "%H:%M")
    for part, code in {"second": ":%S", "fraction": ".%f", "half": "%p", "zone": "%z"}.items():
        if clock[part]:
            form += " " * clock[part].startswith(" ") + code
    return form
