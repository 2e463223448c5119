"""Files that refer to a tensor's entities: lists of cells, and features."""

from pathlib import Path

import numpy as np

from inftucker.data import checks
from inftucker.io.files import pages
from inftucker.io.files.formats import format_of
from inftucker.io.files.header import NoHeader
from inftucker.io.files.npy import load_npy
from inftucker.io.files.read import TABLES, read_sheet
from inftucker.io.files.sheet import Sheet
from inftucker.io.files.tns import read_tns_cells
from inftucker.io.labels import features, matching
from inftucker.io.labels.labelled import Labelled
from inftucker.io.messages import listing, naming, quoted
from inftucker.io.tables import spellings, values
from inftucker.io.tables.columns import Column
from inftucker.io.tables.request import Request


def read_cells(path: Path, tensor: Labelled, encoding: str | None = None) -> np.ndarray:
    """Read the (n, K) indices of some cells of `tensor` from a table, .tns or .npy file."""
    labels, shape = tensor.labels, tensor.data.shape
    with naming(path):
        kind = format_of(path, among=(*TABLES, "tns", "npy"))
        if kind in TABLES:
            columns = {*labels.mode_names} & {own.column for own in labels.roles}
            sheet = read_sheet(path, [*columns] or labels.mode_names, encoding)
            found = enumerate(matching.mode_columns(labels, sheet.table))
            return np.column_stack([_known(sheet, tensor, k, np.asarray(own)) for k, own in found])
        cells = read_tns_cells(path, shape) if kind == "tns" else load_npy(path)
        if not len(cells := np.atleast_2d(checks.cell_indices(cells, shape))):
            raise ValueError("the file lists no cells")
        return np.column_stack([order[at] for order, at in zip(pages.orders(tensor), cells.T)])


def _known(sheet: Sheet, tensor: Labelled, mode: int, wanted: np.ndarray) -> np.ndarray:
    found = matching.look_up(known := pages.shown(tensor, mode), wanted)
    if (found < 0).any():
        row = int(np.argmax(found < 0))
        span = f" ({known[0]} to {known[-1]})" * (tensor.labels.entities[mode] is None)
        raise ValueError(
            f"{sheet.where(row)}: {quoted(wanted[row])} is not among the input's labels for "
            f"{quoted(known.name)}{span}"
        )
    return found


def read_features(
    path: Path, tensor: Labelled, mode: int | None, encoding: str | None = None
) -> tuple[int, np.ndarray]:
    """Return a mode, and a row of features for each of its entities.

    A table has a column named as the mode, which says what `mode` is if that is None. A .npy
    array is in the order that the input has the entities in.
    """
    names = tensor.labels.mode_names
    with naming(path):
        if format_of(path, among=(*TABLES, "npy")) == "npy":
            if mode is None:
                raise ValueError(f"an array does not name its mode: write MODE={path}")
            array, order = load_npy(path), pages.orders(tensor)[mode]
            return mode, array[np.argsort(order)] if array.shape[:1] == order.shape else array
        for k in range(len(names)) if mode is None else [mode]:
            try:
                return k, _features(read_sheet(path, [names[k]], encoding), tensor, k)
            except NoHeader:
                continue
        wanted = listing(map(quoted, names if mode is None else [names[mode]]))
        raise ValueError(
            f"no column is named as a mode ({wanted}): a table of features has such a column of "
            "labels, and a column for each feature"
        )


def _features(sheet: Sheet, tensor: Labelled, mode: int) -> np.ndarray:
    index, table = pages.shown(tensor, mode), sheet.table
    table = (table if index.name in table else table.reset_index()).assign(_row=range(len(table)))
    table = matching.rows_of(table.set_index(index.name), index, "it", quoted(index.name))
    rows = table.pop("_row").to_numpy()
    columns = [Column.of(str(name), own, sheet.is_typed) for name, own in table.items() if name]
    if not columns:
        raise ValueError(f"there is no column of features beside {quoted(index.name)}")
    request = Request(where=lambda row: sheet.where(rows[row]), delimiter=sheet.delimiter)
    assert request.where is not None
    for column in columns:
        spellings.refuse_ambiguous([] if column.is_numeric else column.texts)
        if column.is_numeric:  # raises for text that is no number
            values.read([column], False, request, request.where)
        if column.n_gaps:
            raise ValueError(
                f"{request.where(int(column.gaps.argmax()))} has nothing in column "
                f"{quoted(column.name)}: features must all be known"
            )
    return features.found_numbers(features.informative(features.as_table(columns)), len(index))
