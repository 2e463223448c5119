"""Labels that differ as text and may mean one entity."""

import re
import unicodedata
import warnings
from collections.abc import Hashable, Sequence

import numpy as np

from inftucker.io.tables import dates, names, numerals
from inftucker.io.tables.columns import Coder, Column, Grid, is_padded
from inftucker.io.tables.messages import listing, quoted

_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d\d?[-/. ]\d\d?[-/. ]\d\d")


def normal(label: str) -> str:
    """One spelling for labels that differ only in how an accent or a space is encoded."""
    return label if label.isascii() else unicodedata.normalize("NFC", label).replace("\u00a0", " ")


def unified(modes: Sequence[Column]) -> list[Column]:
    """Return the columns with one label for each number or date, and warn of doubtful labels.

    Two spellings stay apart if the table has a cell for each, as it may for 1.1 and 1.10.
    """
    modes = [_merged(mode, Coder().codes(map(normal, mode.texts))) for mode in modes]
    for k, mode in enumerate(modes):
        groups = Coder().codes(mode.texts if mode.is_typed else _meanings(mode))
        if groups.max() + 1 < mode.levels:
            merged, pairs = _merged(mode, groups), _pairs(mode.texts, groups)
            if len(modes) > 1 and _keeps_cells_apart(modes, k, merged):
                modes[k] = merged
                _warn(f"in column {quoted(mode.name)}, {pairs} were taken as the same")
            else:
                _warn(f"in column {quoted(mode.name)}, {pairs} stay apart: respell any that match")
    warn_of_doubtful_labels(modes)
    return modes


def warn_of_doubtful_labels(modes: Sequence[Column]) -> None:
    """Warn of totals, and of labels that differ only in case, spaces or a full stop."""
    for k, mode in enumerate(modes):
        if isinstance(mode.items, np.ndarray):
            continue
        if totals := [text for text in mode.texts if len(text) < 13 and names.is_total(text)]:
            _warn(
                f"{quoted(totals[0])} in column {quoted(mode.name)} is taken as an entity: delete "
                "its rows if they add up the others"
            )
        groups = Coder().codes(map(_folded, mode.texts))
        if groups.max() + 1 < mode.levels and _keeps_cells_apart(modes, k, _merged(mode, groups)):
            pairs = _pairs(mode.texts, groups)
            _warn(f"in column {quoted(mode.name)}, {pairs} stay apart: respell any that match")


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


def _folded(label: str) -> str:
    if len(label) < 2:
        return label
    return "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def _meanings(mode: Column) -> Sequence[Hashable]:
    """The number or date of each label, or the label itself."""
    texts = mode.texts
    if (numbers := numerals.spelled_numbers(texts)) is not None:
        # Codes such as 007, and those too long for a float, are not their numbers.
        return [t if is_padded(t) or len(t) > 15 else x for t, x in zip(texts, numbers.tolist())]
    readings = sorted(mode.dates, key=lambda seconds: len(set(seconds)))
    if not readings or (readings[1:] and len(set(readings[0])) == len(set(readings[1]))):
        return texts
    return readings[0].tolist()


def _merged(mode: Column, groups: np.ndarray) -> Column:
    """The column, with each item replaced by the first of its group."""
    if groups.max() + 1 == mode.levels:
        return mode
    return mode.recoded(np.unique(groups, return_index=True)[1][groups][mode.codes])


def _keeps_cells_apart(modes: Sequence[Column], k: int, merged: Column) -> bool:
    others = Grid.of([*modes[:k], *modes[k + 1 :]], len(merged))
    return others.split(merged).groups == others.split(modes[k]).groups


def _pairs(texts: list[str], groups: np.ndarray) -> str:
    first = np.unique(groups, return_index=True)[1][groups]
    later = np.flatnonzero(first != np.arange(len(texts)))
    return listing((f"{quoted(texts[first[i]])} and {quoted(texts[i])}" for i in later), 5)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
