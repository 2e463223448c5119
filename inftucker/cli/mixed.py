"""The flags for mixed tables and multiple imputation, and the tables that they ask for."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from inftucker.analysis import imputation
from inftucker.cli import outputs
from inftucker.data.kinds import CLASS_KINDS
from inftucker.data.tensor_data import TensorData
from inftucker.io.files import pages, write
from inftucker.io.files.fields import Field
from inftucker.io.files.imputations import stacked_page
from inftucker.likelihoods.mixed import MixedPredictive
from inftucker.model import InfTucker
from inftucker.ops import _threads

_DIGITS = 6


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add --imputations, --shift and --probabilities."""
    add = parser.add_argument_group("multiple imputation and classes").add_argument
    add(
        "--imputations",
        type=int,
        metavar="N",
        help="write the data and N completions of them to OUTPUT, with the columns .imp and .id",
    )
    add(
        "--shift",
        nargs="+",
        action="extend",
        metavar="VARIABLE=AMOUNT",
        help="with --imputations: add this to the variable's fills",
    )
    add(
        "--probabilities",
        type=Path,
        metavar="FILE",
        help="write a table of each class's probability in the gaps of a mixed table",
    )


def check_flags(arguments: argparse.Namespace) -> None:
    """Refuse flags that do not go together, before any work is done."""
    if arguments.imputations is not None:
        if arguments.imputations < 1:
            raise ValueError(f"--imputations must be 1 or more, not {arguments.imputations}")
        if arguments.cells or not arguments.output:
            raise ValueError("--imputations writes whole tables: give -o, and leave out --cells")
        write.require_table(arguments.output, "the imputations are a table")
    elif arguments.shift:
        raise ValueError("--shift moves the fills of imputations: add --imputations 20")
    if arguments.probabilities:
        write.require_table(arguments.probabilities, "the probabilities are a table")
    _shifts(arguments)


def _shifts(arguments: argparse.Namespace) -> dict[str, float]:
    shifts = {}
    for word in arguments.shift or ():
        name, _, amount = word.rpartition("=")
        try:
            shifts[name] = float(amount if name else "")
        except ValueError:
            raise ValueError(f"--shift {word}: give a variable and a number, as in bmi=2") from None
    return shifts


def write_imputations(arguments: argparse.Namespace, model: InfTucker, tensor: TensorData) -> str:
    """Write OUTPUT, and return a line that says so."""
    fitted, count = model._state, arguments.imputations
    is_gap = np.isnan(fitted.measured("--imputations")) | (outputs.censored_sides(tensor) != 0)
    is_rounded, kinds = is_gap, fitted.labels.kinds
    if kinds is not None:
        is_rounded = is_gap & kinds.are("real")[kinds.of_cells(None, is_gap.shape)]
    with _threads.running_on(model.n_threads):
        rng = np.random.default_rng(fitted.seed)
        grids = [
            np.where(is_rounded, outputs.rounded(grid, _DIGITS, _spread(grid)), grid)
            for grid in imputation.draw(fitted, count, _shifts(arguments), rng)
        ]
    is_text = write.output_format(arguments.output) == "table"
    keep_text = write.keeps_text(arguments.output, tensor)
    page = stacked_page(tensor, grids, is_gap, keep_text, "NA" * is_text)
    write.write_page(arguments.output, "imputations", page, tensor)
    return f"Wrote the data and {count:,} imputation{'s' * (count > 1)} to {arguments.output}"


def _spread(grid: np.ndarray) -> np.ndarray:
    """A hundredth of each column's range, which rounding must keep however large its level is."""
    return np.broadcast_to(np.ptp(grid.reshape(-1, grid.shape[-1]), axis=0) / 100, grid.shape)


def write_probabilities(arguments: argparse.Namespace, model: InfTucker, tensor: TensorData) -> str:
    """Write a row for each class of each gap, and return a line that says so."""
    fitted, kinds = model._state, model._state.readout.kinds
    if kinds is None:
        raise ValueError("--probabilities needs variables with classes: state them with --kinds")
    gaps = np.isnan(fitted.measured("--probabilities"))
    gaps &= kinds.are(*CLASS_KINDS)[kinds.of_cells(None, gaps.shape)]
    cells = np.argwhere(gaps & pages.listed_rows(tensor))
    with _threads.running_on(model.n_threads):
        predictive = fitted.predictive(cells, is_for_means=True)
    assert isinstance(predictive, MixedPredictive)
    levels = kinds.levels[cells[:, kinds.mode]]
    rows, classes = np.nonzero(~np.isnan(levels))
    page: Any = pages.long_page(tensor, {"filled": levels[rows, classes]}, cells[rows])
    page.headers[0][-1:] = ["class", "probability"]
    page.fields.append(Field(numbers=outputs.rounded(predictive.chances[rows, classes], 4)))
    write.write_page(arguments.probabilities, "probabilities", page, tensor)
    return f"Wrote the probabilities of {len(cells):,} gaps' classes to {arguments.probabilities}"
