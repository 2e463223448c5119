"""The role of each column of a table: a label, a value, a feature of a mode, or kept."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from inftucker.data.kinds import MAX_CLASSES
from inftucker.io.messages import quoted, unused
from inftucker.io.tables import aside, evidence, keys, names, stamps
from inftucker.io.tables.columns import Column, named, running_count
from inftucker.io.tables.evidence import FEW_ROWS, Groups
from inftucker.io.tables.request import Request, names_of

_NOT_A_VALUE = "is not among the values"


@dataclass
class Roles:
    """`keys` label the rows, and with none each row stands alone.

    In a wide table the columns of `values` are the entities of one more mode. `features` has the
    number of each one's mode, and `kept` the reason why a column is not modelled. A table that
    `gains_rows` gets one for each cell that it lacks. A key may be a `time` joined from columns.
    """

    keys: list[Column]
    values: list[Column]
    is_wide: bool
    gains_rows: bool = False
    features: dict[Column, int] = field(default_factory=dict)
    kept: dict[Column, str] = field(default_factory=dict)
    time: stamps.Joined | None = None

    @property
    def is_mixed(self) -> bool:
        return self.is_wide and not all(column.is_numeric for column in self.values)


def decide(table: Sequence[Column], request: Request) -> Roles:
    """Return the roles of the columns. Refuse if two readings are plausible."""
    kept = dict.fromkeys(request.columns(table, request.aside), "holds known errors or limits")
    time = stamps.joined([c for c in table if c.name not in request.named], request.modes)
    parts = list(time.parts.values()) if time else []
    first = next((c for c in table if c in parts), None)
    columns = [
        time.key if time and c is first else c for c in table if c is first or c not in parts
    ]
    kept |= aside.columns(columns, request.named)
    columns = [c for c in columns if c not in kept]
    modes = None if request.modes is None else _stated_modes(columns, request)
    values, is_long = _stated_values(columns, modes, request)
    for column, count in Counter([*(modes or ()), *values]).items():
        if count > 1:
            raise ValueError(f"column {quoted(column.name)} is given twice among modes and values")
    free = [c for c in columns if c not in values and c not in (modes or ())]
    found = keys.Keys(modes or [], modes is not None)
    if modes is None and free:
        found = _searched(free, values, is_long, request)
    by_place = {column.place: column for column in free}  # as they are, with any blanks
    found = found._replace(
        columns=[by_place.get(c.place, c) if c.place is not None else c for c in found.columns]
    )
    found.columns.sort(key=lambda key: columns.index(key) if key in columns else len(columns))
    roles = Roles(modes or found.columns, values, not is_long, kept=kept, time=time)
    _sort_the_rest(roles, [c for c in free if c not in found.columns], columns, request)
    roles.is_wide = len(roles.values) > 1 or len(roles.keys) < 2 or roles.is_mixed
    has_baselines = any(column.n_gaps for column in roles.features)
    roles.is_wide |= not is_long and (request.values is not None or has_baselines)
    roles.gains_rows = _gains_rows(roles, found.is_design, request)
    for column, reason in kept.items():
        is_lost = reason in (aside.ERRORS, _NOT_A_VALUE) and column.is_numeric
        if is_lost and request.values is None and request.modes is None:
            advice = f"name the values with {request.option('value')}"
            advice += f", or known errors with {request.option('sigma')}" * (reason == aside.ERRORS)
            warnings.warn(f"column {quoted(column.name)} was left out: {advice}", stacklevel=2)
    return roles


def _stated_modes(columns: Sequence[Column], request: Request) -> list[Column]:
    """New slices have the fitted modes, the last of which may only count each subject's rows."""
    *first, last = [*(request.modes or ())] or [""]
    if last.rstrip("_") in ("visit", "repeat") and first and not named(columns, last):
        found = request.columns(columns, first)
        return [*found, running_count(last, Groups.of(found, len(found[0])).codes)]
    return request.columns(columns, request.modes or ())


