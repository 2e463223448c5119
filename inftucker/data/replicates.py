"""Cells that were measured several times."""

import numpy as np

from inftucker.data.entries import Entries
from inftucker.data.observations import Observations, distinct_cells


def merged(data: Observations) -> tuple[Observations, float]:
    """Return one value per cell, and the variance between a cell's repeats beyond known errors.

    Repeats share most of their noise: the sample, the day, what the model cannot explain. Only
    the noise between them averages out, so that part becomes each mean's known variance. A cell
    with a measured value drops its censored ones; one without keeps the first.
    """
    if data.entries is None or not data.repeated_cell():
        return data, 0.0
    indices, values = data.listed()
    first, cell_of = distinct_cells(indices)
    cells, known = indices.take(first, axis=0), ~np.isnan(values)
    exact = known if data.censored is None else known & (data.censored == 0)
    errors = np.zeros(len(values)) if data.variances is None else data.variances

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(cell_of, np.where(exact, terms, 0), len(cells))

    counts = total(np.ones(len(values)))
    shares = 1 - 1 / np.maximum(counts, 1)[cell_of]
    scatter = total((values - (total(values) / np.maximum(counts, 1))[cell_of]) ** 2).sum()
    between = max(scatter - total(shares * errors).sum(), 0) / max(total(shares).sum(), 1)
    own = errors + between
    weights = 1 / (own / own.max() + 1e-12) if own.any() else np.ones(len(values))
    mass = np.where(counts > 0, total(weights), 1)
    first[cell_of[known][::-1]] = np.flatnonzero(known)[::-1]
    means = np.where(counts > 0, total(weights * values) / mass, values[first])
    variances = np.where(counts > 0, total(weights**2 * own) / mass**2, own[first])
    censored = None if data.censored is None else np.where(counts > 0, 0, data.censored[first])
    given = data.entries
    entries = Entries(
        cells, means, data.shape, unlisted=given.unlisted, unlisted_weight=given.unlisted_weight
    )
    return Observations(data.shape, None, entries, variances, censored), between
