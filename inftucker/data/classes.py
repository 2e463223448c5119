"""Classes given as text, which the model knows by their positions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.kinds import Kinds


def holds_text(data: Any) -> bool:
    """Whether `data` is an array, list or string with text in it."""
    if not hasattr(data, "__array__") and not isinstance(data, list | tuple | str):
        return False
    if getattr(getattr(data, "dtype", None), "kind", "O") not in "OUST" or hasattr(data, "columns"):
        return False
    return any(isinstance(item, str | bytes) for item in np.asarray(data, object).flat)


def numbered(
    name: str, data: Any, classes: Sequence[Any] | None = None, mask: Any = None
) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Return each cell's position among the `classes`, by default those found, in sorted order.

    None, NaN, empty text and masked cells are gaps.
    """
    cells = np.array(data, object)
    cells[np.ma.getmaskarray(data) if np.ma.isMaskedArray(data) else False] = None
    if mask is not None:
        cells[~checks.observed_cells(mask, cells.shape)] = None
    items = [item.decode() if isinstance(item, bytes) else item for item in cells.flat]
    found = {item for item in items if not _is_gap(item)}
    classes = tuple(sorted(found, key=str) if classes is None else classes)
    positions = {item: float(position) for position, item in enumerate(classes)}
    if unknown := sorted(found - set(positions), key=str):
        raise ValueError(
            f"{name} holds {unknown[0]!r}, which is none of the classes {list(classes)}"
        )
    values = [np.nan if _is_gap(item) else positions[item] for item in items]
    return np.reshape(values, cells.shape), classes


def numbered_by_variable(values: Any, kinds: Kinds, variables: np.ndarray) -> Any:
    """Return a value of each of these `variables`, with classes as the numbers that they have."""
    if not kinds.has_classes:
        return values
    cells = np.array(values, object).ravel()
    for j, own in enumerate(kinds.variables):
        if own.levels and (rows := variables == j).any():
            places = numbered("values", cells[rows], own.classes)[0]
            cells[rows] = np.append(own.levels, np.nan)[np.nan_to_num(places, nan=-1).astype(int)]
    return cells


def named(positions: np.ndarray, classes: Sequence[Any] | None) -> np.ndarray:
    """Undo `numbered`, if there are `classes`."""
    if classes is None:
        return positions
    is_text = all(isinstance(item, str) for item in classes)
    return np.array(classes, None if is_text else object)[np.asarray(positions).astype(np.intp)]


def _is_gap(item: Any) -> bool:
    return item is None or str(item) in ("", "nan", "<NA>")
