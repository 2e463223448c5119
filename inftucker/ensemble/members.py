"""The candidates that earned a weight, fitted to all the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from inftucker.candidates.base import EnginePosterior, Moments, NewSlices, Posterior
from inftucker.data.observations import along
from inftucker.ensemble.census import Census
from inftucker.ensemble.evidence import Evidence
from inftucker.ensemble.weights import Weights
from inftucker.inference import progress
from inftucker.likelihoods import NoiseModel, RealNoise
from inftucker.ops._threads import side_by_side


class Member(NamedTuple):
    """An engine has its own `noise`. A plain candidate has None: its variances include it."""

    name: str
    posterior: Posterior
    noise: NoiseModel | None


def with_noise(moments: Moments, noise: NoiseModel | None) -> Moments:
    """Return latent `moments` with the variance of real noise added."""
    mean, variance = moments
    return mean, variance + noise.noise_variance if isinstance(noise, RealNoise) else variance


def _asking(
    members: Sequence[Any], cells: np.ndarray | None
) -> Callable[[np.ndarray], list[np.ndarray]]:
    """A function that gives each member's chances at some of the `cells`, which are flagged."""

    def chances(flags: np.ndarray) -> list[np.ndarray]:
        own = np.argwhere(flags) if cells is None else cells[flags]
        return [member(own) for member in members]

    return chances


@dataclass(frozen=True)
class Ensemble:
    """The first member is the engine whose factors are shown.

    A fit that did not rehearse has only that one, and neither `weights` nor a `census`.
    """

    members: Sequence[Member]
    weights: Weights | None = None
    census: Census | None = None

    @property
    def engine(self) -> EnginePosterior:
        posterior = self.members[0].posterior
        assert isinstance(posterior, EnginePosterior)
        return posterior

    def evidence(self, cells: np.ndarray | None) -> Evidence:
        """Return the answer at (n, K) `cells`, or on the whole grid."""
        each = [member.posterior.moments(cells) for member in self.members]
        found = self._weighed(each, self.census, cells, cells)
        return replace(found, chances=_asking([m.posterior.chances for m in self.members], cells))

    def _weighed(
        self,
        each: Sequence[Moments],
        census: Census | None,
        cells: np.ndarray | None,
        counted: np.ndarray | None,
        shape: tuple[int, ...] | None = None,
    ) -> Evidence:
        """`counted` are the same cells in the `census`. What it says of them gets this `shape`."""

        def shaped(column: np.ndarray) -> np.ndarray:
            return column if shape is None else column.reshape(shape)

        moments = [with_noise(own, member.noise) for own, member in zip(each, self.members)]
        if self.weights is None or census is None:
            return Evidence(moments, [np.ones(())], cells)
        classes, shares = cache(lambda: census.classes(counted)), [np.ones(())]
        if len(each) > 1:
            entities: np.ndarray | int = 0
            if (k := self.weights.mode) is not None:
                grid = along(np.arange(len(census.counts[k])), k, len(census.counts))
                entities = grid if counted is None else counted[:, k]
            shares = [shaped(own) for own in self.weights.at(classes(), entities)]
        return Evidence(
            moments,
            shares,
            cells,
            lambda: [shaped(own) for own in census.columns(counted)],
            lambda: shaped(classes()),
        )

    def draw_latent(
        self, evidence: Evidence, variance: np.ndarray, widths: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return a joint draw per item of `widths`, about the mean of the `evidence`.

        Its error is the weighed sum of the members' own, scaled to the latent `variance`.
        """
        progress.expect(len(widths) * sum(bool(own.any()) for own in evidence.shares))
        parts = [
            (share, *member.posterior.moments(evidence.cells), member.posterior)
            for member, share in zip(self.members, evidence.shares)
            if share.any()
        ]
        claimed = sum(share**2 * own for share, _, own, _ in parts)
        ratios = np.divide(variance, claimed, out=np.ones(variance.shape), where=claimed > 0)
        latent = np.zeros((len(widths), *variance.shape))

        def add(factor: np.ndarray, shift: np.ndarray, drawn: np.ndarray, i: int) -> None:
            latent[i] += factor * drawn[i] + shift

        for number, (share, mean, _, posterior) in enumerate(parts):
            factor, drawn = share * np.sqrt(ratios), posterior.sample(widths, evidence.cells, rng)
            shift = evidence.mean * (number == 0) - factor * mean
            side_by_side(partial(add, factor, shift, drawn), range(len(widths)), variance.size)
            del drawn  # before the next member's come
        return latent

    def folding_apart(self, mode: int) -> "Ensemble":
        """Return the first member, and those that place each new entity of `mode` by itself."""
        kept = [i for i, own in enumerate(self.members) if not i or own.posterior.folds_apart(mode)]
        if self.weights is None or self.census is None:
            return self
        table = self.weights.table[..., kept] + 1e-9 * (np.arange(len(kept)) == 0)
        weights = replace(self.weights, table=table / table.sum(axis=-1, keepdims=True))
        main_mode = None if self.census.main_mode == mode else self.census.main_mode
        census = replace(self.census, main_mode=main_mode)
        return Ensemble([self.members[i] for i in kept], weights, census)

    def fold_in(
        self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator
    ) -> tuple[np.ndarray, Callable[[], Evidence]]:
        """Return the new entities' latent vectors, and a function for their slices' answer."""
        first, seed = self.engine.fold_in(new, noise, rng), int(rng.integers(2**63))

        def evidence() -> Evidence:
            rng = np.random.default_rng(seed)
            rest = [m.posterior.fold_in(new, m.noise or noise, rng) for m in self.members[1:]]
            each = [own.moments() for own in (first, *rest)]
            chances = _asking([own.chances for own in (first, *rest)], None)
            if self.census is None:
                return replace(self._weighed(each, None, None, None), chances=chances)
            counted = np.argwhere(np.ones(new.data.shape, bool))
            counted[:, new.mode] += self.engine.shape[new.mode]
            census = self.census.extended(new.mode, new.data, new.axis)
            found = self._weighed(each, census, None, counted, new.data.shape)
            return replace(found, chances=chances)

        return first.factors, evidence
