"""Saying what an input holds that an output will not."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData
from inftucker.io.files import pages
from inftucker.io.files.forms import NetcdfForm, TableForm
from inftucker.io.tables.columns import Grid
from inftucker.io.tables.dates import spelled_times
from inftucker.io.tables.messages import listing, quoted
from inftucker.io.tables.numerals import spelled_numbers


def warn_of_contents(path: Path, kind: str, tensor: TensorData) -> None:
    """Warn of what a file of this `kind` lacks, of the input that `tensor` came from."""
    form, lost = tensor._form, list[str]()
    if tensor._others and not (kind == "netcdf" and isinstance(form, NetcdfForm)):
        names = [*map(quoted, tensor._others)]
        lost.append(f"the variable{'s' * (len(names) > 1)} {listing(names, 6)}")
    if isinstance(form, TableForm):
        is_table = kind in ("table", "excel", "parquet")
        lost += form.sheet.lost
        if not is_table and (names := [quoted(c.name) for c in form.left_out if c.name]):
            lost.append(f"the column{'s' * (len(names) > 1)} {listing(names, 6)}")
        if form.events is not None and not (is_table and pages.is_wide(tensor)):
            lost.append(f"the rows that hold only events, from {form.events.where(0)} on")
        is_long = is_table and not form.roles.is_wide and isinstance(tensor.data, Entries)
        if is_long and form.extras and not Grid.of(form.keys, len(form.sheet.lines)).is_unique:
            names = [quoted(column.name) for column in form.extras]
            lost.append(f"all but the first {listing(names, 6)} of a cell that has several rows")
    if lost:
        warnings.warn(
            f"{path} lacks this of the input: {'; '.join(lost)}. Keep the input too", stacklevel=2
        )


def warn_of_labels(path: Path, tensor: TensorData) -> None:
    """Show the order of one mode: one whose numbers are out of order, if there is such."""

    def is_unsorted(labels: Any) -> bool:
        places = spelled_numbers(labels)
        places = spelled_times(labels) if places is None else places
        return places is not None and bool((np.diff(places) < 0).any())

    named = [pair for pair in zip(tensor.modes, tensor.labels) if not isinstance(pair[1], range)]
    if named:
        mode, labels = next((pair for pair in named if is_unsorted(pair[1])), named[0])
        warnings.warn(
            f"{path} holds no labels, and its entities are in the input's order: {quoted(mode)} "
            f"runs {listing(map(quoted, labels), 8)}. Write a .npz or a table to keep the labels",
            stacklevel=2,
        )
