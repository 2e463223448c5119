"""From the fits of one block or several to components, with their bands and their doubts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from inftucker.analysis.components import ranks, samples
from inftucker.analysis.components.cp import CP, Problem, norms
from inftucker.analysis.components.ranks import Evidence, Judge
from inftucker.analysis.components.source import Source

N_DRAWS = 12
MAX_NEGATIVE_SHARE = 0.005  # of the mean's sum of squares, which noise about 0 can explain
# A draw holds the model's doubt about single cells, and not the errors that its smoothing makes in
# whole spectra. Without this, 90% bands hold about 83% of real loadings.
WIDENING = 1.25
_MAX_EXAMPLES = 40
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Decomposition:
    """`cp` and its `drawn` ones cover every entity. They are in the sources' units.

    `kept` are the rows of the scores that were not excluded, and `core` is the fit to the
    `problem`, whose samples are the rows `inner`.
    """

    sources: Sequence[Source]
    problem: Problem
    core: CP
    cp: CP
    drawn: Sequence[CP]
    kept: np.ndarray
    inner: np.ndarray
    data: Sequence[np.ndarray | None]
    evidence: list[Evidence]
    is_clear: bool | None  # whether the rank is; None if it was given

    @classmethod
    def of(
        cls,
        sources: Sequence[Source],
        rank: int | None,
        nonnegative: bool | None,
        kept: np.ndarray,
        rng: np.random.Generator,
    ) -> "Decomposition":
        """None leaves the `rank`, or whether the factors are `nonnegative`, to the data."""
        count = min(len(kept), *(source.lengths[0] for source in sources))
        inner = kept[sources[0].best_known(sources[0].places[kept], count)]
        means = [source.settle(inner) for source in sources]
        if nonnegative is None:
            nonnegative = all(
                np.sum(np.minimum(own, 0) ** 2) <= MAX_NEGATIVE_SHARE * np.sum(own**2)
                for own in means
            )
        blind = [source.blind_at(source.rows) for source in sources]
        problem, data = Problem(means, nonnegative, blind), [own.measured() for own in sources]
        each = [source.draws(source.rows, N_DRAWS, rng) for source in sources]
        draws = [Problem(own, nonnegative, blind) for own in zip(*each)]
        judge, is_clear = Judge(problem, data, draws), None
        if rank is None:
            fits, evidence = judge.search(rng)
            rank, is_clear = ranks.choose(evidence)
            start = fits[rank - 1]
            others = problem.best(rank, ranks.N_STARTS, rng)
            core, loss = min(problem.refined(start), others, key=lambda pair: pair[1])
        elif rank > judge.most_rank():
            raise ValueError(
                f"rank={rank} is more than a tensor of this shape can tell apart: use at most "
                f"{judge.most_rank()}"
            )
        else:
            core, loss = problem.best(rank, ranks.N_STARTS + 1, rng)
            evidence = [Judge(problem, (), ()).evidence(core, loss, None)]
        problem.follow(core := _in_order(core))
        pairs = [own.refined(core, ranks.DRAW_ROUNDS)[0].matched(core) for own in draws]
        stability = float(min(cosines.min() for _, cosines in pairs))
        place = [own.rank for own in evidence].index(rank)
        evidence[place] = evidence[place]._replace(stability=stability)
        cp, *drawn = _whole(sources, [core, *(own for own, _ in pairs)], inner, nonnegative, rng)
        return cls(sources, problem, core, cp, drawn, kept, inner, data, evidence, is_clear)

    def of_block(self, b: int, level: float) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return its weights, and (3, n, rank) for each mode: the factor and the ends of its band.

        These are in the user's units, and in the order of the block's own modes and samples.
        """
        source, each = self.sources[b], []
        for cp in (self.cp, *self.drawn):
            factors = [cp.scores[np.argsort(source.places)], *cp.loadings[b]]
            k = 0 if len(source.units) == 1 else source.modes.index(source.variables or 0)
            factors[k] = factors[k] * (source.units / source.units.max())[:, None]
            each.append([(f / (norms(f) + 1e-300), norms(f)) for f in factors])
        weights = np.prod([size for _, size in each[0]], axis=0) * source.units.max()
        bands = []
        for k in np.argsort(source.modes):
            factor, *drawn = (own[k][0] for own in each)
            # A draw may have turned two of its factors over.
            errors = [own * np.where(np.sum(own * factor, 0) < 0, -1, 1) - factor for own in drawn]
            bands.append(self.banded(factor, np.sqrt(np.mean(np.square(errors), axis=0)), level))
        return weights, bands

    def banded(self, centre: np.ndarray, spread: np.ndarray, level: float) -> np.ndarray:
        reach = stdtrit(len(self.drawn), (1 + level) / 2) * WIDENING * spread
        floor = 0 if self.problem.nonnegative else -np.inf
        bands = np.array([centre, np.maximum(centre - reach, floor), centre + reach])
        return np.where(np.abs(bands) < _ROUNDING, 0, bands)

    def explained(self, b: int) -> np.ndarray:
        """Return each component's share of a block's sum of squares, split as their own are."""
        tensor, squares = self.problem.tensors[b], self.core.weights[b] ** 2
        misfit = np.sum(samples.residuals(self.problem.tensors, self.core)[b] ** 2)
        share = max(1 - misfit / (np.sum(tensor**2) or 1), 0)
        return share * squares / (squares.sum() or 1)

    def leverage(self) -> np.ndarray:
        found = np.zeros(len(self.cp.scores))
        found[self.kept] = samples.leverages(self.cp.scores[self.kept])
        return found

    def misfits(self, b: int) -> np.ndarray:
        """Return each sample's root mean square residual in a block, in its own order.

        That is of its data or, if it has none, of the model's mean.
        """
        source = self.sources[b]
        rows = source.rows if len(self.inner) == source.shape[0] else source.view(0)
        loadings = [own[part] for own, part in zip(self.cp.loadings[b], rows[1:])]
        scores = self.cp.scores[np.argsort(source.places)][rows[0]]
        fitted = (scores @ CP(scores, [loadings]).patterns(0).T).reshape([*map(len, rows)])
        values = source.measured(rows)
        values = np.full(fitted.shape, np.nan) if values is None else values
        if (empty := np.isnan(values).reshape(len(values), -1).all(axis=1)).any():
            values[empty] = source.mean(rows)[empty]
        squares = ((values - fitted) * source.common_unit).reshape(len(values), -1) ** 2
        return np.sqrt(np.nanmean(squares, axis=1))[np.argsort(rows[0])]

    def scorer(self) -> samples.Scorer:
        """Return what scores new samples, by their cells among the sources' `rows`."""
        tensors, noises = self.problem.tensors, []
        for mean, own in zip(tensors, self.data):
            misses = np.zeros(1) if own is None else (own - mean)[~np.isnan(own)]
            noises.append(np.full(mean[0].size, np.mean(misses**2) if len(misses) else 0.0))
        step = len(self.inner) // _MAX_EXAMPLES + 1
        examples = np.hstack(samples.residuals(tensors, self.core))[::step]
        drawn = [self._within(own) for own in self.drawn]
        about = examples, np.concatenate(noises), self.core.scores, self.problem.nonnegative
        return samples.Scorer(samples.all_patterns(self._within(self.cp)), drawn, *about)

    def _within(self, cp: CP) -> CP:
        """Its loadings on the sources' rows, scaled as if it had the fit's own scores."""
        ratios = norms(cp.scores) / (norms(self.cp.scores) + 1e-300)
        ratios *= np.where(np.sum(cp.scores * self.cp.scores, axis=0) < 0, -1, 1)
        loadings = [
            [
                f[rows] * (1 if k else ratios)
                for k, (f, rows) in enumerate(zip(own, source.rows[1:]))
            ]
            for own, source in zip(cp.loadings, self.sources)
        ]
        return CP(cp.scores, loadings)


