"""Giving two modes one set of entities, as the two ends of a network's links have."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.data.entries import Entries
from inftucker.data.tensor_data import Labels, TensorData
from inftucker.io.tables.spellings import normal


def checked(shared: Any) -> tuple[str | int, ...]:
    """Return the `shared` argument as a pair, or as nothing."""
    if shared is None:
        return ()
    pair = tuple(shared) if isinstance(shared, Sequence | np.ndarray) else ()
    if isinstance(shared, str) or len(pair) != 2:
        raise ValueError(f"shared must be two modes, by name or number, not {shared!r}")
    return pair


def mode_numbers(pair: Sequence[Any], modes: Sequence[str]) -> list[int]:
    """Return the numbers of the two modes in `pair`."""
    found = []
    for mode in pair:
        is_number = isinstance(mode, numbers.Integral) and not isinstance(mode, bool)
        if not (-len(modes) <= mode < len(modes) if is_number else mode in modes):
            raise ValueError(
                f"shared has {mode!r}, which is no mode: use 0 to {len(modes) - 1}, or one of "
                f"{list(modes)}"
            )
        found.append(int(mode) % len(modes) if is_number else modes.index(mode))
    if found[0] == found[1]:
        raise ValueError(f"shared names mode {modes[found[0]]!r} twice: give two different modes")
    return found


def with_shared(tensor: TensorData, pair: Sequence[Any]) -> TensorData:
    """Return `tensor` with the entities of the first mode, then those only the second has."""
    first, second = mode_numbers(pair, tensor.modes)
    own, other = tensor.labels[first], tensor.labels[second]
    if own == other:
        return tensor
    both: Labels
    if isinstance(own, range) and isinstance(other, range):
        if not isinstance(tensor.data, Entries):
            raise ValueError(
                f"the shared modes have {len(own):,} and {len(other):,} entities, and no labels to "
                "line them up by"
            )
        both, places = max(own, other, key=len), {}
    else:
        labels = {normal(str(label)): str(label) for label in own}
        for label in other:
            labels.setdefault(normal(str(label)), str(label))
        place = {key: i for i, key in enumerate(labels)}
        both = tuple(labels.values())
        places = {
            k: np.array([place[normal(str(label))] for label in tensor.labels[k]])
            for k in (first, second)
        }
    joined = tuple(both if k in (first, second) else e for k, e in enumerate(tensor.labels))
    shape = tuple(map(len, joined))
    if isinstance(tensor.data, Entries):
        return replace(tensor, data=renumbered(tensor.data, places, shape), labels=joined)
    block = np.ix_(*(places.get(k, np.arange(n)) for k, n in enumerate(shape)))

    def placed(array: Any, fill: float) -> Any:
        if array is None:
            return None
        full = np.full(shape, fill, array.dtype)
        full[block] = array
        return full

    return replace(
        tensor,
        data=placed(tensor.data, np.nan),
        labels=joined,
        sigma=placed(tensor.sigma, 0),
        censored=placed(tensor.censored, 0),
    )


def renumbered(entries: Entries, places: dict[int, np.ndarray], shape: Sequence[int]) -> Entries:
    """Return the entries with entity i of each mode k in `places` moved to ``places[k][i]``."""
    columns = [places[k][at] if k in places else at for k, at in enumerate(entries.indices.T)]
    weight = entries.unlisted_weight
    indices = np.column_stack(columns)
    return Entries(
        indices, entries.values, shape, unlisted=entries.unlisted, unlisted_weight=weight
    )
