"""Several input files, as coupled blocks."""

import argparse
from dataclasses import replace
from pathlib import Path

from inftucker.cli import inputs, options, outputs, saved
from inftucker.data.tensor_data import TensorData
from inftucker.io.files.formats import suffix_of
from inftucker.io.files.forms import TableForm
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


def fit(arguments: argparse.Namespace) -> tuple[InfTucker, dict[str, TensorData]]:
    """Read and fit the blocks. Return them too, with the samples that each has gained."""
    for flag in ("features", "cells", "shared"):
        if getattr(arguments, flag, None):
            raise ValueError(f"--{flag} is for one input: leave it out, or use Python")
    tensors, unused = {}, set(inputs.kinds(arguments) or ())
    for name, own in each(arguments).items():
        tensor = inputs.read(own)
        kinds = {k: v for k, v in (tensor.kinds or {}).items() if k in tensor.labels[-1]}
        tensors[name], unused = replace(tensor, kinds=kinds or None), unused - set(kinds)
        options.show(inputs.account(own, tensor))
    if unused:
        raise ValueError(f"--kinds names {min(unused)!r}, which is a variable of no input")
    model = options.make_model(arguments, None).fit(tensors)
    for name, block in model.blocks_.items():
        whole, form = saved.as_tensor(block), tensors[name]._form
        if whole.data.shape != tensors[name].data.shape:
            form = replace(form, is_extended=True) if isinstance(form, TableForm) else None
            grown = {"data": whole.data, "censored": whole.censored, "_form": form}
            labels = (
                old if len(old) == len(new) else new
                for old, new in zip(tensors[name].labels, whole.labels)
            )
            tensors[name] = replace(tensors[name], labels=tuple(labels), **grown)
        tensors[name] = outputs.with_kinds(tensors[name], block)
    return model, tensors


def named_for(path: Path | None, block: str) -> Path | None:
    """Return the file that a block's results go to: NAME.csv stands for NAME.BLOCK.csv."""
    if path is None:
        return None
    if not suffix_of(path):
        raise ValueError(f"{path} has no suffix: with several inputs, give one such as filled.csv")
    return path.with_name(f"{name_of(path)}.{outputs.as_file_name(block)}{suffix_of(path)}")
