"""``inftucker evaluate``: cross-validate a model on a file's tensor."""

import argparse

from inftucker.cli import options
from inftucker.data.tensor_data import TensorData
from inftucker.evaluation.selection import cross_validate

SUMMARY = "measure how well a tensor's cells can be predicted"
DESCRIPTION = """\
Hide each part of the tensor in INPUT in turn, fit the rest, and report the
error, the log density and the coverage of the 90% intervals, with standard
errors. Hide what looks like your real gaps: scattered cells are far easier to
predict than whole fibres or blocks.

examples:
  inftucker evaluate assay.csv
  inftucker evaluate traffic.csv --hide fibres --along hour"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument_group("folds").add_argument
    add(
        "--hide",
        choices=["cells", "fibres", "blocks"],
        default="cells",
        help="what is hidden as one piece (default: cells)",
    )
    add("--folds", type=int, default=5, metavar="N", help="(default: 5)")
    add(
        "--along",
        metavar="MODE",
        help="the mode that fibres run along, by name or counted from 0 (default: the last)",
    )
    add(
        "--block-shape",
        type=options.lengths,
        metavar="N,N,...",
        help="the lengths of a block (default: a quarter of each mode)",
    )
    options.add_input_flags(parser)
    options.add_model_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read, cross-validate and print."""
    if arguments.folds < 2:
        raise ValueError(f"--folds must be 2 or more, not {arguments.folds}")
    if arguments.along is not None and arguments.hide != "fibres":
        raise ValueError("--along needs --hide fibres")
    if arguments.block_shape is not None and arguments.hide != "blocks":
        raise ValueError("--block-shape needs --hide blocks")
    tensor = options.read_input(arguments)
    result = cross_validate(
        options.make_model(arguments).set_params(verbose=False),
        tensor.data,
        hide=arguments.hide,
        n_folds=arguments.folds,
        mode=None if arguments.along is None else _mode(arguments.along, tensor),
        block_shape=arguments.block_shape,
        random_state=arguments.random_state,
        verbose=options.shows_progress(arguments),
    )
    options.show(f"{options.describe(tensor)}\n{result}")


def _mode(name: str, tensor: TensorData) -> int:
    if name in tensor.modes:
        return tensor.modes.index(name)
    if name.isdecimal() and int(name) < len(tensor.modes):
        return int(name)
    raise ValueError(
        f"--along {name} is not a mode of {options.describe(tensor)}: "
        f"give its name, or 0 to {len(tensor.modes) - 1}"
    )
