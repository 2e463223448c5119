"""The flags for mixed tables and multiple imputation, and the tables that they ask for."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from inftucker.analysis.imputation import drawing
from inftucker.cli import outputs, saved
from inftucker.data.kinds import CLASS_KINDS
from inftucker.io.files import pages, write
from inftucker.io.labels import own_table
from inftucker.likelihoods.mixed import MixedPredictive
from inftucker.model import InfTucker
from inftucker.ops import _threads
from inftucker.results import filling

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


def write_imputations(arguments: argparse.Namespace, model: InfTucker) -> str:
    """Write OUTPUT, and return a line that says so."""
    fitted, count, tensor = model._state, arguments.imputations, saved.tensor_of(model)
    known = np.where(outputs.censored_sides(tensor), np.nan, fitted.measured("--imputations"))
    is_rounded, kinds = np.isnan(known), fitted.labels.kinds
    if kinds is not None:
        is_rounded &= kinds.are("real")[kinds.of_cells(None, known.shape)]
    with _threads.running_on(model.n_threads):
        rng = np.random.default_rng(fitted.seed)
        grids = [
            np.where(is_rounded, outputs.rounded(grid, _DIGITS, _spread(grid)), grid)
            for grid in drawing.draw([drawing.Block(fitted, _shifts(arguments))], count, rng)[0]
        ]
    if tensor.labels.origin is None:
        name = fitted.labels.value_name or "value"
        each = [pages.of_cells(tensor, {"filled": own}, None) for own in (known, *grids)]
        each = [pages.Page(own.table.rename(columns={"filled": name})) for own in each]
        each[0] = replace(each[0], marks={each[0].table.shape[1] - 1: np.isnan(known).ravel()})
    else:
        origin, variables = filling.for_imputations(fitted), own_table.variables(fitted.labels)
        tables = [origin.with_fills(np.full(origin.gaps.shape, np.nan), variables)]
        tables += [filling.drawn_table(fitted, origin, grid, rng) for grid in grids]
        each = [pages.like_the_file(tensor, origin, table) for table in tables]
    gap = "NA" if write.output_format(arguments.output) == "table" else None
    write.write_page(arguments.output, "imputations", pages.stacked(each, gap), tensor)
    return f"Wrote the data and {count:,} imputation{'s' * (count > 1)} to {arguments.output}"


def _spread(grid: np.ndarray) -> np.ndarray:
    """A hundredth of each column's range, which rounding must keep however large its level is."""
    return np.broadcast_to(np.ptp(grid.reshape(-1, grid.shape[-1]), axis=0) / 100, grid.shape)


def write_probabilities(arguments: argparse.Namespace, model: InfTucker) -> str:
    """Write a row for each class of each gap, and return a line that says so."""
    fitted, kinds, tensor = model._state, model._state.readout.kinds, saved.tensor_of(model)
    if kinds is None:
        raise ValueError("--probabilities needs variables with classes: state them with --kinds")
    gaps = np.isnan(fitted.measured("--probabilities"))
    gaps &= kinds.are(*CLASS_KINDS)[kinds.of_cells(None, gaps.shape)]
    cells = np.argwhere(gaps & outputs.shown_cells(tensor))
    with _threads.running_on(model.n_threads):
        predictive = fitted.predictive(cells, is_for_means=True)
    assert isinstance(predictive, MixedPredictive)
    levels = kinds.levels[cells[:, kinds.mode]]
    rows, classes = np.nonzero(~np.isnan(levels))
    table = pages.of_cells(tensor, {"filled": levels[rows, classes]}, cells[rows]).table
    table.columns = [*table.columns[:-1], "class"]
    table.insert(
        table.shape[1], "probability", outputs.rounded(predictive.chances[rows, classes], 4), True
    )
    write.write_page(arguments.probabilities, "probabilities", pages.Page(table), tensor)
    return f"Wrote the probabilities of {len(cells):,} gaps' classes to {arguments.probabilities}"
