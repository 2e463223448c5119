"""A binary tensor as a graph, whose ones are facts: a head, a relation and a tail each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inftucker.data.observations import Observations

HEAD, RELATION, TAIL = range(3)  # the slots of a triple


class Layout(NamedTuple):
    """Two modes of a tensor are the `ends` of its links. The others together are the relation.

    Unless the ends' entities `are_shared`, the tails are numbered after the heads.
    """

    shape: tuple[int, ...]
    ends: tuple[int, int]
    are_shared: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], shared: Sequence[int]) -> "Layout":
        """The ends are two shared modes, or else the two longest."""
        head, tail = shared[:2] or sorted(np.argsort(shape, kind="stable")[-2:].tolist())
        return cls(shape, (head, tail), bool(shared))

    @property
    def _others(self) -> list[int]:
        return [k for k in range(len(self.shape)) if k not in self.ends]

    @property
    def n_relations(self) -> int:
        return math.prod(self.shape[k] for k in self._others)

    @property
    def n_entities(self) -> int:
        return max(self.span(HEAD).stop, self.span(TAIL).stop)

    def slot_of(self, mode: int) -> int:
        """Return whether one of the `ends` holds the heads or the tails."""
        return HEAD if mode == self.ends[0] else TAIL

    def span(self, slot: int) -> range:
        """Return the entities that can be heads, or tails."""
        first = 0 if slot == HEAD or self.are_shared else self.shape[self.ends[0]]
        return range(first, first + self.shape[self.ends[slot == TAIL]])

    def triples(self, cells: np.ndarray) -> np.ndarray:
        """Return (n, 3) triples for (n, K) `cells`."""
        triples = np.zeros((len(cells), 3), np.int32)
        triples[:, HEAD] = cells[:, self.ends[0]]
        triples[:, TAIL] = cells[:, self.ends[1]] + self.span(TAIL).start
        for k in self._others:
            triples[:, RELATION] = triples[:, RELATION] * self.shape[k] + cells[:, k]
        return triples

    def cells(self, triples: np.ndarray) -> np.ndarray:
        """Undo `triples`."""
        cells, rest = np.empty((len(triples), len(self.shape)), np.int64), triples[:, RELATION]
        cells[:, self.ends] = triples[:, ::2] - [0, self.span(TAIL).start]
        for k in self._others[::-1]:
            rest, cells[:, k] = np.divmod(rest, self.shape[k])
        return cells

    def keys(self, triples: np.ndarray) -> np.ndarray:
        """Return a number for each triple, which sorts by relation, head and tail."""
        heads, relations, tails = triples.astype(np.int64).T
        return (relations * self.n_entities + heads) * self.n_entities + tails


@dataclass(frozen=True)
class Graph:
    """The distinct `facts` are sorted by their keys.

    Each is an edge from both its ends. An edge's kind is 2 r from the head, and 2 r + 1 from the
    tail. The edges of one entity and one kind are a group.
    """

    layout: Layout
    facts: np.ndarray

    @classmethod
    def of(cls, layout: Layout, triples: np.ndarray) -> "Graph":
        return cls(layout, triples[np.unique(layout.keys(triples), return_index=True)[1]])

    def __getstate__(self) -> dict[str, object]:
        return {"layout": self.layout, "facts": self.facts}

    @cached_property
    def _keys(self) -> np.ndarray:
        return np.append(self.layout.keys(self.facts), np.iinfo(np.int64).max)

    def has(self, triples: np.ndarray) -> np.ndarray:
        """Return whether each triple is a fact."""
        keys = self.layout.keys(triples)
        return self._keys[np.searchsorted(self._keys, keys)] == keys

    def groups(self, triples: np.ndarray, slot: int) -> np.ndarray:
        """Return the group of the edges from each triple's head, or tail, with its relation."""
        entities = triples[:, slot].astype(np.int64)
        return 2 * (entities * self.layout.n_relations + triples[:, RELATION]) + (slot == TAIL)

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Each edge's group, in ascending order, and the entity that it leads to."""
        groups = np.append(self.groups(self.facts, HEAD), self.groups(self.facts, TAIL))
        order = np.argsort(groups, kind="stable")
        return groups[order], np.append(self.facts[:, TAIL], self.facts[:, HEAD])[order]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of edges in each group: (entities, kinds)."""
        shape = self.layout.n_entities, 2 * self.layout.n_relations
        return np.bincount(self.edges[0], minlength=math.prod(shape)).astype("i4").reshape(shape)

    @cached_property
    def degrees(self) -> np.ndarray:
        return self.sizes.sum(axis=1)

    def members(self, triples: np.ndarray, slot: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the facts that differ from a triple only in its head or tail: the `slot`.

        Each is a row of `triples`, and a position among that slot's entities.
        """
        groups = self.groups(triples, TAIL - slot)
        counts = self.sizes.ravel()[groups]
        firsts = np.searchsorted(self.edges[0], groups) - np.cumsum(counts) + counts
        edges = np.repeat(firsts, counts) + np.arange(counts.sum())
        rows = np.repeat(np.arange(len(triples)), counts)
        return rows, self.edges[1][edges] - self.layout.span(slot).start


def with_each(triples: np.ndarray, slot: int, entities: np.ndarray) -> np.ndarray:
    """Return each triple with each of its row of `entities` in the `slot`, or of one common row."""
    found = np.repeat(triples[:, None], entities.shape[-1], axis=1)
    found[..., slot] = entities
    return found.reshape(-1, 3)


def ones_of(data: Observations) -> np.ndarray:
    """Return the (n, K) cells of binary data that are 1."""
    return data.indices_of(np.flatnonzero(data.cells[0] > 0))
