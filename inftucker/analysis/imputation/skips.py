"""Skip patterns: one answer settles another, as "no smoker" does the number of cigarettes."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

MIN_SHARE, MIN_ROWS = 0.05, 15  # of the value that is settled; of the rows that show it
MAX_PAIRS = 2e8  # of cells in one row, over all the rows
MIN_SURPRISE = 16.0  # minus the logarithm of the chance that so many rows have it anyway


class Skip(NamedTuple):
    """The gaps that the flagged `rows` have in a `column` hold this `value`."""

    rows: np.ndarray
    column: int
    value: float


def find(values: np.ndarray, are_categories: np.ndarray) -> list[Skip]:
    """Return where every known row of a class, or towards one end of a column, has one value.

    The rule reaches from the middle of the rows that show it outwards. A question that is not put
    to the young has few rows to show that, so `_beyond_all` allows some exceptions.
    """
    if values.size * values.shape[1] > MAX_PAIRS:
        return []
    causes, owners = [values, -values], [*range(values.shape[1])] * 2
    for j in np.flatnonzero(are_categories).tolist():
        own = values[:, j, None]
        causes.append(np.where(np.isnan(own), np.nan, own == np.unique(own[~np.isnan(own)])))
        owners += [j] * causes[-1].shape[1]
    found, signs = [], np.hstack(causes)
    for j, own in enumerate(values.T):
        levels, counts = np.unique(own[(known := ~np.isnan(own))], return_counts=True)
        shares = counts / max(counts.sum(), 1)
        is_common = (shares >= MIN_SHARE) & (counts >= MIN_ROWS) & (shares < 1) & ~known.all()
        for value, share in zip(levels[is_common], shares[is_common]):
            with_it, ends = signs[own == value], np.fmax.reduce(signs[known & (own != value)], 0)
            runs = np.count_nonzero(with_it > ends, axis=0) * (np.array(owners) != j)
            for i in np.flatnonzero((runs >= MIN_ROWS) & (-runs * np.log(share) > MIN_SURPRISE)):
                middle = np.median(with_it[with_it[:, i] > ends[i], i])
                found.append(Skip(~known & (signs[:, i] >= middle), j, float(value)))
            if value in levels[[0, -1]] and not are_categories[j]:
                rows = _beyond_all(signs[:, np.array(owners) != j], known, own == value)
                found += [Skip(rows, j, float(value))] * bool(rows.any())
    return found


def _beyond_all(signs: np.ndarray, known: np.ndarray, has_it: np.ndarray) -> np.ndarray:
    """The gaps that lie past every known row, where the last of those nearly all have the value."""
    seen, count = np.nan_to_num(signs[known], nan=-np.inf), min(2 * MIN_ROWS, known.sum())
    is_past = signs[~known] > seen.max(axis=0)
    columns = np.flatnonzero(np.count_nonzero(is_past, axis=0) >= MIN_ROWS)
    hits = has_it[known][np.argsort(-seen[:, columns], axis=0)[:count]].sum(axis=0)
    chance = bdtrc(hits - 1, count, has_it[known].mean())
    rows = np.zeros(len(known), bool)
    rows[~known] = is_past[
        :, columns[(hits >= 0.75 * count) & (chance < np.exp(-MIN_SURPRISE))]
    ].any(axis=1)
    return rows
