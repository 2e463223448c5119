"""Checking where results go, computing them, and writing them."""

import argparse
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inftucker.analysis import long_gaps
from inftucker.cli import options, saved
from inftucker.data import replicates
from inftucker.io.atomic import check_writable
from inftucker.io.files import limits, pages, write
from inftucker.io.files.forms import FolderForm
from inftucker.io.files.side_files import read_cells
from inftucker.io.labels.labelled import Labelled
from inftucker.io.tables.spellings import as_text
from inftucker.likelihoods import Categorical
from inftucker.model import InfTucker
from inftucker.ops import _threads
from inftucker.results import filling

COLUMNS = """\
  filled    the data, with predictions in the gaps
  mean      the prediction, for observed cells too
  std       the standard deviation of a new observation about it
  observed  whether the data have a value there"""
CELLS = "a table with the mode columns, a .tns file, or an (n, K) .npy array of zero-based indices"

_DIGITS = {"long": 6, "wide": 4}


def add_flags(parser: argparse.ArgumentParser, required: bool) -> None:
    """Add OUTPUT and --cells."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=required,
        help="the file to write, in any format that is read; never an input",
    )
    parser.add_argument("--cells", type=Path, metavar="FILE", help=f"predict only these: {CELLS}")
    parser.add_argument(
        "--max-gap",
        type=_gap_length,
        metavar="LENGTH",
        help="leave longer gaps empty: a number of steps, or a time such as 90min, 6h or 3d",
    )


def _gap_length(text: str) -> str:
    try:
        long_gaps.parsed(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error).removeprefix("max_gap ")) from None
    return text


def check_list(arguments: argparse.Namespace) -> None:
    """Refuse a count or an output that suits no list of cells."""
    if arguments.count < 1:
        raise ValueError(f"-n must be 1 or more, not {arguments.count}")
    if arguments.output:
        write.require_table(arguments.output, "the list is a table")


def check_free(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or one another."""
    sources, targets = [path for path in inputs if path and path.exists()], set()
    for output in filter(None, outputs):
        for source in sources:
            if output.exists() and output.samefile(source):
                raise ValueError(f"writing {output} would overwrite the input {source}: change it")
            if output.resolve().parent == source.resolve():
                raise ValueError(f"{output} is among the samples in {source}: write it elsewhere")
        if output.resolve() in targets:
            raise ValueError(f"{output} is to be written twice: give each output its own name")
        targets.add(output.resolve())
        if not output.suffix and any(source.is_dir() for source in sources):
            write.check_new_folder(output)
        else:
            check_writable(output)


def as_file_name(text: Any) -> str:
    """Return a name from the data in a form that is safe for a file, or a workbook's sheet."""
    return re.sub(r"[^\w.-]+|^\.", "_", str(text))[:28] or "_"


def planned(arguments: argparse.Namespace, tensor: Labelled | None, classes: bool) -> list[Path]:
    """The files that OUTPUT stands for, as far as that is known before `tensor` is read."""
    if arguments.output is None:
        return []
    from_folder = arguments.input.is_dir() and arguments.cells is None
    write.output_format(arguments.output, from_folder)
    sides = write.side_files(arguments.output, tensor, arguments.cells is None, classes)
    return [arguments.output, *sides.values()]


def chosen_cells(arguments: argparse.Namespace, tensor: Labelled) -> np.ndarray | None:
    """Read --cells, and refuse results that would be too large."""
    if arguments.output is None:
        return None
    if arguments.max_gap and (arguments.cells or getattr(arguments, "imputations", None)):
        raise ValueError("--max-gap is for one whole table: leave out --cells and --imputations")
    n_cells, cells = math.prod(tensor.data.shape), None
    if arguments.cells is not None:
        cells = read_cells(arguments.cells, tensor, arguments.encoding)
    elif tensor.data.entries is not None and n_cells > limits.MAX_LISTED_GRID:
        raise ValueError(
            f"the whole grid, {options.describe(tensor)}, has {n_cells:,} cells, above the limit "
            f"of {limits.MAX_LISTED_GRID:,}: list the cells to predict in a file, and pass it "
            "with --cells"
        )
    write.check_capacity(arguments.output, tensor, cells)
    return cells


