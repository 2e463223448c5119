"""Labels that are typed in several ways, such as 1 and 1.0, or Mill and mill."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from inftucker.io.messages import listing, quoted
from inftucker.io.tables import names, numerals
from inftucker.io.tables.columns import Column
from inftucker.io.tables.evidence import DENSE, Groups
from inftucker.io.tables.spellings import folded, is_padded, normal


def unified(keys: Sequence[Column]) -> list[Column]:
    """Return the columns with one label for each entity.

    Two spellings stay apart if the table has the same cell for both, as it may for 1.1 and 1.10.
    Words stay apart too in a table that is too sparse to show that.
    """
    keys = list(keys)
    for k, key in enumerate(keys):
        if key.cell_type != "string" or key.is_categorical:
            continue
        if not "".join(key.texts).isascii():
            keys[k] = key = _merged(key, [*map(normal, key.texts)])
        meanings = None if key.is_typed and key.is_numeric else _numbers_or_dates(key)
        words = [*map(folded, key.texts)] if meanings is None else []
        if total := next((t for t, w in zip(key.texts, words) if names.is_total(w)), None):
            _warn(key, f"{quoted(total)} is taken as an entity: delete any rows that add up others")
        merged = _merged(key, words or meanings)
        if merged is not key:
            others = Groups.of(keys[:k] + keys[k + 1 :], len(key))
            groups = others.split(merged)
            is_one = groups.n_groups == others.split(key).n_groups and (
                groups.fill > DENSE or not words
            )
            rows = np.unique(key.codes, return_index=True)[1]
            pairs = zip(merged.items[merged.codes[rows]], key.items)
            shown = listing((f"{quoted(a)} and {quoted(b)}" for a, b in pairs if a != b), 5)
            keys[k] = merged if is_one else key
            verdict = "were taken as the same" if is_one else "stay apart: respell any that match"
            _warn(key, f"{shown} {verdict}")
    return keys


def _numbers_or_dates(key: Column) -> Sequence[Hashable] | None:
    texts = key.texts
    if (numbers := numerals.spelled_numbers(texts)) is not None:
        # Codes such as 007, those too long for a float, and typed text are not their numbers.
        is_code = [key.is_typed or is_padded(text) or len(text) > 15 for text in texts]
        return [text if own else x for text, x, own in zip(texts, numbers.tolist(), is_code)]
    readings = sorted(key.dates, key=lambda seconds: len(set(seconds)))
    if len(readings) > 1 and len(set(readings[0])) == len(set(readings[1])):
        return texts
    return readings[0].tolist() if readings else None


def _merged(key: Column, meanings: Sequence[Hashable] | None) -> Column:
    """The column, with each item replaced by the first that has its meaning."""
    groups, distinct = pd.factorize(np.array(meanings, object))
    if len(distinct) == key.levels:
        return key
    first = np.unique(groups, return_index=True)[1]
    return replace(key, codes=groups[key.codes], items=key.items[first])


def _warn(key: Column, message: str) -> None:
    warnings.warn(f"in column {quoted(key.name)}, {message}", stacklevel=3)
