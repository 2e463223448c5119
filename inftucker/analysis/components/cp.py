"""CP decompositions of complete tensors, which share the factor of their first mode."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.optimize import linear_sum_assignment

from inftucker.inference import progress
from inftucker.ops import _inner

_SWEEPS_PER_ROUND = 5
_TRIAL_ROUNDS, MOST_ROUNDS = 5, 120
_SETTLED = 1e-5  # of the unexplained share, by which a round lowers it
_LEAST_UNEXPLAINED = 1e-7


@dataclass(frozen=True)
class CP:
    """`scores` is the shared factor, and `loadings` has each tensor's other factors."""

    scores: np.ndarray
    loadings: list[list[np.ndarray]]

    @property
    def rank(self) -> int:
        return self.scores.shape[1]

    @property
    def factors(self) -> list[np.ndarray]:
        return [self.scores, *(factor for own in self.loadings for factor in own)]

    def with_factors(self, factors: Sequence[np.ndarray]) -> "CP":
        rest = iter([np.array(factor, order="C") for factor in factors])
        return CP(next(rest), [[next(rest) for _ in own] for own in self.loadings])

    def of_samples(self, rows: np.ndarray | slice) -> "CP":
        return CP(self.scores[rows], self.loadings)

    def patterns(self, block: int) -> np.ndarray:
        """Return (cells of one sample, rank): what a score of 1 adds to a sample's slice."""
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, self.rank), self.loadings[block])

    @cached_property
    def weights(self) -> np.ndarray:
        """(tensors, rank): the size of each component in each."""
        return np.array(
            [np.prod([norms(f) for f in (self.scores, *own)], axis=0) for own in self.loadings]
        )

    def cosines(self, other: "CP", with_scores: bool = True) -> np.ndarray:
        """Return the cosines between its components and those of the `other`, as whole tensors."""

        def inner(left: CP, right: CP) -> np.ndarray:
            pairs = zip(left.loadings, right.loadings)
            total = np.sum([np.prod([a.T @ b for a, b in zip(*own)], 0) for own in pairs], 0)
            return total * (left.scores.T @ right.scores) if with_scores else total

        own, others = (np.sqrt(inner(cp, cp).diagonal()) for cp in (self, other))
        return inner(self, other) / (np.outer(own, others) + 1e-300)

    def matched(self, other: "CP", with_scores: bool = True) -> tuple["CP", np.ndarray]:
        """Return its components in the order of the `other`'s, and each one's cosine with that."""
        cosines = other.cosines(self, with_scores)
        cosines = cosines if with_scores else np.abs(cosines)
        rows, order = linear_sum_assignment(-cosines)
        return self.with_factors([f[:, order] for f in self.factors]), cosines[rows, order]


def norms(factor: np.ndarray) -> np.ndarray:
    """Return the length of each column."""
    return np.sqrt(np.einsum("ir,ir->r", factor, factor))


