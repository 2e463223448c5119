"""Tables whose columns differ in kind, as a cohort's do. docs/mixed.md states the rules."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from inftucker.data.kinds import MAX_CLASSES
from inftucker.io.tables import dates, evidence, names, roles
from inftucker.io.tables.columns import Column, Grid
from inftucker.io.tables.logs import Log
from inftucker.io.tables.messages import unused
from inftucker.io.tables.request import Request
from inftucker.io.tables.roles import Roles

MIN_FILL = 0.1  # of the grid that some columns make, for them to be the modes
MAX_REPLICATES = 5  # rows to a cell, beyond which uneven groups are no design
MIN_GAPS = 3  # in a column of labels, for it to be an answer and not a slip
_MOST_KEYS, _MOST_TRIED = 3, 5


def decide(columns: Sequence[Column], request: Request, log: Log) -> Roles:
    """Return the roles of `columns`: those of an ordinary table, unless that would lose answers."""
    kept = log.kept(columns)
    rest = [c for c in kept if log.stamp is None or c is not log.stamp.key]
    if log.stamp is not None and len(kept) == len(rest) + 1 == 2 and rest[0].is_numeric:
        found = Roles([log.stamp.key], rest, True, {})  # one series by itself
    elif log.stamp is not None and log.stamp.key.is_numeric:  # digits, which nobody measured
        labels, key = replace(log.stamp.key, is_text=True), log.stamp.key
        found = _chosen([labels if column is key else column for column in kept], request)
        found = found._replace(
            modes=[key if mode is labels else mode for mode in found.modes],
            companions={c: key if m is labels else m for c, m in found.companions.items()},
        )
    else:
        found = _chosen(kept, request)
    for doubt in found.doubts:
        warnings.warn(doubt, stacklevel=2)
    if log.stamp is not None and log.stamp.key in found.modes:
        timed = [*log.stamp.parts.values(), *(twin.key for twin in log.twins)]
        found.companions.update(dict.fromkeys(timed, log.stamp.key))
    return found._replace(aside=log.aside)


def _chosen(columns: Sequence[Column], request: Request) -> Roles:
    if isinstance(request.values, str) or request.categorical or request.shared:
        return roles.decide(columns, request)
    if any(column.name in request.kinds for column in columns):
        rest = [column for column in columns if column.name not in request.kinds]
        return _as_mixed(columns, request, [c for c in rest if _is_an_answer(c) or _holds_dates(c)])
    answers = [column for column in columns if _is_an_answer(column)]
    try:
        found = roles.decide(columns, request)
    except ValueError:
        if request.modes is not None or request.values is not None:
            raise
        mixed = _as_mixed(columns, request)
        gappy = [column for column in mixed.values if _n_gaps(column)]
        has_answers = bool(set(answers) & set(mixed.values))
        if len(mixed.values) > 1 and len(gappy) + has_answers > 1:
            return mixed
        raise
    if answers and _loses_answers(found, answers, list(columns), request):
        mixed = _as_mixed(columns, request, found.modes)
        if len(mixed.values) > 1:
            return mixed
    return found


def _n_gaps(column: Column) -> int:
    return int(np.count_nonzero(column.gaps[column.codes]))


def _is_an_answer(column: Column) -> bool:
    """Whether a column holds a few classes, as text."""
    return not (column.is_numeric or column.is_index or reason_to_pass(column))


def reason_to_pass(column: Column) -> str:
    """Return why a column is no variable, or nothing if it is one."""
    n_filled, n_distinct = len(column) - _n_gaps(column), int(np.count_nonzero(~column.gaps))
    if not n_filled:
        return "is empty"
    if n_distinct == 1 and n_filled == len(column):
        return "never changes"
    if column.is_numeric:
        is_code = column.is_whole and names.suggests_identifier(column.name)
        is_counter = evidence.is_identifier(column, True) and column.is_whole
        return "holds identifiers" * (is_counter or (is_code and n_distinct > MAX_CLASSES))
    if n_distinct > MAX_CLASSES or (2 * n_distinct > n_filled >= evidence.FEW_ROWS):
        return "holds dates" if _holds_dates(column) else "holds free text or identifiers"
    if names.suggests_remarks(column.name):
        return "holds remarks"
    return "holds dates" * _holds_dates(column)


def _holds_dates(column: Column) -> bool:
    sample = [text for text, is_gap in zip(column.texts[:20], column.gaps) if not is_gap]
    return not column.is_numeric and bool(sample) and bool(dates.readings(sample))


def _loses_answers(
    found: Roles, answers: list[Column], columns: list[Column], request: Request
) -> bool:
    """Whether the ordinary reading drops or refuses an answer, or takes one for a mode."""
    rows, keys = len(columns[0]), [column for column in found.modes if column in answers]
    if any(column in answers for column in found.values):
        has_many = sum(not column.is_index for column in columns) > 3
        return has_many or any(map(_n_gaps, columns)) or any(c.is_text for c in answers)
    if request.values is not None or found.values[0].name.lower() == "value":
        return False
    # Beside measurements, a column of text with no gap may well be a note, such as who took them.
    is_cohort = found.is_wide and any(names.suggests_subject(mode.name) for mode in found.modes)
    for column in (column for column in answers if column not in keys):
        owner, count = found.companions.get(column), _n_gaps(column)
        if owner is not None:
            is_lost = is_cohort and owner.levels > column.levels
        elif not count:
            is_lost = is_cohort or (found.is_wide and column.is_text)
        else:
            is_lost = 2 * count < rows and (found.is_wide or count >= MIN_GAPS)
        if is_lost:
            return True
    grid = Grid.of(found.modes, rows)
    if not keys or request.modes is not None or evidence.is_complete(grid):
        return False
    if evidence.is_replicated(grid):
        return False
    gaps = [_n_gaps(column) for column in found.modes]
    if sum(gaps) >= MIN_GAPS and (found.is_wide or np.count_nonzero(gaps) > 1):
        return True
    is_late = columns.index(keys[-1]) > columns.index(found.values[0])
    return found.is_wide and (is_late or any(gaps) or rows > MAX_REPLICATES * grid.groups)


def _as_mixed(columns: Sequence[Column], request: Request, usual: Sequence[Column] = ()) -> Roles:
    """The `usual` modes stay, if they make a full grid."""
    listed = None if request.values is None else roles.named(columns, request.values)
    stated = [c for c in columns if c.name in request.kinds or c in (listed or ())]
    grid = Grid.of(usual, len(columns[0]))
    is_grid = len(usual) > 1 and grid.is_unique and grid.fill >= evidence.MOST
    if request.modes is not None:
        modes = roles.named(columns, request.modes)
    elif is_grid and not any(map(_n_gaps, usual)):
        modes = list(usual)
    else:
        modes = _keys([column for column in columns if column not in stated], columns)
    values, passed = [], {}
    for column in (column for column in columns if column not in modes):
        reason = "" if column in stated else reason_to_pass(column)
        if column.is_index or (listed is not None and column not in listed):
            passed[column] = "is not among the values"
        elif reason:
            passed[column] = reason
        else:
            values.append(column)
    return Roles(modes, values, True, {}, passed)


def _keys(free: list[Column], columns: Sequence[Column]) -> list[Column]:
    """The fewest columns of labels that tell the rows apart. With none, the rows are numbered."""
    rows = len(columns[0])
    labels = [
        column
        for column in free
        if column.is_index
        or names.suggests_labels(column.name)
        or names.suggests_subject(column.name)
        or _holds_dates(column)
        or (column is columns[0] and not column.is_numeric)
        if not _n_gaps(column)
    ]
    index = [column for column in labels if column.is_index]
    repeated = [column for column in labels if not evidence.is_nearly_distinct(column)]
    choices = [index] * (len(index) > 1)
    for count in range(2, _MOST_KEYS + 1):
        choices += map(list, combinations(repeated[:_MOST_TRIED], count))
    for keys in choices:
        if (grid := Grid.of(keys, rows)).is_unique and grid.fill >= MIN_FILL:
            return keys
    for subject in (c for c in repeated if names.suggests_subject(c.name) or c in index[:-1]):
        visits = _running_count(subject, unused("visit", [column.name for column in columns]))
        if subject.levels > visits.levels and rows >= MIN_FILL * subject.levels * visits.levels:
            return [subject, visits]
    distinct = [column for column in labels if column.levels == rows]
    named = [c for c in distinct if not c.is_numeric or evidence.is_identifier(c, c is columns[0])]
    return ([c for c in distinct if c.is_index] + named)[:1]


def _running_count(key: Column, name: str) -> Column:
    """A new column that numbers the rows of each of the `key`'s labels."""
    order, codes = np.argsort(key.codes, kind="stable"), np.empty(len(key), np.intp)
    codes[order] = np.arange(len(key)) - (np.cumsum(key.counts) - key.counts)[key.codes[order]]
    return Column(name, codes, np.arange(1.0, codes.max() + 2))
