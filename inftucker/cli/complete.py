"""``inftucker complete``: fit a file's tensor and write it with its gaps filled."""

import argparse
import math
from pathlib import Path

import numpy as np

from inftucker.cli import options
from inftucker.data.atomic import check_writable
from inftucker.data.entries import Entries
from inftucker.data.files import limits
from inftucker.data.files.read import read_cells
from inftucker.data.files.write import check_capacity, output_paths, write_results
from inftucker.data.observations import observe

SUMMARY = "fill the gaps of a tensor, with standard deviations"
DESCRIPTION = """\
Fit the tensor in INPUT, and write for every cell:

  filled    the data, with predictions in the gaps
  mean      the prediction, for observed cells too
  std       the standard deviation of a new observation about it
  observed  whether INPUT has a value there

With --cells, write mean and std for those cells only. A .npy or .tns file holds
one array: OUTPUT gets the first, and NAME.std.npy or NAME.std.tns gets std.

examples:
  inftucker complete assay.csv -o filled.csv
  inftucker complete links.tns --unlisted zero --likelihood probit \\
      --cells pairs.tns -o scores.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    options.add_input_flags(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="the file to write, in any format that INPUT may have; never INPUT itself",
    )
    parser.add_argument(
        "--cells",
        type=Path,
        metavar="FILE",
        help="predict only these cells: a table with INPUT's mode columns, a .tns file, or an "
        "(n, K) .npy array of zero-based indices",
    )
    options.add_model_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Check the output, read, fit and write."""
    outputs = output_paths(arguments.output)
    for output in outputs:
        _check_output(output, [arguments.input, arguments.cells])
    tensor = options.read_input(arguments)
    n_cells = math.prod(tensor.data.shape)
    cells = None
    if arguments.cells is not None:
        cells = read_cells(arguments.cells, tensor, arguments.encoding)
    elif isinstance(tensor.data, Entries) and n_cells > limits.MAX_LISTED_GRID:
        raise ValueError(
            f"the whole grid, {options.describe(tensor)}, has {n_cells:,} cells, above the limit "
            f"of {limits.MAX_LISTED_GRID:,}: list the cells to predict in a file, and pass it "
            "with --cells"
        )
    check_capacity(arguments.output, n_cells if cells is None else cells.size)

    model = options.make_model(arguments).fit(tensor.data)
    mean, std = map(np.asarray, model.predict(cells, return_std=True))
    if cells is None:
        known = observe(tensor.data).on_grid()
        observed = ~np.isnan(known)
        filled = np.where(observed, known, mean)
        results = {"filled": filled, "mean": mean, "std": std, "observed": observed}
        done = f"Filled {n_cells - np.count_nonzero(observed):,} of {n_cells:,} cells"
    else:
        results = {"mean": mean, "std": std}
        done = f"Predicted {len(cells):,} cells"
    write_results(arguments.output, tensor, results, cells)
    options.show(f"{done} of {options.describe(tensor)}; wrote {' and '.join(map(str, outputs))}")


def _check_output(output: Path, inputs: list[Path | None]) -> None:
    for source in inputs:
        if source is not None and output.exists() and output.samefile(source):
            raise ValueError(f"writing {output} would overwrite the input {source}: change -o")
    check_writable(output)