def _stated_values(
    columns: Sequence[Column], modes: list[Column] | None, request: Request
) -> tuple[list[Column], bool]:
    """The columns known to hold values, and whether the table is known to be long."""
    if request.values is not None:
        return request.columns(columns, request.value_names), isinstance(request.values, str)
    rest = [c for c in columns if c not in (modes or ()) and not c.is_index]
    if found := [c for c in rest if c.name.lower() == "value"]:
        return found[:1], True
    if _lists_links(columns, rest, request):
        name = unused("value", [column.name for column in columns])
        return [Column(name, np.zeros(len(columns[0]), np.intp), pd.Index([1.0]))], True
    if not rest:
        taken = f"{names_of(columns)} are labels, and " * any(c.name for c in columns)
        raise ValueError(
            f"no column is left to hold the values: {taken}any other is empty or notes"
        )
    if request.categorical:
        is_matrix = len(modes) < 2 if modes is not None else evidence.is_identifier(columns[0])
        is_matrix |= len(columns) < 3
        labels = columns[:1] if modes is None and evidence.is_identifier(columns[0]) else []
        return ([c for c in rest if c not in labels], False) if is_matrix else (rest[-1:], True)
    headings = [c for c in rest if c.is_numeric and names.is_a_coordinate(c.name)]
    if len(headings) < 2 or [c.name for c in rest] == [*map(str, range(len(rest)))]:
        headings = []
    return [c for c in rest if c in headings or c.name in request.kinds], False


def _lists_links(columns: Sequence[Column], rest: Sequence[Column], request: Request) -> bool:
    """Whether each row is a link or a fact, and the table has no column of values."""
    if request.categorical or not (request.shared or request.unlisted == "zero"):
        return False
    ends = {
        columns[k].name if isinstance(k, int) and k < len(columns) else k for k in request.shared
    }
    others = [c for c in rest if c.name not in ends and c.is_numeric and not c.dates]
    is_matrix = columns[0].is_index and not columns[0].name
    if is_matrix or any(c.n_gaps for c in others):
        return False
    # Numbers after the last end are weights. Those between the ends are kinds of link.
    last = max((k for k, c in enumerate(columns) if c.name in ends), default=1)
    return all(columns.index(c) <= last or names.suggests_relation(c.name) for c in others)


def _searched(
    free: list[Column], values: list[Column], is_long: bool, request: Request
) -> keys.Keys:
    fixed = [c for c in free if c.name in request.shared]
    if values and values[0].place is None:  # a list of links, in which all else is a label
        labels = [c for c in free if c in fixed or not (c.dates and evidence.is_identifier(c))]
        return keys.Keys([c for c in labels if c.name], True)
    search = keys.Search(free, fixed, len(values))
    headed = values and request.values is None and not is_long and not request.kinds
    if headed and free[0].levels == len(free[0]):
        return keys.Keys(free[:1])
    found = search.found(is_long)
    *labels, last = free
    if not values and not found.columns and not any(c.n_gaps for c in free):
        # As a matrix it would have nothing to fill.
        are_whole = all(c.is_whole for c in labels) and last.is_numeric
        if are_whole and 1 < len(labels) <= keys.MAX_PLAIN_KEYS and search.groups(labels).are_cells:
            raise request.two_ways(request.reading(labels, [last]), request.reading([], free))
    if not values and len(free) > 1 and not any(c.is_numeric or c.n_gaps for c in free):
        classes = "--likelihood categorical" if request.where else "likelihood='categorical'"
        raise request.two_ways(
            f"a list of facts, with {request.option('unlisted' if request.where else 'shared')}",
            f"classes in column {quoted(last.name)}, with {classes}; if other columns hold the "
            f"values, name them with {request.option('value')}",
        )
    return found


