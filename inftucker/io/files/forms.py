"""What a reader remembers of a file, so that results can be written in its form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from inftucker.io.files.sheet import Sheet
from inftucker.io.tables.columns import Column
from inftucker.io.tables.roles import Roles


@dataclass(frozen=True)
class TableForm:
    """`keys` are the columns of ``roles.modes``, with one spelling for each entity.

    A table that `is_extended` has gained times, or the samples of other blocks. `added` has the
    cells of its columns of time for each new label. `events` are rows outside the tensor.
    """

    sheet: Sheet
    roles: Roles
    keys: list[Column]
    decimal: str
    is_extended: bool = False
    added: Mapping[Column, Mapping[str, Any]] = field(default_factory=dict)
    events: Sheet | None = None

    @property
    def left_out(self) -> list[Column]:
        used = {*self.roles.modes, *self.roles.values}
        return [column for column in self.sheet.columns if column not in used]

    @property
    def extras(self) -> list[Column]:
        """The named columns that are left out, and that no mode determines."""
        return [c for c in self.left_out if c.name and c not in self.roles.companions]


@dataclass(frozen=True)
class FolderForm:
    """Each file's name, and what the first shows of their common layout."""

    files: list[str]
    corner: str | None  # None if the matrices have no labels
    delimiter: str
    decimal: str


@dataclass(frozen=True)
class NetcdfForm:
    """Where the tensor came from: a file, and a group and a variable in it."""

    path: Path
    group: str
    name: str
