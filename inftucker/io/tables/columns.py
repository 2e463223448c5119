"""A dataframe's columns, each held as its distinct cells and a code for each row."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from inftucker.io.tables import dates, names, numerals
from inftucker.io.tables.spellings import SPACE, as_text, is_padded

_SAMPLE = 100
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
_PADDED = re.compile(r"\n0\d+\n")
_UNIX_SECONDS = 1e8, 5e9  # 1973 to 2128
# These stand among numbers, though only the user can say whether they are gaps.
_NO_SIGN_OF_TEXT = {*numerals.GAPS, "n.d.", "n.a.", "nd", "bdl", "<lod", "<loq", "-"}


@dataclass(frozen=True, eq=False)
class Column:
    """Row r holds ``items[codes[r]]``, or is blank if its code is -1.

    `place` is the column's position in the dataframe, counted from -1 down for the levels of the
    index. A column `is_typed` unless it comes from text or a workbook, where a cell's spelling is
    all there is to go by. `dtype` is the column's own.
    """

    name: str
    codes: np.ndarray
    items: pd.Index
    place: int | None = None
    is_typed: bool = True
    dtype: Any = None
    na: numerals.GapCodes = numerals.GapCodes()  # noqa: RUF009

    @classmethod
    def of(cls, name: str, cells: Any, is_typed: bool = True, **more: Any) -> Self:
        """Take a series or an index."""
        try:
            codes, items = pd.factorize(cells.to_numpy() if cells.dtype == object else cells)
            items = (
                pd.Index(items, object, tupleize_cols=False)
                if isinstance(items, np.ndarray)
                else items
            )
        except (TypeError, NotImplementedError):  # lists and the like
            codes, items = pd.factorize(cells.astype(object).map(repr))
        if not isinstance(items.dtype, np.dtype | pd.DatetimeTZDtype):
            items = pd.Index(items.tolist(), tupleize_cols=False)
        if items.dtype.kind == "O":
            codes, items = _without_blanks(codes, items.to_numpy(object), is_typed)
        return cls(name, codes, items, is_typed=is_typed, dtype=cells.dtype, **more)

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: np.ndarray) -> Self:
        """Return the column of some `rows`, with only the items that they use."""
        codes, known = self.codes[rows], self.codes[rows] >= 0
        codes[known], used = pd.factorize(codes[known])
        return replace(self, codes=codes, items=self.items[used])

    def carried_down(self) -> Self:
        """Return the column with each blank given the item above it."""
        rows = np.where(self.codes < 0, 0, np.arange(len(self)))
        return replace(self, codes=self.codes[np.maximum.accumulate(rows)])

    def of_rows(self, per_item: np.ndarray, blank: Any = np.nan) -> np.ndarray:
        """Return for each row what `per_item` has for its item."""
        return np.append(per_item, np.array(blank, per_item.dtype))[self.codes]

    def first_row(self, item: int) -> int:
        return int(np.argmax(self.codes == item))

    @property
    def levels(self) -> int:
        return len(self.items)

    @property
    def is_index(self) -> bool:
        """Whether it is a level of the index, or a file's first column and has no name."""
        return self.place is not None and (self.place < 0 or not (self.place or self.name))

    @property
    def is_categorical(self) -> bool:
        return isinstance(self.dtype, pd.CategoricalDtype)

    @cached_property
    def counts(self) -> np.ndarray:
        """How many rows hold each item."""
        return np.bincount(self.codes + 1, minlength=self.levels + 1)[1:]

    @cached_property
    def cell_type(self) -> str:
        """Such as "string" or "floating", as pandas infers it."""
        return infer_dtype(self.items)

    @cached_property
    def texts(self) -> list[str]:
        items = self.items.tolist()
        return items if self.cell_type == "string" else [*map(as_text, items)]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most items are values. A code such as 007 is none."""
        if self.is_categorical or self.cell_type in _NUMBERS:
            return not self.is_categorical
        texts = [t for t in self._sample if t.lower() not in _NO_SIGN_OF_TEXT | self.na.texts]
        if self.is_typed and self.cell_type == "string" and all(map(numerals.is_numeral, texts)):
            # Where there are types, text that is nothing but numerals was made text on purpose.
            is_plain = numerals.are_plain(self.texts, ".") and "." not in self.items
            if is_plain or all(map(numerals.is_numeral, self.texts)):
                return False
        if 2 * sum(map(numerals.is_value, texts)) < len(texts) or any(map(is_padded, texts)):
            return False
        are_whole = "".join(texts).isdecimal()
        return not (are_whole and _PADDED.search("\n".join(["", *self.texts, ""])))

    @cached_property
    def has_words(self) -> bool:
        """Whether some cells are text, which must be parsed to give numbers."""
        return self.cell_type not in _NUMBERS

    @cached_property
    def numbers(self) -> np.ndarray:
        """The items as `parsed` gives them, with whichever decimal mark they seem to have."""
        sample = "".join(self._sample) if self.has_words else ""
        return self.parsed("," if sample.count(",") > sample.count(".") else ".")[0]

    def parsed(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each item's value and side, as `numerals.parse` does."""
        if not self.has_words:
            return self.na.blanked(self.items.to_numpy(float)), np.zeros(self.levels, np.int8)
        if mark not in self._parsings:
            texts = self.texts
            if self.cell_type != "string" and mark != ".":
                texts = [t if t is x else t.replace(".", mark) for x, t in zip(self.items, texts)]
            self._parsings[mark] = numerals.parse(texts, mark, self.na)
        return self._parsings[mark]

    @cached_property
    def is_whole(self) -> bool:
        return self.is_numeric and not (self.numbers[np.isfinite(self.numbers)] % 1).any()

    @cached_property
    def gaps(self) -> np.ndarray:
        """Whether each row lacks a value. Among classes, "none" and sodium's "Na" are no gaps."""
        if self.is_numeric:
            return self.of_rows(np.isnan(self.numbers), True)
        if self.is_typed and not self.na.texts:
            return self.codes < 0
        words = ({*numerals.GAPS} - {"none"}) | self.na.texts
        are_gaps = [text.lower() in words and text != "Na" for text in self.texts]
        return self.of_rows(np.array(are_gaps, bool), True)

    @cached_property
    def n_gaps(self) -> int:
        return int(np.count_nonzero(self.gaps))

    @cached_property
    def dates(self) -> list[np.ndarray]:
        """Each way to read the items as dates, in seconds. Digits may spell one, or Unix time."""
        if not self.levels:
            return []
        if self.items.dtype.kind == "M":
            return [dates.as_seconds(self.items)]
        first = self.items[0]
        if isinstance(first, pd.Period) and self.cell_type == "period":
            return [dates.as_seconds(pd.PeriodIndex(self.items).start_time)]
        if self.is_numeric and names.suggests_time(self.name) and self.is_whole:
            for seconds in (self.numbers, self.numbers / 1000):
                if _UNIX_SECONDS[0] < seconds.min() <= seconds.max() < _UNIX_SECONDS[1]:
                    return dates.readings(self.texts) or [seconds]
        is_date = isinstance(first, datetime.date) or dates.readings([as_text(first)])
        return dates.readings(self.texts) if is_date else []

    @cached_property
    def _parsings(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return {}

    @cached_property
    def _sample(self) -> list[str]:
        return [*map(as_text, self.items[:: 1 + self.levels // _SAMPLE])]


def _without_blanks(
    codes: np.ndarray, items: np.ndarray, keeps_spaces: bool
) -> tuple[np.ndarray, pd.Index]:
    """Text that is empty, or nothing but spaces, is a blank."""
    trimmed = items
    if infer_dtype(items) != "string" or any(map("".join(items).__contains__, SPACE)):
        trimmed = np.fromiter((x.strip(SPACE) if type(x) is str else x for x in items), object)
    is_blank = trimmed == ""
    if keeps_spaces or trimmed is items or (trimmed == items).all():
        places, items = np.where(is_blank, -1, np.cumsum(~is_blank) - 1), items[~is_blank]
    else:
        places, items = pd.factorize(np.where(is_blank, np.nan, trimmed))
    return np.append(places, -1)[codes], pd.Index(items, object, tupleize_cols=False)


def columns_of(table: pd.DataFrame, is_typed: bool, na: numerals.GapCodes) -> list[Column]:
    """Return the levels of the index, unless it only counts the rows, and then the columns."""
    index, found = table.index, []
    titles = [as_text(name) for name in table.columns]
    for k, name in enumerate(index.names):
        is_counter = isinstance(index, pd.RangeIndex) and name is None
        if not is_counter and (name is None or as_text(name) not in titles):
            title = as_text(name) if name is not None else f"level_{k}" * (index.nlevels > 1)
            found.append(Column.of(title, index.get_level_values(k), place=-1 - k))
    for k, (title, (_, cells)) in enumerate(zip(titles, table.items())):
        found.append(Column.of(title, cells, is_typed, place=k, na=na))
    return found


def running_count(name: str, groups: np.ndarray) -> Column:
    """Return a new column that numbers the rows of each group, from 1."""
    codes = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    return Column(name, codes, pd.Index(np.arange(1, codes.max() + 2)))


def named(columns: Sequence[Column], name: str) -> Column | None:
    return next((column for column in columns if column.name == name), None)
