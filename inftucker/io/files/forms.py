"""What a reader remembers of a file, so that results can be written in its form."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from inftucker.io.files.sheet import Sheet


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


@dataclass(frozen=True)
class File:
    """`others` are its other variables. Modes without labels count from their `starts`."""

    form: Sheet | FolderForm | NetcdfForm | None = None
    others: tuple[str, ...] = ()
    starts: Sequence[int] = ()
