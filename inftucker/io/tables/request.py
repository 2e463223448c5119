"""What a user says of a table's columns, and asking for more."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from inftucker.io.tables.columns import Column
from inftucker.io.tables.messages import listing, quoted


class Request(NamedTuple):
    """What the user said of the columns. A list of `values` asks for a wide table."""

    modes: Sequence[str] | None = None
    values: str | Sequence[str] | None = None
    shared: Sequence[str] = ()
    categorical: bool = False
    is_frame: bool = False  # a dataframe, for which there are no flags and no `modes`
    kinds: Sequence[str] = ()  # the columns whose kinds are stated

    @property
    def named(self) -> set[str]:
        """The columns that have been given a role."""
        values = [self.values] if isinstance(self.values, str) else self.values or []
        return {*(self.modes or ()), *values, *self.shared, *self.kinds}


def two_readings(
    first: tuple[list[Column], list[Column]],
    second: tuple[list[Column], list[Column]],
    request: Request,
) -> ValueError:
    def reading(modes: list[Column], values: list[Column]) -> str:
        sizes = [f"{mode.name or 'row'} ({mode.levels:,})" for mode in modes]
        sizes = sizes or [f"row ({len(values[0]):,})"]
        if len(values) > 1:
            sizes.append(f"variable ({len(values):,})")
        what = f"{len(sizes)} modes, {' x '.join(sizes[:8])}{' x ...' * (len(sizes) > 8)}"
        if not request.is_frame:
            flags = ["--modes", *(mode.name for mode in modes)]
            flags += ["--value", values[0].name] if len(values) == 1 else []
            return f"{what}, with {shlex.join(flags)}"
        if len(values) == 1:
            return f"{what}, with value={values[0].name!r}"
        how = f"value=[{names_of(values)}]"
        return f"{what}, with {how}" + ("" if modes else " and no other column")

    python = "" if request.is_frame else " (in Python, modes= takes a list, which may be empty)"
    return ValueError(
        f"the table can be read in two ways: as {reading(*first)}; or as {reading(*second)}{python}"
    )


def names_of(columns: Sequence[Column]) -> str:
    return listing(quoted(column.name) for column in columns)
