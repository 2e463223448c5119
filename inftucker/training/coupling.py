"""From the arguments of `fit` for several blocks to their fits."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from inftucker.candidates.linked.borrowed import Borrowed
from inftucker.candidates.linked.side import Side, View, unfolded
from inftucker.candidates.slots import Slots
from inftucker.data import checks
from inftucker.data.kinds import KINDS
from inftucker.ensemble.coupled import Coupled
from inftucker.ensemble.fitted import require_grid
from inftucker.io import blocks as lining_up
from inftucker.io.blocks import Places
from inftucker.io.labels.labelled import Labelled
from inftucker.training import inputs
from inftucker.training.fit import train
from inftucker.training.inputs import Inputs


def fit(
    arguments: Mapping[str, Any],
    data: Mapping[Any, Any],
    given: Mapping[str, Any],
    rng: np.random.Generator,
) -> Coupled:
    """`arguments` are the estimator's, and `given` are those of `fit`, each a dict by block."""
    if not len(data):
        raise ValueError("there is no block to fit: give a dict with an array or a table in each")
    for name in given:
        if given[name] is not None and not (
            isinstance(given[name], Mapping) and set(given[name]) <= set(data)
        ):
            raise ValueError(
                f"with several blocks, {name} must be a dict from a block's name to its {name}. "
                f"The blocks are {list(data)}"
            )
    tensors, checked = {}, {}
    for name in data:
        with _in_block(name):
            own = {
                k: (by_block or {}).get(name) for k, by_block in given.items() if k != "features"
            }
            tensors[name] = _labelled(arguments, lining_up.with_two_modes(data[name]), own)
    tensors, places = lining_up.lined_up(tensors)
    modes = {mode for own in tensors.values() for mode in own.labels.mode_names}
    for name, tensor in tensors.items():
        with _in_block(name):
            estimator = _for_block(arguments, tensor.labels.mode_names, modes)
            checked[name] = inputs.prepared(estimator, tensor, (given["features"] or {}).get(name))
    arrays = {name: _as_array(own) for name, own in checked.items()}
    fits, explained, views = {}, {}, dict[Any, View]()
    for name, block in checked.items():
        side = _side(name, arrays, places, views)
        with _in_block(name), block.labels.naming_cells():
            fits[name] = train(block, None, rng, lambda _: None, side)
        explained[name] = Borrowed.of(arrays[name], side).explained()
    lone = tuple(name for name in data if lining_up.has_one_mode(data[name]))
    attrs = dict(data.attrs) if isinstance(data, xr.Dataset) else None
    return Coupled(fits, places, explained, lone, attrs)


@contextmanager
def _in_block(name: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"block {name!r}: {error}") from error


def _labelled(arguments: Mapping[str, Any], block: Any, given: dict[str, Any]) -> Labelled:
    """One kind stands for all the variables of a block."""
    kind = given.pop("kinds") if isinstance(given["kinds"], str) else None
    tensor = inputs.labelled(arguments, block, **given)
    if kind is None:
        return tensor
    variables = tensor.labels.of_mode(len(tensor.data.shape) - 1, tensor.data.shape)
    return replace(tensor, stated=dict.fromkeys(variables, checks.option("kinds", kind, KINDS)))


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


def _as_array(block: Inputs) -> np.ndarray:
    """A block's values, with a slice for each class of a category."""
    data, labels = block.data, block.labels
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
