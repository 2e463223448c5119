"""A tensor with the names of its modes and entities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from inftucker.data.entries import Entries

Data_co = TypeVar("Data_co", bound=np.ndarray | Entries, covariant=True)
Labels = Sequence[str] | range


@dataclass(frozen=True, eq=False, repr=False)
class TensorData(Generic[Data_co]):
    """A tensor with the names of its modes and entities, as a file gives them.

    Attributes
    ----------
    data : ndarray or Entries
        What to pass to `InfTucker.fit`. An array is float64, with NaN for gaps.
    modes : tuple of K str
        The name of each mode: ``"mode_0"``, ``"mode_1"``, ... where the file has none.
    labels : tuple of K sequences
        The label of each entity of each mode, as text. Where the file has none, a `range` that
        counts as the format does: from 0 for NumPy, from 1 for MATLAB and FROSTT.
    name : str
        The variable or column that held the values.
    sigma : ndarray, optional
        The known standard error of each value: of the array's shape, or one per entry.
    censored : ndarray of int8, optional
        Aligned likewise: -1 where the truth is at most the value, 1 where it is at least the
        value, and 0 elsewhere.
    classes : tuple of str, optional
        If the values are classes, their names. `data` then holds positions among them.
    kinds : dict, optional
        The kinds that were stated to `read_tensor`, for `InfTucker.fit`. In a mixed table, `data`
        holds a class of text as its position among the variable's classes.
    """

    data: Data_co
    modes: tuple[str, ...]
    labels: tuple[Labels, ...]
    name: str
    sigma: np.ndarray | None = None
    censored: np.ndarray | None = None
    classes: tuple[str, ...] | None = None
    kinds: Mapping[Any, Any] | None = None
    _details: Mapping[str, Any] = field(default_factory=dict)  # more fields of the model's labels

    def __repr__(self) -> str:
        sizes = ", ".join(f"{mode}: {n}" for mode, n in zip(self.modes, self.data.shape))
        return f"TensorData({self.name!r}, {type(self.data).__name__}, {sizes})"


def numbered(data: np.ndarray | Entries, name: str, *, start: int) -> TensorData:
    """Wrap `data` that came without labels, counting its entities from `start`."""
    modes = tuple(f"mode_{k}" for k in range(len(data.shape)))
    return TensorData(data, modes, tuple(range(start, start + n) for n in data.shape), name)
