"""Several models of one graph, whose features are weighed into one score."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from inftucker.candidates.links.graph import RELATION, Graph
from inftucker.candidates.links.scorer import Scorer
from inftucker.ops._threads import side_by_side

MAX_SCORES = 2**21  # in one block of rows
_BLOCKS_AT_ONCE = 8


class Panel(NamedTuple):
    """`weights` has a row for each relation, and a column for each feature of the `scorers`."""

    scorers: Sequence[Scorer]
    weights: np.ndarray

    @classmethod
    def usual(cls, scorers: Sequence[Scorer]) -> "Panel":
        """Return the panel before any weight is learned."""
        weights = np.concatenate([own.usual_weights for own in scorers], dtype=np.float32)
        return cls(scorers, np.tile(weights, (scorers[0].graph.layout.n_relations, 1)))

    @property
    def graph(self) -> Graph:
        return self.scorers[0].graph

    def features(self, triples: np.ndarray) -> np.ndarray:
        return np.hstack([own.features(triples) for own in self.scorers], dtype=np.float32)

    def scores(self, triples: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", self.features(triples), self.weights[triples[:, RELATION]])

    def rows(self, triples: np.ndarray, slot: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield blocks of the `triples`, and their scores with every entity in the `slot`.

        Each row lacks a constant of its own.
        """
        length = len(self.graph.layout.span(slot))
        step = max(MAX_SCORES // length, 1)
        ends = np.cumsum([len(own.usual_weights) for own in self.scorers])[:-1]

        def scored(block: slice) -> np.ndarray:
            own = triples[block]
            out = np.zeros((len(own), length), np.float32)
            for scorer, weights in zip(self.scorers, np.split(self.weights, ends, axis=1)):
                scorer.add_rows(out, own, slot, weights[own[:, RELATION]])
            return out

        blocks = [slice(first, first + step) for first in range(0, len(triples), step)]
        for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
            some = blocks[first : first + _BLOCKS_AT_ONCE]
            yield from zip(some, side_by_side(scored, some, MAX_SCORES))
