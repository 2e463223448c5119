"""From the arguments of `fit` for several blocks to their fits."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.candidates.linked.borrowed import Borrowed
from inftucker.candidates.linked.side import Side, View, unfolded
from inftucker.candidates.slots import Slots
from inftucker.data.kinds import KINDS
from inftucker.ensemble.fitted import require_grid
from inftucker.inference.progress import Progress
from inftucker.io import labels as labelling
from inftucker.io.labels import blocks as lining_up
from inftucker.io.labels import frames
from inftucker.model import intake
from inftucker.model.coupled import Coupled
from inftucker.model.intake import Inputs
from inftucker.model.training import train

Places = dict[Any, dict[str, tuple[int, np.ndarray]]]
_PER_BLOCK = ("mask", "features", "mode_names", "value", "sigma", "censored", "kinds")


def fit(
    arguments: Mapping[str, Any],
    data: Mapping[Any, Any],
    given: Mapping[str, Any],
    rng: np.random.Generator,
    progress: Progress,
) -> Coupled:
    """`arguments` are the estimator's, and `given` are those of `fit`, each a dict by block."""
    if given["client"] is not None:
        raise ValueError("coupled blocks are fitted in one process: leave out client=")
    if not len(data):
        raise ValueError("there is no block to fit: give a dict with an array or a table in each")
    for name in _PER_BLOCK:
        if given[name] is not None and not (
            isinstance(given[name], Mapping) and set(given[name]) <= set(data)
        ):
            raise ValueError(
                f"with several blocks, {name} must be a dict from a block's name to its {name}. "
                f"The blocks are {list(data)}"
            )
    blocks = {name: lining_up.with_two_modes(data[name]) for name in data}
    lone = tuple(name for name in data if lining_up.has_one_mode(data[name]))

    def prepared(name: Any, estimator: Mapping[str, Any]) -> Inputs:
        with _in_block(name):
            return _prepared(
                estimator, blocks[name], {k: (given[k] or {}).get(name) for k in _PER_BLOCK}
            )

    neutral = {**arguments, "scale": "auto", "ordered": "auto"}
    inputs = {name: prepared(name, neutral) for name in blocks}
    shared = lining_up.shared_modes({name: own.labels for name, own in inputs.items()})
    places: Places = {name: {} for name in blocks}
    for mode in dict.fromkeys(mode for own in shared.values() for mode in own):
        modes = {name: own[mode] for name, own in shared.items() if mode in own}
        keys = {name: lining_up.keys_of(inputs[name].labels, k) for name, k in modes.items()}
        union = lining_up.joined(mode, keys, {n: inputs[n].data.shape[k] for n, k in modes.items()})
        for name, k in modes.items():
            if keys[name] is not None and len(union) > inputs[name].data.shape[k]:
                has = set(keys[name] or ())
                new = [
                    inputs[b].labels.label(modes[b], i)
                    for key, (b, i) in union.items()
                    if key not in has
                ]
                with _in_block(name):
                    blocks[name] = lining_up.extended(blocks[name], inputs[name].labels, k, new)
                inputs[name] = prepared(name, neutral)
            labels = lining_up.keys_of(inputs[name].labels, k) if keys[name] is not None else None
            place = {key: i for i, key in enumerate(labels or ())}
            order = [place[key] for key in union] if labels else range(inputs[name].data.shape[k])
            places[name][mode] = k, np.array(order)

    names = {mode for own in inputs.values() for mode in own.labels.mode_names}
    for name, own in inputs.items():
        if (estimator := _for_block(arguments, own.labels.mode_names, names)) != neutral:
            inputs[name] = prepared(name, estimator)
    arrays = {name: _as_array(own) for name, own in inputs.items()}
    fits, explained, views = {}, {}, dict[Any, View]()
    for name, own in inputs.items():
        side = _side(name, arrays, places, views)
        with _in_block(name), labelling.naming_cells(own.labels):
            fits[name] = train(own, None, rng, progress.branch(), lambda _: None, side)
        explained[name] = Borrowed.of(arrays[name], side).explained()
    attrs = dict(data.attrs) if lining_up.is_dataset(data) else None  # type: ignore[attr-defined]
    return Coupled(fits, places, explained, lone, attrs)


