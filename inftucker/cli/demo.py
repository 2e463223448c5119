"""``inftucker demo``: complete the bundled tensor and score the result."""

import argparse
import time

import numpy as np

from inftucker import ops
from inftucker.cli import options
from inftucker.data.example import load_il2
from inftucker.io.intake import labelled

SUMMARY = "complete a bundled real tensor, and score the result"
DESCRIPTION = """\
Hide a fifth of the IL-2 signalling tensor (Orcutt-Jahns et al. 2021), fit the
rest, and compare the predictions with the hidden values."""

_HIDDEN_SHARE = 0.2
_LEVEL = 0.9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    options.add_run_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Hide, fit, predict and print."""
    tensor = labelled(load_il2())
    values = tensor.data.cells[0]
    known = ~np.isnan(values)
    rng = np.random.default_rng(arguments.random_state)
    hidden = known & (rng.random(known.shape) < _HIDDEN_SHARE)
    training = np.where(hidden, np.nan, values)
    cells, truth = np.argwhere(hidden), values[hidden]
    options.show(f"IL-2 signalling (Orcutt-Jahns et al. 2021): {options.describe(tensor)}")
    options.show(f"Hiding {hidden.sum():,} of {known.sum():,} measured cells, and fitting the rest")

    start = time.perf_counter()
    model = options.make_model(arguments, tensor).fit(training)
    mean = np.asarray(model.predict(cells))
    lower, upper = model.predict_interval(cells, level=_LEVEL)
    seconds = time.perf_counter() - start

    covered = np.mean((lower <= truth) & (truth <= upper))
    build = ops.build_info()
    threads = (arguments.n_threads or build["n_threads"]) if build["openmp"] else "1 (no OpenMP)"
    report = {
        "RMSE, InfTucker": f"{_rmse(mean, truth):.4f}",
        "RMSE, slice means": f"{_rmse(_slice_means(training)[hidden], truth):.4f}",
        f"{_LEVEL:.0%} intervals cover": f"{covered:.1%} of the hidden cells",
        "time": f"{seconds:.2f} s",
        "threads": threads,
        "instruction set": build["instruction_set"],
    }
    options.show("".join(f"\n{name:<21}{value}" for name, value in report.items()))


def _slice_means(tensor: np.ndarray) -> np.ndarray:
    """The overall mean, plus how far the mean of each slice through a cell lies from it."""
    overall = np.nanmean(tensor)
    baseline = np.full(tensor.shape, overall)
    for mode in range(tensor.ndim):
        others = tuple(k for k in range(tensor.ndim) if k != mode)
        baseline += np.nanmean(tensor, axis=others, keepdims=True) - overall
    return baseline


def _rmse(predicted: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((predicted - truth) ** 2)))
