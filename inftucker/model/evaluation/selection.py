"""Judging and choosing models on hidden cells."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from inftucker.analysis.scores import CrossValidation, Selection
from inftucker.data import checks
from inftucker.data.types import Features, ModeName, Seed, Tensor
from inftucker.model import InfTucker
from inftucker.model.evaluation.comparison import compare, each_warning_once, unfitted_copy
from inftucker.model.evaluation.problem import Problem

if TYPE_CHECKING:
    from distributed import Client

Grid = Mapping[str, Iterable[Any]]
Hide = Literal["cells", "fibres", "blocks", "runs", "slices", "future"]


def cross_validate(
    model: InfTucker,
    data: Tensor,
    *,
    hide: Hide = "cells",
    n_folds: int = 5,
    mode: ModeName | None = None,
    block_shape: Sequence[int] | None = None,
    level: float = 0.9,
    mask: ArrayLike | None = None,
    features: Features | None = None,
    value: Hashable | None = None,
    sigma: ArrayLike | str | None = None,
    censored: ArrayLike | str | None = None,
    kinds: Mapping[Any, Any] | None = None,
    client: "Client | None" = None,
    random_state: Seed = 0,
    verbose: bool = False,
) -> CrossValidation:
    """Hide each part of the data in turn, fit the rest, and score the predictions.

    Parameters
    ----------
    model : InfTucker
        Copies of it are fitted; it is left as it is.
    data : array, Entries or labelled data
        As for `InfTucker.fit`. Repeated measurements of a cell are hidden together. Where
        unlisted cells are zeros, a sample of them is hidden too, and weighted so that the
        scores describe the whole tensor (with each zero counted `unlisted_weight` times).
    hide : {"cells", "fibres", "blocks", "runs", "slices", "future"}
        What is hidden as one piece. Choose what looks like the real gaps: scattered cells are
        far easier to predict than the others. A run is a tenth of a fibre. With "future", the
        folds share out the last quarter of the slices, and each fit sees only earlier ones.
    n_folds : int
        Each fit sees all but one of this many folds.
    mode : int or str, optional
        The mode that fibres or runs lie along, or whose slices are hidden. By default the last
        for fibres, and otherwise the longest ordered mode, or else the longest.
    block_shape : sequence of K int, optional
        The lengths of a hidden block. Default: a quarter of each mode, rounded up.
    level : float
        The probability of the intervals whose coverage is reported.
    mask, features, value, sigma, censored, kinds : optional
        As for `InfTucker.fit`. Censored values are hidden like any others, but not scored.
    client : dask.distributed.Client, optional
        Run the fits side by side on this cluster. If the entries are a Dask dataframe, they stay
        there, and each fit is spread over the cluster in turn; only cells can then be hidden.
    random_state : int, Generator or None
        Draws the folds. With the default, separate calls use the same folds.
    verbose : bool
        Show a progress bar over the fits.

    Returns
    -------
    CrossValidation
        `rmse`, `mae`, `log_density` and `coverage`, each with its standard error, and the
        RMSE of plain `baselines`.
    """
    problem = Problem(unfitted_copy(model), data, mask, features, value, sigma, censored, kinds)
    folds = problem.split(hide, n_folds, mode, block_shape, random_state)
    with each_warning_once():
        return compare([model], problem, folds, level, client, verbose)[0]


def select(
    model: InfTucker,
    data: Tensor,
    grid: Grid | Sequence[Grid],
    *,
    metric: Literal["log_density", "rmse", "mae"] = "log_density",
    hide: Hide = "cells",
    n_folds: int = 5,
    mode: ModeName | None = None,
    block_shape: Sequence[int] | None = None,
    level: float = 0.9,
    mask: ArrayLike | None = None,
    features: Features | None = None,
    value: Hashable | None = None,
    sigma: ArrayLike | str | None = None,
    censored: ArrayLike | str | None = None,
    kinds: Mapping[Any, Any] | None = None,
    client: "Client | None" = None,
    random_state: Seed = 0,
    verbose: bool = False,
) -> InfTucker:
    """Cross-validate each combination of options on the same folds, and refit the best.

    Parameters
    ----------
    model : InfTucker
        Gives the options that `grid` leaves out; it is left as it is.
    data : array, Entries or labelled data
    grid : mapping of str to list, or a list of those
        The values to try for each option, such as ``{"rank": [3, 6], "kernel": ["rbf"]}``.
    metric : {"log_density", "rmse", "mae"}
        What decides. The log density judges the error bars too, but cannot compare a
        continuous likelihood with a discrete one.
    hide, n_folds, mode, block_shape, level, mask, features, value, sigma, censored, kinds
        As for `cross_validate`.
    client, random_state, verbose
        As for `cross_validate`.

    Returns
    -------
    InfTucker
        The best candidate, fitted to all the data. Its `selection_` has every candidate's
        `params` and `results`, and prints as a table.
    """
    checks.option("metric", metric, ("log_density", "rmse", "mae"))
    params = _combinations(grid)
    models = [unfitted_copy(model).set_params(**options) for options in params]
    problem = Problem(models[0], data, mask, features, value, sigma, censored, kinds)
    folds = problem.split(hide, n_folds, mode, block_shape, random_state)
    given: dict[str, Any] = {"mask": mask, "features": features, "value": value}
    given |= {} if kinds is None else {"kinds": kinds}
    given |= {"sigma": sigma, "censored": censored, "client": client if problem.is_remote else None}
    with each_warning_once():
        results = compare(models, problem, folds, level, client, verbose)
        scores = np.array([getattr(result, metric).value for result in results])
        if not np.isfinite(scores).any():
            raise ValueError(f"no candidate has a finite {metric}: choose by another metric")
        best_index = int(np.nanargmax(scores) if metric == "log_density" else np.nanargmin(scores))
        best = unfitted_copy(models[best_index])
        best.fit(data, **{name: item for name, item in given.items() if item is not None})
    best.selection_ = Selection(tuple(params), tuple(results), metric, best_index)
    return best


def _combinations(grid: Grid | Sequence[Grid]) -> list[dict[str, Any]]:
    grids: Sequence[Any] = grid if isinstance(grid, list | tuple) else [grid]
    if not grids or not all(isinstance(part, Mapping) for part in grids):
        raise ValueError(f"grid must map options to lists, as {{'rank': [3, 6]}}, not {grid!r}")
    combinations = []
    for part in grids:
        choices = []
        for name, values in part.items():
            is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
            choices.append([_plain(value) for value in values] if is_list else [])
            if not choices[-1]:
                raise ValueError(f"grid[{name!r}] must list one or more values, not {values!r}")
        combinations += [dict(zip(part, values)) for values in itertools.product(*choices)]
    return combinations


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
