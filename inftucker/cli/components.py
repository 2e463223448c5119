"""``inftucker components``: decompose a tensor, and write a table for each mode."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inftucker import report
from inftucker.analysis.components.result import Components, Scores
from inftucker.cli import blocks, inputs, options, outputs, saved
from inftucker.io.extras import require
from inftucker.io.files import write
from inftucker.io.files.pages import Page, shown
from inftucker.io.labels.labelled import Labelled
from inftucker.io.labels.matching import look_up
from inftucker.io.messages import unused
from inftucker.io.new_slices import lined_up

SUMMARY = "find a tensor's components, with error bands"
DESCRIPTION = """\
Fit the tensor in INPUT, or open a saved model, and split it into components (CP,
or PARAFAC). OUTPUT is a folder of tables, or a workbook with a sheet for each:

  MODE        for each mode: every entity's loadings, with their bands; for the
              samples, also their leverage and residual
  components  each one's weight, and its share of the variation
  ranks       the evidence for each number of components
  new         with --new: the new samples' scores

examples:
  inftucker components eem_folder -o parts --save eem.npz
  inftucker components eem.npz --rank 3 --exclude s7 --new more_samples -o parts
  inftucker components rna.csv protein.csv -o parts.xlsx"""

_DIGITS = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    inputs.add_flags(parser, also="; or a saved model")
    blocks.add_inputs(parser)
    add = parser.add_argument_group("components").add_argument
    add("-o", "--output", type=Path, help="a folder for .csv files, or an .xlsx workbook")
    add("--rank", dest="count", type=_count, default="auto", metavar="N", help="(default: auto)")
    add("--nonnegative", choices=["auto", "yes", "no"], default="auto", help="(default: auto)")
    add("--level", type=float, default=0.9, metavar="SHARE", help="of the bands (default: 0.9)")
    add("--samples", metavar="MODE", help="the mode of the samples (default: the first)")
    add("--exclude", nargs="+", metavar="LABEL", help="samples that must not shape the components")
    add("--new", nargs="+", type=Path, metavar="FILE", help="new samples to score; a file a block")
    add("--save", type=Path, metavar="MODEL", help="keep the model in a .npz file")
    add("--report", type=Path, metavar="PAGE", help="write an .html page about the fit")
    options.add_model_flags(parser, rank=False)


def _count(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, or a whole number above 0")
    return text if text == "auto" else int(text)


def run(arguments: argparse.Namespace) -> None:
    """Fit or open, decompose, print and write."""
    sources = [arguments.input, *arguments.more, *(arguments.new or ())]
    sources += inputs.feature_files(arguments)
    _check_outputs(arguments, sources)
    if saved.is_model(arguments.input):
        model = saved.opened(arguments)
    else:
        model = blocks.fit(arguments) if arguments.more else inputs.fitted(arguments)
    tensors = {name: saved.tensor_of(own) for name, own in saved.blocks_of(model).items()}
    first = next(iter(tensors.values()))
    mode = (
        None
        if arguments.samples is None
        else options.mode_number("--samples", arguments.samples, first)
    )
    exclude = arguments.exclude
    if exclude and first.labels.entities[mode or 0] is None:  # the model counts them from 0
        places = look_up(shown(first, mode or 0), exclude).tolist()
        exclude = [place if place >= 0 else f"{word} " for place, word in zip(places, exclude)]
    nonnegative: Any = {"yes": True, "no": False}.get(arguments.nonnegative, "auto")
    parts = model.components(
        arguments.count, nonnegative, arguments.level, samples=mode, exclude=exclude
    )
    options.show(parts.summary().partition("\nWarning")[0])
    each = parts if isinstance(parts, Mapping) else dict.fromkeys(tensors, parts)
    pages = _pages(each, tensors)
    if arguments.new:
        pages[unused("new", pages)] = _new_page(
            arguments, parts, tensors, next(iter(each.values()))
        )
    if arguments.save:
        model.save(arguments.save)
    if arguments.report:
        report.write(model, arguments.report, arguments.input.name)
    if arguments.output:
        names = write.write_tables(arguments.output, pages, first, sources)
        options.show(f"Wrote {', '.join(names)} in {arguments.output}")


def _check_outputs(arguments: argparse.Namespace, sources: list[Path]) -> None:
    output = arguments.output
    if arguments.new and not output:
        arguments.misuse("--new needs -o/--output")
    if arguments.report:
        require("matplotlib", "plot")
    if output and output.suffix and not output.is_dir() and write.output_format(output) != "excel":
        raise ValueError(
            f"{output}: there is a table for each mode; name a folder, or an .xlsx file"
        )
    is_folder = output and (output.is_dir() or not output.suffix)
    if is_folder and any(output.resolve() == source.resolve() for source in sources):
        raise ValueError(f"{output} holds the samples: write the tables elsewhere")
    outputs.check_free([None if is_folder else output, arguments.save, arguments.report], sources)


def _page(title: str, labels: Any, columns: Mapping[str, Any]) -> Page:
    figures = {
        name: outputs.rounded(np.asarray(own, float), _DIGITS) for name, own in columns.items()
    }
    return Page(pd.DataFrame({unused(title, columns): labels} | figures))


def _with_bands(centre: Any, lower: Any, upper: Any) -> dict[str, np.ndarray]:
    return {
        f"component_{r + 1}{ending}": np.asarray(own)[:, r]
        for r in range(centre.shape[1])
        for ending, own in (("", centre), ("_lower", lower), ("_upper", upper))
    }


def _pages(each: Mapping[str, Components], tensors: Mapping[str, Labelled]) -> dict[str, Page]:
    first, pages = next(iter(each.values())), dict[str, Page]()
    shares: dict[str, np.ndarray] = {}
    for name, own in each.items():
        ending = f"_{name}" * (len(each) > 1)
        shares |= {f"weight{ending}": own.weights, f"explained{ending}": own.explained}
    pages["components"] = _page("component", range(1, first.rank + 1), shares)
    figures = dict(zip(first.evidence[0]._fields[1:], np.transpose(first.evidence)[1:]))
    pages["ranks"] = _page("rank", [own.rank for own in first.evidence], figures)
    for name, own in each.items():
        tensor = tensors[name]
        for k, mode in enumerate(tensor.labels.mode_names):
            columns = _with_bands(own.factors[k], own.lower[k], own.upper[k])
            if k == own.samples:
                columns |= {"leverage": own.leverage, "residual": own.residuals}
            title = outputs.as_file_name(f"{name}.{mode}" if len(each) > 1 else mode)
            while title.lower() in map(str.lower, pages):  # some disks take both cases for one
                title += "_"
            pages[title] = _page(mode, shown(tensor, k), columns)
    return pages


def _new_page(
    arguments: argparse.Namespace, parts: Any, tensors: Mapping[str, Labelled], first: Components
) -> Page:
    """With several blocks, each file's name says which one it is of."""
    if len(tensors) == 1 and len(arguments.new) > 1:
        raise ValueError("--new takes one file, or one folder, with all the new samples")
    new = {}
    for path in arguments.new:
        known = [name for name in tensors if str(name) in blocks.name_of(path)]
        if len(tensors) > 1 and not known:
            raise ValueError(
                f"the name of {path} must hold that of its block: one of {list(tensors)}"
            )
        name = max(known or tensors, key=lambda own: len(str(own)))
        new[name] = inputs.read(argparse.Namespace(**vars(arguments) | {"input": path}))
    found: Scores = parts.project(new if len(tensors) > 1 else new[name])
    name = next(iter(new))
    k, fitted = (parts[name] if len(tensors) > 1 else first).samples, tensors[name]
    labels = shown(lined_up(fitted.labels, fitted.data.shape, k, new[name]), k)
    columns = _with_bands(*found[:3]) | {"residual": found.residuals}
    return _page(fitted.labels.mode_names[k], labels, columns)
