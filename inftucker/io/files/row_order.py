"""Where the rows stand that a table did not have: in their place in time."""

from collections.abc import Sequence

import numpy as np

from inftucker.data.tensor_data import TensorData
from inftucker.io.tables import dates, names, numerals


def time_ranks(tensor: TensorData, k: int) -> np.ndarray | None:
    """Return each entity's place in time, in the direction of the file; None for another mode."""
    labels = tensor.labels[k]
    if isinstance(labels, range):
        return None
    times = dates.spelled_times(labels)
    if times is None and (
        names.suggests_axis(tensor.modes[k]) or names.suggests_time(tensor.modes[k])
    ):
        times = numerals.spelled_numbers(labels)
    if times is None:
        return None
    return np.argsort(
        np.argsort(times * (1 if np.sign(np.diff(times)).sum() >= 0 else -1), kind="stable")
    )


def placed(tensor: TensorData, positions: Sequence[np.ndarray], n_given: int) -> np.ndarray:
    """Return the order of a wide table's rows, of which the first `n_given` are the file's own.

    Those keep their order. `positions` has each row's entity of each mode.
    """
    rows = np.arange(len(positions[0]))
    ranks = [time_ranks(tensor, k) for k in range(len(positions))] if n_given < len(rows) else []
    if all(own is None for own in ranks):
        return rows
    times = next(at[:n_given] for own, at in zip(ranks, positions) if own is not None)
    # Other entities go in the order that they have at the time with the most rows.
    fullest = np.append(np.flatnonzero(times == np.bincount(times).argmax()), rows)
    places = [
        (np.unique(at[fullest], return_index=True)[1].argsort().argsort() if own is None else own)[
            at
        ]
        for own, at in zip(ranks, positions)
    ]
    slowest_first = np.argsort(
        [np.count_nonzero(np.diff(at[:n_given])) for at in places], kind="stable"
    )
    keys = np.ravel_multi_index(
        [places[k] for k in slowest_first], [tensor.data.shape[k] for k in slowest_first]
    )
    by_key = np.argsort(keys[:n_given], kind="stable")
    n_before = np.searchsorted(keys[by_key], keys[n_given:])
    after = np.where(n_before > 0, by_key[n_before - 1] + 0.25, by_key[0] - 0.25)
    return np.lexsort((keys, np.append(rows[:n_given], after)))


def of_grid(tensor: TensorData) -> np.ndarray | None:
    """Return the cells in the order of time; or None if that is the order of the entities."""
    order = None
    for k in range(len(tensor.modes)):
        if (ranks := time_ranks(tensor, k)) is not None and (np.diff(ranks) < 0).any():
            if order is None:
                order = np.arange(np.prod(tensor.data.shape)).reshape(tensor.data.shape)
            order = order.take(np.argsort(ranks), k)
    return None if order is None else order.ravel()
