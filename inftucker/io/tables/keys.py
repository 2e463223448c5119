"""Finding the columns that label a table's rows. docs/files.md states the rules.

Labels differ from measurements in one way that can be tested: an experiment visits each of its
cells once, or equally often, where the measurements of two rows agree by chance.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from inftucker.data.kinds import MAX_CLASSES
from inftucker.io.tables import evidence, names, steps
from inftucker.io.tables.columns import Column, running_count
from inftucker.io.tables.evidence import FEW_ROWS, Groups

MAX_NUMERIC_KEYS = 8  # the labels stand among the first columns
MAX_PLAIN_KEYS = 6  # more columns of plain numbers are no list of cells
MAX_SLIPS = 2  # gaps in a column of labels. With more, it holds answers
MIN_FILL = 0.1  # of the grid that subjects and their visits make
_MIN_AVOIDED_COLLISIONS = 12  # so that chance passes for a design in no search that we make


class Keys(NamedTuple):
    """With no `columns`, each row stands alone. A design is known to cross by its cells."""

    columns: list[Column]
    is_design: bool = False


class Search:
    """`free` are the columns that have no role yet. `n_given` others are known to hold values."""

    def __init__(self, free: Sequence[Column], fixed: Sequence[Column], n_given: int) -> None:
        self.free, self.fixed, self.n_given, self.n_rows = free, list(fixed), n_given, len(free[0])
        self._groups: dict[frozenset[Column], Groups] = {}
        rest = [c for c in free if c not in fixed]
        self.identifiers = [c for c in rest if evidence.is_identifier(c)]
        texts = [c for c in rest if not _holds_numbers(c)]
        if self.n_rows >= FEW_ROWS:
            texts = [c for c in texts if c not in self.identifiers]
        elif (
            rest[1:2] == texts[:1] and len(rest) > 2 and not rest[0].is_index
        ):  # numbers before the first text label too
            texts.insert(0, rest[0])
        self.texts = self.fixed + [c for c in texts if not c.n_gaps or _has_no_blank_label(c)]
        self.gappy = [c for c in texts if c not in self.texts]
        numbers = [c for c in rest if _holds_numbers(c) and c not in self.identifiers + texts]
        owners = self.texts + [c for c in numbers if _is_named(c)]
        self.numbers = [
            c
            for c in numbers
            if _is_named(c) or c.n_gaps or not any(evidence.determines(k, c) for k in owners)
        ] or numbers[-1:]

    def groups(self, keys: Sequence[Column]) -> Groups:
        if not keys:
            return Groups.of([], self.n_rows)
        if (own := frozenset(keys)) not in self._groups:
            self._groups[own] = self.groups(keys[:-1]).split(keys[-1])
        return self._groups[own]

    def found(self, is_long: bool) -> Keys:
        """Return the keys. The table `is_long` if one column is known to hold all the values."""
        time = next(filter(_is_a_series, self.free), None)
        if time and not self.fixed and not self._of_subjects():
            return Keys([time])
        is_short = self.n_rows < FEW_ROWS and not self._is_design(self.texts)
        if is_short and (listed := self._of_a_list(is_long)):
            return Keys(listed)
        replicated: list[Column] = []
        for keys in self._attempts():
            if self._is_design(pruned := self._pruned(keys)):
                return Keys(self._with_idle_factors(pruned), True)
            if self.groups(keys).are_replicated and all(k in self.free for k in keys):
                more = self.groups(keys).n_groups > self.groups(replicated).n_groups
                replicated = pruned if more else replicated
        if len(replicated) > 1 and (is_long or self._n_values(replicated) == 1):
            return Keys(replicated, True)
        found = self._of_a_list(is_long) or self._of_a_panel() or self._of_subjects() or self.fixed
        return Keys(found or self._of_rows() or self._repeated(replicated))

    def _n_values(self, keys: Sequence[Column]) -> int:
        answers = [c for c in self.gappy if c.n_gaps > MAX_SLIPS]
        return self.n_given + sum(c not in keys for c in self.numbers + answers)

    def _attempts(self) -> Iterator[list[Column]]:
        """The text with more and more of the numbers, and then with each of those alone."""
        numbers = [c for c in self.numbers if not c.n_gaps and 1.5 * c.levels <= self.n_rows]
        numbers = sorted(numbers, key=lambda c: not _is_named(c))[:MAX_NUMERIC_KEYS]
        # A label may be written only where it changes. If such gaps hide a design, we say so.
        gappy = self.gappy + [c for c in self.identifiers if c.n_gaps and not c.is_numeric]
        carried = [c.carried_down() for c in gappy if c.codes[0] >= 0]
        for texts in (self.texts, *([self.texts + carried] if carried else [])):
            tried = [numbers[:k] for k in range(len(numbers) + 1)] + [[c] for c in numbers[1:]]
            for keys in (texts + own for own in tried):
                if keys and self._n_values(keys) + len(self.gappy):
                    yield keys

    def _pruned(self, keys: Sequence[Column], least: int = 1) -> list[Column]:
        """Drop the keys that tell no further rows apart. Uneven ones and codes go first."""

        def order(key: Column) -> tuple[bool, int, bool, int]:
            is_uneven = bool(key.counts.var() > key.counts.mean() / 2)
            return is_uneven, key.levels, _holds_numbers(key), keys.index(key)

        left, count = list(keys), self.groups(keys).n_groups
        for key in sorted((k for k in keys if k not in self.fixed), key=order, reverse=True):
            others = [other for other in left if other is not key]
            if len(others) >= least and self.groups(others).n_groups >= 0.99 * count:
                left = others
        return left

    def _is_design(self, keys: Sequence[Column]) -> bool:
        """Whether the keys fill their grid, or each parts rows that chance would leave together."""
        groups = self.groups(keys)
        if len(keys) < 2 or not groups.are_cells:
            return False
        if groups.fill >= 0.75 and groups.n_groups >= 0.9 * self.n_rows:
            return True
        by_chance = min(
            self.groups([k for k in keys if k is not key]).n_collisions * evidence.agreement(key)
            for key in keys
        )
        return by_chance > max(4 * groups.n_collisions, _MIN_AVOIDED_COLLISIONS)

    def _with_idle_factors(self, keys: list[Column]) -> list[Column]:
        """A mode with one entity is still a mode, and so is the third factor of a Latin square."""
        values = [c for c in self.numbers if c not in keys]
        early = self.free[: self.free.index(values[-1])] if values else self.free
        idle = [
            c
            for c in early
            if c not in keys and not c.n_gaps and c.counts.min() == c.counts.max() > 2
            if not names.suggests_remarks(c.name) and not c.is_index
            if c.levels <= max(key.levels for key in keys)
            if not any(evidence.determines(key, c) for key in keys)
        ]
        before = early[: early.index(values[0])] if values and values[0] in early else early
        is_long = self._n_values(keys + idle) == 1
        return keys + [c for c in idle if (c in before and c.levels == 1) or is_long]

    def _of_a_list(self, is_long: bool) -> list[Column]:
        """The keys of a long table that is too short, sparse or uneven to show a design."""
        values = [] if self.n_given else [c for c in self.numbers if not _is_named(c)][-1:]
        values = values or self.numbers[-1:] * (not self.n_given)
        has_gaps = any(c.n_gaps for c in values)
        numbers = [c for c in self.numbers if c not in values and not c.n_gaps]
        if not is_long:
            numbers = [c for c in numbers if self._may_label(c, numbers, has_gaps)]
        keys = self.texts + [c for c in self.gappy if c.n_gaps <= MAX_SLIPS] + numbers
        if not is_long and self._n_values(keys) != 1:
            return []
        for key in [k for k in keys[::-1] if k not in self.fixed and not _holds_numbers(k)]:
            if len(keys) > 2 and any(evidence.determines(k, key) for k in keys if k is not key):
                keys.remove(key)
        for column in sorted(self.identifiers, key=lambda c: c.is_index):
            is_label = is_long or column.dates or column.levels < self.n_rows or not has_gaps
            if len(keys) < 2 and column not in keys and is_label and column.name:
                keys.append(column)
        are_people = has_gaps and not self.groups(keys).are_cells and not any(map(_is_sure, keys))
        return keys if len(keys) > 1 and not are_people else []

    def _may_label(self, column: Column, numbers: Sequence[Column], has_gaps: bool) -> bool:
        """Whether numbers look like labels. A table with gaps to fill needs more to show that."""
        if _is_named(column) or (names.suggests_labels(column.name) and column.is_whole):
            return True
        are_named = any(not c.is_numeric and c.levels == self.n_rows for c in self.free[:1])
        if are_named or len(numbers) > MAX_PLAIN_KEYS:  # the rows of a matrix
            return False
        if self.n_rows < FEW_ROWS:
            return evidence.could_be_positions(column)
        if has_gaps:
            are_scores = max(c.levels for c in numbers) <= FEW_ROWS
            return evidence.could_be_positions(column) and not are_scores
        recurs = 3 * column.levels <= self.n_rows and not evidence.tapers(column)
        return recurs or evidence.could_be_positions(column)

    def _of_a_panel(self) -> list[Column]:
        """Subjects, sites and the like, with their visits."""
        named = [c for c in self.numbers if _is_named(c) and not c.n_gaps]
        sure = [c for c in self.texts + named if _is_sure(c)]
        for keys in (sure, self.texts + named):
            groups = self.groups(keys := self._pruned(keys))
            least = MIN_FILL if set(keys) <= set(sure) else 0.25
            is_dense = groups.fill >= least or (set(keys) <= set(sure) and not self.identifiers)
            if len(keys) > 1 and groups.is_unique and is_dense and set(keys) & set(sure):
                return keys
        return []

    def _of_subjects(self) -> list[Column]:
        """Subjects whose visits have no common labels, so that those are numbered."""
        if any(names.suggests_subject(c.name) for c in self.identifiers):  # as pupils in schools
            return []
        for subject in self.texts + [c for c in self.numbers if _is_named(c)]:
            if names.suggests_subject(subject.name) and not subject.n_gaps:
                visits = running_count("visit", subject.codes)
                is_dense = self.groups([subject, visits]).fill >= MIN_FILL
                if is_dense and 1 < visits.levels < subject.levels:
                    return [subject, visits]
        return []

    def _of_rows(self) -> list[Column]:
        """The column that names each row, if there is one."""
        whole = [c for c in self.identifiers if c.codes.min() >= 0]
        whole = [c for c in whole if c.levels == self.n_rows or (c.dates and c is self.free[0])]
        is_first = [c for c in whole if c.is_index or c is self.free[0] or _is_sure(c)]
        named = is_first or [c for c in whole if not names.suggests_remarks(c.name)]
        return sorted(named, key=lambda c: not c.name and c.is_numeric)[:1]

    def _repeated(self, keys: list[Column]) -> list[Column]:
        """Replicates of cells whose labels cannot be variables get a mode of their own."""
        if not any(key.dates or key.levels > MAX_CLASSES for key in keys):
            return []
        return [*keys, running_count("repeat", self.groups(keys).codes)]


def _holds_numbers(column: Column) -> bool:
    is_label = column.dates or (column.is_index and column.name)
    return column.is_numeric and not is_label


def _has_no_blank_label(column: Column) -> bool:
    """Whether the one item that looks like a gap is as common as the others, as Namibia's NA is."""
    counts = column.counts
    return column.codes.min() >= 0 and column.levels > 1 and counts.min() == counts.max()


def _is_named(column: Column) -> bool:
    """Whether whole numbers are named as things that nobody measures."""
    name = column.name
    return column.is_whole and (names.suggests_counter(name) or names.suggests_subject(name))


def _is_sure(column: Column) -> bool:
    """Whether a column cannot hold answers, such as a person's sex or region."""
    if column.dates or column.is_index or _is_named(column) or names.suggests_subject(column.name):
        return True
    return not column.is_numeric and (
        column.levels > MAX_CLASSES or names.suggests_identifier(column.name)
    )


def _is_a_series(column: Column) -> bool:
    """Whether nearly each row has a time of its own, and the times have a regular step."""
    is_distinct = column.levels >= 0.9 * len(column) and column.codes.min() >= 0
    return is_distinct and any(steps.holes(np.unique(own)) is not None for own in column.dates)
