"""The entities that could stand in a fact's place, and how a score ranks the fact among them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from inftucker.candidates.links.graph import HEAD, TAIL, Graph, with_each
from inftucker.candidates.links.panel import Panel
from inftucker.ops import _links

N_HARD, N_RANDOM = 60, 30  # rivals of each query


class Rivals(NamedTuple):
    """For each query, a row of `triples`, and how many entities each of them `counts` for.

    The first is the query itself. Then come the rivals with the highest scores, and random ones
    that stand for the rest.
    """

    triples: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(
        cls,
        panel: Panel,
        queries: np.ndarray,
        slot: int,
        barred: Graph,
        allowed: Graph | None,
        rng: np.random.Generator,
    ) -> "Rivals":
        """No rival makes a fact of the graph `barred`. Each makes one of `allowed`, if given."""
        span, parts = panel.graph.layout.span(slot), []
        is_short = len(span) <= N_HARD + N_RANDOM
        for block, scores in panel.rows(queries, slot):
            scores[barred.members(queries[block], slot)] = -np.inf
            if allowed is not None:
                scores, given = np.full_like(scores, -np.inf), scores
                places = allowed.members(queries[block], slot)
                scores[places] = given[places]
            count = len(span) if is_short else N_HARD
            hard = _links.best_places(scores, count, _links.n_threads())
            are_rivals = np.take_along_axis(scores, hard, 1) > -np.inf
            np.put_along_axis(scores, hard, -np.inf, 1)
            random = rng.integers(len(span), size=(len(hard), N_HARD + N_RANDOM - count))
            counts = (np.take_along_axis(scores, random, 1) > -np.inf) * len(span) / N_RANDOM
            own = queries[block, slot, None]
            entities = np.hstack([own, hard + span.start, random + span.start])
            parts.append((entities, np.hstack([np.ones(own.shape), are_rivals, counts])))
        entities, counts = map(np.vstack, zip(*parts))
        return cls(with_each(queries, slot, entities).reshape(*counts.shape, 3), counts)

    @classmethod
    def at_both_ends(
        cls,
        panel: Panel,
        facts: np.ndarray,
        barred: Graph,
        allowed: Graph | None,
        rng: np.random.Generator,
    ) -> "Rivals":
        """Each fact is two queries: for its head, and for its tail."""
        both = [cls.of(panel, facts, slot, barred, allowed, rng) for slot in (HEAD, TAIL)]
        return cls(*map(np.concatenate, zip(*both)))

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return what a `function` of (n, 3) triples gives for each, or 0 if it does not count."""
        values = function(self.triples[self.counts > 0])
        found = np.zeros(self.counts.shape + values.shape[1:], values.dtype)
        found[self.counts > 0] = values
        return found


def mean_reciprocal_rank(panel: Panel, facts: np.ndarray, barred: Graph) -> float:
    """Return that of the `facts`' heads and tails, among all the entities that are not `barred`."""
    ranks = []
    for slot in (HEAD, TAIL):
        for block, scores in panel.rows(facts, slot):
            places = facts[block, slot, None] - panel.graph.layout.span(slot).start
            own = np.take_along_axis(scores, places, 1)
            scores[barred.members(facts[block], slot)] = -np.inf
            ranks.append(1 + ((scores > own).sum(axis=1) + (scores >= own).sum(axis=1)) / 2)
    return float(np.mean(1 / np.concatenate(ranks)))