def _in_order(cp: CP) -> CP:
    """The largest component first, with the longer tail of each loading upwards.

    The scores take the sign that is left over, in the tensor where the component is largest.
    """
    scores, loadings = cp.scores.copy(), [[f.copy() for f in own] for own in cp.loadings]
    left = []
    for own in loadings:
        signs = [np.where(np.sum(f**3, axis=0) < 0, -1, 1) for f in own]
        for factor, sign in zip(own, signs):
            factor *= sign
        left.append(np.prod(signs, axis=0))
    turned = np.array(left)[cp.weights.argmax(axis=0), np.arange(cp.rank)]
    for own, sign in zip(loadings, left):
        own[-1] *= sign * turned
    order = np.argsort(-np.sum(cp.weights**2, axis=0), kind="stable")
    return cp.with_factors([f[:, order] for f in CP(scores * turned, loadings).factors])


def _whole(
    sources: Sequence[Source],
    fits: Sequence[CP],
    inner: np.ndarray,
    nonnegative: bool,
    rng: np.random.Generator,
) -> list[CP]:
    """Extend a fit, and then its draws, to the entities that were not decomposed with the rest."""

    def extended(b: int, k: int, known: list[np.ndarray], rows: np.ndarray) -> list[np.ndarray]:
        source = sources[b]
        if len(rows) == source.shape[k]:
            return known
        each = [[cp.scores, *cp.loadings[b]] for cp in fits]
        found = source.extended(k, each, nonnegative, rng)
        found = found[:, source.places] if k == 0 else found
        found[:, rows] = known
        return list(found)

    richest = int(np.argmax(np.min(fits[0].weights, axis=1)))
    scores = extended(richest, 0, [cp.scores for cp in fits], inner)
    loadings = [
        [
            extended(b, k, [cp.loadings[b][k - 1] for cp in fits], s.rows[k])
            for k in range(1, len(s.shape))
        ]
        for b, s in enumerate(sources)
    ]
    return [CP(own, [[f[i] for f in block] for block in loadings]) for i, own in enumerate(scores)]
