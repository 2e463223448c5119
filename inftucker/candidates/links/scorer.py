"""What each model of links gives: a few numbers for a triple, which are then weighed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from inftucker.candidates.links.graph import Graph, with_each


@dataclass(frozen=True)
class Scorer(ABC):
    """What it has `learned` from the `graph` is what a model file keeps."""

    name: ClassVar[str]
    usual_weights: ClassVar[Sequence[float]]  # of its features, before any are learned
    graph: Graph
    learned: Mapping[str, np.ndarray]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @abstractmethod
    def refitted(self, graph: Graph, rng: np.random.Generator) -> Self:
        """Return the same model of a `graph` with some more facts."""

    @abstractmethod
    def features(self, triples: np.ndarray) -> np.ndarray:
        """Return (triples, features), in float32."""

    def add_rows(
        self, out: np.ndarray, triples: np.ndarray, slot: int, weights: np.ndarray
    ) -> None:
        """Add to a row of `out` the weighed features of a triple with each entity in its `slot`.

        `weights` has a row for each triple. What is the same all along a row may be left out.
        """
        every = with_each(triples, slot, np.array(self.graph.layout.span(slot)))
        out += np.einsum("ijk,ik->ij", self.features(every).reshape(*out.shape, -1), weights)
