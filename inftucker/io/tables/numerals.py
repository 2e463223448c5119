"""Numbers, limits and gaps as tables spell them."""

import contextlib
import math
import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from inftucker.io.messages import option, quoted

GAPS = ("", ".", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none")
_WORDS = dict.fromkeys(GAPS, math.nan) | {"true": 1.0, "false": 0.0}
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
_PLAIN = {mark: f"-+0123456789eE{mark}".encode() for mark in _OTHER}
_EITHER_MARK = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}(?:[eE][-+\u2212]?\d+)?")
_LIMIT = re.compile(r"(?:([<\u2264])|[>\u2265])=?\s*(.+)")
_BATCH = 2**10


class GapCodes(NamedTuple):
    """What a user declared to mean a gap. A number matches however it is spelled."""

    texts: frozenset[str] = frozenset()
    numbers: tuple[float, ...] = ()

    @classmethod
    def of(cls, na: str | float | Iterable[str | float] | None) -> Self:
        """Take the `na` argument."""
        is_list = isinstance(na, Iterable) and not isinstance(na, str)
        codes = list(na) if is_list else [] if na is None else [na]  # type: ignore[arg-type]
        if not all(isinstance(code, str | numbers.Real) for code in codes):
            raise ValueError(f"na must be text, a number or a list of those, not {na!r}")
        texts = [str(code).strip().lower() for code in codes]
        spelled = [spelled_numbers([text]) for text in texts]
        found = [float(x[0]) for x in spelled if x is not None]
        found += [float(text) for text in texts if text in ("inf", "-inf")]
        return cls(frozenset(texts), tuple(found))

    def blanked(self, values: np.ndarray) -> np.ndarray:
        """Return `values` with NaN for the codes, also where a file held them in 32 bits."""
        if not self.numbers:
            return values
        with np.errstate(over="ignore"):
            narrow = np.array(self.numbers, np.float32)
        return np.where(np.isin(values, [*self.numbers, *narrow]), np.nan, values)


def is_numeral(text: str) -> bool:
    """Whether `text` is a number, with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _NUMERAL.values())


def is_value(text: str) -> bool:
    """Whether `text` is a number, a limit such as <0.05, a truth value or a gap."""
    return text.lower() in _WORDS or is_numeral(_without_limit(text))


def spelled_numbers(texts: Sequence[str]) -> np.ndarray | None:
    """Return the numbers that all of `texts` spell with one decimal mark, the point if both do."""
    for mark, pattern in _NUMERAL.items():
        if all(map(pattern.fullmatch, texts)):
            return np.array([float(text.translate(_TO_PYTHON[mark])) for text in texts])
    return None


def are_plain(texts: Sequence[str], mark: str) -> bool:
    """Whether `texts` have only digits, signs, exponents and the decimal `mark`."""
    return not "".join(texts).encode(errors="replace").translate(None, _PLAIN[mark])


def parse(texts: Sequence[str], mark: str, na: GapCodes) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, and -1 or 1 where one is an upper or a lower limit.

    A gap is NaN, and text that is no value is infinite.
    """
    values, sides = np.empty(len(texts)), np.zeros(len(texts), np.int8)
    for start in range(0, len(texts), _BATCH):
        batch = texts[start : start + _BATCH]
        if are_plain(batch, mark):
            plain = batch if mark == "." else " ".join(batch).replace(",", ".").split(" ")
            plain = [text or "nan" for text in plain] if "" in plain else plain
            with contextlib.suppress(ValueError):
                values[start : start + _BATCH] = list(map(float, plain))
                continue
        for row, text in enumerate(batch, start):
            values[row], sides[row] = _parse_one(text, mark, na)
    values = na.blanked(values)
    return values, np.where(np.isnan(values), np.int8(0), sides)


def _parse_one(text: str, mark: str, na: GapCodes) -> tuple[float, int]:
    if text.lower() in na.texts:
        return math.nan, 0
    limit = _LIMIT.fullmatch(text)
    numeral, side = (limit[2], -1 if limit[1] else 1) if limit else (text, 0)
    if _NUMERAL[mark].fullmatch(numeral):
        return float(numeral.translate(_TO_PYTHON[mark])), side
    return _WORDS.get(text.lower(), math.inf), 0


def _without_limit(text: str) -> str:
    return limit[2] if (limit := _LIMIT.fullmatch(text)) else text


def decimal_mark(
    texts: Sequence[str], where: Callable[[int], str], delimiter: str
) -> tuple[str, str]:
    """Return the mark of the first number that can be read in only one way, and where that is."""
    doubtful = []
    for row, text in enumerate(texts):
        if "." in text or "," in text:
            if _EITHER_MARK.fullmatch(text := _without_limit(text)):
                doubtful.append(row)
            elif marks := [mark for mark, pattern in _NUMERAL.items() if pattern.fullmatch(text)]:
                return marks[0], f"as on {where(row)}"
    # All that is left looks like 1.234 or 1,234. The point is a decimal mark between commas,
    # and between tabs unless whole numbers beside it suggest that it groups thousands.
    trust_point = delimiter == "," or (
        delimiter != ";" and not any(text.lstrip("+-").isdecimal() for text in texts)
    )
    for row in doubtful:
        if "," in texts[row] or not trust_point:
            raise ValueError(
                f"{where(row)}: {quoted(texts[row])} could have a decimal mark or a "
                f"thousands separator: give the decimal mark, '.' or ',', with {option('decimal')}"
            )
    return ".", "the default"
