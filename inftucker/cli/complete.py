"""``inftucker complete``: fit a file's tensor and write it with its gaps filled."""

import argparse
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from inftucker import report
from inftucker.cli import blocks, inputs, mixed, options, outputs, saved
from inftucker.io.extras import require
from inftucker.io.labels.labelled import Labelled

SUMMARY = "fill the gaps of a tensor, with standard deviations"
DESCRIPTION = f"""\
Fit the tensor in INPUT, and write it with its gaps filled.

{inputs.SAMPLE}

A table comes back with its own rows and columns. A wide one has NAME.std.csv and
NAME.observed.csv beside it. A long one, and any other output, has for every cell:

{outputs.COLUMNS}

With --cells, write mean and std for those cells only. A .npy or .tns file holds
one array: OUTPUT gets the first, with NAME.std and NAME.observed beside it.

Several inputs are blocks on the same samples: each is written to NAME.BLOCK.csv.

examples:
  inftucker complete cohort.csv -o imputed.csv --imputations 20 --kinds stage=ordinal
  inftucker complete river.csv -o filled.csv --na -9999 --report fit.html
  inftucker complete links.csv --shared from to --unlisted zero \\
      --likelihood probit --cells pairs.csv -o scores.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    inputs.add_flags(parser)
    blocks.add_inputs(parser)
    outputs.add_flags(parser, required=False)
    add = parser.add_argument
    add("--save", type=Path, metavar="MODEL", help="keep the model in a .npz file, for predict")
    add("--report", type=Path, metavar="PAGE", help="write an .html page about the fit")
    mixed.add_flags(parser)
    options.add_model_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Check the outputs, read, fit and write."""
    others = arguments.save or arguments.report or arguments.probabilities
    if not arguments.output and (arguments.cells or not others):
        arguments.misuse("the following arguments are required: -o/--output")
    mixed.check_flags(arguments)
    if arguments.report:
        require("matplotlib", "plot")
    each = _by_block(arguments)
    _check_outputs(arguments, each, {})
    cells: dict[str, np.ndarray | None] = {}

    def check(tensors: Mapping[str, Labelled]) -> None:
        _check_outputs(arguments, each, tensors)
        cells.update({name: outputs.chosen_cells(each[name], own) for name, own in tensors.items()})

    if arguments.more:
        model = blocks.fit(arguments)
        check({name: saved.tensor_of(own) for name, own in model.blocks_.items()})
    else:
        model = inputs.fitted(arguments, lambda tensor: check({"": tensor}))
    options.show(model.summary())
    if arguments.save:
        model.save(arguments.save)
        options.show(f"Saved the model in {arguments.save}")
    for name, own in each.items():
        block = saved.blocks_of(model)[name]
        if own.probabilities and (block._state.labels.has_classes or not arguments.more):
            options.show(mixed.write_probabilities(own, block))
        if own.imputations:
            options.show(mixed.write_imputations(own, block))
        elif own.output:
            options.show(outputs.write_predictions(own, block, cells[name]))
    if arguments.report:
        report.write(model, arguments.report, arguments.input.name)
        options.show(f"Wrote the report {arguments.report}")


def _by_block(arguments: argparse.Namespace) -> dict[str, argparse.Namespace]:
    """The arguments for each input, with outputs of its own if there are several."""
    if not arguments.more:
        return {"": arguments}
    if arguments.shift:
        raise ValueError("--shift is for one input: leave it out, or use Python")
    each = blocks.each(arguments)
    for name, own in each.items():
        own.output = blocks.named_for(own.output, name)
        own.probabilities = blocks.named_for(own.probabilities, name)
    return each


def _check_outputs(
    arguments: argparse.Namespace,
    each: Mapping[str, argparse.Namespace],
    tensors: Mapping[str, Labelled],
) -> None:
    written = [arguments.save, arguments.report]
    for name, own in each.items():
        planned = outputs.planned(own, tensors.get(name), own.likelihood == "categorical")
        written += [*(planned[:1] if own.imputations else planned), own.probabilities]
    read = [arguments.input, *arguments.more, arguments.cells, *inputs.feature_files(arguments)]
    outputs.check_free(written, read)