def _sort_the_rest(
    roles: Roles, rest: list[Column], columns: Sequence[Column], request: Request
) -> None:
    """Make each of the `rest` a feature, a value or kept."""
    is_open = roles.is_wide and request.values is None and not request.categorical
    found, classes = list[Column](), list[Column]()
    for column in rest:
        mode = _owner(column, roles.keys, may_have_gaps=not is_open)
        if column.name in request.features:
            roles.features[column] = request.features[column.name]
        elif reason := reason_to_keep(column, None if mode is None else roles.keys[mode]):
            roles.kept[column] = reason
        elif mode is not None:
            roles.features[column] = mode
        elif not is_open:
            roles.kept[column] = _NOT_A_VALUE
        else:
            (found if column.is_numeric or column.n_gaps else classes).append(column)
    # Text with no gap is an answer if the rows are people, and otherwise describes the rows.
    are_people = all(key.is_numeric and not key.name for key in roles.keys)
    are_people |= any(names.suggests_subject(key.name) for key in roles.keys)
    are_people |= bool(request.kinds) or not all(c.is_numeric for c in found)
    for column in classes:
        if are_people or column.is_categorical or not found:
            found.append(column)
        elif len(roles.keys) == 1:
            roles.features[column] = 0
        else:
            roles.kept[column] = "is used only if its kind is stated"
    constant = [c for c in found if c.levels == 1 and not c.n_gaps]
    if len(found) > len(constant) and (len(found) == len(constant) + 1 or are_people):
        roles.kept |= dict.fromkeys(constant, "never changes")
        found = [c for c in found if c not in constant]
    if not found and not roles.values:
        found = [c for c in roles.features if c.is_numeric][-1:]
        roles.features = {c: k for c, k in roles.features.items() if c not in found}
    if found:
        chosen = {*roles.values, *found}
        roles.values = [c for c in columns if c in chosen]
    if not roles.values:
        reasons = "; ".join(f"{quoted(c.name)} {reason}" for c, reason in roles.kept.items())
        raise ValueError(
            f"no column holds values ({reasons or 'all are labels'}): name those that do with "
            f"{request.option('value')}"
        )


def _owner(column: Column, modes: Sequence[Column], may_have_gaps: bool) -> int | None:
    """The mode that determines a column. One with gaps to fill is better left a value."""
    for k, key in enumerate(modes):
        if (may_have_gaps or not column.n_gaps) and evidence.determines(key, column):
            return k
        if len(modes) > 1 and len(column) - column.n_gaps == key.levels >= FEW_ROWS:
            known = [own.take(~column.gaps) for own in modes]  # as a baseline is measured once
            if column.n_gaps and sorted(own.levels for own in known)[-2:] == [1, key.levels]:
                return k
    return None


def reason_to_keep(column: Column, owner: Column | None) -> str:
    """Why a column can be neither a value nor a feature of its `owner`, if so."""
    if column.is_index or (column.is_numeric and evidence.is_identifier(column)):
        return "holds dates" if column.dates else "holds identifiers"
    if column.dates:
        return "" if owner and len(column.dates) == 1 and not owner.dates else "holds dates"
    if column.is_numeric:
        is_code = column.is_whole and names.suggests_identifier(column.name)
        return "holds identifiers" * (is_code and (bool(owner) or column.levels > MAX_CLASSES))
    n_known = len(column) - column.n_gaps
    if column.levels == 1 and not column.n_gaps:
        return "never changes"
    if owner and column.levels == owner.levels:
        return f"is another name for {quoted(owner.name)}"
    if column.levels > MAX_CLASSES or 2 * column.levels > n_known >= FEW_ROWS:
        return "holds free text or identifiers"
    return "holds remarks" * (names.suggests_remarks(column.name) and not owner)


def _gains_rows(roles: Roles, is_design: bool, request: Request) -> bool:
    """Whether a cell with no row is a gap. People, visits and dates are never made up."""
    if roles.is_mixed and not request.categorical:
        return False
    if any(key.place is None and not key.dates for key in roles.keys):
        return False
    if len(roles.keys) < 2 or request.modes is not None or request.shared:
        return True
    if not roles.is_wide and not roles.values[0].n_gaps:  # it has no other gaps
        return True
    groups = Groups.of(roles.keys, len(roles.keys[0]))
    is_named = all(key.dates or names.suggests_labels(key.name) for key in roles.keys)
    is_sure = is_design or (groups.are_cells and (is_named or groups.fill > evidence.DENSE))
    return is_sure and evidence.cross(roles.keys)
