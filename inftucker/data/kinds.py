"""What kind of value each variable of a mixed table holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from inftucker.data.observations import along

KINDS = ("real", "count", "binary", "ordinal", "category")
CLASS_KINDS = KINDS[2:]
MAX_CLASSES = 64


class Variable(NamedTuple):
    """If it has classes, `levels` are the ascending numbers that stand for them in the tensor.

    `names` are the classes as the user knows them, unless they are those numbers.
    """

    kind: str
    levels: tuple[float, ...] = ()
    names: tuple[Any, ...] | None = None

    @classmethod
    def named(cls, kind: str, names: tuple[Any, ...]) -> "Variable":
        """Return a variable whose values are positions among the `names`."""
        return cls(kind, tuple(map(float, range(len(names)))), names)

    @property
    def classes(self) -> tuple[Any, ...]:
        if self.names is not None:
            return self.names
        return tuple(int(x) if x % 1 == 0 and abs(x) < 2**53 else x for x in self.levels)

    @property
    def has_mean(self) -> bool:
        """Whether an average of its values means something to the user."""
        are_truths = self.names is not None and all(isinstance(x, bool) for x in self.names)
        return self.kind != "category" and (self.names is None or are_truths)


@dataclass(frozen=True)
class Kinds:
    """A variable for each entity of `mode`. `cells` are (n, K) indices, or None for the grid."""

    mode: int
    variables: tuple[Variable, ...]

    @property
    def has_classes(self) -> bool:
        return any(variable.levels for variable in self.variables)

    def are(self, *kinds: str) -> np.ndarray:
        """Return whether each variable is of one of these `kinds`."""
        return np.array([variable.kind in kinds for variable in self.variables])

    @cached_property
    def levels(self) -> np.ndarray:
        """(variables, classes), with NaN beyond each variable's last."""
        table = np.full((len(self.variables), max(len(v.levels) for v in self.variables)), np.nan)
        for row, variable in zip(table, self.variables):
            row[: len(variable.levels)] = variable.levels
        return table

    def of_cells(self, cells: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
        """Return the variable of each cell. `shape` is that of the grid."""
        if cells is not None:
            return cells[:, self.mode]
        return np.broadcast_to(along(np.arange(shape[self.mode]), self.mode, len(shape)), shape)

    def positions(self, values: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """Return the class nearest to each of the `values` of these `variables`."""
        distances = np.abs(self.levels[variables] - values[..., None])
        return np.nan_to_num(distances, nan=np.inf).argmin(axis=-1)

    def in_units(self, convert: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> "Kinds":
        """Return the kinds with the levels that `convert(levels, their variables)` gives."""
        moved = [
            own._replace(levels=tuple(convert(np.array(own.levels), np.full(len(own.levels), j))))
            for j, own in enumerate(self.variables)
        ]
        return replace(self, variables=tuple(moved))
