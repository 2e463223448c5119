"""Cells as text, and texts that differ though they mean the same."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from inftucker.io.messages import quoted
from inftucker.io.tables import dates, numerals

SPACE = " \t\r\n\u00a0\u2009\u200b\u202f\u3000\ufeff\x1a"
_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d\d?[-/. ]\d\d?[-/. ]\d\d")


def as_text(cell: Any) -> str:
    """Spell a typed cell: whole numbers without a point, and dates as in ISO 8601."""
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.kind}8[us]").item()
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:02g}"
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def is_padded(text: str) -> bool:
    """Whether `text` is a code such as 007."""
    return len(text) > 1 and text[0] == "0" and text.isdecimal()


def normal(label: str) -> str:
    """One spelling for labels that differ only in how an accent or a space is encoded."""
    return label if label.isascii() else unicodedata.normalize("NFC", label).replace("\u00a0", " ")


def folded(label: str) -> str:
    """One spelling for labels that differ only in case, spaces or a full stop.

    In the genotypes AA, Aa and aa the case is the meaning, so a doubled letter keeps it.
    """
    plain = "".join(unicodedata.normalize("NFKC", label).split()).rstrip(".")
    return plain if len(plain) == 2 and len({*plain.lower()}) == 1 else plain.casefold()


def natural(item: Any) -> list[tuple[float, str]]:
    """A key by which "stage 2" comes before "stage 10"."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", str(item))
    return [(float(part), "") if k % 2 else (0.0, part) for k, part in enumerate(parts)]


def find(asked: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """Return the position of each label among the `known`, or -1. Numbers and dates go by value."""
    place = {normal(label): i for i, label in enumerate(known)}
    keys = [normal(label) for label in asked]
    found = np.array(
        [place.get(key, place.get(key.removeprefix("'"), -1)) for key in keys], np.intp
    )
    absent = [asked[i] for i in np.flatnonzero(found < 0).tolist()]
    if not absent:
        return found
    wanted, held = None, dates.spelled_times(known)
    if held is not None:
        refuse_ambiguous(absent)
        wanted = dates.spelled_times(absent)
    elif not any(map(is_padded, [*absent, *known])):
        wanted, held = numerals.spelled_numbers(absent), numerals.spelled_numbers(known)
    if wanted is not None and held is not None and len(set(held)) == len(held):
        by_value = {value: i for i, value in enumerate(held.tolist())}
        found[found < 0] = [by_value.get(value, -1) for value in wanted.tolist()]
    return found


def refuse_ambiguous(texts: Sequence[str]) -> None:
    """Refuse dates such as 03/02/2024, unless others among `texts` show where the day stands."""
    doubtful = [text for text in texts if _DAY_OR_MONTH_FIRST.match(text)]
    if doubtful and len(dates.readings(doubtful)) != 1:
        example = next((text for text in doubtful if len(dates.readings([text])) != 1), doubtful[0])
        raise ValueError(
            f"the date {quoted(example)} is ambiguous, as the day or the month could be first: "
            "write it as year-month-day"
        )