class Problem:
    """Tensors to decompose together. Their sums of squares should be of the order of 1.

    `blind` flags, for each, the cells of a sample that carry no weight. They follow the last fit.
    """

    def __init__(
        self, tensors: Sequence[np.ndarray], nonnegative: bool, blind: Sequence[np.ndarray | None]
    ) -> None:
        self.tensors = [
            np.ascontiguousarray(own if flags is None else np.where(flags, 0, own), float)
            for own, flags in zip(tensors, blind)
        ]
        self.nonnegative, self.blind = nonnegative, blind
        self.total = sum(float(np.vdot(t, t)) for t in self.tensors) or 1.0

    def follow(self, cp: CP) -> float:
        """Give the blind cells the values of a fit, and return their sum of squares."""
        added = 0.0
        for b, flags in enumerate(self.blind):
            if flags is not None:
                self.tensors[b][:, flags] = own = cp.scores @ cp.patterns(b)[flags.ravel()].T
                added += float(np.vdot(own, own))
        return added

    @property
    def is_matrix(self) -> bool:
        return all(sum(n > 1 for n in tensor.shape[1:]) < 2 for tensor in self.tensors)

    def of_samples(self, rows: np.ndarray | slice) -> "Problem":
        return Problem([tensor[rows] for tensor in self.tensors], self.nonnegative, self.blind)

    def best(
        self, rank: int, n_starts: int, rng: np.random.Generator, smaller: CP | None = None
    ) -> tuple[CP, float]:
        """Return the best fit from some random starts, and from a `smaller` one grown by one."""
        starts = [self._random(rank, rng) for _ in range(n_starts)]
        if smaller is not None:
            new = self._random(1, rng).factors
            new[0] *= 0.01
            pairs = zip(_balanced(smaller).factors, new)
            starts.append(smaller.with_factors([np.hstack(pair) for pair in pairs]))
        trials = [self.refined(start, _TRIAL_ROUNDS) for start in starts]
        return self.refined(min(trials, key=lambda trial: trial[1])[0])

    def _random(self, rank: int, rng: np.random.Generator) -> CP:
        def factor(n: int) -> np.ndarray:
            drawn = rng.random((n, rank)) if self.nonnegative else rng.standard_normal((n, rank))
            return drawn / norms(drawn)

        scores = factor(len(self.tensors[0])) / rank
        return CP(scores, [[factor(n) for n in tensor.shape[1:]] for tensor in self.tensors])

    def refined(self, start: CP, most_rounds: int = MOST_ROUNDS) -> tuple[CP, float]:
        """Return the fit that `start` leads to, and the share that it leaves unexplained.

        Each round first jumps along the last one's change, which shortens the long, flat valleys
        that like components make. A jump that does harm is undone.
        """
        current, loss = self._swept(start.factors, start)
        # Scale can pass freely between the factors, and jumps would drive it beyond all bounds.
        before, reach = (current := _balanced(current)), 0.0
        for _ in range(most_rounds - 1):
            ahead = [a + reach * (a - b) for a, b in zip(current.factors, before.factors)]
            found, own = self._swept(
                [np.maximum(a, 0) for a in ahead] if self.nonnegative else ahead, start
            )
            if own > loss and reach:
                reach = 0.0
                continue
            is_settled = loss - own < _SETTLED * max(own, _LEAST_UNEXPLAINED)
            before, current, loss, reach = current, _balanced(found), own, 1.5 * reach + 0.5
            if is_settled:
                break
        progress.tick()
        is_rotatable = self.is_matrix and not self.nonnegative
        return _principal(current) if is_rotatable else current, max(loss, 0.0)

    def _swept(self, factors: Sequence[np.ndarray], like: CP) -> tuple[CP, float]:
        cp, count = like.with_factors(factors), len(self.tensors)
        total = self.total + self.follow(cp)
        equations = np.zeros((count, (len(cp.scores) + cp.rank) * cp.rank))
        if count == 1:
            whole = [cp.scores, *cp.loadings[0]]
            gain, _ = _inner.cp_sweeps(self.tensors[0], whole, self.nonnegative, _SWEEPS_PER_ROUND)
            return cp, (total - gain) / self.total
        for _ in range(_SWEEPS_PER_ROUND):
            for b, (tensor, own) in enumerate(zip(self.tensors, cp.loadings)):
                # The last tensor moves the scores, once all have said what they ask of them.
                others, fixed = (equations[:-1].sum(axis=0), ()) if b == count - 1 else (None, [0])
                gain, equations[b] = _inner.cp_sweeps(
                    tensor, [cp.scores, *own], self.nonnegative, 1, fixed, others
                )
        return cp, (total - gain) / self.total


def _balanced(cp: CP) -> CP:
    """The same components, with loadings of length 1 but for those of each tensor's last mode."""
    loadings = []
    for own, weights in zip(cp.loadings, cp.weights):
        unit = [factor / (norms(factor) + 1e-300) for factor in own]
        loadings.append([*unit[:-1], unit[-1] * weights])
    return CP(cp.scores / (norms(cp.scores) + 1e-300), loadings)


def _principal(cp: CP) -> CP:
    """The same fit of matrices, turned to their principal axes."""
    basis, triangle = np.linalg.qr(cp.scores)
    joined = np.vstack([cp.patterns(b) for b in range(len(cp.loadings))]) @ triangle.T
    turn = np.linalg.svd(joined, full_matrices=False)[2].T
    loadings = []
    for b, own in enumerate(cp.loadings):
        longest = int(np.argmax([len(factor) for factor in own]))
        turned = cp.patterns(b) @ triangle.T @ turn
        loadings.append(
            [turned if k == longest else np.ones((1, cp.rank)) for k in range(len(own))]
        )
    return cp.with_factors(CP(basis @ turn, loadings).factors)


def core_consistency(problem: Problem, cp: CP) -> float:
    """Return Bro and Kiers's (2003) figure, as a share: 1 if no components interact.

    It is NaN for a matrix, whose components cannot.
    """
    problem.follow(cp)
    cp, misfits = _balanced(cp), []
    for tensor, own, weights in zip(problem.tensors, cp.loadings, cp.weights):
        present = weights > 0.05 * cp.weights.max(axis=0)
        if sum(n > 1 for n in tensor.shape) < 3 or not present.any() or cp.rank**tensor.ndim > 1e7:
            continue
        factors = [f[:, present] / (norms(f[:, present]) + 1e-300) for f in (cp.scores, *own)]
        factors = [f * weights[present] ** (1 / tensor.ndim) for f in factors]
        inverses = [np.linalg.pinv(f) for f in factors]
        core = _inner.product(tensor, inverses)
        # What a mode shorter than the rank cannot tell apart is no misfit.
        ideal = CP(inverses[0] @ factors[0], [[i @ f for i, f in zip(inverses[1:], factors[1:])]])
        expected = ideal.scores @ ideal.patterns(0).T
        misfits.append(np.sum((core.reshape(expected.shape) - expected) ** 2) / np.sum(expected**2))
    return 1 - float(np.mean(misfits)) if misfits else np.nan