@contextmanager
def _in_block(name: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"block {name!r}: {error}") from error


def _prepared(arguments: Mapping[str, Any], block: Any, own: Mapping[str, Any]) -> Inputs:
    """A table of numbers with an index is a matrix, and one kind stands for all the variables."""
    value, kinds = own["value"], own["kinds"]
    if frames.is_table(block) and value is None and block.index.nlevels == 1:
        is_labelled = block.index.name is not None or type(block.index).__name__ != "RangeIndex"
        is_bare = list(block.columns) == list(range(block.shape[1])) or block.shape[1] == 1
        if block.index.is_unique and (is_labelled or is_bare):
            is_numeric = all(dtype.kind in "iuf" for dtype in block.dtypes)
            value = list(block.columns) if is_numeric or block.shape[1] == 1 else None

    def with_kinds(kinds: Any) -> Inputs:
        extras = own["sigma"], own["censored"]
        given = own["mask"], own["features"], own["mode_names"], value, extras, None, kinds
        return intake.prepared(arguments, block, *given)

    if not isinstance(kinds, str):
        return with_kinds(kinds)
    if kinds not in KINDS:
        raise ValueError(f"the kind {kinds!r} is unknown: use one of {', '.join(map(repr, KINDS))}")
    plain = with_kinds(None)
    return with_kinds(
        dict.fromkeys(plain.labels.of_mode(len(plain.data.shape) - 1, plain.data.shape), kinds)
    )


def _for_block(
    arguments: Mapping[str, Any], own: tuple[str, ...], known: set[str]
) -> dict[str, Any]:
    """The estimator's arguments, less the names of modes that only other blocks have."""
    others, scale, ordered = known - set(own), arguments["scale"], arguments["ordered"]
    if isinstance(ordered, list | tuple | set) or (isinstance(ordered, str) and ordered != "auto"):
        ordered = [
            k for k in ([ordered] if isinstance(ordered, str) else ordered) if k not in others
        ]
    return {**arguments, "scale": "auto" if scale in others else scale, "ordered": ordered}


def _as_array(inputs: Inputs) -> np.ndarray:
    """A block's values, with a slice for each class of a category."""
    data, labels = inputs.data, inputs.labels
    require_grid(data.shape, "fit this block by itself")
    data = replace(data, dense=data.on_grid(), entries=None, variances=None, censored=None)
    if labels.kinds is not None and labels.has_classes:
        data = Slots.of(data, labels.kinds).spread(data)
    return data.cells[0]


def _side(
    name: Any, arrays: Mapping[Any, np.ndarray], places: Places, views: dict[Any, View]
) -> Side:
    """The other blocks, over the modes that this one shares with the block most like it.

    `views` keeps what has been computed.
    """
    own = places[name]
    common = {other: [m for m in own if m in places[other]] for other in places if other != name}
    most = max([*common.values()] or [list(own)], key=len)
    modes = sorted(most, key=lambda m: own[m][0])
    rows = np.ix_(*(np.argsort(own[m][1]) for m in modes))  # each entity's place among the common
    found = []
    for other in common:
        if used := tuple(m for m in modes if m in places[other]):
            if (other, used) not in views:
                views[other, used] = View.of(
                    unfolded(arrays[other], [places[other][m][0] for m in used])
                )
            at = [places[other][m][1][row] for m, row in zip(modes, rows) if m in used]
            flat = np.ravel_multi_index(at, [len(own[m][1]) for m in used])
            shape = [len(own[m][1]) for m in modes]
            found.append(views[other, used].at(np.broadcast_to(flat, shape).ravel()))
    return Side(tuple(own[m][0] for m in modes), [view for view in found if view.n_columns])
