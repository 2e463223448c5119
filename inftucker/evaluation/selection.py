"""Judging and choosing models on hidden cells."""

import copy
import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from inftucker.data import checks
from inftucker.data import labels as labelling
from inftucker.data.entries import Entries
from inftucker.data.features import by_mode_number
from inftucker.data.labels import Labels
from inftucker.data.observations import observe
from inftucker.evaluation import folds
from inftucker.evaluation.scores import (
    METRICS,
    CrossValidation,
    GroupedMean,
    Selection,
    square_root,
)
from inftucker.model import InfTucker
from inftucker.model.options import generator

Grid = Mapping[str, Iterable[Any]]


def cross_validate(
    model: InfTucker,
    data: Any,
    *,
    hide: Literal["cells", "fibres", "blocks"] = "cells",
    n_folds: int = 5,
    mode: int | str | None = None,
    block_shape: Sequence[int] | None = None,
    level: float = 0.9,
    mask: ArrayLike | None = None,
    features: Mapping[Any, Any] | None = None,
    value: Any = None,
    random_state: int | np.random.Generator | None = 0,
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
    hide : {"cells", "fibres", "blocks"}
        What is hidden as one piece. Choose what looks like the real gaps: scattered cells are
        far easier to predict than whole fibres or blocks.
    n_folds : int
        Each fit sees all but one of this many folds.
    mode : int or str, optional
        The mode that hidden fibres run along. Default: the last.
    block_shape : sequence of K int, optional
        The lengths of a hidden block. Default: a quarter of each mode, rounded up.
    level : float
        The probability of the intervals whose coverage is reported.
    mask, features, value : optional
        As for `InfTucker.fit`.
    random_state : int, Generator or None
        Draws the folds. With the default, separate calls use the same folds.
    verbose : bool
        Show a progress bar over the fits.

    Returns
    -------
    CrossValidation
        `rmse`, `mae`, `log_density` and `coverage`, each with its standard error.
    """
    known, labels = _unlabelled(data, mask, value)
    box = _box(known, labels, hide, mode, block_shape)
    parts = folds.split(known, box, _fold_count(n_folds), generator(random_state))
    numbered = by_mode_number(features, labels)
    return _compare([model], parts, numbered, hide, n_folds, level, verbose)[0]


def select(
    model: InfTucker,
    data: Any,
    grid: Grid | Sequence[Grid],
    *,
    metric: Literal["log_density", "rmse", "mae"] = "log_density",
    hide: Literal["cells", "fibres", "blocks"] = "cells",
    n_folds: int = 5,
    mode: int | str | None = None,
    block_shape: Sequence[int] | None = None,
    level: float = 0.9,
    mask: ArrayLike | None = None,
    features: Mapping[Any, Any] | None = None,
    value: Any = None,
    random_state: int | np.random.Generator | None = 0,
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
    hide, n_folds, mode, block_shape, level, mask, features, value, random_state, verbose
        As for `cross_validate`.

    Returns
    -------
    InfTucker
        The best candidate, fitted to all the data. Its `selection_` has every candidate's
        `params` and `results`, and prints as a table.
    """
    checks.option("metric", metric, ("log_density", "rmse", "mae"))
    params = _combinations(grid)
    models = [_unfitted_copy(model).set_params(**options) for options in params]
    known, labels = _unlabelled(data, mask, value)
    box = _box(known, labels, hide, mode, block_shape)
    parts = folds.split(known, box, _fold_count(n_folds), generator(random_state))
    numbered = by_mode_number(features, labels)
    results = _compare(models, parts, numbered, hide, n_folds, level, verbose)
    scores = np.array([getattr(result, metric).value for result in results])
    if not np.isfinite(scores).any():
        raise ValueError(f"no candidate has a finite {metric}: choose by another metric")
    best_index = int(np.nanargmax(scores) if metric == "log_density" else np.nanargmin(scores))
    best = _unfitted_copy(models[best_index]).fit(data, mask=mask, features=features, value=value)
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


def _unfitted_copy(model: InfTucker) -> InfTucker:
    params = model.get_params()
    # A shared generator would give each fit other draws, and move the caller's.
    params["random_state"] = copy.deepcopy(params["random_state"])
    return type(model)(**params)


def _unlabelled(data: Any, mask: Any, value: Any) -> tuple[np.ndarray | Entries, Labels]:
    data, mask, labels = labelling.split(data, mask, value)
    observed = observe(data, mask, "data")
    known = observed.dense if observed.entries is None else observed.entries
    assert known is not None
    return known, labelling.named(labels, len(observed.shape), None)


def _box(
    known: np.ndarray | Entries,
    labels: Labels,
    hide: str,
    mode: int | str | None,
    block_shape: Sequence[int] | None,
) -> tuple[int, ...]:
    number = labels.mode_number(mode) if isinstance(mode, str) else mode
    return folds.box_shape(known.shape, hide, number, block_shape)


def _fold_count(n_folds: int) -> int:
    return checks.whole("n_folds", n_folds, least=2)


def _compare(
    models: list[InfTucker],
    parts: Iterable[folds.Fold],
    features: dict[int, Any],
    hide: str,
    n_folds: int,
    level: float,
    verbose: bool,
) -> list[CrossValidation]:
    if checks.positive("level", level) >= 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.9, not {level!r}")
    means = [{metric: GroupedMean() for metric in METRICS} for _ in models]
    n_cells = 0
    with tqdm(total=n_folds * len(models), unit="fit", leave=False, disable=not verbose) as bar:
        # Folds are the outer loop, so that a candidate with a bad option fails early.
        for fold in parts:
            groups = np.unique(fold.boxes, return_inverse=True)[1]
            n_cells += len(fold.values)
            for model, mean in zip(models, means):
                fitted = _unfitted_copy(model).fit(fold.training, features=features)
                for metric, terms in _terms(fitted, fold, level).items():
                    mean[metric].add(terms, fold.weights, groups)
                rows = _possible(fitted, fold.values)
                densities = fitted.log_density(fold.indices[rows], fold.values[rows])
                mean["log_density"].add(densities, fold.weights[rows], groups[rows])
                bar.update()
    return [
        CrossValidation(
            rmse=square_root(mean["rmse"].estimate()),
            mae=mean["mae"].estimate(),
            log_density=mean["log_density"].estimate(),
            coverage=mean["coverage"].estimate(),
            level=level,
            hide=hide,
            n_folds=n_folds,
            n_cells=n_cells,
        )
        for mean in means
    ]


def _terms(model: InfTucker, fold: folds.Fold, level: float) -> dict[str, np.ndarray]:
    """What each hidden cell adds to the errors and the coverage."""
    values = fold.values
    if model.get_params()["likelihood"] == "probit":
        values = np.maximum(values, 0)  # predictions are P(y = 1), also for labels of -1 and +1
    errors = np.asarray(model.predict(fold.indices)) - values
    lower, upper = model.predict_interval(fold.indices, level=level)
    return {
        "rmse": errors**2,
        "mae": np.abs(errors),
        "coverage": (lower <= values) & (values <= upper),
    }


def _possible(model: InfTucker, values: np.ndarray) -> np.ndarray:
    """Which `values` have a density: an ordinal model knows only the levels that it was shown."""
    if model.get_params()["likelihood"] != "ordinal":
        return np.ones(len(values), bool)
    possible = np.isin(values, model.classes_)
    if not possible.all():
        warnings.warn(
            f"the level {values[~possible][0]:g} occurs in only one fold, so the log density "
            "leaves it out: merge it with a neighbouring level to score it",
            stacklevel=4,
        )
    return possible
