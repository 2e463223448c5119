"""The columns and rows of a table that hold no data to model. They come back as they were."""

from collections.abc import Collection, Sequence

import numpy as np

from inftucker.io.tables import evidence, names, stamps, steps
from inftucker.io.tables.columns import Column
from inftucker.io.tables.evidence import FEW_ROWS
from inftucker.io.tables.spellings import as_text

ERRORS = "holds the errors of another column"
TWIN = "repeats the time"
MAX_FLAG_LEVELS = 8  # whole numbers with more are measurements, whatever their name
MAX_TOTAL_ROWS = 6
_REDCAP = "redcap_"


def columns(table: Sequence[Column], named: Collection[str]) -> dict[Column, str]:
    """Return the columns that are no labels and no values, each with the reason.

    A name alone is never the reason: the cells must agree with it.
    """
    free = [c for c in table if c.name not in named and c.name.lower() != "value"]
    numeric = {c.name: c for c in table if c.is_numeric and not c.is_index}
    time = max((c for c in table if c.dates), key=lambda c: c.levels, default=None)
    is_series = time is not None and steps.holes(np.unique(time.dates[0])) is not None
    is_series &= not any(names.suggests_subject(c.name) and c.levels < len(c) for c in table)
    errors, flagged = names.errors_among(numeric), names.flags_among([c.name for c in table])
    found = {}
    for column in free:
        n_known = len(column) - column.n_gaps
        is_code = not column.is_numeric or (column.is_whole and column.levels <= MAX_FLAG_LEVELS)
        if not n_known and not names.is_a_coordinate(column.name):
            found[column] = "is empty"
        elif column.name.startswith(_REDCAP) and column.n_gaps:
            found[column] = "belongs to REDCap"
        elif is_code and (column.name in flagged or (is_series and names.is_status(column.name))):
            found[column] = "holds flags"
        elif column.name in errors and _describes(column, numeric[errors[column.name]]):
            found[column] = ERRORS
        elif column.n_gaps and _holds_identifiers(column):
            found[column] = "holds identifiers"
        elif not column.is_numeric and 2 * n_known < len(column) and not column.is_index:
            is_sparse = is_series or n_known < FEW_ROWS or column.levels == 1
            if is_sparse and not _heads_blocks(column, table):
                found[column] = "holds events or notes"
        elif is_series and time and column is not time and (why := _beside_a_time(column, time)):
            found[column] = why
    last = [*numeric.values()][-1:]
    if last and last[0] in free and _is_a_sum(last[0], [*numeric.values()][:-1]):
        found[last[0]] = "adds up the others"
    return found


def rows(table: Sequence[Column]) -> np.ndarray:
    """Return which rows are totals, events between two readings, or REDCap's repeated forms."""
    found = np.zeros(len(table[0]), bool)
    for row in range(len(found) - 1, max(len(found) - 1 - MAX_TOTAL_ROWS, 1), -1):
        if not _is_a_total(table, row):
            break
        found[row] = True
    for column in table:
        if column.name == _REDCAP + "repeat_instrument" and column.n_gaps:
            found |= ~column.gaps
    return found | _events(table)


def _describes(errors: Column, values: Column) -> bool:
    """Whether errors are never negative, and known wherever their values are."""
    return not (errors.numbers < 0).any() and not (errors.gaps & ~values.gaps).any()


def _heads_blocks(column: Column, table: Sequence[Column]) -> bool:
    """Whether a column looks like labels that are written only where they change."""
    if column.codes[0] < 0 or column.levels < 2:
        return False
    whole = column.carried_down()
    pairs = (evidence.Groups.of([whole, c], len(c)) for c in table if not c.n_gaps)
    return any(own.fill >= 0.75 and own.are_cells for own in pairs)


def _holds_identifiers(column: Column) -> bool:
    if not column.is_numeric:
        return False
    is_named = names.suggests_counter(column.name) and names.suggests_identifier(column.name)
    return column.is_whole and (is_named or evidence.is_identifier(column))


def _beside_a_time(column: Column, time: Column) -> str:
    """Why a column says only what the time of a series does, if so."""
    if column.n_gaps:
        return ""
    times = time.of_rows(time.dates[0])
    if column.dates and len(np.unique(column.of_rows(column.dates[0]) - times)) <= 4:
        return TWIN
    if evidence.is_nearly_distinct(time) and stamps.is_a_part(column):
        return "is a part of the time"
    is_timed = evidence.is_nearly_distinct(column) or np.diff(times).all()
    counts = column.is_whole and np.mean(np.diff(column.of_rows(column.numbers)) == 1) >= 0.9
    return "counts the rows" if is_timed and counts else ""


def _is_a_sum(column: Column, parts: Sequence[Column]) -> bool:
    if not names.is_total(column.name) or len(parts) < 2 or column.n_gaps:
        return False
    own, *rest = (np.nan_to_num(c.of_rows(c.numbers), posinf=0) for c in (column, *parts))
    return np.allclose(own, np.sum(rest, axis=0), rtol=0.01)


def _is_a_total(table: Sequence[Column], row: int) -> bool:
    """Whether a row is named like a total, and shares no label with another row."""
    labels = []
    for column in (c for c in table if c.codes[row] >= 0 and c.has_words):
        code = column.codes[row]
        if not column.is_numeric or np.isinf(column.numbers[code]):
            labels.append((as_text(column.items[code]), column.counts[code]))
    if not labels or any(count > 1 and not names.is_summary(text) for text, count in labels):
        return False
    first, count = labels[0]
    return count == 1 and (names.is_total(first) or (len(first) > 3 and names.is_summary(first)))


def _events(table: Sequence[Column]) -> np.ndarray:
    """The rows that hold a word and no measurement, at a time between the steps of the series."""
    found = np.zeros(len(table[0]), bool)
    words = [~c.gaps for c in table if not c.is_numeric and 2 * c.n_gaps > len(c)]
    readings = [c.gaps for c in table if c.is_numeric and c.n_gaps]
    if words and readings:
        joined = stamps.joined(table)
        time = joined.key if joined else next((c for c in table if c.dates), None)
        found = np.any(words, axis=0) & np.all(readings, axis=0) & (time is not None)
        if time is not None:
            times = time.of_rows(time.dates[0])
            found[found] = steps.are_off_step(times[found], np.unique(times[~found]))
    return found
