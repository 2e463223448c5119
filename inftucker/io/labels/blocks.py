"""Several blocks of data on the same samples: which modes they share, and their common labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData
from inftucker.io.extras import require
from inftucker.io.labels import frames
from inftucker.io.labels.data_arrays import is_data_array
from inftucker.io.labels.record import Labels
from inftucker.io.tables.columns import as_text
from inftucker.io.tables.messages import listing, quoted, unused
from inftucker.io.tables.spellings import normal

# Names that a reader gives to a mode when the user gave none.
_UNNAMED = re.compile(r"(row|column|variable|mode[ _]\d+|dim_\d+)_*")
LONE_MODE = "value"  # the second mode of a block that has one value per sample


def is_dataset(data: Any) -> bool:
    """Whether `data` is an ``xarray.Dataset``."""
    return any(
        c.__module__.startswith("xarray") and c.__name__ == "Dataset" for c in type(data).__mro__
    )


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
    if is_data_array(block):
        return block.expand_dims(unused(f"{LONE_MODE} of {block.name}", block.dims), 1)
    if hasattr(block, "iloc"):
        return block.to_frame(LONE_MODE if block.name is None else block.name)
    return np.asanyarray(block)[:, None]


def shared_modes(labels: Mapping[Any, Labels]) -> dict[Any, dict[str, int]]:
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
        if keys_of(labels[block], 0) is None:
            raise ValueError(
                f"block {block!r} has the modes {list(labels[block].mode_names)}, and no other has "
                "one of these names: give the mode of the samples the same name in each"
            )
    name = (common or [labels[block].mode_names[0] for block in strict] or ["sample"])[0]
    return shared | {block: {name: 0} for block in loose}


def keys_of(labels: Labels, mode: int) -> list[str] | None:
    """Return a mode's labels in a form that is the same for 7 and "7"; None if it has none."""
    entities, frame = labels.entities[mode], labels.frame
    index = frame.table.index if frame and labels.layout.indexed == (mode,) else None
    if entities is None or (
        index is not None and index.name is None and type(index).__name__ == "RangeIndex"
    ):
        return None
    if entities.dtype.kind == "M":
        entities = entities.astype("M8[us]").astype(object)
    return [normal(as_text(label)) for label in entities]


def joined(
    name: str, keys: Mapping[Any, list[str] | None], lengths: Mapping[Any, int]
) -> dict[str, Any]:
    """Return the labels of all blocks along mode `name`, each with a block and its place there."""
    union: dict[str, Any] = {}
    known = {block: own for block, own in keys.items() if own is not None}
    for block, own in known.items():
        if len(set(own)) < len(own):
            twice = next(key for key in own if own.count(key) > 1)
            raise ValueError(f"block {block!r} has the label {quoted(twice)} twice along {name!r}")
        others = {key for other, theirs in known.items() if other != block for key in theirs}
        if others and others.isdisjoint(own):
            raise ValueError(
                f"no label of block {block!r} along {name!r} is in any other block: it has "
                f"{listing(map(quoted, own), 3)}, and they have "
                f"{listing(map(quoted, sorted(others)), 3)}. Spell the labels alike"
            )
        union = {key: (block, i) for i, key in enumerate(own)} | union
    order = dict.fromkeys(key for own in known.values() for key in own)
    count = len(order) or next(iter(lengths.values()))
    for block in (block for block in keys if block not in known and lengths[block] != count):
        raise ValueError(
            f"block {block!r} has {lengths[block]:,} entities along {name!r} and no labels, and "
            f"the others have {count:,}: label them, or add slices of NaN for those that it lacks"
        )
    return {key: union[key] for key in order}


def extended(block: Any, labels: Labels, mode: int, new: Sequence[Any]) -> Any:
    """Return the user's `block` with an empty slice for each of the `new` labels of a mode."""
    if isinstance(block, TensorData):
        return _extended_tensor(block, mode, [*map(as_text, new)])
    pandas, index = require("pandas", "pandas"), labels.index(mode)
    added = pandas.Index(new)
    if index.inferred_type == "string":
        added = pandas.Index([*map(as_text, new)])
    if is_data_array(block):
        dim = block.dims[mode]
        return block.reindex({dim: index.append(added).rename(dim)})
    return _extended_table(block, labels, mode, added)


def _extended_tensor(tensor: TensorData, mode: int, new: list[str]) -> TensorData:
    labels = [(*own, *new) if k == mode else own for k, own in enumerate(tensor.labels)]
    data, widths = tensor.data, [(0, len(new) * (k == mode)) for k in range(len(labels))]
    tensor = replace(tensor, labels=tuple(labels))
    if isinstance(data, Entries):
        if data.unlisted == "zero":
            raise ValueError(
                "its unlisted cells are zeros, so it must list every sample: add the others"
            )
        return replace(
            tensor, data=Entries(data.indices, data.values, [*map(len, labels)], unlisted="missing")
        )
    sigma, censored = (
        None if own is None else np.pad(own, widths) for own in (tensor.sigma, tensor.censored)
    )
    return replace(
        tensor, data=np.pad(data, widths, constant_values=np.nan), sigma=sigma, censored=censored
    )


def _extended_table(block: Any, labels: Labels, mode: int, added: Any) -> Any:
    """A row for each new label with every combination of the other labels."""
    pandas, table = require("pandas", "pandas"), frames.as_pandas(block)
    count = len(labels.mode_names) - labels.layout.is_wide
    if mode >= count:
        return table.reindex(columns=table.columns.append(added))
    names, indexed = labels.mode_names[:count], labels.layout.indexed
    rows = pandas.MultiIndex.from_product(
        [added if k == mode else labels.index(k) for k in range(count)]
    )
    columns = {str(name): name for name in table.columns}
    given = {columns[n]: rows.get_level_values(k) for k, n in enumerate(names) if n in columns}
    index: Any = range(len(rows))
    if indexed:
        index = pandas.MultiIndex.from_arrays([rows.get_level_values(k) for k in indexed])
        index = index.get_level_values(0) if len(indexed) == 1 else index
    extra = table.iloc[:0].reset_index(drop=True).reindex(range(len(rows))).set_axis(index)
    for name, values in given.items():
        extra[name] = values
    joined = pandas.concat(
        [table, extra.rename_axis(table.index.names) if indexed else extra],
        ignore_index=not indexed,
    )
    types = frames.polars_types(block)
    return joined if types is None else frames.as_polars(joined, types)
