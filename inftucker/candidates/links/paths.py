"""How often a chain of relations implies this one. It finds symmetry, inverses and transitivity."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse

from inftucker.candidates.links.graph import HEAD, TAIL, Graph
from inftucker.candidates.links.scorer import Scorer
from inftucker.ops import _links

MAX_LENGTH = 4
MAX_WALKS, MAX_LONG_WALKS = 1e9, 3000  # in all; and of over two edges, from the usual entity
MAX_RULES = 2**26  # relations times chains
_PRIOR_PATHS = 3.0  # of a usual weight, that say that a chain implies nothing


class Paths(Scorer):
    """A rule's trust is the share of its chain's paths that run beside a fact of its relation.

    A path counts less for each edge whose two ends have many of its kind. The features, of a
    triple's paths, are the highest trust, the sums of the trusts, and the paths' weight.
    """

    name = "paths"
    usual_weights = 1.0, 1.0, 0, 0, 0, 0

    @classmethod
    def fit(cls, graph: Graph) -> Self | None:
        """Use the longest paths that are not too many. Return None if there can be none."""
        walks, count = _walks(graph, MAX_LENGTH).sum(axis=1), graph.layout.n_relations
        lengths = [
            n
            for n in range(1, MAX_LENGTH + 1)
            if walks[n] <= (min(MAX_WALKS, MAX_LONG_WALKS * walks[0]) if n > 2 else MAX_WALKS)
            if count * (2 * count + 1) ** n <= MAX_RULES
            if graph.layout.are_shared or (n % 2 and n * count > 1)  # or none joins the two ends
        ]
        return cls._of_length(graph, np.array(lengths[-1])) if lengths else None

    def refitted(self, graph: Graph, rng: np.random.Generator) -> Self:
        return self._of_length(graph, self.learned["length"])

    @classmethod
    def _of_length(cls, graph: Graph, length: np.ndarray) -> Self:
        paths = cls(graph, {"length": length})._paths
        hits, totals = paths.hits(graph.facts, _links.n_threads()), paths.totals(_links.n_threads())
        rules, usual = np.flatnonzero(hits), np.mean(_edge_weights(graph))
        chains, base = rules % paths.n_chains, 2 * graph.layout.n_relations + 1
        steps = np.searchsorted(base ** np.arange(int(length)), chains, "right")
        trust = hits.ravel()[rules] / (totals[chains] + _PRIOR_PATHS * usual**steps)
        return cls(graph, {"length": length, "rules": rules, "trust": trust.astype(np.float32)})

    @cached_property
    def _walks(self) -> np.ndarray:
        """How many of them each entity starts, that lack a last edge."""
        return _walks(self.graph, int(self.learned["length"]) - 1).sum(axis=0)

    @cached_property
    def _paths(self) -> _links.Paths:
        graph, count = self.graph, self.graph.layout.n_relations
        starts, (groups, ends) = np.append(0, np.cumsum(graph.degrees)), graph.edges
        edges = ends, (groups % (2 * count)).astype(np.int32), _edge_weights(graph)
        return _links.Paths(
            starts, *edges, count, int(self.learned["length"]), int(self._walks.max())
        )

    @cached_property
    def _table(self) -> np.ndarray:
        table = np.zeros((self.graph.layout.n_relations, self._paths.n_chains), np.float32)
        table.flat[self.learned["rules"]] = self.learned["trust"]
        return table

    def features(self, triples: np.ndarray) -> np.ndarray:
        def cost(slot: int) -> float:
            is_start = np.bincount(triples[:, slot], minlength=len(self._walks)) > 0
            return self._walks @ is_start + self.graph.degrees[triples[:, TAIL - slot]].sum()

        start = min(HEAD, TAIL, key=cost)
        order = np.argsort(triples[:, start], kind="stable")
        cells = np.ascontiguousarray(triples[order, :: -1 if start == TAIL else 1])
        found = np.empty((len(order), _links.N_PATH_FEATURES), np.float32)
        found[order] = self._paths.features(cells, self._table, start == TAIL, _links.n_threads())
        return found

    def add_rows(
        self, out: np.ndarray, triples: np.ndarray, slot: int, weights: np.ndarray
    ) -> None:
        cells = triples[:, :: -1 if slot == HEAD else 1].copy()
        cells[:, 2], weights = self.graph.layout.span(slot).start, np.ascontiguousarray(weights)
        self._paths.add_rows(out, cells, self._table, weights, slot == HEAD, _links.n_threads())


def _edge_weights(graph: Graph) -> np.ndarray:
    (groups, ends), n_kinds = graph.edges, graph.sizes.shape[1]
    counts = graph.sizes.ravel()[groups] * graph.sizes[ends, (groups % n_kinds) ^ 1].astype(float)
    return (counts**-0.5).astype(np.float32)


def _walks(graph: Graph, longest: int) -> np.ndarray:
    """For each length from 0, how many walks each entity starts."""
    (groups, ends), (count, n_kinds) = graph.edges, graph.sizes.shape
    links = scipy.sparse.csr_array((np.ones(len(ends)), (groups // n_kinds, ends)), (count, count))
    found = [np.ones(count)]
    for _ in range(longest):
        found.append(links @ found[-1])
    return np.array(found)
