"""Numbers and gaps as tables spell them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from inftucker.data.tables.messages import option, quoted

_GAPS = ("", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none")
_WORDS = dict.fromkeys(_GAPS, math.nan) | {"true": 1.0, "false": 0.0}
_GROUPING = " \u00a0\u202f\u2009'\u2019"
_OTHER = {".": ",", ",": "."}
_NUMERAL = {
    mark: re.compile(
        rf"[-+\u2212]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+\u2212]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark + "\u2212", ".-", other + _GROUPING) for mark, other in _OTHER.items()
}


def is_numeral(text: str) -> bool:
    """Whether `text` is a number, with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _NUMERAL.values())


def spelled_numbers(texts: Sequence[str]) -> np.ndarray | None:
    """Return the numbers that all of `texts` spell with one decimal mark, the point if both do."""
    for mark, pattern in _NUMERAL.items():
        if all(map(pattern.fullmatch, texts)):
            return np.array([float(text.translate(_TO_PYTHON[mark])) for text in texts])
    return None


def is_value(text: str) -> bool:
    """Whether `text` is a number, a truth value or a gap."""
    return text.lower() in _WORDS or is_numeral(text)


def parse_values(
    texts: Sequence[str], lines: Sequence[int], column: str, delimiter: str, decimal: str | None
) -> np.ndarray:
    """Convert one column, whose `texts` are on `lines`, with one decimal mark throughout."""
    mark, reason = (decimal, "as given") if decimal else _decimal_mark(texts, lines, delimiter)
    values = np.empty(len(texts))
    for row, text in enumerate(texts):
        if _NUMERAL[mark].fullmatch(text):
            value = float(text.translate(_TO_PYTHON[mark]))
        else:
            value = _WORDS.get(text.lower(), math.inf)
        if math.isinf(value):
            where = f"line {lines[row]}: {quoted(text)} in column {quoted(column)}"
            if is_numeral(text) and not _NUMERAL[mark].fullmatch(text):
                raise ValueError(f"{where} does not have the decimal mark {mark!r} ({reason})")
            raise ValueError(
                f"{where} is not a finite number: write NA or nothing for a gap, or name the "
                f"column of values with {option('value')}"
            )
        values[row] = value
    return values


def _decimal_mark(texts: Sequence[str], lines: Sequence[int], delimiter: str) -> tuple[str, str]:
    """The mark of the first number that can be read in only one way, and where that is."""
    doubtful = []
    for row, text in enumerate(texts):
        if "." in text or "," in text:
            marks = [mark for mark, pattern in _NUMERAL.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0], f"as on line {lines[row]}"
            if marks:
                doubtful.append(row)
    # All that is left looks like 1.234 or 1,234. The point is a decimal mark between commas,
    # and between tabs unless whole numbers beside it suggest that it groups thousands.
    trust_point = delimiter == "," or (
        delimiter != ";" and not any(text.lstrip("+-").isdecimal() for text in texts)
    )
    for row in doubtful:
        if "," in texts[row] or not trust_point:
            raise ValueError(
                f"line {lines[row]}: {quoted(texts[row])} could have a decimal mark or a "
                f"thousands separator: give the decimal mark, '.' or ',', with {option('decimal')}"
            )
    return ".", "the default"
