"""Several input files, as coupled blocks."""

import argparse
from dataclasses import replace
from pathlib import Path

from inftucker.cli import inputs, options, outputs
from inftucker.io.files.formats import suffix_of
from inftucker.model import InfTucker


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add the files that may follow INPUT."""
    parser.add_argument(
        "more",
        nargs="*",
        type=Path,
        metavar="INPUT",
        help="more blocks of data on the same samples, which are lined up by label",
    )


def name_of(path: Path) -> str:
    """Return the name of a file's block: its own, without the suffix."""
    return path.name[: len(path.name) - len(suffix_of(path))] or path.resolve().name


def each(arguments: argparse.Namespace) -> dict[str, argparse.Namespace]:
    """Return, by block, the arguments as they would be for its file alone."""
    found = {}
    for path in (arguments.input, *arguments.more):
        if name_of(path) in found:
            raise ValueError(f"two inputs are both named {name_of(path)!r}: rename one")
        found[name_of(path)] = argparse.Namespace(**vars(arguments) | {"input": path, "more": []})
    return found


def fit(arguments: argparse.Namespace) -> InfTucker:
    """Read and fit the blocks."""
    for flag in ("features", "cells", "shared"):
        if getattr(arguments, flag, None):
            raise ValueError(f"--{flag} is for one input: leave it out, or use Python")
    tensors, unused = {}, set(inputs.kinds(arguments) or ())
    for name, own in each(arguments).items():
        tensor = inputs.read(own)
        kinds = {k: v for k, v in (tensor.stated or {}).items() if k in tensor.index(-1)}
        tensors[name], unused = replace(tensor, stated=kinds or None), unused - set(kinds)
        options.show(inputs.account(own, tensor))
    if unused:
        raise ValueError(f"--kinds names {min(unused)!r}, which is a variable of no input")
    return options.make_model(arguments, None).fit(tensors)


def named_for(path: Path | None, block: str) -> Path | None:
    """Return the file that a block's results go to: NAME.csv stands for NAME.BLOCK.csv."""
    if path is None:
        return None
    if not suffix_of(path):
        raise ValueError(f"{path} has no suffix: with several inputs, give one such as filled.csv")
    return path.with_name(f"{name_of(path)}.{outputs.as_file_name(block)}{suffix_of(path)}")
