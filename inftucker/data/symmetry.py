"""Data in which cell (i, j) and cell (j, i) of two modes are one cell."""

from collections.abc import Sequence

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.observations import Observations


def swapped(cells: np.ndarray, modes: Sequence[int]) -> np.ndarray:
    """Return (n, K) `cells` with their entities of the two `modes` exchanged."""
    cells = cells.copy()
    cells[:, list(modes)] = cells[:, list(modes[::-1])]
    return cells


def mirrored(data: Observations, modes: Sequence[int], may_differ: bool) -> Observations:
    """Return the data with each value in both cells of its pair.

    A pair given twice gets the mean if its values `may_differ`, and is otherwise refused. So is
    one that is censored in only one of its cells, as a limit and a value have no mean.
    """
    values, indices = data.cells
    if indices is None:
        other = np.swapaxes(values, *modes)
        is_unequal = np.abs(values - other) > 0
        _refuse(is_unequal & (not may_differ), None, "their values differ")
        filled = np.where(
            np.isnan(values), other, np.where(is_unequal, (values + other) / 2, values)
        )
        is_own = ~np.isnan(values)
        if data.censored is not None:
            is_unlike = data.censored != np.swapaxes(data.censored, *modes)
            _refuse(is_unlike & is_own & ~np.isnan(other), None, "they are not censored alike")
        extras = {n: np.where(is_own, a, np.swapaxes(a, *modes)) for n, a in data.extras.items()}
        return Observations(data.shape, filled, None, **extras)
    assert data.entries is not None
    both = np.vstack([indices, swapped(indices, modes)])
    cell_of, mirror_of = np.unique(both, axis=0, return_inverse=True)[1].reshape(2, -1)
    known = ~np.isnan(values)
    counts = np.bincount(cell_of, known, len(both))
    means = np.bincount(cell_of, np.nan_to_num(values), len(both)) / np.maximum(counts, 1)
    is_unequal = known & (counts[mirror_of] > 0) & (means[cell_of] != means[mirror_of])
    _refuse(is_unequal & (not may_differ), indices, "their values differ")
    if data.censored is not None:
        sides = np.bincount(cell_of, data.censored * known, len(both)) / np.maximum(counts, 1)
        is_unlike = sides[cell_of] != sides[mirror_of]
        _refuse(is_unlike & known & (counts[mirror_of] > 0), indices, "they are not censored alike")
    values = np.where(is_unequal, values + (means[mirror_of] - means[cell_of]) / 2, values)
    copied = (counts[mirror_of] == 0) & (cell_of != mirror_of)
    entries = Entries(
        np.vstack([indices, both[len(indices) :][copied]]),
        np.append(values, values[copied]),
        data.shape,
        unlisted=data.entries.unlisted,
        unlisted_weight=data.entries.unlisted_weight,
    )
    extras = {name: np.append(array, array[copied]) for name, array in data.extras.items()}
    return Observations(data.shape, None, entries, **extras)


def partners(data: Observations, places: np.ndarray, modes: Sequence[int]) -> np.ndarray:
    """Return where, among the values of mirrored `data`, the other cells of some pairs are."""
    cells = swapped(data.indices_of(places), modes)
    if data.entries is None:
        return np.ravel_multi_index(tuple(cells.T), data.shape)
    listed = data.entries.indices
    numbers = np.unique(np.vstack([cells, listed]), axis=0, return_inverse=True)[1].ravel()
    is_measured = ~np.isnan(data.entries.values)
    return np.flatnonzero(np.isin(numbers[len(cells) :], numbers[: len(cells)]) & is_measured)


def _refuse(bad: np.ndarray, indices: np.ndarray | None, conflict: str) -> None:
    if bad.any():
        raise ValueError(
            f"symmetric=True makes cell {checks.cell_name(bad, indices)} and its mirror image one "
            f"cell, but {conflict}: give each pair once, or leave out symmetric"
        )
