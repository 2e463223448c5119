"""A table's columns, each held as its distinct cells and a code per row."""

import datetime
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from inftucker.io.tables import dates, numerals

_SAMPLE = 100
_PADDED = re.compile(r"\n0\d+\n")
# These stand among numbers, though only the user can say whether they are gaps.
_NO_SIGN_OF_TEXT = {*numerals.GAPS, "n.d.", "n.a.", "nd", "bdl", "<lod", "<loq", "-"}


@dataclass(frozen=True, eq=False)
class Column:
    """Row r holds ``items[codes[r]]``. Items are text, with "" for a blank, or typed cells.

    `is_index` marks a dataframe's index or a file's unnamed first column, and `is_text` a column
    whose type says that it holds labels.
    """

    name: str
    codes: np.ndarray
    items: Sequence[Any] | np.ndarray
    is_index: bool = False
    is_text: bool = False
    na: numerals.GapCodes = numerals.GapCodes()  # noqa: RUF009
    is_typed: bool = False  # as in a dataframe, where no word stands for a gap

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def levels(self) -> int:
        return len(self.items)

    @cached_property
    def counts(self) -> np.ndarray:
        """How many rows hold each item."""
        return np.bincount(self.codes, minlength=self.levels)

    @cached_property
    def texts(self) -> list[str]:
        """The items as labels."""
        return [item if type(item) is str else as_text(item) for item in self.items]

    @cached_property
    def numbers(self) -> np.ndarray:
        """The items as `parsed` gives them, with whichever decimal mark they seem to have."""
        sample = "".join(item for item in self._sample if isinstance(item, str))
        return self.parsed("," if sample.count(",") > sample.count(".") else ".")[0]

    @cached_property
    def dates(self) -> list[np.ndarray]:
        """Each way to read the items as dates, in seconds."""
        return dates.readings(self.texts)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most items are values. A code such as 007 is none."""
        if self.is_text:
            return False
        if isinstance(self.items, np.ndarray):
            return True
        texts = [item if type(item) is str else as_text(item) for item in self._sample]
        if (
            numerals.are_plain(texts, ".")
            and not np.isinf(numerals.parse(texts, ".", self.na)[0]).any()
        ):
            are_whole = self.is_all_text and "".join(texts).isdecimal()
            return not _PADDED.search("\n".join(["", *(self.items if are_whole else texts), ""]))
        texts = [
            t for t in texts if t.lower() not in _NO_SIGN_OF_TEXT and t.lower() not in self.na[0]
        ]
        return not any(map(is_padded, texts)) and 2 * sum(map(numerals.is_value, texts)) >= len(
            texts
        )

    @property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.numbers).any())

    @cached_property
    def is_whole(self) -> bool:
        finite = self.numbers[np.isfinite(self.numbers)]
        return bool((finite == np.round(finite)).all())

    @cached_property
    def blanks(self) -> np.ndarray:
        """Whether each row's cell is empty."""
        if isinstance(self.items, np.ndarray):
            return np.isnan(self.items)[self.codes]
        return self.codes == (self.items.index("") if "" in self.items else -1)

    @cached_property
    def gaps(self) -> np.ndarray:
        """Whether each item stands for a gap. Among classes, "none" is one like any other."""
        if self.is_numeric:
            return np.isnan(self.numbers)
        words = {""} if self.is_typed else ({*numerals.GAPS} - {"none"}) | self.na.texts
        return np.array([text.lower() in words for text in self.texts], bool)

    @cached_property
    def is_all_text(self) -> bool:
        """Whether all items are text."""
        return not isinstance(self.items, np.ndarray) and set(map(type, self.items)) <= {str}

    @property
    def _sample(self) -> Sequence[Any] | np.ndarray:
        return self.items[:: 1 + self.levels // _SAMPLE]

    def parsed(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each item's value and side, as `numerals.parse` does."""
        if mark not in self._parsings:
            self._parsings[mark] = self._parsed(mark)
        return self._parsings[mark]

    @cached_property
    def _parsings(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _parsed(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self.items, np.ndarray):
            return self.na.blanked(self.items.astype(float)), np.zeros(self.levels, np.int8)
        if self.is_all_text:
            return numerals.parse(self.items, mark, self.na)
        are_typed = [isinstance(item, numbers.Real | Decimal) for item in self.items]
        texts = ["0" if typed else as_text(item) for item, typed in zip(self.items, are_typed)]
        values, sides = numerals.parse(texts, mark, self.na)
        typed_values = np.array([x for x, typed in zip(self.items, are_typed) if typed], float)
        values[are_typed] = self.na.blanked(typed_values)
        return values, sides

    def first_row(self, item: int) -> int:
        return int(np.argmax(self.codes == item))

    def recoded(self, codes: np.ndarray) -> Self:
        """Return a column of these `codes`, with the items that they use, in order of first use."""
        first = np.full(self.levels, len(codes))
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        used = np.argsort(first, kind="stable")[: np.count_nonzero(first < len(codes))]
        place = np.empty(self.levels, np.intp)
        place[used] = np.arange(len(used))
        if isinstance(self.items, np.ndarray):
            return replace(self, codes=place[codes], items=self.items[used])
        return replace(self, codes=place[codes], items=[self.items[i] for i in used.tolist()])


class Coder(dict[Any, int]):
    """Numbers cells in the order of their first appearance."""

    def __missing__(self, cell: Any) -> int:
        code = self[cell] = len(self)
        return code

    def codes(self, cells: Iterable[Any]) -> np.ndarray:
        return np.fromiter(map(self.__getitem__, cells), np.intp)


class Grid(NamedTuple):
    """The groups of rows that agree in some columns: so many, of a `size` that could occur."""

    codes: np.ndarray
    groups: int
    size: int

    @classmethod
    def of(cls, columns: Iterable[Column], rows: int) -> "Grid":
        grid = cls(np.zeros(rows, np.intp), 1, 1)
        for column in columns:
            grid = grid.split(column)
        return grid

    def split(self, column: Column) -> "Grid":
        """Return the groups that also agree in `column`."""
        size, span = self.size * column.levels, self.groups * column.levels
        if self.is_unique:
            return self._replace(size=size)
        pairs = self.codes * column.levels + column.codes
        if self.groups == 1 and column.counts.all():
            return Grid(column.codes, column.levels, size)
        if span > 8 * len(pairs):
            distinct, codes = np.unique(pairs, return_inverse=True)
            return Grid(codes, len(distinct), size)
        place = np.cumsum(np.bincount(pairs, minlength=span) > 0)
        return Grid(place[pairs] - 1, int(place[-1]), size)

    @property
    def is_unique(self) -> bool:
        """Whether no two rows share a group."""
        return self.groups == len(self.codes)

    @property
    def fill(self) -> float:
        return self.groups / self.size


def as_text(cell: Any) -> str:
    """Spell a typed cell: whole numbers without a point, and dates as in ISO 8601."""
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:02g}"
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def is_padded(text: str) -> bool:
    """Whether `text` is a code such as 007."""
    return len(text) > 1 and text[0] == "0" and text.isdecimal()
