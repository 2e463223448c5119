"""Probabilities of links, from the weighed models of the graph and the tensor process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_expit, ndtri_exp

from inftucker.candidates.base import (
    Arrays,
    EnginePosterior,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    Wrapper,
    require_shape,
)
from inftucker.candidates.links.bilinear import Bilinear
from inftucker.candidates.links.graph import RELATION, Graph, Layout, ones_of
from inftucker.candidates.links.neighbours import Neighbours
from inftucker.candidates.links.panel import Panel
from inftucker.candidates.links.paths import Paths
from inftucker.candidates.links.popularity import Popularity
from inftucker.candidates.links.process import Process
from inftucker.data.checks import cell_indices
from inftucker.likelihoods import NoiseModel
from inftucker.ops import _links
from inftucker.ops._threads import side_by_side

MAX_GAPS = 0.5  # the share of the cells that may be unknown, which a graph takes for zeros
_SCORERS: dict[str, Any] = {own.name: own for own in (Popularity, Bilinear, Paths, Neighbours)}
_BLOCK = 2**17


@dataclass
class LinkPosterior(Wrapper):
    """A link's log odds are the `panel`'s score, plus one of the `constants` for its relation.

    A listed fact was learned from, which flatters it: its log odds are lowered by the `flattery`.
    The probabilities are given as latent moments, for a probit likelihood with this `offset`.
    The `inner` process describes the entities, and may be the last of the panel.
    """

    kind = "links"
    inner: EnginePosterior
    panel: Panel
    constants: np.ndarray
    flattery: float
    offset: float
    variance: float  # of every latent value: the process's usual one, at a hidden fact

    def log_odds(self, triples: np.ndarray) -> np.ndarray:
        found = self.panel.scores(triples) + self.constants[triples[:, RELATION]]
        return found - self.flattery * self.panel.graph.has(triples)

    def _latent(self, odds: np.ndarray) -> np.ndarray:
        z = -np.sign(odds) * ndtri_exp(log_expit(-np.abs(odds)))
        return z * math.sqrt(1 + self.variance) - self.offset

    def moments(self, cells: np.ndarray | None) -> Moments:
        mean = np.empty(self.shape if cells is None else len(cells))

        def write(first: int) -> None:
            places = np.arange(first, min(first + _BLOCK, mean.size))
            own = (
                np.array(np.unravel_index(places, self.shape)).T if cells is None else cells[places]
            )
            mean.flat[places] = self._latent(self.log_odds(self.panel.graph.layout.triples(own)))

        side_by_side(write, range(0, mean.size, _BLOCK), _BLOCK)
        return mean, np.full(mean.shape, self.variance)

    def is_end(self, modes: Sequence[int]) -> bool:
        """Whether the `modes` are just that of the heads, or that of the tails."""
        return len(modes) == 1 and modes[0] in self.panel.graph.layout.ends

    def shortlist(self, cells: np.ndarray, mode: int, n: int, barred: np.ndarray) -> np.ndarray:
        """Return, for each of the `cells`, the `n` best entities of an end `mode` to put in it.

        Those that make one of the `barred` cells, which must include the facts, come last.
        """
        layout = self.panel.graph.layout
        triples, slot = layout.triples(cells), layout.slot_of(mode)
        others, found = Graph.of(layout, layout.triples(barred)), np.empty((len(cells), n), int)
        for block, scores in self.panel.rows(triples, slot):
            scores[others.members(triples[block], slot)] = -np.inf
            found[block] = _links.best_places(scores, n, _links.n_threads())
        return found

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """The errors go together as those of the process do."""
        (mean, variance), (centre, own) = self.moments(cells), self.inner.moments(cells)
        errors = self.inner.sample(widths, cells, rng) - centre
        return mean + errors * np.sqrt(variance / np.maximum(own, 1e-12))

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        """New heads or tails join the graph. Any other slices are left to the process."""
        folded, seed = self.inner.fold_in(new, noise, rng), int(rng.integers(2**63))
        old, shape = self.panel.graph, new.data.shape
        if new.mode not in old.layout.ends:
            return folded

        def triples(cells: np.ndarray) -> np.ndarray:
            found = old.layout.triples(cells)
            found[:, old.layout.slot_of(new.mode)] = cells[:, new.mode] + old.layout.n_entities
            return found

        def moments() -> Moments:
            process, count = folded.moments(), old.layout.n_entities + shape[new.mode]
            others = tuple(k for k in range(len(shape)) if k != new.mode)
            is_unknown = np.isnan(new.data.on_grid()).mean(others, keepdims=True) > MAX_GAPS
            layout = Layout((count, old.layout.n_relations, count), (0, 2), True)
            graph = Graph.of(layout, np.vstack([old.facts, triples(ones_of(new.data))]))
            every, (*scorers, last) = triples(np.argwhere(np.ones(shape, bool))), self.panel.scorers
            weights, added = self.panel.weights, np.zeros(1)
            if isinstance(last, Process):
                added = weights[every[:, RELATION], -1] * last.feature(process).ravel()
                weights = weights[:, :-1]
            else:
                scorers.append(last)
            rng = np.random.default_rng(seed)
            panel = Panel([own.refitted(graph, rng) for own in scorers], weights)
            mean = self._latent(replace(self, panel=panel).log_odds(every) + added).reshape(shape)
            mean = np.where(is_unknown, process[0], mean)
            variance = np.where(is_unknown, process[1], self.variance)
            return mean, variance

        return folded._replace(moments=moments)

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[EnginePosterior]]:
        layout, facts, scorers = self.panel.graph.layout, self.panel.graph.facts, self.panel.scorers
        header = {"ends": layout.ends, "are_shared": layout.are_shared}
        numbers = np.array([self.flattery, self.offset, self.variance])
        arrays = {"facts": layout.cells(facts), "weights": self.panel.weights}
        arrays |= {"constants": self.constants, "numbers": numbers}
        arrays |= {f"{own.name}.{k}": x for own in scorers for k, x in own.learned.items()}
        return header | {"scorers": [own.name for own in scorers]}, arrays, [self.inner]

    @classmethod
    def unpack(
        cls, header: Header, arrays: Arrays, parts: Sequence[EnginePosterior]
    ) -> EnginePosterior:
        (inner,), (head, tail) = parts, header["ends"]
        layout = Layout(inner.shape, (head, tail), header["are_shared"])
        graph = Graph.of(layout, layout.triples(cell_indices(arrays["facts"], inner.shape)))
        scorers = []
        for name in header["scorers"]:
            own = {k.split(".")[1]: x for k, x in arrays.items() if k.startswith(f"{name}.")}
            is_process = name == Process.name
            scorers.append(Process(graph, own, inner) if is_process else _SCORERS[name](graph, own))
        panel = Panel(scorers, arrays["weights"].astype(np.float32))
        require_shape([layout.n_relations, panel.features(graph.facts[:1]).size], panel.weights)
        require_shape([layout.n_relations], arrays["constants"])
        return cls(inner, panel, arrays["constants"], *arrays["numbers"].tolist())
