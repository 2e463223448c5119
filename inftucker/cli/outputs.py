"""Checking where results go, computing them, and writing them."""

import argparse
import copy
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from inftucker.analysis import long_gaps
from inftucker.cli import options
from inftucker.data import replicates
from inftucker.data.entries import Entries
from inftucker.data.observations import observe
from inftucker.data.tensor_data import TensorData
from inftucker.io.atomic import check_writable
from inftucker.io.files import limits, pages, write
from inftucker.io.files.fields import Page
from inftucker.io.files.forms import FolderForm
from inftucker.io.files.side_files import read_cells
from inftucker.io.tables.columns import as_text
from inftucker.model import InfTucker, filling
from inftucker.ops import _threads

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


def planned(arguments: argparse.Namespace, tensor: TensorData | None, classes: bool) -> list[Path]:
    """The files that OUTPUT stands for, as far as that is known before `tensor` is read."""
    if arguments.output is None:
        return []
    from_folder = arguments.input.is_dir() and arguments.cells is None
    write.output_format(arguments.output, from_folder)
    wide = tensor is not None and arguments.cells is None and pages.is_wide(tensor)
    others = ["probability" if classes else "std", *["observed"] * (arguments.cells is None)]
    return write.output_paths(arguments.output, wide, others)


def chosen_cells(arguments: argparse.Namespace, tensor: TensorData) -> np.ndarray | None:
    """Read --cells, and refuse results that would be too large."""
    if arguments.output is None:
        return None
    if arguments.max_gap and (arguments.cells or getattr(arguments, "imputations", None)):
        raise ValueError("--max-gap is for one whole table: leave out --cells and --imputations")
    n_cells, cells = math.prod(tensor.data.shape), None
    if arguments.cells is not None:
        cells = read_cells(arguments.cells, tensor, arguments.encoding)
    elif isinstance(tensor.data, Entries) and n_cells > limits.MAX_LISTED_GRID:
        raise ValueError(
            f"the whole grid, {options.describe(tensor)}, has {n_cells:,} cells, above the limit "
            f"of {limits.MAX_LISTED_GRID:,}: list the cells to predict in a file, and pass it "
            "with --cells"
        )
    write.check_capacity(arguments.output, tensor, cells)
    return cells


def with_kinds(tensor: TensorData, model: InfTucker) -> TensorData:
    """Return `tensor` with the kinds that the `model` found in it."""
    return replace(tensor, _kinds=model._state.labels.kinds)


def write_predictions(
    arguments: argparse.Namespace, model: InfTucker, tensor: TensorData, cells: np.ndarray | None
) -> str:
    """Write OUTPUT, and return a line that says so."""
    results = _results(model, tensor, cells)
    kind = write.output_format(arguments.output, isinstance(tensor._form, FolderForm))
    if kind in ("table", "excel", "folder"):
        is_wide = kind == "folder" or (cells is None and pages.is_wide(tensor))
        results = _for_reading(results, tensor, _DIGITS["wide" if is_wide else "long"])
    n_left = 0
    if getattr(arguments, "max_gap", None) is not None and cells is None:
        is_left = long_gaps.flags(model._state, arguments.max_gap)
        n_left, kept = int(is_left.sum()), ("observed", "censored")
        results = {
            k: own if k in kept else np.where(is_left, np.nan, own) for k, own in results.items()
        }
    verbose = options.shows_progress(arguments)
    paths = write.write_results(arguments.output, tensor, results, cells, verbose)
    if cells is None:
        observed = results["observed"]
        if model._state.labels.has_classes:
            observed = observed[np.broadcast_to(pages.listed_rows(tensor), observed.shape)]
        count = max(observed.size - np.count_nonzero(observed) - n_left, 0)
        done = f"Left {n_left:,} cells of longer gaps empty. " * bool(n_left)
        done += f"Filled {count:,} of {observed.size:,} cells"
    else:
        done = f"Predicted {len(cells):,} cells"
    return f"{done} of {options.describe(tensor)}; wrote {' and '.join(map(str, paths))}"


def write_report(arguments: argparse.Namespace, model: InfTucker) -> None:
    """Write --report, with INPUT's name in its title."""
    from inftucker import report

    report.write(model, arguments.report, arguments.input.name)


def as_lines(model: InfTucker, tensor: TensorData, cells: np.ndarray) -> str:
    """The predictions for a few cells, as a table to print."""
    results = _for_reading(_results(model, tensor, cells), tensor, _DIGITS["wide"])
    return as_text_table(pages.long_page(tensor, results, cells))


def as_text_table(page: Page) -> str:
    """Return a page with its columns lined up, to print."""
    columns = [
        [options.printable(as_text(cell)) for cell in [name, *field.cells(np.arange(page.length))]]
        for name, field in zip(page.headers[0], page.fields)
    ]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns))


def _results(
    model: InfTucker, tensor: TensorData, cells: np.ndarray | None
) -> dict[str, np.ndarray]:
    model = _plain(model)
    if model.likelihood == "categorical":
        shares = np.asarray(model.predict_proba(cells))
        guess = model.classes_[shares.argmax(axis=-1)]
        results = {"predicted": guess, "probability": shares.max(axis=-1)}
    else:
        guess, std = model._predictive(cells).moments()
        results = {"mean": guess, "std": std}
    if cells is not None:
        return results
    data, sides = model._state.data, censored_sides(tensor)
    known = (replicates.merged(data)[0] if data and data.extras else observe(tensor.data)).on_grid()
    observed = ~np.isnan(known) & (sides == 0)
    labels = model._state.labels
    filled = np.where(observed, known, labels.with_whole_counts(guess))
    if np.any(sides) or model.symmetric or model.likelihood == "categorical" or labels.has_classes:
        with _threads.running_on(model.n_threads):
            filled = filling.filled(model._state)
    if (valid := tensor._valid) != (None, None):
        filled = np.clip(filled, *valid)
    results = {"filled": filled, **results, "observed": observed}
    return results | ({"censored": sides} if np.any(sides) else {})


def _plain(model: InfTucker) -> InfTucker:
    """The same fit, answering with bare arrays, and with classes by their positions."""
    fitted, plain = model._state, copy.copy(model)
    plain._fitted = replace(fitted, labels=replace(fitted.labels, container="array", classes=None))
    return plain


def censored_sides(tensor: TensorData) -> np.ndarray:
    """The censored side of each cell that has limits and no plain measurement."""
    data, censored = tensor.data, tensor.censored
    if censored is None or not isinstance(data, Entries):
        return np.zeros((), np.int8) if censored is None else censored
    sides = np.zeros(data.shape, np.int8)
    sides[tuple(data.indices[censored != 0].T)] = censored[censored != 0]
    sides[tuple(data.indices[(censored == 0) & ~np.isnan(data.values)].T)] = 0
    return sides


def _for_reading(
    results: dict[str, np.ndarray], tensor: TensorData, digits: int
) -> dict[str, np.ndarray]:
    """Round predictions, and no data, to `digits`, or to more where their error is small."""
    if "std" not in results:
        return results | {"probability": rounded(results["probability"], digits)}
    std = results["std"]
    short = {"mean": rounded(results["mean"], digits, std), "std": rounded(std, digits)}
    if "filled" in results:
        filled = rounded(results["filled"], digits, std)
        if "censored" in results:  # rounding must not cross a limit
            limit, sides = observe(tensor.data).on_grid(), results["censored"]
            filled = np.where((filled - limit) * sides < 0, results["filled"], filled)
        short["filled"] = np.where(results["observed"], results["filled"], filled)
    if (kinds := tensor._kinds) and kinds.has_classes:  # a level must stay exactly itself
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
