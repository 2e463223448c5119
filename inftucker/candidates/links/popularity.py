"""How many links each end has: the floor, and the baseline that is reported."""

from typing import Self

import numpy as np

from inftucker.candidates.links.graph import HEAD, RELATION, TAIL, Graph
from inftucker.candidates.links.scorer import Scorer


class Popularity(Scorer):
    """For each end: its links of this relation, whether it has any, and all its links.

    A fact does not count for itself. The last feature is whether both ends are one entity.
    """

    name = "popularity"
    usual_weights = 0.1, 0, 0, 0.1, 0, 0, 0

    def refitted(self, graph: Graph, rng: np.random.Generator) -> Self:
        return type(self)(graph, {})

    def _of_end(
        self, entities: np.ndarray, kinds: np.ndarray, own: np.ndarray | int = 0
    ) -> list[np.ndarray]:
        counts, degrees = (
            self.graph.sizes[entities, kinds] - own,
            self.graph.degrees[entities] - own,
        )
        return [np.log1p(counts, dtype="f4"), counts > 0, np.log1p(degrees, dtype="f4")]

    def features(self, triples: np.ndarray) -> np.ndarray:
        (heads, relations, tails), own = triples.T, self.graph.has(triples)
        ends = (
            *self._of_end(heads, 2 * relations, own),
            *self._of_end(tails, 2 * relations + 1, own),
        )
        return np.array([*ends, heads == tails], np.float32).T

    def add_rows(
        self, out: np.ndarray, triples: np.ndarray, slot: int, weights: np.ndarray
    ) -> None:
        entities, own = np.array(self.graph.layout.span(slot)), slice(3 * (slot == TAIL), 6)
        for relation in np.unique(triples[:, RELATION]):
            rows = np.flatnonzero(triples[:, RELATION] == relation)
            features = self._of_end(entities, 2 * relation + (slot == TAIL))
            added = weights[rows[0], own][:3] @ np.array(features, np.float32)
            for row in rows:
                out[row] += added
        if self.graph.layout.are_shared:
            out[np.arange(len(out)), triples[:, HEAD if slot == TAIL else TAIL]] += weights[:, 6]
