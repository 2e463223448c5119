"""``inftucker predict``: write the predictions of a saved model."""

import argparse
from pathlib import Path

from inftucker.cli import blocks, options, outputs, saved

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
    model, each, planned = saved.opened(arguments), [], []
    if model._coupled and arguments.cells:
        raise ValueError("--cells is for a model of one tensor, and this one has several blocks")
    for name, block in saved.blocks_of(model).items():
        output = blocks.named_for(arguments.output, name) if model._coupled else arguments.output
        each.append((argparse.Namespace(**vars(arguments) | {"output": output}), block))
        planned += outputs.planned(each[-1][0], None, model.likelihood == "categorical")
    outputs.check_free(planned, [arguments.input, arguments.cells])
    for own, block in each:
        cells = outputs.chosen_cells(own, saved.tensor_of(block))
        options.show(outputs.write_predictions(own, block, cells))
