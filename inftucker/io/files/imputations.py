"""Several completions of the data as one long table, in the layout that R's mice reads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from inftucker.data.tensor_data import TensorData
from inftucker.io.files import pages
from inftucker.io.files.fields import Field, Page, Spelling
from inftucker.io.tables.messages import unused


@dataclass
class _Stacked(Field):
    """The same column of several pages, each of `length` rows, after one with `gap` for fills."""

    parts: Sequence[Field] = field(default_factory=list)
    length: int = 0
    gap: str = ""

    def cells(
        self, rows: np.ndarray, labels: Spelling = list, numbers: Spelling = list
    ) -> list[Any]:
        found: list[Any] = []
        for number in np.unique(rows // self.length):
            own = rows[rows // self.length == number] % self.length
            cells = self.parts[max(number - 1, 0)].cells(own, labels, numbers)
            are_gaps = self.parts[0].marked(own) & (number == 0)
            found += [self.gap if is_gap else cell for cell, is_gap in zip(cells, are_gaps)]
        return found


def stacked_page(
    tensor: TensorData, grids: Iterable[np.ndarray], is_gap: np.ndarray, keep_text: bool, gap: str
) -> Page:
    """The data as imputation 0, with `gap` in their gaps, and then each of the `grids`."""
    if pages.is_wide(tensor):
        each = [pages.wide_page(tensor, "filled", grid, keep_text, False) for grid in grids]
    else:
        each = [pages.long_page(tensor, {"filled": grid}, None, is_gap) for grid in grids]
        header = each[0].headers[0][:-1]
        each[0] = replace(each[0], headers=[[*header, unused(tensor.name, header)]])
        each = [pages.like_long_table(page, tensor) for page in each]
    length = each[0].length
    header, rows = each[0].headers[0], np.arange((len(each) + 1) * length)
    if {".imp", ".id"} & set(header):
        raise ValueError(
            "the table has a column .imp or .id, which the imputations need: rename it"
        )
    fields = [Field(numbers=rows // length), Field(numbers=rows % length + 1)]
    for parts in zip(*(page.fields for page in each)):
        fields.append(_Stacked(parts[0].items, parts=parts, length=length, gap=gap))
    return Page([[".imp", ".id", *header]], fields, len(rows))
