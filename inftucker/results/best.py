"""The cells with the highest predictions, for each of some queries."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from inftucker.data import checks
from inftucker.ensemble.fitted import Fitted
from inftucker.io.labels import matching
from inftucker.io.messages import unused

MAX_SEARCHED = 10**9  # cells, over all the queries
_BLOCK = 2**18


def top(
    fitted: Fitted, given: Any, n: int, listed: bool, labels_of: Callable[[int], pd.Index]
) -> pd.DataFrame:
    """Return each query's best `n` cells and their scores. `labels_of` gives a mode's labels."""
    if not fitted.noise.has_baselines or fitted.labels.has_classes:
        raise ValueError("classes with no order have no best cells: use predict_proba")
    n, (fixed, queries), shape = checks.whole("n", n), _queries(fitted, given), fitted.shape
    free = [k for k in range(len(shape)) if k not in fixed]
    size = math.prod(lengths := [shape[k] for k in free])
    if not free or size * len(queries) > MAX_SEARCHED:
        raise ValueError(
            f"top would search {size * len(queries) * bool(free):,} cells, and takes 1 to "
            f"{MAX_SEARCHED:,}: fix {'more' if free else 'fewer'} of the modes"
        )
    known = pd.MultiIndex.from_arrays(_known(fitted).T) if not listed else None
    cells, scores, owners = np.zeros((0, len(shape)), int), np.zeros(0), np.zeros(0, int)
    done = []
    for start in range(0, size * len(queries), _BLOCK):
        whose, places = np.divmod(np.arange(start, min(start + _BLOCK, size * len(queries))), size)
        block = np.empty((len(whose), len(shape)), int)
        block[:, fixed], block[:, free] = (
            queries[whose],
            np.transpose(np.unravel_index(places, lengths)),
        )
        if known is not None:
            is_new = known.get_indexer(pd.MultiIndex.from_arrays(block.T)) < 0
            block, whose = block[is_new], whose[is_new]
        if len(block):
            means = fitted.predictive(block, is_for_means=True).expectation()
            cells, scores, owners = (
                np.vstack([cells, block]),
                np.append(scores, means),
                np.append(owners, whose),
            )
            order = np.lexsort([-scores, owners])
            order = order[np.arange(len(order)) - np.searchsorted(owners[order], owners[order]) < n]
            is_open = owners[order] == whose[-1]  # the last query may go on in the next block
            done.append((cells[order[~is_open]], scores[order[~is_open]]))
            cells, scores, owners = (own[order[is_open]] for own in (cells, scores, owners))
    cells, scores = map(np.concatenate, zip(*done, (cells, scores)))
    columns = {name: labels_of(k)[cells[:, k]] for k, name in enumerate(fitted.labels.mode_names)}
    return pd.DataFrame(columns | {unused("score", columns): scores})


def _known(fitted: Fitted) -> np.ndarray:
    indices, values = fitted.own_data("top").listed()
    return np.unique(indices[~np.isnan(values)], axis=0)


def _queries(fitted: Fitted, given: Any) -> tuple[list[int], np.ndarray]:
    """The fixed modes, and a row of their entities for each query."""
    if not isinstance(given, Mapping):
        raise ValueError(
            f"top needs a dict from modes to entities, such as {{0: 3}}, not {given!r}"
        )
    modes = [fitted.labels.mode_number(mode, "top: the mode") for mode in given]
    if len(set(modes)) < len(modes):
        raise ValueError("top names one mode twice")
    lists = [own if pd.api.types.is_list_like(own) else [own] for own in given.values()]
    each = [matching.positions(fitted.labels, k, list(own)) for k, own in zip(modes, lists)]
    if len({len(own) for own in each} - {1}) > 1:
        raise ValueError("the lists go in step, as queries, so they must be equally long")
    cells = np.zeros(
        (np.broadcast_shapes((1,), *(own.shape for own in each))[0], len(fitted.shape))
    )
    for k, own in zip(modes, each):
        cells[:, k] = own
    return modes, checks.cell_indices(cells, fitted.shape)[:, modes]
