"""A column of text as classes, and the order of those."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from inftucker.data.kinds import MAX_CLASSES, Variable
from inftucker.io.tables.columns import Column
from inftucker.io.tables.messages import quoted
from inftucker.io.tables.spellings import normal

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
    """Return the variable that a column of text makes, and each row's position in its classes."""
    items = [normal(item) if isinstance(item, str) else item for item in column.items]
    first = dict(zip(items[::-1], list(column.items)[::-1]))
    found = {item for item, is_gap in zip(items, column.gaps) if not is_gap}
    if len(found) > MAX_CLASSES:
        raise ValueError(
            f"column {quoted(column.name)} has {len(found):,} different answers, and a variable "
            f"takes at most {MAX_CLASSES} classes: merge the rare ones, or state no kind for it"
        )
    ordered = in_known_order(list(found))
    classes = ordered or sorted(found, key=_natural)
    place = {item: float(k) for k, item in enumerate(classes)}
    kind = "binary" if len(classes) < 3 else "ordinal" if ordered else "category"
    positions = np.array([place.get(item, np.nan) for item in items])[column.codes]
    return Variable.named(kind, tuple(first[item] for item in classes)), positions


def in_known_order(classes: Sequence[Any]) -> list[Any] | None:
    """Return the classes from the lowest to the highest, if they are the words of a known scale."""
    words = [re.sub(r"[\s_-]+", "_", str(own).lower()) for own in classes]
    for scale in _SCALES:
        ranks = {word: k for k, equals in enumerate(scale.split()) for word in equals.split("|")}
        if len({ranks.get(word, -1) for word in words} - {-1}) == len(words):
            return [own for _, own in sorted(zip(map(ranks.get, words), classes))]
    return None


def _natural(item: Any) -> list[tuple[float, str]]:
    """A key by which "stage 2" comes before "stage 10"."""
    parts = re.split(r"(\d+(?:\.\d+)?)", str(item))
    return [(float(part), "") if k % 2 else (0.0, part) for k, part in enumerate(parts)]
