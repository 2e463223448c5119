"""``inftucker complete``: fit a file's tensor and write it with its gaps filled."""

import argparse
from pathlib import Path

from inftucker.cli import inputs, mixed, options, outputs
from inftucker.data.tensor_data import TensorData
from inftucker.io.extras import require

SUMMARY = "fill the gaps of a tensor, with standard deviations"
DESCRIPTION = f"""\
Fit the tensor in INPUT, and write it with its gaps filled.

{inputs.SAMPLE}

A wide table comes back wide, with the standard deviations in NAME.std.csv or on a
second sheet. Other outputs have, for every cell:

{outputs.COLUMNS}

With --cells, write mean and std for those cells only. A .npy or .tns file holds
one array: OUTPUT gets the first, and NAME.std.npy or NAME.std.tns gets std.

A table of numbers, answers and categories comes back with its own rows and columns.

examples:
  inftucker complete cohort.csv -o imputed.csv --imputations 20 --kinds stage=ordinal
  inftucker complete river.csv -o filled.csv --na -9999 --report fit.html
  inftucker complete links.csv --shared from to --unlisted zero \\
      --likelihood probit --cells pairs.csv -o scores.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    inputs.add_flags(parser)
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
    _check_outputs(arguments, None)
    tensor = inputs.read(arguments)
    _check_outputs(arguments, tensor)
    cells, features = outputs.chosen_cells(arguments, tensor), inputs.features(arguments, tensor)
    model = options.make_model(arguments, tensor)
    options.show(inputs.account(arguments, tensor))
    with options.naming_cells(tensor):
        model.fit(tensor, features=features)
    options.show(model.summary())
    tensor = outputs.with_kinds(tensor, model)
    if arguments.probabilities:
        options.show(mixed.write_probabilities(arguments, model, tensor))
    if arguments.save:
        model.save(arguments.save)
        options.show(f"Saved the model in {arguments.save}")
    if arguments.imputations:
        options.show(mixed.write_imputations(arguments, model, tensor))
    elif arguments.output:
        options.show(outputs.write_predictions(arguments, model, tensor, cells))
    if arguments.report:
        model.report(arguments.report)
        options.show(f"Wrote the report {arguments.report}")


def _check_outputs(arguments: argparse.Namespace, tensor: TensorData | None) -> None:
    planned = outputs.planned(arguments, tensor, arguments.likelihood == "categorical")
    planned = planned[:1] if arguments.imputations else planned
    outputs.check_free(
        [*planned, arguments.save, arguments.report, arguments.probabilities],
        [arguments.input, arguments.cells, *inputs.feature_files(arguments)],
    )
