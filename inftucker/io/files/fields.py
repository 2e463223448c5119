"""A table to write, as columns whose cells are spelled a batch of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BATCH = 2**16

Spelling = Callable[[Sequence[Any]], list[Any]]


@dataclass
class Field:
    """One column: ``items[pick(rows)]``, or `numbers`; with both, the numbers where `marks` are.

    `marks` flags the cells that were filled. `are_numbers`, if given, makes that choice instead.
    """

    items: Any = None
    pick: Callable[[np.ndarray], np.ndarray] | None = None
    numbers: np.ndarray | None = None
    marks: np.ndarray | None = None
    are_numbers: np.ndarray | None = None
    _spelled: np.ndarray | None = field(default=None, init=False)

    def marked(self, rows: np.ndarray) -> np.ndarray:
        return np.zeros(len(rows), bool) if self.marks is None else self.marks[rows]

    def cells(
        self, rows: np.ndarray, labels: Spelling = list, numbers: Spelling = list
    ) -> list[Any]:
        """The cells of some rows, with the items spelled by `labels` and the rest by `numbers`."""
        if self.pick is None:
            assert self.numbers is not None
            if self.numbers.dtype == np.uint8:
                return np.fromiter(numbers(range(256)), object)[self.numbers[rows]].tolist()
            distinct, codes = np.unique(self.numbers[rows], return_inverse=True)
            if 2 * len(distinct) > len(rows):
                return numbers(self.numbers[rows].tolist())
            return np.fromiter(numbers(distinct.tolist()), object)[codes].tolist()
        if isinstance(self.items, range):
            return numbers((self.items.start + self.pick(rows)).tolist())
        if self._spelled is None:
            self._spelled = np.fromiter(labels(self.items), object)
        cells = self._spelled[self.pick(rows)]
        if self.numbers is not None:
            marked = self.marked(rows) if self.are_numbers is None else self.are_numbers[rows]
            cells[marked] = np.fromiter(numbers(self.numbers[rows[marked]].tolist()), object)
        return cells.tolist()


@dataclass
class Page:
    """A table of `length` rows, below one or two rows of `headers`, or none."""

    headers: list[Sequence[Any]]
    fields: list[Field]
    length: int

    def batches(self) -> Iterator[np.ndarray]:
        step = 1 + 4 * BATCH // len(self.fields)
        for start in range(0, self.length, step):
            yield np.arange(start, min(start + step, self.length))

    def reordered(self, source: np.ndarray, others: Sequence[Sequence[Any]] = ()) -> "Page":
        """Return the rows `source`. Those beyond its own are the `others`, given by column."""
        if len(source) == self.length and (np.diff(source) == 1).all():
            return self
        fields: list[Field] = [
            _Reordered(
                [*(own.items or ()), *more] if more else own.items,
                base=own,
                source=source,
                length=self.length,
                others=more,
            )
            for own, more in zip(self.fields, others or [()] * len(self.fields))
        ]
        return Page(self.headers, fields, len(source))


@dataclass
class _Reordered(Field):
    base: Field = field(default_factory=Field)
    source: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    length: int = 0
    others: Sequence[Any] = ()

    def marked(self, rows: np.ndarray) -> np.ndarray:
        rows = self.source[rows]
        return self.base.marked(rows % self.length) & (rows < self.length)

    def cells(
        self, rows: np.ndarray, labels: Spelling = list, numbers: Spelling = list
    ) -> list[Any]:
        rows = self.source[rows]
        cells = self.base.cells(rows % self.length, labels, numbers)
        for i in np.flatnonzero(rows >= self.length).tolist():
            cells[i] = labels([self.others[rows[i] - self.length]])[0]
        return cells
