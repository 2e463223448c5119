"""Scores of predictions on hidden cells, with standard errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

METRICS = ("rmse", "mae", "log_density", "coverage")


class Estimate(NamedTuple):
    """A number and its standard error."""

    value: float
    standard_error: float

    def __str__(self) -> str:
        return f"{self.value:.4g} +/- {self.standard_error:.2g}"


@dataclass(frozen=True)
class CrossValidation:
    """The result of `cross_validate`. Print it for a summary.

    Each score is a mean over all hidden cells. Its standard error takes the pieces that were
    hidden, or each forecast, as the independent units.

    Attributes
    ----------
    rmse, mae : Estimate
        Root mean squared error and mean absolute error, in the data's units. Each has a
        `value` and a `standard_error`.
    log_density : Estimate
        Mean log predictive density. Higher is better.
    coverage : Estimate
        The share of the values that lay inside their interval.
    level : float
        The share that the intervals promised.
    hide : str
    n_folds : int
    n_cells : int
        How many values were scored.
    baselines : dict of Estimate
        The RMSE of plain methods on the same cells: "slice means" and, if a mode is ordered,
        "interpolation". Empty for unordered classes, and for data on a cluster.
    standardised : dict of Estimate
        If a mode holds variables with units of their own, the RMSE of the "model" and of the
        baselines in each variable's standard deviations. Otherwise empty.
    """

    rmse: Estimate
    mae: Estimate
    log_density: Estimate
    coverage: Estimate
    level: float
    hide: str
    n_folds: int
    n_cells: int
    baselines: dict[str, Estimate] = field(default_factory=dict, hash=False)
    standardised: dict[str, Estimate] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        names = ["RMSE", "mean absolute error", "mean log density"]
        names.append(f"coverage of {100 * self.level:g}% intervals")
        rows = [[name, str(getattr(self, metric))] for name, metric in zip(names, METRICS)]
        rows += [[f"RMSE of {name}", str(error)] for name, error in self.baselines.items()]
        for name, error in self.standardised.items():
            whose = "RMSE" if name == "model" else f"RMSE of {name}"
            rows.append([f"{whose}, in each variable's sd", str(error)])
        title = f"{self.n_folds} folds of hidden {self.hide}, {self.n_cells:,} values"
        return f"{title} (+/- one standard error)\n{_aligned(rows)}"


@dataclass(frozen=True)
class Selection:
    """What `select` tried. Print it for a table.

    Attributes
    ----------
    params : tuple of dict
        The options of each candidate.
    results : tuple of CrossValidation
        Their scores, on the same folds.
    metric : str
        The score that decided.
    best_index : int
    """

    params: tuple[dict[str, Any], ...]
    results: tuple[CrossValidation, ...]
    metric: str
    best_index: int

    @property
    def best_params(self) -> dict[str, Any]:
        """The options of the best candidate."""
        return self.params[self.best_index]

    def __str__(self) -> str:
        rows = [["", "options", *METRICS]]
        for index, (params, result) in enumerate(zip(self.params, self.results)):
            options = ", ".join(f"{name}={value!r}" for name, value in params.items())
            scores = [str(getattr(result, metric)) for metric in METRICS]
            rows.append(["*" if index == self.best_index else "", options or "as given", *scores])
        for name, error in self.results[self.best_index].baselines.items():
            rows.append(["", f"baseline: {name}", str(error), *[""] * (len(METRICS) - 1)])
        return f"{_aligned(rows)}\n* best {self.metric}"


class GroupedMean:
    """A weighted mean, gathered in batches, whose terms are independent only between groups."""

    def __init__(self) -> None:
        self._totals: list[np.ndarray] = []
        self._weights: list[np.ndarray] = []

    def add(self, terms: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> None:
        """Add whole groups, numbered from 0 within this call."""
        self._totals.append(np.bincount(groups, weights * terms))
        self._weights.append(np.bincount(groups, weights))

    def estimate(self) -> Estimate:
        """The mean, with the cluster-robust standard error of a ratio of sums."""
        totals, weights = np.concatenate(self._totals), np.concatenate(self._weights)
        n = np.count_nonzero(weights)
        mean = float(totals.sum() / weights.sum()) if n else math.nan
        if n < 2 or not math.isfinite(mean):
            return Estimate(mean, math.nan)
        residuals = (totals - mean * weights) / weights.sum()
        return Estimate(mean, math.sqrt(n / (n - 1)) * float(scipy.linalg.norm(residuals)))


def root_mean_square(batches: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Estimate:
    """Of batches as `GroupedMean.add` takes them, with the standard error by the delta method."""
    # Dividing by the largest term first keeps the squares of 1e200 and 1e-200 in range.
    unit = float(max(np.abs(terms).max(initial=0) for terms, _, _ in batches)) or 1.0
    squares = GroupedMean()
    for terms, weights, groups in batches:
        squares.add((terms / unit) ** 2, weights, groups)
    mean, error = squares.estimate()
    root = math.sqrt(mean)
    return Estimate(unit * root, unit * error / (2 * root) if root else 0.0)


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
