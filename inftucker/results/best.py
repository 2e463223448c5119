"""The cells with the highest predictions, for each of some queries."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from inftucker.candidates.links.posterior import LinkPosterior
from inftucker.data import checks
from inftucker.ensemble.fitted import Fitted
from inftucker.inference import progress
from inftucker.io.labels import matching
from inftucker.io.messages import unused
from inftucker.ops import _links

MAX_SEARCHED = 10**9  # cells, for one query
_BLOCK = 2**18
_SPARE = 5  # in a shortlist, as its scores are rounded otherwise


def top(
    fitted: Fitted, given: Any, n: int, listed: bool, labels_of: Callable[[int], pd.Index]
) -> pd.DataFrame:
    """Return each query's best `n` cells and their scores. `labels_of` gives a mode's labels."""
    if not fitted.noise.has_baselines or fitted.labels.has_classes:
        raise ValueError("classes with no order have no best cells: use predict_proba")
    n, (fixed, queries), shape = checks.whole("n", n), _queries(fitted, given), fitted.shape
    free = [k for k in range(len(shape)) if k not in fixed]
    size = math.prod(lengths := [shape[k] for k in free])
    if not free or size > MAX_SEARCHED:
        raise ValueError(
            f"top would search {size * bool(free):,} cells for a query, and takes 1 to "
            f"{MAX_SEARCHED:,}: fix {'more' if free else 'fewer'} of the modes"
        )
    known = np.zeros((0, len(shape)), int) if listed else _known(fitted)
    places, engine = np.arange(min(size, _BLOCK))[None], fitted.engine
    if isinstance(engine, LinkPosterior) and not listed and engine.is_end(free):
        places = engine.shortlist(queries, free[0], size := min(n + _SPARE, size), known)
    is_known, parts = pd.MultiIndex.from_arrays(known.T).unique().get_indexer, []
    places, step = np.broadcast_to(places, (len(queries), places.shape[1])), _BLOCK // size or 1
    for block in (slice(first, first + step) for first in range(0, len(queries), step)):
        count = len(queries[block])
        best, scores = np.zeros((count, 0, len(shape)), int), np.zeros((count, 0))
        for start in range(0, size, _BLOCK):
            own = np.unravel_index(start + places[block, : size - start], lengths)
            cells = np.repeat(queries[block, None], own[0].shape[1], axis=1)
            cells[..., free] = np.stack(own, axis=-1)
            flat = cells.reshape(-1, len(shape))
            means = fitted.predictive(flat, is_for_means=True).expectation()
            means = np.where(is_known(pd.MultiIndex.from_arrays(flat.T)) < 0, means, -np.inf)
            best, scores = np.hstack([best, cells]), np.hstack([scores, means.reshape(count, -1)])
            kept = _links.best_places(scores, min(n, scores.shape[1]), _links.n_threads())
            best, scores = (x[np.arange(count)[:, None], kept] for x in (best, scores))
            progress.tick()
        parts.append((best[scores > -np.inf], scores[scores > -np.inf]))
    cells, scores = map(np.concatenate, zip((queries[:0], np.zeros(0)), *parts))
    columns = {name: labels_of(k)[cells[:, k]] for k, name in enumerate(fitted.labels.mode_names)}
    return pd.DataFrame(columns | {unused("score", columns): scores})


def _known(fitted: Fitted) -> np.ndarray:
    indices, values = fitted.own_data("top").listed()
    return indices[~np.isnan(values)]


def _queries(fitted: Fitted, given: Any) -> tuple[list[int], np.ndarray]:
    """The fixed modes, and a cell with their entities for each query."""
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
    return modes, checks.cell_indices(cells, fitted.shape)
