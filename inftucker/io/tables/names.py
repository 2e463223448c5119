"""What a column's name suggests. Names only settle what the cells leave open."""

import re
from collections.abc import Collection
from functools import lru_cache

from inftucker.io.tables import dates, numerals

_IDENTIFIERS = "id no nr idx key sample record barcode"
_COUNTERS = "year yr month week day doy hour minute date timestamp replicate rep visit id idx"
_LABELS = f"""{_IDENTIFIERS} {_COUNTERS} index code time t step session trial run batch plate well
    block plot site station sensor subject patient participant user item gene dose depth level
    layer wavelength wavenumber nm ex em excitation emission channel frequency lat latitude lon
    longitude row col column mode dim axis node from to source target origin destination group i j
    k"""
_AXES = """time t year yr month week day doy hour hr minute min second age visit dose concentration
    depth height distance temperature wavelength wavenumber nm excitation emission frequency lat
    latitude lon longitude"""
_SUBJECTS = "subject patient participant person respondent child animal user id pid"
_ERRORS = "sd std stdev stddev se sem stderr sigma err error uncertainty unc deviation"
_STATISTICS = "n count min max median lower upper ci cv rsd var variance"
_REMARKS = "note notes comment comments remark remarks flag qualifier unit units uom"
_FLAGS = "flag flags qc qa qf qaqc qualifier qualifiers attributes status quality code cd"
UNITS_OF_TIME = ("year", "quarter", "month", "week", "date", "day", "doy", "hour", "minute")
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
    words = "time timestamp ts datetime date epoch unixtime clock"
    return not set(words.split()).isdisjoint(_words(name))


def suggests_end(name: str) -> bool:
    """Such as "TIMESTAMP_END" or "hour_ending", whose times close their intervals."""
    return not {"end", "ending"}.isdisjoint(_words(name))


def suggests_angle(name: str) -> bool:
    """Such as "wind_direction" or "WD"."""
    words = "direction dir wd wdir winddir bearing heading azimuth aspect"
    return not set(words.split()).isdisjoint(_words(name))


def suggests_variables(name: str) -> bool:
    """Such as "parameter", whose entities are different quantities."""
    words = "variable parameter analyte determinand pollutant indicator characteristic measure"
    return any(word.removesuffix("s") in words.split() for word in _words(name))


def suggests_cluster(name: str) -> bool:
    """Such as "school_id" or "clinic", within which people are alike."""
    words = "school class classroom clinic hospital centre center site cluster household village"
    return suggests_identifier(name) or _ends_in(name, words)


def suggests_latitude(name: str) -> bool:
    return not {"lat", "latitude"}.isdisjoint(_words(name))


def suggests_longitude(name: str) -> bool:
    return not {"lon", "lng", "longitude"}.isdisjoint(_words(name)) or name.lower() == "long"


def suggests_units(name: str) -> bool:
    return _ends_in(name, "unit units uom")


def unit_of_time(name: str) -> str | None:
    """Return the one of `UNITS_OF_TIME` that a name is, if any."""
    word = {"yr": "year", "mo": "month", "hr": "hour"}.get(word := " ".join(_words(name)), word)
    return word if word in UNITS_OF_TIME else None


def suggests_relation(name: str) -> bool:
    """Such as "relation", the kind of a link."""
    return _ends_in(name, "relation rel r predicate type kind layer id")


def is_a_coordinate(name: str) -> bool:
    """Such as "2021" or "2024-03-01", which head the columns of one quantity."""
    return numerals.is_numeral(name) or (len(name) > 5 and bool(dates.readings([name])))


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


def is_status(name: str) -> bool:
    """Such as "Status" or "QC flag", which a logger says of a whole row."""
    return _ends_in(name, "flag flags qc qa qf qaqc status")


def flags_among(names: Collection[str]) -> set[str]:
    """Return names such as pH_flag or QC_pH, if pH is among the `names` too."""
    stems, flags = {"".join(_words(name)) for name in names}, _FLAGS.split()
    return {
        name
        for name in names
        if len(words := _words(name)) > 1
        for flag, stem in ((words[-1], words[:-1]), (words[0], words[1:]))
        if flag in flags and "".join(stem) in stems
    }


def errors_among(names: Collection[str]) -> dict[str, str]:
    """Return the names that describe another, each with that one: pH_sd, or sd and n of a mean."""
    stems = {tuple(_words(name)): name for name in names}
    found, bare = {}, []
    for name in names:
        words = _words(name)
        stem = tuple(word for word in words if word not in [*_ERRORS.split(), "standard"])
        if len(stem) < len(words) and name != "Se":
            bare += [name] * (not stem)
            for own in stems.keys() & {stem, (*stem, "mean"), ("mean", *stem)} if stem else ():
                found[name] = stems[own]
    statistics = [name for name in names if name.lower() in _STATISTICS.split()]
    others = [n for n in names if n not in (*found, *bare) and not suggests_labels(n)]
    measured = [name for name in others if name not in statistics] or others[:1]
    measured = [name for name in measured if name.lower() == "mean"] or measured
    if bare and len(measured) == 1:
        found |= {name: measured[0] for name in bare + statistics if name not in measured}
    return found


def is_total(label: str) -> bool:
    """Whether a label is a word for a sum."""
    return bool(_TOTAL.fullmatch(label.lower()))


def is_summary(label: str) -> bool:
    """Whether a label is a word for a sum or for another statistic."""
    return is_total(label) or bool(_SUMMARY.fullmatch(label.lower().rstrip(":")))
