"""The rows that a regular series lacks: naming them, or giving the tensor a place for each."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.io.tables import stamps, steps
from inftucker.io.tables.columns import Column, as_text
from inftucker.io.tables.logs import Log
from inftucker.io.tables.messages import option, quoted

MAX_ADDED_RATIO = 20  # to the times that the table has

Added = dict[Column, dict[str, Any]]  # a column's cell for each new label of the time


def settle(
    modes: Sequence[Column], keys: Sequence[Column], log: Log, add: bool
) -> tuple[list[Column], Added]:
    """Return the `keys`, with the absent times among them if asked to `add` those.

    The keys are the `modes` with one spelling for each entity.
    """
    for k, (mode, key) in enumerate(zip(modes, keys)):
        is_known = log.stamp is not None and log.stamp.key is key
        stamp = log.stamp if is_known else stamps.of_column(key)
        if stamp is None or (holes := steps.holes(stamp.times)) is None:
            continue
        if not (count := int(holes.counts.sum())):
            return list(keys), {}
        where = steps.described(holes)
        if not add:
            warnings.warn(
                f"the table has no rows for {count:,} of the steps of {quoted(key.name)}: {where}. "
                f"They stay absent; to add and fill them, use {option('add_rows')}",
                stacklevel=2,
            )
            return list(keys), {}
        if count > MAX_ADDED_RATIO * key.levels:
            raise ValueError(
                f"{count:,} rows would be added to the {key.levels:,} times of {quoted(key.name)}: "
                f"{where}. Correct any mistyped date, or split the file"
            )
        times = holes.times()
        cells = stamp.cells_at(times)
        for twin in log.twins if is_known else ():
            cells |= twin.cells_at(times + twin.of_rows[0] - stamp.of_rows[0])
        direction = -1 if stamp.times[0] > stamp.times[-1] else 1
        order = np.argsort(direction * np.append(stamp.times, times), kind="stable")
        items = [*key.items, *cells[key]]
        whole = replace(key, codes=np.argsort(order)[key.codes], items=[items[i] for i in order])
        labels = [*map(as_text, cells[key])]
        added = {mode if c is key else c: dict(zip(labels, own)) for c, own in cells.items()}
        return [*keys[:k], whole, *keys[k + 1 :]], added
    if add:
        raise ValueError(
            f"{option('add_rows')} needs a column of dates or times at a regular step, and the "
            "table has none: leave it out"
        )
    return list(keys), {}
