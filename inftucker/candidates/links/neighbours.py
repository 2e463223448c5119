"""Each entity regressed on the others, from one inverse of their Gram matrix (Steck 2019)."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse

from inftucker.candidates.links.graph import HEAD, RELATION, TAIL, Graph, with_each
from inftucker.candidates.links.scorer import Scorer
from inftucker.ops import _links

MAX_ENTITIES = 4000  # those with the most links
MIN_SHARE = 0.4  # of the edges, that lead to those
RIDGE = 6.0  # times the root of an entity's usual number of edges


class Neighbours(Scorer):
    """The cases of the regression are the groups of edges, such as all that one user bought.

    A triple's tail is predicted from the head's other tails, and its head from the tail's heads.
    Each prediction is a feature, and so is its logarithm.
    """

    name = "neighbours"
    usual_weights = 0, 0.5, 0, 0.5

    @classmethod
    def fit(cls, graph: Graph) -> Self | None:
        """Return None if the links are spread over too many entities."""
        entities = np.sort(np.argsort(-graph.degrees, kind="stable")[:MAX_ENTITIES])
        is_enough = graph.degrees[entities].sum() >= MIN_SHARE * graph.degrees.sum()
        return cls._among(graph, entities) if is_enough else None

    def refitted(self, graph: Graph, rng: np.random.Generator) -> Self:
        return self._among(graph, self.learned["entities"])

    @classmethod
    def _among(cls, graph: Graph, entities: np.ndarray) -> Self:
        table = cls(graph, {"entities": entities})._table
        gram = (table.T @ table).toarray()
        gram.flat[:: len(gram) + 1] += RIDGE * np.sqrt(gram.diagonal().mean())
        inverse = scipy.linalg.inv(gram, overwrite_a=True, check_finite=False)
        slopes = np.ascontiguousarray(inverse / -inverse.diagonal()[:, None], np.float16)
        np.fill_diagonal(slopes, 0)
        return cls(graph, {"entities": entities, "slopes": slopes})

    @cached_property
    def _places(self) -> np.ndarray:
        """Of each entity among those that are regressed, or -1."""
        places, entities = np.full(len(self.graph.degrees), -1, np.int32), self.learned["entities"]
        places[entities] = np.arange(len(entities))
        return places

    @cached_property
    def _table(self) -> scipy.sparse.csr_array:
        """A row for each group of edges, with a 1 for each entity that it leads to."""
        groups, ends = self.graph.edges[0], self._places[self.graph.edges[1]]
        cells, shape = (groups[ends >= 0], ends[ends >= 0]), self.graph.sizes.size
        ones = np.ones(len(cells[0]), np.float32)
        return scipy.sparse.csr_array((ones, cells), (shape, len(self.learned["entities"])))

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.ascontiguousarray(self.learned["slopes"], np.float32)

    @cached_property
    def _turned(self) -> np.ndarray:
        return np.ascontiguousarray(self._slopes.T)

    def features(self, triples: np.ndarray) -> np.ndarray:
        columns, members = [], self._table.indices.astype(np.int32, copy=False)
        for slot in (TAIL, HEAD):
            rows = self._places[triples[:, slot]]
            groups = self.graph.groups(triples, TAIL - slot)
            spans = self._table.indptr[np.column_stack([groups, groups + (rows >= 0)])].astype("i8")
            found = _links.sums_of_members(
                self._slopes, np.maximum(rows, 0), members, spans, _links.n_threads()
            )
            columns += _features(found)
        return np.array(columns).T

    def add_rows(
        self, out: np.ndarray, triples: np.ndarray, slot: int, weights: np.ndarray
    ) -> None:
        span, given = np.array(self.graph.layout.span(slot)), TAIL - slot
        by_slot, by_given = np.split(weights.T[..., None], 2)[:: 1 if slot == TAIL else -1]

        found = (self._table[self.graph.groups(triples, given)] @ self._turned)[
            :, self._places[span]
        ]
        found *= self._places[span] >= 0
        out += sum(w * own for w, own in zip(by_slot, _features(found)))
        for relation in np.unique(triples[:, RELATION]):
            rows = np.flatnonzero(triples[:, RELATION] == relation)
            places = self._places[triples[rows, given]]
            groups = self.graph.groups(with_each(triples[rows[:1]], slot, span), slot)
            found[rows] = (self._table[groups] @ self._slopes[places].T * (places >= 0)).T
        out += sum(w * own for w, own in zip(by_given, _features(found)))


def _features(predictions: np.ndarray) -> list[np.ndarray]:
    return [3 * predictions, np.log1p(100 * np.maximum(predictions, 0))]
