"""The flags that say how to read INPUT, and saying what was read."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from inftucker.cli import options
from inftucker.data.kinds import KINDS
from inftucker.io.files import pages
from inftucker.io.files import read as reading
from inftucker.io.files.forms import FolderForm
from inftucker.io.files.sheet import Sheet
from inftucker.io.files.side_files import read_features
from inftucker.io.labels.coordinates import coordinates
from inftucker.io.labels.labelled import Labelled
from inftucker.io.messages import listing, quoted
from inftucker.io.tables import dates
from inftucker.model import InfTucker
from inftucker.results.summary import roles

SAMPLE = """\
INPUT may be a wide table, or a long one with a row per cell:

  site,date,pH,oxygen            site,date,variable,value
  Weir,2024-01-05,7.4,9.1        Weir,2024-01-05,pH,7.4
  Weir,2024-02-03,,8.6           Weir,2024-01-05,oxygen,9.1
  Quay,2024-01-05,7.1,<0.5       Quay,2024-01-05,pH,7.1"""

_READER_OPTIONS = (
    *("variable", "modes", "value", "unlisted", "shape", "encoding", "decimal"),
    *("sheet", "na", "sigma", "add_rows"),
)


def add_flags(parser: argparse.ArgumentParser, also: str = "") -> None:
    """Add INPUT and the options of `read_tensor`."""
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="a table (.csv, .tsv, .txt, .xlsx, .parquet), an array (.npy, .npz, .mat, .nc), a "
        "FROSTT .tns file, or a folder with a matrix per sample" + also,
    )
    group = parser.add_argument_group("reading INPUT")
    add = group.add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook that has several tables")
    add("--variable", metavar="NAME", help="the array of a .npz, .mat or .nc file with several")
    add(
        "--modes",
        nargs="*",
        metavar="COLUMN",
        help="a table's columns of labels; none, to number the rows (default: found)",
    )
    either = group.add_mutually_exclusive_group().add_argument
    either("--value", metavar="COLUMN", help="a long table's values (default: found)")
    either("--values", dest="value", nargs="+", metavar="COLUMN", help="a wide table's variables")
    add("--sigma", metavar="COLUMN", help="a long table's known standard errors")
    add(
        "--kinds",
        nargs="+",
        action="extend",
        metavar="COLUMN=KIND",
        help="real, count, binary, ordinal or category; or the levels in order, as in "
        "'pain=none<mild<bad' (default: found)",
    )
    add("--na", nargs="+", action="extend", metavar="CODE", help="codes for a gap: -9999, n.d.")
    add(
        "--add-rows",
        action="store_const",
        const=True,
        help="add and fill the rows that a regular series of times lacks",
    )
    add(
        "--unlisted",
        choices=["missing", "zero"],
        help="what the cells are that a list leaves out (default for tables: missing)",
    )
    add(
        "--shape",
        type=options.lengths,
        metavar="N,N,...",
        help="the shape of a list of cells (default for .tns: its largest indices)",
    )
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="a table's decimal mark, . or , (default: detected)",
    )
    add(
        "--features",
        nargs="+",
        action="extend",
        metavar="[MODE=]FILE",
        help="known coordinates of a mode's entities: a table with a column named as the mode, or "
        "a .npy array; or just MODE, to use the numbers or dates of its labels",
    )


def read(arguments: argparse.Namespace) -> Labelled:
    """Read INPUT as the flags say."""
    shared = arguments.shared
    if arguments.symmetric and not shared:
        raise ValueError("--symmetric needs --shared, with the two modes that mirror each other")
    given = options.given(arguments, _READER_OPTIONS)
    given |= {"kinds": kinds(arguments)} if arguments.kinds else {}
    given |= {"shared": [int(k) if k.isdecimal() else k for k in shared]} if shared else {}
    return reading.read(arguments.input, categorical=arguments.likelihood == "categorical", **given)


def fitted(arguments: argparse.Namespace, check: Callable[[Labelled], object] = id) -> InfTucker:
    """Read INPUT, say what it holds, and fit it. `check` sees the data first."""
    check(tensor := read(arguments))
    model, known = options.make_model(arguments, tensor), features(arguments, tensor)
    options.show(account(arguments, tensor))
    return model.fit(tensor, features=known)


def kinds(arguments: argparse.Namespace) -> dict[str, str | list[str]] | None:
    """The `kinds` argument that --kinds describes."""
    return dict(map(_kind, arguments.kinds)) if arguments.kinds else None


def _kind(word: str) -> tuple[str, str | list[str]]:
    name, _, kind = word.rpartition("=") if "<" not in word else word.partition("=")
    if not name or (kind not in KINDS and "<" not in kind):
        raise ValueError(
            f"--kinds {word}: give a column and one of {', '.join(KINDS)}, as in smoker=binary; or "
            "its levels in order, as in 'pain=none<mild<bad'"
        )
    return name, kind.split("<") if "<" in kind else kind


def feature_files(arguments: argparse.Namespace) -> list[Path]:
    """Every file that --features may name."""
    words = arguments.features or ()
    return [Path(name) for word in words for name in (word, word.partition("=")[2]) if name]


def features(arguments: argparse.Namespace, tensor: Labelled) -> dict[Any, np.ndarray] | None:
    """The `features` argument that --features describes."""
    found: dict[int, list[np.ndarray]] = {}
    for word in arguments.features or ():
        name, equals, file = word.partition("=")
        if word in tensor.labels.mode_names:
            k, array = tensor.labels.mode_names.index(word), _own_coordinates(tensor, word)
        elif equals and not Path(word).exists():
            mode = options.mode_number("--features", name, tensor)
            k, array = read_features(Path(file), tensor, mode, arguments.encoding)
        else:
            k, array = read_features(Path(word), tensor, None, arguments.encoding)
        if array.ndim not in (1, 2) or len(array) != tensor.data.shape[k]:
            raise ValueError(
                f"--features {word} has shape {array.shape}: it needs a row for each of the "
                f"{tensor.data.shape[k]:,} entities of {quoted(tensor.labels.mode_names[k])}"
            )
        found.setdefault(k, []).append(array)
    return {k: np.column_stack(arrays) for k, arrays in found.items()} or None


def _own_coordinates(tensor: Labelled, mode: str) -> np.ndarray:
    k = tensor.labels.mode_number(mode)
    if tensor.labels.entities[k] is None:
        return np.array(pages.shown(tensor, k), float)
    if (found := coordinates(tensor.labels, k)) is None:
        raise ValueError(f"--features {mode}: its labels are not distinct numbers or clear dates")
    return found.values


def account(arguments: argparse.Namespace, tensor: Labelled) -> str:
    """What was read: the modes and their sizes, and the role of each column."""
    labels, form = tensor.labels, tensor.labels.file.form
    what, notes = quoted(labels.value_name), roles(labels)
    if isinstance(form, FolderForm):
        what = f"{len(form.files):,} matrices"
    elif isinstance(form, Sheet):
        what = f"sheet {quoted(form.title)}" if form.title else "a table"
        what += f" in {form.encoding.upper()}" * (form.encoding not in ("", "ascii"))
    if tensor.data.censored is not None:
        notes.append(f"{np.count_nonzero(tensor.data.censored):,} values are limits, such as <0.05")
    if labels.classes:
        notes.append(f"the classes are {listing(map(quoted, labels.classes), 10)}")
    if labels.origin is not None and (count := np.count_nonzero(~labels.origin.is_inside)):
        notes.append(f"{count:,} row(s) of totals, events or repeated forms are kept as they are")
    for name, own in zip(labels.mode_names, labels.entities):
        if own is not None and own.dtype.kind == "U" and len(dates.readings(own.tolist())) > 1:
            notes.append(
                f"the dates of {quoted(name)} could have the day or the month first, and are taken "
                "as mere labels: write them as year-month-day"
            )
    return "\n  ".join([f"Read {what} from {arguments.input}: {options.describe(tensor)}", *notes])
