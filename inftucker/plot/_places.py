"""Which entities a picture shows, and in what order."""

import numbers
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.data.types import ModeName
from inftucker.ensemble.fitted import Fitted
from inftucker.io.labels import matching
from inftucker.io.labels.coordinates import coordinates
from inftucker.plot import _canvas
from inftucker.results import Results

At = Mapping[ModeName, Any]


def positions(fitted: Fitted, mode: int) -> np.ndarray | None:
    """Return where a mode's entities lie on a line: by their labels, or else as the fit has it."""
    spelled = coordinates(fitted.labels, mode)
    return fitted.coordinates(mode) if spelled is None else spelled.values


def is_line(model: Results, mode: int) -> bool:
    """Whether it means something to join a mode's entities by a line."""
    return mode in model.ordered_ or coordinates(model._state.labels, mode) is not None


def ticks(fitted: Fitted, mode: int) -> np.ndarray | None:
    """Return the labels as numbers or dates for an axis, or bare positions as they are."""
    labels = fitted.labels
    entities, spelled = labels.entities[mode], coordinates(labels, mode)
    if entities is None or spelled is None:
        return fitted.coordinates(mode) if entities is None else None
    if not spelled.is_time:
        return spelled.values
    if labels.time_zones[mode] is not None:
        return labels.index(mode).tz_localize(None).to_numpy()
    if entities.dtype.kind == "M":
        return entities
    is_clock = entities.dtype.kind == "m" or np.abs(spelled.values).max() < 86_400
    return None if is_clock else (1000 * spelled.values).astype("M8[ms]")


def in_order(fitted: Fitted, mode: int, rows: np.ndarray) -> np.ndarray:
    """Sort entities along their line, unless they already run up it or down it."""
    places = positions(fitted, mode)
    if places is None or (np.diff(places[rows]) < 0).all():
        return rows
    return rows[np.argsort(places[rows], kind="stable")]


def spaced(fitted: Fitted, mode: int, most: int) -> np.ndarray:
    """Return up to `most` entities, evenly spaced along their line, with ascending positions."""
    places, rows = positions(fitted, mode), _canvas.spaced(fitted.shape[mode], most)
    return rows if places is None else np.sort(np.argsort(places, kind="stable")[rows])


def main_mode(fitted: Fitted, ordered: list[int], variables: int | None) -> int:
    """Return the mode to draw along: the longest ordered one, or else the longest."""
    modes = range(len(fitted.shape))
    return max(modes, key=lambda k: (k in ordered, k != variables, fitted.shape[k]))


def fixed(fitted: Fitted, at: Any, n_free: int) -> dict[int, int]:
    """Return `at` as positions by mode number. It must leave `n_free` modes."""
    count = len(fitted.shape) - n_free
    given = at if isinstance(at, Mapping) else {}
    modes = [fitted.labels.mode_number(mode) for mode in given]
    if given is not at or not len(modes) == len(set(modes)) == count:
        raise ValueError(
            f"at={at!r} does not leave a {'matrix' if n_free == 2 else 'fibre'}: give a dictionary "
            f"from {count} of the modes {list(fitted.labels.mode_names)} to one entity each"
        )
    return {k: _position(fitted, k, entity) for k, entity in zip(modes, given.values())}


def caption(fitted: Fitted, at: Mapping[int, int], width: int) -> str:
    """Name the entities `at`, in lines of `width` characters that part no name from its mode."""
    labels = fitted.labels
    parts = [
        f"{_canvas.short(labels.mode_names[k])} = {_canvas.texts(labels, k, np.array([at[k]]))[0]}"
        for k in sorted(at)
    ]
    joined = ", ".join(part.replace(" ", "\xa0") for part in parts)
    return textwrap.fill(joined, width, break_on_hyphens=False).replace("\xa0", " ")


def _position(fitted: Fitted, mode: int, entity: Any) -> int:
    entities, length = fitted.labels.entities[mode], fitted.shape[mode]
    has_numbers = entities is not None and entities.dtype.kind in "biuf"
    if isinstance(entity, numbers.Integral) and not has_numbers:
        found = [int(entity) % length] if -length <= int(entity) < length else []
    elif entities is None:
        found = []
    elif entities.dtype.kind in "mM":  # a date may be typed as text
        found = matching.positions(fitted.labels, mode, [entity]).tolist()
    else:
        found = [i for i, label in enumerate(entities.tolist()) if label == entity]
    if len(found) != 1:
        some = _canvas.texts(fitted.labels, mode, np.arange(min(length, 3)))
        raise ValueError(
            f"at has {entity!r}, which names {len(found) or 'no'} entities of mode "
            f"{fitted.labels.mode_names[mode]!r}: give one of its {length:,}, such as "
            + ", ".join(some)
        )
    return found[0]
