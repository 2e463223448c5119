"""ComplEx (Trouillon et al. 2016): a Tucker model with a fixed core, of complex vectors.

It learns by a softmax over each slot of a fact in turn (Chen et al. 2021), with the cubic penalty
and Adagrad of Lacroix, Usunier and Obozinski (2018). So one score ranks both heads and tails.
"""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from inftucker.candidates.links.graph import RELATION, TAIL, Graph
from inftucker.candidates.links.scorer import Scorer
from inftucker.inference import progress
from inftucker.ops import _links

PENALTIES = 0.004, 0.012, 0.036, 0.11  # each is tried when the one before has stalled
MIN_GAIN = 0.02  # of the merit, for a round to count as progress
MAX_ROUNDS, MIN_STEPS, MAX_STEPS, PASSES = 10, 120, 1500, 2  # the last three are of one round
MIN_RANK, MAX_RANK, RANK_PER_FACT = 8, 64, 16  # that an entity has
MAX_NUMBERS = 2**25  # in all the vectors
_BATCH, _RIVALS, _RATE, _START = 256, 256, 0.2, 0.01
_SLOT_WEIGHTS = 1.0, 0.5, 1.0


class Bilinear(Scorer):
    """The table of `vectors` has the relations first, and then the entities."""

    name = "bilinear"
    usual_weights = (1.0,)

    @classmethod
    def fit(cls, graph: Graph, merit: Callable[[Self], float], rng: np.random.Generator) -> Self:
        """Learn with ever higher penalties, for as long as that raises the `merit`."""
        count = graph.layout.n_relations + graph.layout.n_entities
        rank = min(RANK_PER_FACT * graph.degrees.mean(), MAX_RANK, MAX_NUMBERS / 2 / count)
        vectors = _start((count, 2 * MIN_RANK * math.ceil(rank / MIN_RANK)), rng)
        state, penalties = {"vectors": vectors, "squares": np.zeros_like(vectors)}, [*PENALTIES]
        best, kept, has_stalled = -np.inf, state, False
        for _ in range(MAX_ROUNDS):
            state["penalty"] = np.array(penalties[0])
            _learn(state, graph, graph.facts, rng)
            gain = (own := merit(cls(graph, state))) - best
            if gain > 0:
                best, kept = own, {name: array.copy() for name, array in state.items()}
            if is_stalled := gain < MIN_GAIN * own:
                if has_stalled or len(penalties) == 1:
                    break
                del penalties[0]
            has_stalled = is_stalled
        return cls(graph, kept)

    def refitted(self, graph: Graph, rng: np.random.Generator) -> Self:
        """If the `graph` has new entities, only they learn."""
        old, added = self.learned["vectors"], graph.facts[~self.graph.has(graph.facts)]
        n_new = graph.layout.n_entities - self.graph.layout.n_entities
        vectors = np.vstack([old, _start((n_new, old.shape[1]), rng)])
        squares = np.zeros_like(vectors) if n_new else self.learned["squares"].copy()
        state = {"vectors": vectors, "squares": squares, "penalty": self.learned["penalty"]}
        if n_new:
            _learn(state, self.graph, added, rng, len(old))
        else:  # the new facts have to catch up with the others
            _learn(state, graph, np.vstack([graph.facts, added]), rng)
        del state["squares"]
        return type(self)(graph, state)

    def features(self, triples: np.ndarray) -> np.ndarray:
        rows = _rows(triples, self.graph)
        return _links.triple_products(self.learned["vectors"], rows, _links.n_threads())[:, None]

    def add_rows(
        self, out: np.ndarray, triples: np.ndarray, slot: int, weights: np.ndarray
    ) -> None:
        vectors, rows = self.learned["vectors"], _rows(triples, self.graph)
        real, imag = np.split(vectors[rows[:, [TAIL - slot, RELATION]].T], 2, axis=-1)
        entity, relation = real + 1j * imag
        query = weights * entity * (relation if slot == TAIL else relation.conj())
        span, first = self.graph.layout.span(slot), self.graph.layout.n_relations
        out += np.hstack([query.real, query.imag]) @ vectors[first:][span.start : span.stop].T


def _start(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    return _START * rng.standard_normal(shape, np.float32)


def _rows(triples: np.ndarray, graph: Graph) -> np.ndarray:
    return triples + np.array([1, 0, 1], np.int32) * np.int32(graph.layout.n_relations)


def _learn(
    state: dict[str, np.ndarray],
    graph: Graph,
    facts: np.ndarray,
    rng: np.random.Generator,
    first_free: int = 0,
) -> None:
    """Take one round of steps on some `facts`, whose rivals are the entities of the `graph`."""
    if not len(facts):
        return
    n_steps = int(np.clip(PASSES * len(facts) / _BATCH, MIN_STEPS, MAX_STEPS))
    size, rows = min(_BATCH, math.ceil(len(facts) / 4)), _rows(facts, graph)
    order = [rng.permutation(len(facts)) for _ in range(math.ceil(n_steps * size / len(facts)))]
    rivals, logs = zip(*(_rivals(graph, slot, n_steps, rng) for slot in range(3)))
    learner = _links.Learner(state["vectors"], state["squares"], size, _RIVALS, first_free)
    progress.expect(n_steps)
    for step, batch in enumerate(np.concatenate(order)[: n_steps * size].reshape(n_steps, size)):
        own = [x[step] for x in rivals], [x[step] for x in logs], _SLOT_WEIGHTS
        learner.step(rows[batch], *own, float(state["penalty"]), _RATE, _links.n_threads())
        progress.tick()


def _rivals(
    graph: Graph, slot: int, n_steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each step, the rows of a slot's rivals, and the log of how many each stands for.

    Of many, a sample is drawn. It favours the popular ones, which are the hardest to beat.
    """
    first = graph.layout.n_relations * (slot != RELATION)
    span = range(graph.layout.n_relations) if slot == RELATION else graph.layout.span(slot)
    if len(span) > _RIVALS:
        chances = np.sqrt(np.bincount(graph.facts[:, slot] - span.start, minlength=len(span)) + 0.5)
        chances /= chances.sum()
        drawn = rng.choice(len(span), (n_steps, _RIVALS), p=chances)
        logs = -np.log(chances * _RIVALS)
    else:
        drawn, logs = np.tile(np.arange(len(span)), (n_steps, 1)), np.zeros(len(span))
    return (drawn + span.start + first).astype(np.int32), logs.astype(np.float32)[drawn]
