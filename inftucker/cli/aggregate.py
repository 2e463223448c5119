"""``inftucker aggregate``: means, sums and counts with their intervals."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inftucker.analysis import aggregation, groups
from inftucker.cli import inputs, options, outputs, saved
from inftucker.data import checks
from inftucker.io.files import pages, write
from inftucker.io.labels.labelled import Labelled
from inftucker.ops import _threads

SUMMARY = "give daily or monthly means, sums or counts, with intervals"
DESCRIPTION = """\
Fit the tensor in INPUT, or open a saved model, and give a row for each group:

  estimate      the mean, sum or count, with the gaps filled
  lower, upper  its interval: what the gaps leave open
  filled        the share of the group's cells that were filled
  cells         their number

A period is hour, day, week, month, quarter or year. The columns of a wide table
stay apart, unless you give --by variable=all.

examples:
  inftucker aggregate station.csv --by month -o monthly.csv
  inftucker aggregate network.npz --by site time=year --above 50"""

_DIGITS = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    inputs.add_flags(parser, also="; or a saved model")
    add = parser.add_argument
    add(
        "--by",
        nargs="+",
        action="extend",
        default=[],
        metavar="MODE[=PERIOD]",
        help="what makes the groups: modes, and a period (default: all cells together)",
    )
    either = parser.add_mutually_exclusive_group().add_argument
    either("--how", choices=["mean", "sum"], default="mean", help="(default: mean)")
    either("--above", type=float, metavar="LIMIT", help="count the values above this instead")
    add("--level", type=float, default=0.9, metavar="SHARE", help="of the intervals (default: 0.9)")
    add("-o", "--output", type=Path, help="write the table here, and do not print it")
    add("--save", type=Path, metavar="MODEL", help="keep the model in a .npz file")
    options.add_model_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Fit or open, add up, and print or write."""
    if arguments.output:
        write.require_table(arguments.output, "the figures are a table")
    checks.level(arguments.level)
    sources = [arguments.input, *inputs.feature_files(arguments)]
    outputs.check_free([arguments.output, arguments.save], sources)
    model = saved.opened_or_fitted(arguments, lambda read: _by(arguments.by, read))
    fitted, tensor = model._state, saved.tensor_of(model)
    with _threads.running_on(model.n_threads):
        about = _by(arguments.by, tensor), arguments.how, arguments.above, arguments.level
        found = aggregation.aggregate(fitted, *about, np.random.default_rng(fitted.seed))
    if arguments.save:
        model.save(arguments.save)
    table = _table(found, tensor)
    if arguments.output:
        write.write_page(arguments.output, "aggregates", pages.Page(table), tensor)
        options.show(f"Wrote {len(table):,} groups to {arguments.output}")
    else:
        options.show(outputs.as_text_table(table))


def _by(words: list[str], tensor: Labelled) -> dict[Any, str | None]:
    found: dict[Any, str | None] = {}
    for word in words:
        name, equals, period = word.rpartition("=")
        if word in tensor.labels.mode_names or not equals:
            is_period = word in groups.PERIODS and word not in tensor.labels.mode_names
            found[word if is_period else options.mode_number("--by", word, tensor)] = None
        elif period in (*groups.PERIODS, groups.ALL):
            found[options.mode_number("--by", name, tensor)] = period
        else:
            raise ValueError(f"--by {word}: the period must be one of {', '.join(groups.PERIODS)}")
    return found


def _table(found: aggregation.Aggregates, tensor: Labelled) -> pd.DataFrame:
    table = aggregation.as_dataframe(found, tensor.labels.mode_names, partial(pages.shown, tensor))
    width = np.array(table["upper"] - table["lower"])
    for name in ("estimate", "lower", "upper"):
        own = table[name].to_numpy()
        table[name] = outputs.rounded(own, _DIGITS, width + (width == 0) * np.abs(own) * 1e-8)
    return table.assign(filled=outputs.rounded(table["filled"].to_numpy(), 4))
