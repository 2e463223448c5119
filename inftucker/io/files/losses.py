"""Saying what an input holds that an output will not."""

import warnings
from pathlib import Path

import numpy as np

from inftucker.io.files import pages
from inftucker.io.files.forms import File, NetcdfForm
from inftucker.io.files.sheet import Sheet
from inftucker.io.labels.coordinates import coordinates
from inftucker.io.labels.labelled import Labelled
from inftucker.io.messages import listing, quoted
from inftucker.io.tables.spellings import as_text


def warn_of_contents(path: Path, kind: str, tensor: Labelled) -> None:
    """Warn of what a file of this `kind` lacks, of the input that `tensor` came from."""
    labels, lost = tensor.labels, list[str]()
    file: File = labels.file or File()
    if file.others and not (kind == "netcdf" and isinstance(file.form, NetcdfForm)):
        lost.append(_listed("the variable", [*map(quoted, file.others)]))
    if isinstance(file.form, Sheet) and labels.origin is not None:
        lost += file.form.lost
        names = [quoted(own.column) for own in labels.roles if own.role in ("kept", "feature")]
        if kind not in ("table", "excel", "parquet"):
            lost += [_listed("the column", names)] * bool(names)
            lost += ["the rows of totals or events"] * (not labels.origin.is_inside.all())
    if lost:
        warnings.warn(
            f"{path} lacks this of the input: {'; '.join(lost)}. Keep the input too", stacklevel=2
        )


def warn_of_labels(path: Path, tensor: Labelled) -> None:
    """Show the order of one mode: one whose numbers are out of order, if there is such."""
    labels, orders = tensor.labels, pages.orders(tensor)

    def is_unsorted(k: int) -> bool:
        places = coordinates(labels, k)
        return places is not None and bool((np.diff(places.values[orders[k]]) < 0).any())

    if named := [k for k, own in enumerate(labels.entities) if own is not None]:
        k = next(filter(is_unsorted, named), named[0])
        shown = listing((quoted(as_text(own)) for own in tensor.index(k)[orders[k]]), 8)
        warnings.warn(
            f"{path} holds no labels, and its entities are in the input's order: "
            f"{quoted(labels.mode_names[k])} runs {shown}. A .npz or a table keeps the labels",
            stacklevel=2,
        )


def _listed(what: str, names: list[str]) -> str:
    return f"{what}{'s' * (len(names) > 1)} {listing(names, 6)}"
