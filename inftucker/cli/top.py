"""``inftucker top``: list the unlisted cells with the highest predictions."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from inftucker.cli import inputs, options, outputs, saved
from inftucker.io.files import pages, write
from inftucker.io.labels.labelled import Labelled
from inftucker.io.tables.spellings import as_text
from inftucker.ops import _threads
from inftucker.results import best

SUMMARY = "list the unlisted cells with the highest predictions"
DESCRIPTION = """\
Fit the tensor in INPUT, or open a saved model. Fix some modes, search the
others, and list the best cells that have no value yet.

examples:
  inftucker top facts.npz --for head=aspirin relation=treats -n 10
  inftucker top ratings.csv --for user=17 user=42 -o best.csv"""
_DIGITS = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    inputs.add_flags(parser, also="; or a saved model")
    add, about = parser.add_argument, "the entities to fix; name a mode again for more queries"
    add("--for", dest="fixed", nargs="+", default=[], metavar="MODE=ENTITY", help=about)
    add("-n", "--count", type=int, default=10, metavar="N", help="cells per query (default: 10)")
    add("--listed", action="store_true", help="keep the cells that have a value")
    add("-o", "--output", type=Path, help="write the list to this table")
    options.add_model_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Fit or open, search, and print or write."""
    outputs.check_list(arguments)
    outputs.check_free([arguments.output], [arguments.input, *inputs.feature_files(arguments)])
    model = saved.opened_or_fitted(arguments, partial(_queries, arguments.fixed))
    tensor = saved.tensor_of(model)
    about = _queries(arguments.fixed, tensor), arguments.count, arguments.listed
    with _threads.running_on(model.n_threads):
        table = best.top(model._state, *about, partial(pages.shown, tensor))
    table.iloc[:, -1] = outputs.rounded(table.iloc[:, -1].to_numpy(), _DIGITS)
    if arguments.output:
        write.write_page(arguments.output, "top", pages.Page(table), tensor)
        options.show(f"Wrote {len(table):,} cells to {arguments.output}")
    else:
        options.show(outputs.as_text_table(table))


def _queries(words: list[str], tensor: Labelled) -> dict[int, list[Any]]:
    found: dict[int, list[Any]] = {}
    for word in words:
        name, equals, entity = word.partition("=")
        if not equals:
            raise ValueError(f"--for takes MODE=ENTITY, not {word!r}")
        k = options.mode_number("--for", name, tensor)
        texts = [*map(as_text, pages.shown(tensor, k))]
        if entity not in texts:
            raise ValueError(f"--for {word}: {entity!r} is not an entity of that mode")
        found.setdefault(k, []).append(tensor.index(k)[texts.index(entity)])
    return found
