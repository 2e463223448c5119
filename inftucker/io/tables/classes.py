"""A column as a variable: numbers, or classes and their order."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from inftucker.data.kinds import MAX_CLASSES, Variable
from inftucker.io.messages import quoted
from inftucker.io.tables.columns import Column
from inftucker.io.tables.spellings import folded, natural

# Answers whose order goes without saying. Words joined by | are equals.
_SCALES = (
    "no|n|false|absent|negative yes|y|true|present|positive",
    "none|no very_low low|lo mid|medium|middle|moderate high|hi very_high",
    "none|absent|no slight|mild moderate severe very_severe",
    "very_poor|very_bad poor|bad fair|average good very_good excellent",
    "never rarely|seldom sometimes often|usually always",
    "strongly_disagree disagree neutral agree strongly_agree",
    "small medium large",
    "i ii iii iv v",
)


def as_classes(column: Column) -> tuple[Variable, np.ndarray]:
    """Return the variable that a column of classes makes, and each row's position among them.

    Spellings that differ only in case or spaces are one class, under the commonest of them.
    """
    if holds_truths(column):
        return Variable.named("binary", (False, True)), column.of_rows(column.numbers)
    if column.is_categorical and len(column.dtype.categories) <= MAX_CLASSES:
        names = tuple(name for name in column.dtype.categories.tolist() if name != "")
        kind = "binary" if len(names) < 3 else "ordinal" if column.dtype.ordered else "category"
        return Variable.named(kind, names), positions(column, names)
    counts = np.bincount(column.codes[~column.gaps], minlength=column.levels)
    used = column.items[np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]].tolist()
    found = [*{_meaning(item): item for item in used[::-1]}.values()]
    if len(found) > MAX_CLASSES:
        raise ValueError(
            f"column {quoted(column.name)} has {len(found):,} different answers, and a variable "
            f"takes at most {MAX_CLASSES} classes: merge the rare ones, or state no kind for it"
        )
    ordered = in_known_order(found)
    names = tuple(ordered or sorted(found, key=natural))
    kind = "binary" if len(names) < 3 else "ordinal" if ordered else "category"
    return Variable.named(kind, names), positions(column, names)


def positions(column: Column, classes: Sequence[Any]) -> np.ndarray:
    """Return each row's position among the `classes`: NaN for a gap, and -1 for another class."""
    places = {_meaning(name): k for k, name in enumerate(classes)}
    places |= {name: k for k, name in enumerate(classes)}
    items = column.numbers.tolist() if holds_truths(column) else column.items.tolist()
    found = np.array([places.get(x, places.get(_meaning(x), -1)) for x in items], float)
    return np.where(column.gaps, np.nan, column.of_rows(found))


def holds_truths(column: Column) -> bool:
    """Whether the column holds True and False, typed or spelled."""
    words = {str(item).lower() for item in column.items[:4]}
    return column.is_numeric and column.levels < 4 and not words.isdisjoint({"true", "false"})


def of_all(columns: Sequence[Column]) -> tuple[Any, ...]:
    """Return the one set of classes that several columns have, in order."""
    if columns[0].is_categorical and all(c.dtype == columns[0].dtype for c in columns):
        return tuple(columns[0].dtype.categories.tolist())
    used = (c.items[pd.unique(c.codes[~c.gaps])].tolist() for c in columns)
    return tuple(sorted({item for own in used for item in own}, key=str))


def _meaning(item: Any) -> Any:
    return folded(item) if isinstance(item, str) else item


def in_known_order(classes: Sequence[Any]) -> list[Any] | None:
    """Return the classes from the lowest to the highest, if they are the words of a known scale."""
    words = [re.sub(r"[\s_-]+", "_", str(own).strip().lower()) for own in classes]
    for scale in _SCALES:
        ranks = {word: k for k, equals in enumerate(scale.split()) for word in equals.split("|")}
        if len({ranks.get(word, -1) for word in words} - {-1}) == len(words):
            return [own for _, own in sorted(zip(map(ranks.get, words), classes))]
    return None
