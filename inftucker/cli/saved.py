"""A saved model, as the commands use it."""

import argparse
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from inftucker.cli import inputs, options
from inftucker.data.entries import Entries
from inftucker.data.observations import observe
from inftucker.data.tensor_data import TensorData
from inftucker.io.labels import Labels
from inftucker.io.tables import spellings
from inftucker.io.tables.columns import as_text
from inftucker.model import InfTucker
from inftucker.model.loading import load


def is_model(path: Path) -> bool:
    """Whether a file is a saved model, and not data."""
    if not path.is_file() or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
    return "header.npy" in names and not names.isdisjoint({"history.npy", "block/0.history.npy"})


def open_blocks(arguments: argparse.Namespace) -> tuple[InfTucker, dict[str, TensorData]]:
    """Return the model, and the data of each block. One tensor is a block with an empty name."""
    model = load(arguments.input).set_params(n_threads=arguments.n_threads)
    blocks = model.blocks_ if model._coupled else {"": model}
    tensors = {name: as_tensor(block) for name, block in blocks.items()}
    options.show(f"Opened {arguments.input}: {'; '.join(map(options.describe, tensors.values()))}")
    return model, tensors


def open_model(arguments: argparse.Namespace) -> tuple[InfTucker, TensorData]:
    """Return the model of one tensor, and its data."""
    model, tensors = open_blocks(arguments)
    if model._coupled:
        raise ValueError(
            f"{arguments.input} has several blocks, and this command is for one tensor"
        )
    return model, tensors[""]


def opened_or_fitted(
    arguments: argparse.Namespace, check: Callable[[TensorData], object] = id
) -> tuple[InfTucker, TensorData]:
    """Open INPUT if it is a saved model, and otherwise fit it. `check` sees the data first."""
    if is_model(arguments.input):
        if flag := options.first_model_flag(arguments):
            raise ValueError(f"{flag} does not apply to a saved model: give the data, to fit anew")
        model, tensor = open_model(arguments)
        check(tensor)
        return model, tensor
    check(tensor := inputs.read(arguments))
    model, features = options.make_model(arguments, tensor), inputs.features(arguments, tensor)
    options.show(inputs.account(arguments, tensor))
    with options.naming_cells(tensor):
        model.fit(tensor, features=features)
    return model, replace(tensor, _kinds=model._state.labels.kinds)


def as_tensor(model: InfTucker) -> TensorData:
    """Return a model's data, as a file would give them."""
    fitted = model._state
    labels, known = fitted.labels, fitted.data
    if known is None:  # they stayed on a cluster
        data = Entries(np.empty((0, len(fitted.shape)), int), [], fitted.shape, unlisted="missing")
    else:
        data = known.entries or known.dense  # type: ignore[assignment]
    return TensorData(
        data,
        labels.mode_names,
        tuple(_texts(labels, k) or range(n) for k, n in enumerate(fitted.shape)),
        labels.value_name or "value",
        censored=None if known is None else known.censored,
        classes=labels.classes and tuple(map(as_text, labels.classes)),
        _kinds=labels.kinds,
        sigma=None if known is None or known.variances is None else np.sqrt(known.variances),
        _sigma_name=labels.sigma_name,
        _calendars=labels.calendars,
    )


def like_fitted(new: TensorData, fitted: TensorData, mode: int) -> TensorData:
    """Return `new` slices of a mode as an array, with the other modes lined up by label."""
    if len(new.modes) == len(fitted.modes) - 1 and isinstance(new.data, np.ndarray):  # one sample
        modes, labels = list(new.modes), list(new.labels)
        modes.insert(mode, fitted.modes[mode])
        labels.insert(mode, range(1, 2))
        new = TensorData(np.expand_dims(new.data, mode), tuple(modes), tuple(labels), new.name)
    if len(new.modes) != len(fitted.modes):
        raise ValueError(
            f"the new samples are {options.describe(new)}, and the model {options.describe(fitted)}"
        )
    is_named = set(new.modes) == set(fitted.modes)
    order = [new.modes.index(name) if is_named else k for k, name in enumerate(fitted.modes)]
    grid, labels = observe(new.data).on_grid().transpose(order), [new.labels[k] for k in order]
    if new._kinds and fitted._kinds and fitted._kinds.has_classes:
        raise ValueError("new samples of a mixed table are scored in Python: use parts.project")
    for k, (own, known) in enumerate(zip(labels, fitted.labels)):
        if k != mode and not isinstance(own, range) and not isinstance(known, range):
            if ((places := spellings.find(own, known)) < 0).any():
                raise ValueError(
                    f"the new samples have {own[int(places.argmin())]!r} along "
                    f"{fitted.modes[k]!r}, which the model lacks"
                )
            placed = np.full((len(known), *np.delete(grid.shape, k)), np.nan)
            placed[places] = np.moveaxis(grid, k, 0)
            grid = np.moveaxis(placed, 0, k)
    labels = [own if k == mode else range(grid.shape[k]) for k, own in enumerate(labels)]
    return TensorData(grid, fitted.modes, tuple(labels), new.name)


def _texts(labels: Labels, mode: int) -> tuple[str, ...]:
    entities = labels.entities[mode]
    if entities is None:
        return ()
    if labels.time_zones[mode]:
        return tuple(map(as_text, labels.index(mode)))
    if entities.dtype.kind in "mM":
        entities = entities.astype(f"{entities.dtype.kind}8[us]").astype(object)
    return tuple(map(as_text, entities))