def write_predictions(
    arguments: argparse.Namespace, model: InfTucker, cells: np.ndarray | None
) -> str:
    """Write OUTPUT, and return a line that says so."""
    tensor, is_left = saved.tensor_of(model), np.zeros((), bool)
    results = _results(model, tensor, cells)
    kind = write.output_format(arguments.output, isinstance(write.form_of(tensor), FolderForm))
    if kind in ("table", "excel", "folder"):
        is_wide = cells is None and tensor.labels.origin and tensor.labels.layout.is_wide
        digits = _DIGITS["wide" if is_wide or kind == "folder" else "long"]
        results = _for_reading(results, tensor, digits)
    if getattr(arguments, "max_gap", None) is not None and cells is None:
        is_left, kept = long_gaps.flags(model._state, arguments.max_gap), ("observed", "censored")
        results = {k: x if k in kept else np.where(is_left, np.nan, x) for k, x in results.items()}
    paths = write.write_results(arguments.output, tensor, results, cells)
    done = f"Predicted {len(cells):,} cells" if cells is not None else ""
    if cells is None:
        is_shown = shown_cells(tensor) if kind in write.TABLES else np.ones(tensor.data.shape, bool)
        n_left, n_gaps = np.sum(is_left & is_shown), np.sum(~results["observed"] & is_shown)
        done = f"Left {n_left:,} cells of longer gaps empty. " * bool(n_left)
        done += f"Filled {n_gaps - n_left:,} of {is_shown.sum():,} cells"
    return f"{done} of {options.describe(tensor)}; wrote {' and '.join(map(str, paths))}"


def shown_cells(tensor: Labelled) -> np.ndarray:
    """Return which cells of the grid have a row in the table that comes back."""
    origin, flags = tensor.labels.origin, np.ones(tensor.data.shape, bool)
    if origin is not None and not origin.gains_rows:
        flags[...] = False
        flags[tuple(origin.rows[origin.is_inside].T)] = True
    return flags


def as_lines(model: InfTucker, cells: np.ndarray) -> str:
    """The predictions for a few cells, as a table to print."""
    tensor = saved.tensor_of(model)
    results = _for_reading(_results(model, tensor, cells), tensor, _DIGITS["wide"])
    return as_text_table(pages.of_cells(tensor, results, cells).table)


def as_text_table(table: pd.DataFrame) -> str:
    """Return a table with its columns lined up, to print."""
    columns = [
        [options.printable("" if cell is None else as_text(cell)) for cell in [name, *own]]
        for name, own in table.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns))


def _results(model: InfTucker, tensor: Labelled, cells: np.ndarray | None) -> dict[str, np.ndarray]:
    """Arrays of numbers, with classes by their positions."""
    fitted, predictive = model._state, model._predictive(cells)
    if isinstance(fitted.noise, Categorical):
        shares = fitted.noise.probabilities(predictive.mean, predictive.variance)
        guess = fitted.noise.classes[shares.argmax(axis=-1)]
        results = {"predicted": guess, "probability": shares.max(axis=-1)}
    else:
        results = dict(zip(("mean", "std"), predictive.moments()))
    if cells is not None:
        return results
    sides, filled, observed = (
        censored_sides(tensor),
        results.get("mean"),
        np.zeros(fitted.shape, bool),
    )
    if fitted.data is not None:
        with _threads.running_on(model.n_threads):
            filled = filling.filled(fitted, keeps_signs=True)
        observed = ~np.isnan(fitted.measured("complete")) & (sides == 0)
    results = {"filled": np.asarray(filled), **results, "observed": observed}
    return results | ({"censored": sides} if np.any(sides) else {})


def censored_sides(tensor: Labelled) -> np.ndarray:
    """The censored side of each cell that has limits and no plain measurement."""
    data = tensor.data
    sides = None if data.censored is None else replicates.merged(data)[0].densified().censored
    return np.zeros((), np.int8) if sides is None else sides.astype(np.int8)


def _for_reading(
    results: dict[str, np.ndarray], tensor: Labelled, digits: int
) -> dict[str, np.ndarray]:
    """Round predictions, and no data, to `digits`, or to more where their error is small."""
    if "std" not in results:
        return results | {"probability": rounded(results["probability"], digits)}
    std = results["std"]
    short = {"mean": rounded(results["mean"], digits, std), "std": rounded(std, digits)}
    if "filled" in results:
        filled = rounded(results["filled"], digits, std)
        if "censored" in results:  # rounding must not cross a limit
            limit, sides = tensor.data.on_grid(), results["censored"]
            filled = np.where((filled - limit) * sides < 0, results["filled"], filled)
        short["filled"] = np.where(results["observed"], results["filled"], filled)
    if (kinds := tensor.labels.kinds) and kinds.has_classes:  # a level must stay exactly itself
        short = {
            k: np.where(np.isin(results[k], kinds.levels), results[k], short[k]) for k in short
        }
    return results | short


def rounded(values: np.ndarray, digits: int, error: np.ndarray | None = None) -> np.ndarray:
    """Keep the whole part, `digits` significant digits, and the error's first two."""

    def places(numbers: np.ndarray, kept: int) -> np.ndarray:
        return (
            kept
            - 1
            - np.floor(np.log10(np.abs(numbers), where=numbers != 0, out=np.zeros(numbers.shape)))
        )

    decimals = np.maximum(
        places(values, digits), 0 if error is None else np.maximum(places(error, 2), 0)
    )
    scale = 10.0 ** np.minimum(decimals, 22)  # the last power of ten that is exact
    return np.where(decimals > 22, values, np.round(values * scale) / scale)
