"""``inftucker complete``: fit a file's tensor and write it with its gaps filled."""

import argparse
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from inftucker.cli import blocks, inputs, mixed, options, outputs
from inftucker.data.tensor_data import TensorData
from inftucker.io.extras import require
from inftucker.model import InfTucker

SUMMARY = "fill the gaps of a tensor, with standard deviations"
DESCRIPTION = f"""\
Fit the tensor in INPUT, and write it with its gaps filled.

{inputs.SAMPLE}

A wide table comes back wide, with NAME.std.csv and NAME.observed.csv beside it; a
workbook has its fills shaded, and a second sheet. Other outputs have, for every cell:

{outputs.COLUMNS}

With --cells, write mean and std for those cells only. A .npy or .tns file holds
one array: OUTPUT gets the first, with NAME.std and NAME.observed beside it.

A table of numbers, answers and categories comes back with its own rows and columns.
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
    model, tensors, cells = _fit(arguments, each)
    options.show(model.summary())
    if arguments.save:
        model.save(arguments.save)
        options.show(f"Saved the model in {arguments.save}")
    for name, own in each.items():
        block, tensor = model.blocks_[name] if arguments.more else model, tensors[name]
        if own.probabilities and (block._state.labels.has_classes or not arguments.more):
            options.show(mixed.write_probabilities(own, block, tensor))
        if own.imputations:
            options.show(mixed.write_imputations(own, block, tensor))
        elif own.output:
            options.show(outputs.write_predictions(own, block, tensor, cells))
    if arguments.report:
        outputs.write_report(arguments, model)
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


def _fit(
    arguments: argparse.Namespace, each: Mapping[str, argparse.Namespace]
) -> tuple[InfTucker, dict[str, TensorData], np.ndarray | None]:
    """Return the model, each block's data, and the cells to predict."""
    if arguments.more:
        model, tensors = blocks.fit(arguments)
        _check_outputs(arguments, each, tensors)
        for name, own in each.items():
            outputs.chosen_cells(own, tensors[name])
        return model, tensors, None
    tensor = inputs.read(arguments)
    _check_outputs(arguments, each, {"": tensor})
    cells, features = outputs.chosen_cells(arguments, tensor), inputs.features(arguments, tensor)
    model = options.make_model(arguments, tensor)
    options.show(inputs.account(arguments, tensor))
    with options.naming_cells(tensor):
        model.fit(tensor, features=features)
    return model, {"": outputs.with_kinds(tensor, model)}, cells


def _check_outputs(
    arguments: argparse.Namespace,
    each: Mapping[str, argparse.Namespace],
    tensors: Mapping[str, TensorData],
) -> None:
    written = [arguments.save, arguments.report]
    for name, own in each.items():
        planned = outputs.planned(own, tensors.get(name), own.likelihood == "categorical")
        written += [*(planned[:1] if own.imputations else planned), own.probabilities]
    read = [arguments.input, *arguments.more, arguments.cells, *inputs.feature_files(arguments)]
    outputs.check_free(written, read)
