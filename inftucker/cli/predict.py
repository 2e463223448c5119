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
    model, tensors = saved.open_blocks(arguments)
    if len(tensors) > 1 and arguments.cells:
        raise ValueError("--cells is for a model of one tensor, and this one has several blocks")
    each, planned = {}, []
    for name, tensor in tensors.items():
        output = blocks.named_for(arguments.output, name) if model._coupled else arguments.output
        each[name] = own = argparse.Namespace(**vars(arguments) | {"output": output})
        planned += outputs.planned(own, tensor, model.likelihood == "categorical")
    outputs.check_free(planned, [arguments.input, arguments.cells])
    for name, own in each.items():
        block, cells = (
            model.blocks_[name] if model._coupled else model,
            outputs.chosen_cells(own, tensors[name]),
        )
        options.show(outputs.write_predictions(own, block, tensors[name], cells))
