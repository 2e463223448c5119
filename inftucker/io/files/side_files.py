"""Files that refer to a tensor's entities: lists of cells, and features."""

from pathlib import Path

import numpy as np

from inftucker.data import checks
from inftucker.data.tensor_data import Labels, TensorData
from inftucker.io.files.formats import format_of
from inftucker.io.files.header import NoHeader
from inftucker.io.files.npy import load_npy
from inftucker.io.files.read import TABLES, read_sheet
from inftucker.io.files.sheet import Sheet, without_filler
from inftucker.io.files.table import TableOptions, read_values
from inftucker.io.files.tns import read_tns_cells
from inftucker.io.tables import dates, spellings
from inftucker.io.tables.columns import Column
from inftucker.io.tables.messages import listing, naming, quoted


def read_cells(path: Path, tensor: TensorData, encoding: str | None = None) -> np.ndarray:
    """Read the (n, K) indices of some cells of `tensor` from a table, .tns or .npy file."""
    with naming(path):
        kind = format_of(path, among=(*TABLES, "tns", "npy"))
        if kind in TABLES:
            cells = _table_cells(without_filler(read_sheet(path, tensor.modes, encoding)), tensor)
        elif kind == "tns":
            cells = read_tns_cells(path, tensor.data.shape)
        else:
            cells = np.atleast_2d(checks.cell_indices(load_npy(path), tensor.data.shape))
        if not len(cells):
            raise ValueError("the file lists no cells")
        return cells


def _table_cells(sheet: Sheet, tensor: TensorData) -> np.ndarray:
    positions = []
    for mode, labels in zip(tensor.modes, tensor.labels):
        column = _column(sheet, mode)
        found = _find(column, labels)
        if (found < 0).any():
            item = int(np.argmax(found < 0))
            span = f" ({labels[0]} to {labels[-1]})" if isinstance(labels, range) else ""
            raise ValueError(
                f"{sheet.where(column.first_row(item))}: {quoted(column.texts[item])} is not among "
                f"the input's labels for {quoted(mode)}{span}"
            )
        positions.append(found[column.codes])
    return np.column_stack(positions)


def read_features(
    path: Path, tensor: TensorData, mode: int | None, encoding: str | None = None
) -> tuple[int, np.ndarray]:
    """Return a mode, and a row of features for each of its entities.

    A table has a column named as the mode, which says what `mode` is if that is None. A .npy
    array is in the entities' order.
    """
    with naming(path):
        if format_of(path, among=(*TABLES, "npy")) == "npy":
            if mode is None:
                raise ValueError(f"an array does not name its mode: write MODE={path}")
            return mode, load_npy(path)
        for k in range(len(tensor.modes)) if mode is None else [mode]:
            try:
                sheet = without_filler(read_sheet(path, [tensor.modes[k]], encoding))
            except NoHeader:
                continue
            return k, _features(sheet, tensor.modes[k], tensor.labels[k])
        wanted = tensor.modes if mode is None else [tensor.modes[mode]]
        raise ValueError(
            f"no column is named as a mode ({listing(map(quoted, wanted))}): a table of features "
            "has such a column of labels, and a column of numbers for each feature"
        )


def _features(sheet: Sheet, mode: str, labels: Labels) -> np.ndarray:
    key = _column(sheet, mode)
    places = _find(key, labels)[key.codes]
    counts = np.bincount(places[places >= 0], minlength=len(labels))
    if (counts != 1).any():
        entity = int(np.argmax(counts != 1))
        raise ValueError(
            f"{counts[entity] or 'no'} rows are for {quoted(labels[entity])} of {quoted(mode)}: "
            "give one for each entity"
        )
    sheet = sheet.without(places < 0)
    columns = [column for column in sheet.columns if column.name and column.name != mode]
    if not columns:
        raise ValueError(f"there is no column of features beside {quoted(mode)}")
    features = np.column_stack([_feature(sheet, column) for column in columns])
    return features[np.argsort(places[places >= 0])]


def _feature(sheet: Sheet, column: Column) -> np.ndarray:
    if not column.is_numeric:
        spellings.refuse_ambiguous(column.texts)
        if (seconds := dates.spelled_times(column.texts)) is None:
            raise ValueError(
                f"column {quoted(column.name)} holds text, such as {quoted(column.texts[0])}: "
                "features are numbers or dates; delete it, or give each class a column of 0 and 1"
            )
        return seconds[column.codes]
    values, sides, _, _ = read_values(sheet, [column], TableOptions())
    if (bad := np.isnan(values) | (sides != 0)).any():
        raise ValueError(
            f"{sheet.where(int(np.argmax(bad)))} has no number in column {quoted(column.name)}: "
            "features must all be known"
        )
    return values[:, 0]


def _column(sheet: Sheet, name: str) -> Column:
    return next(column for column in sheet.columns if column.name == name)


def _find(column: Column, labels: Labels) -> np.ndarray:
    """The position of each item of `column` among `labels`, or -1."""
    if not isinstance(labels, range):
        return spellings.find(column.texts, labels)
    numbers = [int(text) if text.isdecimal() and len(text) < 19 else -1 for text in column.texts]
    return np.array([labels.index(n) if n in labels else -1 for n in numbers])
