"""What a reader remembers of a file, so that results can be written in its form."""

from dataclasses import dataclass
from typing import Any

from inftucker.io.files.sheet import Sheet
from inftucker.io.tables.columns import Column
from inftucker.io.tables.roles import Roles


@dataclass(frozen=True)
class TableForm:
    """`keys` are the columns of ``roles.modes``, with one spelling for each entity.

    A table that `is_extended` has gained the samples of other blocks.
    """

    sheet: Sheet
    roles: Roles
    keys: list[Column]
    decimal: str
    is_extended: bool = False

    @property
    def left_out(self) -> list[Column]:
        used = {*self.roles.modes, *self.roles.values}
        return [column for column in self.sheet.columns if column not in used]


@dataclass(frozen=True)
class FolderForm:
    """Each file's name, and what the first shows of their common layout."""

    files: list[str]
    corner: str | None  # None if the matrices have no labels
    delimiter: str
    decimal: str


@dataclass(frozen=True)
class NetcdfForm:
    """The file's metadata: an `xarray.Dataset` without the tensor, and the tensor's attributes."""

    dataset: Any
    attrs: dict[str, Any]
    is_classic: bool
