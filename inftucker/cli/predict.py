"""``inftucker predict``: write the predictions of a saved model."""

import argparse
from pathlib import Path

from inftucker.cli import options, outputs, saved

SUMMARY = "write the predictions of a saved model"
DESCRIPTION = f"""\
Open MODEL, as complete --save or InfTucker.save wrote it, and write for every cell:

{outputs.COLUMNS}

With --cells, write mean and std for those cells only.

example:
  inftucker complete river.csv --save river.npz
  inftucker predict river.npz --cells wanted.csv -o predicted.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("input", type=Path, metavar="MODEL", help="a saved model")
    outputs.add_flags(parser, required=True)
    parser.add_argument("--encoding", metavar="NAME", help="of --cells, if it is not Unicode")
    options.add_run_flags(parser, seed=False)


def run(arguments: argparse.Namespace) -> None:
    """Open, check the output, predict and write."""
    model, tensor = saved.open_model(arguments)
    planned = outputs.planned(arguments, tensor, model.likelihood == "categorical")
    outputs.check_free(planned, [arguments.input, arguments.cells])
    cells = outputs.chosen_cells(arguments, tensor)
    options.show(outputs.write_predictions(arguments, model, tensor, cells))
