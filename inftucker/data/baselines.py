"""The plain ways of filling gaps, which a model has to beat."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from inftucker.data.observations import Observations
from inftucker.ops import _inner


def predict(
    data: Observations,
    cells: np.ndarray,
    ordered: Sequence[int],
    coordinates: Mapping[int, np.ndarray],
    variables: int | None = None,
) -> dict[str, np.ndarray]:
    """Return each baseline's guesses at (n, K) `cells`. Modes without `coordinates` are even.

    Given the mode of the `variables`, no mean mixes their units.
    """
    if variables is not None:
        values, entities = data.cells[0], data.entities(variables)
        known = ~np.isnan(values)
        counts = np.maximum(data.totals(variables, known), 1)
        centres = data.totals(variables, np.where(known, values, 0) / counts[entities])
        values = values - centres[entities]
        units = data.totals(variables, np.where(known, np.abs(values), 0) / counts[entities])
        scaled = data.with_values(values / np.where(units > 0, units, 1)[entities])
        found, own = predict(scaled, cells, ordered, coordinates), cells[:, variables]
        return {name: centres[own] + units[own] * guesses for name, guesses in found.items()}
    guesses = {"slice means": _slice_means(data, cells)}
    if ordered and not data.zero_weight and math.prod(data.shape) < 2**62:
        lines = [_Lines(data, k, coordinates.get(k, np.arange(data.shape[k]))) for k in ordered]
        filled = guesses["slice means"]
        for line in sorted(lines, key=lambda line: -line.roughness):  # the smoothest goes on top
            filled = line.interpolate(cells, filled)
        guesses["interpolation"] = filled
    return guesses


def _slice_means(data: Observations, cells: np.ndarray) -> np.ndarray:
    """The mean of the cell's slice, of the mode whose slices' means explain the most."""
    values = data.cells[0]
    unit = max(np.nanmax(values, initial=0), -np.nanmin(values, initial=0)) or 1.0
    best, guesses = -np.inf, np.zeros(len(cells))
    for k, length in enumerate(data.shape):
        counts, sums, squares, _ = _inner.slice_sums(*data.cells, k, np.full(length, unit))
        if data.zero_weight:
            counts = counts + data.zero_weight * np.maximum(data.size / length - counts, 0)
        overall = sums.sum() / max(counts.sum(), 1)
        means = np.where(counts > 0, sums / np.maximum(counts, 1e-300), overall)
        spread = squares.sum() - means @ sums
        # Means of few cells explain much that does not carry over.
        merit = -spread / max(counts.sum() - 2 * np.count_nonzero(counts), 1e-9)
        if merit > best:
            best, guesses = merit, means[cells[:, k]] * unit
    return guesses


class _Lines:
    """The observed cells, sorted by their fibre along one mode and then by their place in it."""

    def __init__(self, data: Observations, mode: int, coordinates: np.ndarray) -> None:
        order = np.argsort(coordinates, kind="stable")
        self._mode, self._shape, self._ranks = mode, data.shape, np.argsort(order)
        self._places = np.asarray(coordinates, float)[order]
        values, indices = data.cells
        if indices is None:
            values = np.moveaxis(values, mode, -1)[..., order].ravel()
            self._keys = np.flatnonzero(~np.isnan(values))
            self._values = values[self._keys]
        else:
            known = ~np.isnan(values)
            self._keys, which = np.unique(self._key(indices[known]), return_inverse=True)
            self._values = np.bincount(which, values[known]) / np.bincount(which)
        within = np.diff(self._keys // len(order)) == 0
        self.roughness = np.abs(np.diff(self._values))[within].mean() if within.any() else np.inf

    def _key(self, cells: np.ndarray) -> np.ndarray:
        k, shape = self._mode, self._shape
        columns = *np.delete(cells, k, axis=1).T, self._ranks[cells[:, k]]
        return np.ravel_multi_index(columns, (*shape[:k], *shape[k + 1 :], shape[k]))

    def interpolate(self, cells: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """Linear between a cell's neighbours in its fibre, and level beyond the last."""
        keys, length = self._key(cells), len(self._places)
        after = np.searchsorted(self._keys, keys)
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(self._keys) - 1)
        has_before, has_after = (self._keys[i] // length == keys // length for i in (before, after))
        before, after = np.where(has_before, before, after), np.where(has_after, after, before)
        start, end, at = (
            self._places[k % length] for k in (self._keys[before], self._keys[after], keys)
        )
        share = np.divide(at - start, end - start, out=np.zeros(len(keys)), where=end > start)
        guesses = (1 - share) * self._values[before] + share * self._values[after]
        return np.where(has_before | has_after, guesses, otherwise)
