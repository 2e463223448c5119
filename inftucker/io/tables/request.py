"""What a user says of a table's columns, and the errors that ask for more."""

import numbers
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from inftucker.io.messages import listing, option, quoted
from inftucker.io.tables.columns import Column, named
from inftucker.io.tables.numerals import GapCodes
from inftucker.io.tables.spellings import as_text


@dataclass(frozen=True)
class Request:
    """A list of `values` asks for a wide table. `aside` are the columns of errors and limits.

    A file has `where`, which names the line of a row, and a `delimiter` if it is text.
    """

    modes: Sequence[str] | None = None
    values: str | Sequence[str] | None = None
    aside: Sequence[str] = ()
    shared: Sequence[str | int] = ()
    kinds: Mapping[str, Any] = field(default_factory=dict)
    features: Mapping[str, int] = field(default_factory=dict)  # by column, its mode
    categorical: bool = False
    unlisted: str | None = None
    decimal: str | None = None
    na: GapCodes = GapCodes()  # noqa: RUF009
    add_rows: bool = False
    keeps_rows: bool = False  # none is taken for a total or an event
    is_typed: bool = True
    where: Callable[[int], str] | None = None
    delimiter: str = ""

    @property
    def value_names(self) -> list[str]:
        return [self.values] if isinstance(self.values, str) else list(self.values or ())

    @property
    def named(self) -> set[str]:
        """The columns that have been given a role."""
        shared = (name for name in self.shared if isinstance(name, str))
        return {
            *(self.modes or ()),
            *self.value_names,
            *self.aside,
            *shared,
            *self.kinds,
            *self.features,
        }

    def option(self, name: str) -> str:
        """Return an option as this user would type it."""
        return option(name) if self.where else f"{name}="

    def columns(self, columns: Sequence[Column], wanted: Sequence[str]) -> list[Column]:
        """Return the columns with the `wanted` names."""
        by_name = {column.name: column for column in columns[::-1]}
        for name in (name for name in wanted if not named(columns, name)):
            raise ValueError(
                f"no column is named {quoted(name)}: the table has {names_of(columns)}"
            )
        return [by_name[name] for name in wanted]

    def reading(self, modes: Sequence[Column], values: Sequence[Column]) -> str:
        """Describe one way to read the table, with the options that ask for it."""
        sizes = [f"{mode.name or 'row'} ({mode.levels:,})" for mode in modes]
        sizes = sizes or [f"row ({len(values[0]):,})"]
        sizes += [f"variable ({len(values):,})"] * (len(values) > 1)
        what = f"{len(sizes)} modes, {' x '.join(sizes[:8])}{' x ...' * (len(sizes) > 8)}"
        if self.where:
            flags = ["--modes", *(mode.name for mode in modes)]
            flags += ["--value", values[0].name] * (len(values) == 1)
            return f"{what}, with {shlex.join(flags)}"
        listed = names_of(values) if len(values) == 1 else f"[{names_of(values)}]"
        return f"{what}, with value={listed}"

    def two_ways(self, first: str, second: str) -> ValueError:
        python = " (in Python, each flag is an option of read_tensor)" if self.where else ""
        return ValueError(f"the table can be read in two ways: as {first}; or as {second}{python}")


def names_of(columns: Sequence[Column]) -> str:
    return listing(quoted(column.name) for column in columns)


def column_names(argument: str, given: Any) -> Any:
    """Return an `argument` that names one column, or a list of them, as text."""
    is_list = isinstance(given, list | tuple | range | np.ndarray | pd.Index)
    items = list(given) if is_list else [given]
    if given is not None and not all(pd.api.types.is_scalar(item) for item in items):
        raise ValueError(f"{argument} must be a column's name, or a list of them, not {given!r}")
    if argument == "value" and not items:
        raise ValueError("value is an empty list: name the columns of values")
    return [*map(as_text, items)] if is_list else None if given is None else as_text(given)


def shared_modes(shared: Any) -> tuple[str | int, ...]:
    """Return the `shared` argument as two modes or more, or as nothing."""
    modes = tuple(shared) if isinstance(shared, list | tuple | range | set | np.ndarray) else ()
    are_modes = all(isinstance(mode, str | numbers.Integral) for mode in modes)
    if shared is not None and (len(modes) == 1 or not are_modes or np.isscalar(shared)):
        raise ValueError(f"shared={shared!r} needs two modes or more, such as (0, 1)")
    return tuple(mode if isinstance(mode, str) else int(mode) for mode in modes)
