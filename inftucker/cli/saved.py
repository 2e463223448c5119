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
from inftucker.io.labels.labelled import Labelled
from inftucker.model import InfTucker
from inftucker.model.loading import load


def is_model(path: Path) -> bool:
    """Whether a file is a saved model, and not data."""
    if not path.is_file() or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
    return "header.npy" in names and not names.isdisjoint({"history.npy", "block/0.history.npy"})


def blocks_of(model: InfTucker) -> dict[str, InfTucker]:
    """Return each block's model. One tensor is a block with an empty name."""
    return model.blocks_ if model._coupled else {"": model}


def tensor_of(model: InfTucker) -> Labelled:
    """Return a model's data and labels. Only those of a file keep their table."""
    fitted = model._state
    none = Entries(np.empty((0, len(fitted.shape)), int), [], fitted.shape, unlisted="missing")
    labels = fitted.labels if fitted.labels.file else replace(fitted.labels, origin=None)
    return Labelled(fitted.data or observe(none), labels)  # the data may have stayed on a cluster


def opened(arguments: argparse.Namespace) -> InfTucker:
    """Open INPUT, and say what it holds."""
    if flag := options.first_model_flag(arguments) or next(
        iter(getattr(arguments, "more", ())), None
    ):
        raise ValueError(f"{flag} does not apply to a saved model: give the data, to fit anew")
    model = load(arguments.input).set_params(n_threads=arguments.n_threads)
    shapes = (options.describe(tensor_of(own)) for own in blocks_of(model).values())
    options.show(f"Opened {arguments.input}: {'; '.join(shapes)}")
    return model


def opened_or_fitted(
    arguments: argparse.Namespace, check: Callable[[Labelled], object] = id
) -> InfTucker:
    """Open INPUT if it is a saved model, and otherwise fit it. `check` sees the data first."""
    if not is_model(arguments.input):
        return inputs.fitted(arguments, check)
    if (model := opened(arguments))._coupled:
        raise ValueError(
            f"{arguments.input} has several blocks, and this command is for one tensor"
        )
    check(tensor_of(model))
    return model
