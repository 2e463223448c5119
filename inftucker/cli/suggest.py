"""``inftucker suggest``: list the cells most worth measuring next."""

import argparse
from pathlib import Path

import numpy as np

from inftucker.cli import inputs, options, outputs, saved
from inftucker.io.files.side_files import read_cells
from inftucker.io.labels.labelled import Labelled

SUMMARY = "list the cells most worth measuring next"
DESCRIPTION = """\
Fit the tensor in INPUT, or open a saved model, and list the cells whose
measurement would teach the most, best first, with their present predictions.

examples:
  inftucker suggest river.csv -n 5
  inftucker suggest river.npz --among feasible.csv -o next.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    inputs.add_flags(parser, also="; or a saved model")
    add = parser.add_argument
    add("-n", "--count", type=int, default=10, metavar="N", help="how many cells (default: 10)")
    add("--among", dest="cells", type=Path, metavar="FILE", help=f"choose from {outputs.CELLS}")
    add("-o", "--output", type=Path, help="write the list to this table too")
    options.add_model_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Fit or open, choose, and print."""
    outputs.check_list(arguments)
    sources = [arguments.input, arguments.cells, *inputs.feature_files(arguments)]
    outputs.check_free([arguments.output], sources)
    listed = []

    def read_among(tensor: Labelled) -> None:
        listed.append(arguments.cells and read_cells(arguments.cells, tensor, arguments.encoding))

    model = saved.opened_or_fitted(arguments, read_among)
    cells = np.asarray(model.suggest(arguments.count, among=listed[0]))
    options.show(outputs.as_lines(model, cells))
    if arguments.output:
        options.show(outputs.write_predictions(arguments, model, cells))
