"""``inftucker evaluate``: cross-validate a model on a file's tensor."""

import argparse

from inftucker.cli import inputs, options
from inftucker.model.evaluation.selection import cross_validate

SUMMARY = "measure how well a tensor's cells can be predicted"
DESCRIPTION = """\
Hide each part of the tensor in INPUT in turn, fit the rest, and report the
error, the log density and the coverage of the 90% intervals, with standard
errors, beside plain baselines. Hide what looks like your real gaps: scattered
cells are far easier to predict than runs, whole slices or the future.

examples:
  inftucker evaluate assay.csv
  inftucker evaluate traffic.csv --hide runs --along hour"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument_group("folds").add_argument
    add(
        "--hide",
        choices=["cells", "runs", "fibres", "slices", "future", "blocks"],
        default="cells",
        help="what is hidden as one piece (default: cells)",
    )
    add("--folds", type=int, default=5, metavar="N", help="(default: 5)")
    add(
        "--along",
        metavar="MODE",
        help="the mode of the runs, fibres, slices or future, by name or counted from 0",
    )
    add(
        "--block-shape",
        type=options.lengths,
        metavar="N,N,...",
        help="the lengths of a block (default: a quarter of each mode)",
    )
    inputs.add_flags(parser)
    options.add_model_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read, cross-validate and print."""
    if arguments.folds < 2:
        raise ValueError(f"--folds must be 2 or more, not {arguments.folds}")
    if arguments.along is not None and arguments.hide in ("cells", "blocks"):
        raise ValueError("--along needs --hide fibres, runs, slices or future")
    if arguments.block_shape is not None and arguments.hide != "blocks":
        raise ValueError("--block-shape needs --hide blocks")
    tensor = inputs.read(arguments)
    mode = arguments.along and options.mode_number("--along", arguments.along, tensor)
    model, features = options.make_model(arguments, tensor), inputs.features(arguments, tensor)
    options.show(inputs.account(arguments, tensor))
    result = cross_validate(
        model.set_params(verbose="never"),
        tensor,
        hide=arguments.hide,
        n_folds=arguments.folds,
        mode=mode,
        block_shape=arguments.block_shape,
        features=features,
        random_state=arguments.random_state,
        verbose=options.shows_progress(arguments),
    )
    options.show(str(result))
