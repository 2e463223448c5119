"""The kind of each variable: as the user states it, or as its type and its values show."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.kinds import CLASS_KINDS, KINDS, MAX_CLASSES, Kinds, Variable
from inftucker.data.observations import Observations, variables
from inftucker.io.labels.record import Labels
from inftucker.io.messages import listing, quoted
from inftucker.io.tables.classes import in_known_order
from inftucker.io.tables.spellings import as_text

MIN_VALUES = 12  # fewer may be whole, or only 0 and 1, by chance
MAX_VARIABLES = 100  # of a table of numbers, beyond which its columns are taken to be alike
_REAL = Variable("real")


def settle(
    data: Observations, labels: Labels, stated: Mapping[Any, Any] | None, mode: Any
) -> tuple[Observations, Kinds]:
    """Return the data and their kinds. A class's number changes if its order is `stated`.

    `mode` is the `scale` option.
    """
    k = labels.kinds.mode if labels.kinds else _mode_of(labels, data.shape, stated or {}, mode)
    names, groups = labels.of_mode(k, data.shape), variables(data, k)
    read = list(labels.kinds.variables if labels.kinds else [_REAL] * len(names))
    wanted = {_place(name, names): kind for name, kind in (stated or {}).items()}
    found = [own if own.levels else _of_numbers(values) for own, values in zip(read, groups)]
    if stated is None and not any(own.levels for own in read):
        found = _if_mixed(found)
    for j, kind in wanted.items():
        found[j], places = _as_stated(read[j], groups[j], kind, names[j])
        if places is not None:
            values = data.cells[0].copy()
            own = np.broadcast_to(data.entities(k) == j, values.shape) & ~np.isnan(values)
            values[own] = places[
                np.searchsorted(read[j].levels or np.unique(groups[j]), values[own])
            ]
            data = data.with_values(values)
    return data, Kinds(k, tuple(found))


def _mode_of(labels: Labels, shape: tuple[int, ...], stated: Mapping[Any, Any], mode: Any) -> int:
    """The mode of variables: the one that `scale` names, or the last that has the stated names."""
    if isinstance(mode, int):
        return mode
    modes = range(len(shape))[::-1]
    known = (k for k in modes if set(map(str, stated)) <= set(map(str, labels.of_mode(k, shape))))
    return next(known, modes[0])


def _place(name: Any, names: list[Any]) -> int:
    texts = [*map(str, names)]
    if str(name) not in texts:
        raise ValueError(
            f"kinds names {name!r}, which is no variable: they are {listing(map(repr, names))}"
        )
    return texts.index(str(name))


def _of_numbers(values: np.ndarray) -> Variable:
    if len(values) < MIN_VALUES or (values % 1).any() or np.abs(values).max() >= 2**53:
        return _REAL
    levels = np.unique(values)
    if len(levels) == 2:
        return Variable("binary", tuple(levels.tolist()))
    return Variable("count") if levels[0] >= 0 else _REAL


def _if_mixed(found: list[Variable]) -> list[Variable]:
    """A table of numbers has classes only if a column of 0 and 1 stands among other columns."""
    if len({own.kind for own in found}) == 1 or len(found) > MAX_VARIABLES:
        return [_REAL] * len(found)
    if any(own.levels == (0, 1) for own in found):
        return found
    return [_REAL if own.levels else own for own in found]


def _as_stated(
    read: Variable, values: np.ndarray, kind: Any, name: Any
) -> tuple[Variable, np.ndarray | None]:
    """Return the variable, and the new number of each of its levels if those change."""
    levels = read.levels or tuple(np.unique(values).tolist())
    own = read._replace(levels=levels)
    if isinstance(kind, list | tuple):
        return _in_order(own, list(kind), name)
    checks.option(f"kinds[{name!r}]", kind, KINDS)
    if kind not in CLASS_KINDS:
        return _as_number(read, values, kind, name)
    most = 2 if kind == "binary" else MAX_CLASSES
    if not 0 < len(levels) <= most:
        raise ValueError(
            f"{name!r} has {len(levels):,} different values, and the kind {kind!r} takes 1 to "
            f"{most}: state another kind"
        )
    is_spelled = all(any(map(str.isdigit, str(text))) for text in own.classes)
    is_guessed = read.kind == "category" and not (is_spelled or in_known_order(own.classes))
    if kind == "ordinal" and is_guessed:
        warnings.warn(
            f"the levels of {name!r} are taken in the order {listing(map(quoted, own.classes))}. "
            f"To state another, list them: kinds={{{name!r}: [...]}}, or --kinds '{name}=A<B<C'",
            stacklevel=5,
        )
    return own._replace(kind=kind), None


def _as_number(
    read: Variable, values: np.ndarray, kind: str, name: Any
) -> tuple[Variable, np.ndarray | None]:
    places = None
    if read.names is not None:
        if not all(isinstance(own, numbers.Real) for own in read.names):
            raise ValueError(
                f"{name!r} holds text, such as {read.names[0]!r}, so its kind cannot be {kind!r}: "
                "state 'binary', 'ordinal' or 'category', or turn it into numbers"
            )
        values = places = np.array(read.names, float)
    if kind == "count" and (bad := (values < 0) | (values % 1 != 0)).any():
        raise ValueError(
            f"{name!r} holds {values[bad][0]:.15g}, and a count is a whole number from 0 up: "
            "state the kind 'real'"
        )
    return Variable(kind), places


def _in_order(own: Variable, order: list[Any], name: Any) -> tuple[Variable, np.ndarray]:
    """The variable with its levels listed from the lowest to the highest."""
    texts, known = [*map(as_text, order)], {as_text(x): x for x in own.classes}
    if len(set(texts)) < len(texts) or not 0 < len(texts) <= MAX_CLASSES:
        raise ValueError(f"kinds[{name!r}] must list 1 to {MAX_CLASSES} levels, each once")
    if left_out := [text for text in known if text not in texts]:
        raise ValueError(f"{name!r} holds {left_out[0]!r}, which its list of levels lacks: add it")
    names = tuple(known.get(text, given) for text, given in zip(texts, order))
    variable = Variable.named("ordinal" if len(names) > 2 else "binary", names)
    return variable, np.array([*map(texts.index, known)], float)
