"""The tensor process as one of the models of a graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from inftucker.candidates.base import Moments, Posterior
from inftucker.candidates.links.graph import RELATION, TAIL, Graph
from inftucker.candidates.links.scorer import Scorer
from inftucker.candidates.process.entries.posterior import EntriesPosterior
from inftucker.ops import _inner


def log_odds(moments: Moments, offset: float) -> np.ndarray:
    """Return those of a one, under a probit likelihood with this `offset`."""
    z = np.clip((moments[0] + offset) / np.sqrt(1 + moments[1]), -8, 8)
    return log_ndtr(z) - log_ndtr(-z)


@dataclass(frozen=True)
class Process(Scorer):
    """Its feature is the `posterior`'s log odds. All that it has `learned` is their "offset".

    On a list of entries it is the latent mean instead. That is a Tucker model, and a hundred times
    as quick to ask.
    """

    name = "process"
    usual_weights = (0.3,)
    posterior: Posterior

    @property
    def is_listed(self) -> bool:
        return isinstance(self.posterior, EntriesPosterior)

    def refitted(self, graph: Graph, rng: np.random.Generator) -> Self:
        """The caller sees to the posterior."""
        return type(self)(graph, self.learned, self.posterior)

    def feature(self, moments: Moments) -> np.ndarray:
        """Return it for cells with these latent `moments`."""
        return (
            2 * moments[0] if self.is_listed else log_odds(moments, float(self.learned["offset"]))
        )

    @cached_property
    def _tucker(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A row for each head, a matrix for each relation, and a row for each tail."""
        assert isinstance(self.posterior, EntriesPosterior)
        (core, rows), ends = self.posterior.mean_tucker(), self.graph.layout.ends
        for k in set(range(core.ndim)) - set(ends):
            core = _inner.mode_product(core, rows[k], k)
        core = np.moveaxis(2 * core, ends, (-2, -1))
        core = core.reshape(-1, *core.shape[-2:])
        return rows[ends[0]].astype("f4"), core.astype("f4"), rows[ends[1]].astype("f4")

    def _queries(self, triples: np.ndarray, slot: int) -> np.ndarray:
        """The vectors whose products with the rows of the `slot` are the features."""
        cores, given = self._tucker[RELATION], TAIL - slot
        cores = cores if slot == TAIL else cores.mT
        rows = self._tucker[given][triples[:, given] - self.graph.layout.span(given).start]
        found = np.empty((len(rows), cores.shape[2]), np.float32)
        order, counts = np.argsort(triples[:, RELATION]), np.bincount(triples[:, RELATION])
        for core, own in zip(cores, np.split(order, np.cumsum(counts)[:-1])):
            found[own] = rows[own] @ core
        return found

    def features(self, triples: np.ndarray) -> np.ndarray:
        layout = self.graph.layout
        if not self.is_listed:
            return self.feature(self.posterior.moments(layout.cells(triples)))[:, None]
        tails = self._tucker[TAIL][triples[:, TAIL] - layout.span(TAIL).start]
        return np.einsum("ij,ij->i", self._queries(triples, TAIL), tails)[:, None]

    def add_rows(
        self, out: np.ndarray, triples: np.ndarray, slot: int, weights: np.ndarray
    ) -> None:
        if self.is_listed:
            out += weights * self._queries(triples, slot) @ self._tucker[slot].T
        else:
            super().add_rows(out, triples, slot, weights)
