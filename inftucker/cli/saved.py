"""A saved model, as the commands use it."""

import argparse
import zipfile
from pathlib import Path

import numpy as np

from inftucker.cli import options
from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData
from inftucker.io.labels import Labels
from inftucker.io.tables.columns import as_text
from inftucker.model import InfTucker
from inftucker.model.loading import load


def is_model(path: Path) -> bool:
    """Whether a file is a saved model, and not data."""
    if not path.is_file() or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return {"header.npy", "history.npy"} <= set(archive.namelist())


def open_model(arguments: argparse.Namespace) -> tuple[InfTucker, TensorData]:
    """Return the model and its data."""
    model = load(arguments.input).set_params(n_threads=arguments.n_threads)
    fitted = model._state
    labels, known = fitted.labels, fitted.data
    if known is None:  # they stayed on a cluster
        data = Entries(np.empty((0, len(fitted.shape)), int), [], fitted.shape, unlisted="missing")
    else:
        data = known.entries or known.dense  # type: ignore[assignment]
    tensor = TensorData(
        data,
        labels.mode_names,
        tuple(_texts(labels, k) or range(n) for k, n in enumerate(fitted.shape)),
        labels.value_name or "value",
        censored=None if known is None else known.censored,
        classes=labels.classes and tuple(map(as_text, labels.classes)),
        _kinds=labels.kinds,
    )
    options.show(f"Opened {arguments.input}: {options.describe(tensor)}")
    return model, tensor


def _texts(labels: Labels, mode: int) -> tuple[str, ...]:
    entities = labels.entities[mode]
    if entities is None:
        return ()
    if labels.time_zones[mode]:
        return tuple(map(as_text, labels.index(mode)))
    if entities.dtype.kind in "mM":
        entities = entities.astype(f"{entities.dtype.kind}8[us]").astype(object)
    return tuple(map(as_text, entities))
