"""Several blocks of data on the same samples: which modes they share, and their common labels."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
import xarray as xr

from inftucker.io.labels import matching, own_table
from inftucker.io.labels.labelled import Labelled
from inftucker.io.labels.record import Labels
from inftucker.io.messages import listing, quoted, unused
from inftucker.io.tables.spellings import as_text

# Names that a reader gives to a mode when the user gave none.
_UNNAMED = re.compile(r"(row|column|variable|mode[ _]\d+|dim_\d+)_*")
LONE_MODE = "value"  # the second mode of a block that has one value per sample
# By block and by the mode's common name: its number there, and the block's entity for each sample.
Places = dict[Any, dict[str, tuple[int, np.ndarray]]]


def are_blocks(data: Any) -> TypeGuard[Mapping[Any, Any]]:
    """Whether `data` are blocks by name. One of SciPy's sparse arrays is a dict too."""
    return isinstance(data, Mapping) and not hasattr(data, "tocoo")


def has_one_mode(block: Any) -> bool:
    """Whether a block is one value per sample."""
    return (np.ndim(block) if isinstance(block, list | tuple) else getattr(block, "ndim", 2)) == 1


def with_two_modes(block: Any) -> Any:
    """Return such a block as a matrix of one column, and any other as it is."""
    if not has_one_mode(block):
        return block
    if isinstance(block, xr.DataArray):
        return block.expand_dims(unused(f"{LONE_MODE} of {block.name}", [*map(str, block.dims)]), 1)
    if isinstance(block, pd.Series):
        return block.to_frame(LONE_MODE if block.name is None else block.name)
    return np.asanyarray(block)[:, None]


def lined_up(blocks: Mapping[Any, Labelled]) -> tuple[dict[Any, Labelled], Places]:
    """Return the blocks, each with an empty slice for every sample that only others have."""
    blocks, shared = dict(blocks), _shared_modes({n: own.labels for n, own in blocks.items()})
    places: Places = {name: {} for name in blocks}
    for mode in dict.fromkeys(mode for own in shared.values() for mode in own):
        modes = {name: own[mode] for name, own in shared.items() if mode in own}
        indexes = {name: blocks[name].index(k) for name, k in modes.items()}
        known = {
            n: indexes[n] for n, k in modes.items() if blocks[n].labels.entities[k] is not None
        }
        whole = _union(mode, known) if known else next(iter(indexes.values()))
        for name, k in modes.items():
            if name in known:
                blocks[name], order = _extended(blocks[name], k, whole, name)
            elif len(order := np.arange(len(indexes[name]))) != len(whole):
                raise ValueError(
                    f"block {name!r} has {len(order):,} entities along {mode!r} and no labels, and "
                    f"the others have {len(whole):,}: label them, or add slices of NaN for those "
                    "that it lacks"
                )
            places[name][mode] = k, order
    return blocks, places


def _shared_modes(labels: Mapping[Any, Labels]) -> dict[Any, dict[str, int]]:
    """Return, for each block, its modes that another has too, by a common name.

    Blocks that have no name in common with any other share their first mode.
    """
    named = {
        block: {n: k for k, n in enumerate(own.mode_names) if not _UNNAMED.fullmatch(n)}
        for block, own in labels.items()
    }
    shared = {
        block: {n: k for n, k in own.items() if sum(n in other for other in named.values()) > 1}
        for block, own in named.items()
    }
    loose = [block for block, own in shared.items() if not own]
    common = [name for own in shared.values() for name in own]
    strict = [block for block in loose if 0 in named[block].values()]
    for block in strict if common or len(strict) > 1 else ():
        if labels[block].entities[0] is None:
            raise ValueError(
                f"block {block!r} has the modes {list(labels[block].mode_names)}, and no other has "
                "one of these names: give the mode of the samples the same name in each"
            )
    name = (common or [labels[block].mode_names[0] for block in strict] or ["sample"])[0]
    return shared | {block: {name: 0} for block in loose}


def _union(mode: str, indexes: Mapping[Any, pd.Index]) -> pd.Index:
    """The labels of all blocks, in the order of their first appearance."""
    whole = next(iter(indexes.values()))
    for block, own in indexes.items():
        if not own.is_unique:
            twice = quoted(own[own.duplicated()][0])
            raise ValueError(f"block {block!r} has the label {twice} twice along {mode!r}")
    for block, own in indexes.items():
        others = [index for other, index in indexes.items() if other != block]
        if others and all((matching.look_up(index, own) < 0).all() for index in others):
            raise ValueError(
                f"no label of block {block!r} along {mode!r} is in any other block: it has "
                f"{listing(map(quoted, own), 3)}, and they have "
                f"{listing(map(quoted, others[0]), 3)}. Spell the labels alike"
            )
        new = own[matching.look_up(whole, own) < 0]
        whole = whole.append(new) if len(new) else whole
    return whole


def _extended(block: Labelled, k: int, whole: pd.Index, name: Any) -> tuple[Labelled, np.ndarray]:
    """The block with the samples that it lacks at its end, and its entity for each sample."""
    own = block.index(k)
    order = np.full(len(whole), -1)
    order[matching.look_up(whole, own)] = np.arange(len(own))
    if not len(new := whole[order < 0]):
        return block, order
    if block.data.zero_weight:
        raise ValueError(
            f"block {name!r}: its unlisted cells are zeros, so it must list every sample: add the "
            "others"
        )
    order[order < 0] = added = len(own) + np.arange(len(new))
    new = new.map(as_text) if own.inferred_type == "string" else new
    block = block.moved(k, np.arange(len(own)), own.append(new))
    labels = own_table.with_entities(block.labels, block.data.shape, k, added, {})
    return replace(block, labels=labels), order
