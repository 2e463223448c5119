"""The data with their gaps filled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from inftucker.analysis.imputation import layout
from inftucker.data import replicates
from inftucker.ensemble.fitted import Fitted, require_grid
from inftucker.io.labels import own_table
from inftucker.io.tables.origin import Origin
from inftucker.likelihoods import RealNoise
from inftucker.likelihoods.predictive import ScaledPredictive


def filled(fitted: Fitted, keeps_signs: bool = False) -> np.ndarray:
    """Return the whole grid: the measured values, and what is expected of the rest.

    Binary data are 0 and 1, unless they came as -1 and 1 and this `keeps_signs`.
    """
    require_grid(fitted.shape, "use predict(indices) for the cells you need")
    data = fitted.own_data("impute")
    if data.censored is None:
        known = fitted.measured("impute")
    else:
        data = replicates.merged(data)[0].densified()
        assert data.censored is not None
        known, cut = data.cells[0].copy(), data.censored != 0
        beyond = fitted.predictive(np.argwhere(cut))
        assert isinstance(beyond, ScaledPredictive)
        known[cut] = beyond.expectation_beyond(known[cut], data.censored[cut].astype(int))
    (fills,) = fitted.read(None, lambda own: [own.likeliest()], is_for_means=True)
    if isinstance(fitted.noise, RealNoise) and not data.extras:
        fills = layout.Rules(fitted, known).imposed(np.where(np.isnan(known), fills, known))
    grid = np.where(np.isnan(known), fitted.labels.with_whole_counts(fills), known)
    return with_signs(fitted, grid) if keeps_signs else grid


def with_signs(fitted: Fitted, grid: np.ndarray) -> np.ndarray:
    """Return a `grid` of binary data between -1 and 1, if that is how they came."""
    is_signed = fitted.noise.is_binary and (fitted.own_data("impute").cells[0] == -1).any()
    return 2 * grid - 1 if is_signed else grid


def as_imputations(
    fitted: Fitted, grids: Sequence[np.ndarray], rng: np.random.Generator
) -> list[Any]:
    """Return drawn `grids` in the form that the data came in."""
    labels = fitted.labels
    if labels.origin is None or labels.container != "table":
        return [labels.wrap(labels.named(grid, None)) for grid in grids]
    origin = for_imputations(fitted)
    return [origin.as_given(drawn_table(fitted, origin, grid, rng)) for grid in grids]


def for_imputations(fitted: Fitted) -> Origin:
    """Return the table to draw the gaps of. Only a long one gains rows."""
    origin = fitted.labels.origin
    assert origin is not None
    return origin if fitted.labels.layout.is_wide else own_table.whole(fitted.labels, fitted.shape)


def drawn_table(
    fitted: Fitted, origin: Origin, grid: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the table with a drawn `grid` in its gaps.

    A gap in a cell that other rows have measured gets one of their values, and not their mean.
    """
    fills, data = origin.of_cells(with_signs(fitted, grid)), fitted.own_data("imputations")
    if data.entries is not None and data.repeated_cell():
        indices, values = data.listed()
        is_exact = ~np.isnan(values) & (True if data.censored is None else data.censored == 0)
        donors = pd.Series(values, np.ravel_multi_index(tuple(indices.T), data.shape))[is_exact]
        donors = donors.sort_index()
        cells = origin.of_cells(np.arange(data.size).reshape(data.shape), -1)
        first, last = (
            np.searchsorted(donors.index.to_numpy(), cells, own) for own in ("left", "right")
        )
        has_some = origin.gaps & (last > first + 1)
        fills[has_some] = donors.to_numpy()[rng.integers(first[has_some], last[has_some])]
    return origin.with_fills(fills, own_table.variables(fitted.labels))
