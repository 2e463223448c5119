"""Which data are links, and which of their cells a fit hides."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from inftucker.candidates.base import Task
from inftucker.candidates.links.graph import Graph, Layout, ones_of
from inftucker.candidates.links.posterior import MAX_GAPS
from inftucker.data.observations import Observations
from inftucker.data.symmetry import swapped

MIN_FACTS, MIN_FACTS_OF_ARRAY, MAX_ONES_OF_ARRAY = 100, 300, 0.2
MAX_GROUPS = 2**25  # entities times relations
MIN_SHARE, MAX_SHARE, ENOUGH_HIDDEN, MAX_HIDDEN = 0.06, 0.15, 600, 4000  # of the facts
MIN_GAPS = 0.02  # the share of an array's cells, from which it is they that are asked about
_EMPTY, _MIN_FIBRE, _MAX_IN_EMPTY_FIBRES = 0.8, 10, 0.1


def are_links(task: Task) -> bool:
    """Whether the data are binary, with many facts among more zeros, and any gaps scattered."""
    data = task.data
    if not task.noise.is_binary or task.source is not None or len(data.shape) < 2:
        return False
    layout, count = Layout.of(data.shape, task.findings.shared), len(ones_of(data))
    if data.zero_weight:
        is_sparse = MIN_FACTS <= count <= data.size / 2
    else:
        is_sparse = MIN_FACTS_OF_ARRAY <= count <= MAX_ONES_OF_ARRAY * data.n_listed
        is_sparse &= data.entries is None and not task.axes
    is_small = layout.n_entities * layout.n_relations <= MAX_GROUPS
    return is_sparse and is_small and _are_scattered(_gaps(data), layout)


def _gaps(data: Observations) -> np.ndarray:
    return data.indices_of(np.flatnonzero(np.isnan(data.cells[0])))


def _are_scattered(gaps: np.ndarray, layout: Layout) -> bool:
    """A graph would take an unknown slice or fibre for one that has no links."""
    shape, size = layout.shape, np.prod(layout.shape, dtype=float)
    if layout.are_shared:
        gaps = gaps[gaps[:, layout.ends[0]] != gaps[:, layout.ends[1]]]
    for k, length in enumerate(shape):
        in_fibre = pd.DataFrame(np.delete(gaps, k, axis=1)).value_counts(sort=False).to_numpy()
        in_empty = in_fibre[in_fibre > max(_EMPTY * length, _MIN_FIBRE)].sum()
        if in_empty > _MAX_IN_EMPTY_FIBRES * len(gaps):
            return False
        if np.bincount(gaps[:, k]).max(initial=0) > _EMPTY * size / length:
            return False
    return len(gaps) <= MAX_GAPS * size


class Holdout(NamedTuple):
    """The graph of all the facts, that of those that are `kept`, and the `hidden` ones.

    A missing link looks like a zero, and so a hidden fact is made one in the `data`. But where the
    data have gaps to fill, it becomes a gap, and so does an equal share of the `zeros`.
    """

    whole: Graph
    kept: Graph
    hidden: np.ndarray
    zeros: Graph | None
    no_rivals: Graph  # the facts, and the cells that are unknown
    data: Observations

    @classmethod
    def of(cls, task: Task, rng: np.random.Generator) -> "Holdout":
        data, findings, share = task.data, task.findings, task.options.validation
        layout, values = Layout.of(data.shape, findings.shared), data.cells[0]
        places = np.flatnonzero(values > 0)
        facts, gaps = layout.triples(data.indices_of(places)), layout.triples(_gaps(data))
        whole = Graph.of(layout, facts)
        if isinstance(share, str):
            share = float(np.clip(ENOUGH_HIDDEN / len(whole.facts), MIN_SHARE, MAX_SHARE))
            share = min(share, MAX_HIDDEN / len(whole.facts))

        def some(triples: np.ndarray) -> Graph:
            chosen = triples[rng.permutation(len(triples))[: max(round(share * len(triples)), 2)]]
            if findings.symmetric:
                chosen = chosen[: max(len(chosen) // 2, 2)]
                chosen = np.vstack([chosen, swapped(chosen, (0, 2))])
            return Graph.of(layout, chosen)

        hidden, zeros, values = some(whole.facts), None, values.copy()
        if data.entries is None and len(gaps) >= MIN_GAPS * data.size:
            zeros = some(layout.triples(np.argwhere(values <= 0)))
            values[tuple(layout.cells(zeros.facts).T)] = np.nan
        values.flat[places[hidden.has(facts)]] = 0 if zeros is None else np.nan
        kept = Graph(layout, whole.facts[~hidden.has(whole.facts)])
        no_rivals = Graph.of(layout, np.vstack([whole.facts, gaps]))
        return cls(
            whole, kept, rng.permutation(hidden.facts), zeros, no_rivals, data.with_values(values)
        )
