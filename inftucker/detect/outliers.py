"""Single values so far from all others that they would decide the units, such as typing errors."""

import numpy as np

from inftucker.data.observations import Observations

MIN_VALUES = 30
MAX_OUTLIER_SHARE = 0.005
MIN_DISTANCE = 10.0  # from the other values, in their ranges
MIN_LOG_DISTANCE = 1.0  # the same for logarithms, so that a long tail is not cut off


def wild_places(data: Observations, mode: int | None) -> np.ndarray:
    """Return their flat positions among the values. Each entity of `mode` is judged by itself."""
    values = data.cells[0].ravel()
    places = np.flatnonzero(~np.isnan(values))
    groups = [places]
    if mode is not None:
        entities = np.broadcast_to(data.entities(mode), data.cells[0].shape).ravel()[places]
        ends = np.cumsum(np.bincount(entities))[:-1]
        groups = np.split(places[np.argsort(entities, kind="stable")], ends)
    found = [own[_are_wild(values[own])] for own in groups if len(own) >= MIN_VALUES]
    wild = np.concatenate([places[:0], *found])
    if len(wild) and mode is None:
        # Values that make up much of a slice are that slice's unit, and no mistake.
        cells, known = data.indices_of(wild), ~np.isnan(data.cells[0])
        shares = [
            np.bincount(column)[column] / data.totals(k, known)[column]
            for k, column in enumerate(cells.T)
        ]
        wild = wild[np.max(shares, axis=0) <= 0.5]
    return wild


def _are_wild(values: np.ndarray) -> np.ndarray:
    values = values / (max(values.max(), -values.min()) or 1)
    most = max(int(MAX_OUTLIER_SHARE * len(values)), 1)
    low, high = np.partition(values, [most, -1 - most])[[most, -1 - most]]
    reach = MIN_DISTANCE * (high - low)
    wild = (values < low - reach) | (values > high + reach)
    if not reach or not wild.any():
        return np.zeros(len(values), bool)
    rest = values[~wild]
    low, high = rest.min(), rest.max()
    reach = MIN_DISTANCE * (high - low)
    top = high + reach
    if low >= 0:
        least = np.quantile(rest[rest > 0], 0.05)
        with np.errstate(over="ignore"):
            top = max(top, high * (high / least) ** MIN_LOG_DISTANCE)
    return (values < low - reach) | (values > top)
