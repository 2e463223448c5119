"""What a column's name suggests. Names only settle what the cells leave open."""

import re
from collections.abc import Collection
from functools import lru_cache

_IDENTIFIERS = "id no nr index idx code key sample record"
_COUNTERS = "year yr month week day doy hour minute date timestamp replicate rep id index idx"
_LABELS = f"""{_IDENTIFIERS} {_COUNTERS} time t step visit session trial run batch plate well block
    plot site station sensor subject patient participant user item gene dose depth level layer
    wavelength wavenumber nm ex em excitation emission channel frequency lat latitude lon longitude
    row col column mode dim axis node from to source target origin destination group i j k"""
_AXES = """time t year yr month week day doy hour hr minute min second age visit dose concentration
    depth height distance temperature wavelength wavenumber nm excitation emission frequency"""
_SUBJECTS = "subject patient participant person respondent child animal id pid"
_ERRORS = "sd std stdev stddev se sem stderr sigma err error uncertainty unc deviation"
_STATISTICS = "n count min max median lower upper ci cv rsd var variance"
_REMARKS = "note notes comment comments remark remarks flag qualifier unit units uom"
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?|summe|gesamt|somme|totale|totaal")
_SUMMARY = re.compile(r"all|overall|mean|average|median|min|max|sd|std|stdev|count")


@lru_cache(maxsize=2**15)
def _words(name: str) -> list[str]:
    name = re.sub(r"\s*[(\[].*", "", name)  # a unit
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def _ends_in(name: str, vocabulary: str) -> bool:
    words = _words(name)
    # No, K and their like are chemistry, unless written as an index is.
    is_symbol = len(words) == 1 and len(words[0]) <= 2 and words[0] != "id" and not name.islower()
    return bool(words) and words[-1] in vocabulary.split() and not is_symbol


def suggests_labels(name: str) -> bool:
    """Such as "dose", "site_id" or "time_h"."""
    first = _words(name)[:1]
    return _ends_in(name, _LABELS) or first in (["time"], ["dose"], ["depth"], ["wavelength"])


def suggests_axis(name: str) -> bool:
    """Such as "days", "depth_m" or "Time (h)", along which entities have an order."""
    words = _words(name)[:1] + _words(name)[-1:]
    is_axis = any(word.removesuffix("s") in _AXES.split() for word in words)
    return is_axis and not suggests_identifier(name)


def suggests_time(name: str) -> bool:
    """Such as "timestamp" or "unix_time"."""
    return not {"time", "timestamp", "datetime", "date", "epoch", "unixtime"}.isdisjoint(
        _words(name)
    )


def suggests_counter(name: str) -> bool:
    """Such as "year" or "replicate", which nobody measures."""
    words = _words(name)
    return _ends_in(name, _COUNTERS) and (len(words) == 1 or words[-1] == "id")


def suggests_identifier(name: str) -> bool:
    """Such as "sample" or "lab_id"."""
    return _ends_in(name, _IDENTIFIERS)


def suggests_subject(name: str) -> bool:
    """Such as "patient" or "child_id", who may come for several visits."""
    return _ends_in(name, _SUBJECTS)


def suggests_remarks(name: str) -> bool:
    """Such as "comment" or "unit"."""
    return _ends_in(name, _REMARKS)


def errors_among(names: Collection[str]) -> list[str]:
    """Return the names of numeric columns that describe another: pH_sd, or sd and n beside mean."""
    stems = {tuple(_words(name)) for name in names}
    found, bare = [], []
    for name in names:
        words = _words(name)
        stem = tuple(word for word in words if word not in [*_ERRORS.split(), "standard"])
        if len(stem) < len(words) and name != "Se":
            if not stem:
                bare.append(name)
            elif stems & {stem, (*stem, "mean"), ("mean", *stem)}:
                found.append(name)
    statistics = [name for name in names if name.lower() in _STATISTICS.split()]
    others = [n for n in names if n not in (*found, *bare) and not suggests_labels(n)]
    measured = [name for name in others if name not in statistics] or others[:1]
    if bare and (len(measured) == 1 or "mean" in map(str.lower, measured)):
        found += [*bare, *(name for name in statistics if name not in measured)]
    return found


def is_total(label: str) -> bool:
    """Whether a label is a word for a sum."""
    return bool(_TOTAL.fullmatch(label.lower()))


def is_summary(label: str) -> bool:
    """Whether a label is a word for a sum or for another statistic."""
    return is_total(label) or bool(_SUMMARY.fullmatch(label.lower().rstrip(":")))
