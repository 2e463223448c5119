"""The peers of the real tasks. They are told the ordered mode, and get scaled variables."""

import math
import warnings
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from support import datasets, peers
from support.boosting import boosted_trees
from support.cache import Cache
from support.tasks import Case

TRUNCATIONS = (0.05, 0.3)
_TNN_ROUNDS = 100
_MOST_COLUMNS = 150  # IterativeImputer regresses each on all the others, ten times
THRESHOLDS = (0.3, 0.1, 0.03, 0.01, 0.003)  # of SoftImpute, as shares of the largest singular value
_SOFT_ROUNDS = 60  # for each threshold on the way down
_MOST_FOREST_CELLS = 200_000
_MOST_SMURFF_CELLS = 100_000


def interpolation(cells: np.ndarray, mode: int) -> np.ndarray:
    """Linear along `mode`, and level beyond a fibre's ends. An empty fibre gets the mean, 0."""
    filled, steps = cells.copy(), np.arange(cells.shape[mode])
    fibres = np.moveaxis(filled, mode, -1)
    for at in np.ndindex(fibres.shape[:-1]):
        known = ~np.isnan(fibres[at])
        fibres[at] = np.interp(steps, steps[known], fibres[at][known]) if known.any() else 0
    return filled


def lrtc_tnn(cells: np.ndarray, truncation: float) -> np.ndarray:
    """Low-rank completion by the truncated nuclear norm (Chen, Yang and Sun 2020), by ADMM.

    Each unfolding's leading singular values, a share `truncation` of its rows, go unpenalised.
    """
    gaps, order = np.isnan(cells), cells.ndim
    filled, duals, penalty = np.nan_to_num(cells), np.zeros((order, *cells.shape)), 0.01
    for _ in range(_TNN_ROUNDS):
        penalty *= 1.05
        parts = np.array(
            [
                _shrunk(filled - duals[k] / penalty, k, 1 / (order * penalty), truncation)
                for k in range(order)
            ]
        )
        filled[gaps] = (parts + duals / penalty).mean(axis=0)[gaps]
        duals += penalty * (parts - filled)
    return filled


def _shrunk(cells: np.ndarray, mode: int, threshold: float, truncation: float) -> np.ndarray:
    moved = np.moveaxis(cells, mode, 0)
    matrix = moved.reshape(len(moved), -1)
    is_wide = matrix.shape[0] <= matrix.shape[1]
    wide = matrix if is_wide else matrix.T
    squares, vectors = np.linalg.eigh(wide @ wide.T)
    gains = 1 - threshold / np.sqrt(np.maximum(squares, threshold**2))
    spared = slice(max(len(gains) - math.ceil(truncation * len(matrix)), 0), None)
    gains[spared] = gains[spared] > 0
    wide = (vectors * gains) @ vectors.T @ wide
    return np.moveaxis((wide if is_wide else wide.T).reshape(moved.shape), 0, mode)


def soft_impute(cells: np.ndarray, threshold: float) -> np.ndarray:
    """Mazumder, Hastie and Tibshirani (2010), with a row per entity of the longest mode."""
    gaps, filled, mode = np.isnan(cells), np.nan_to_num(cells), int(np.argmax(cells.shape))
    matrix = np.moveaxis(filled, mode, 0).reshape(cells.shape[mode], -1)
    largest = np.linalg.norm(matrix, 2)
    for share in (share for share in THRESHOLDS if share >= threshold):
        for _ in range(_SOFT_ROUNDS):
            filled[gaps] = _shrunk(filled, mode, share * largest, 0)[gaps]
    return filled


def miss_forest(cells: np.ndarray) -> np.ndarray:
    """Stekhoven and Bühlmann (2012): chained random forests."""
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(100, max_features="sqrt", n_jobs=-1, random_state=0)
    return iterative_imputer(cells, estimator=forest, max_iter=5)


def iterative_imputer(cells: np.ndarray, **settings: object) -> np.ndarray:
    """scikit-learn's chained regressions, with a row per entity of the longest mode."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    mode = int(np.argmax(cells.shape))
    moved = np.moveaxis(cells, mode, 0)
    imputer = IterativeImputer(keep_empty_features=True, random_state=0, **settings)
    with warnings.catch_warnings(action="ignore"):
        rows = imputer.fit_transform(moved.reshape(len(moved), -1))
    return np.moveaxis(rows.reshape(moved.shape), 0, mode)


def bayesian_cp(cells: np.ndarray, rank: int) -> np.ndarray:
    gaps, filled = np.isnan(cells), cells.copy()
    split = datasets.Split("", "", cells, np.argwhere(gaps), np.zeros(gaps.sum()))
    filled[gaps] = peers.bayesian_cp(split, rank)
    return filled


def _suited(case: Case, packages: Collection[str]) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    found: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        f"LRTC-TNN {share}": partial(lrtc_tnn, truncation=share) for share in TRUNCATIONS
    }
    found |= {f"SoftImpute {share}": partial(soft_impute, threshold=share) for share in THRESHOLDS}
    if "lightgbm" in packages:
        found["LightGBM"] = boosted_trees
    if case.ordered is not None:
        found["interpolation"] = partial(interpolation, mode=case.ordered)
    rows = max(case.tensor.shape)
    if "sklearn" in packages and case.tensor.size / rows <= min(_MOST_COLUMNS, rows / 5):
        found["IterativeImputer"] = iterative_imputer
        if case.tensor.size <= _MOST_FOREST_CELLS:
            found["MissForest"] = miss_forest
    is_scattered = case.task.gaps.startswith("cells")
    if "smurff" in packages and is_scattered and case.tensor.size <= _MOST_SMURFF_CELLS:
        found |= {f"SMURFF {r}": partial(bayesian_cp, rank=r) for r in peers.SMURFF.ranks}
    return found


def errors(case: Case, packages: Collection[str], kept: Cache) -> dict[str, float]:
    """The error of each peer that suits the case."""
    train, axes = case.train, case.like_axes
    centre, unit = np.nanmean(train, axes, keepdims=True), np.nanstd(train, axes, keepdims=True)

    def scored(fill: Callable[[np.ndarray], np.ndarray]) -> dict[str, float]:
        return {"error": case.error((centre + unit * fill((train - centre) / unit))[case.is_test])}

    return {
        name: kept.get(f"{case.key}, {name}", partial(scored, fill))["error"]
        for name, fill in _suited(case, packages).items()
    }
