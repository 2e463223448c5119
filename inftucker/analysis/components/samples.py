"""Single samples: how much each pulls on the components, and the scores of new ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from inftucker.analysis.components.cp import CP, Problem

MIN_LEVERAGE_RATIO, MIN_RESIDUAL_RATIO = 2.0, 3.0  # to the usual, for a sample to be suspected
MAX_COSINE_IF_BENT = 0.97
MAX_SUSPECTS = 5
_PRIOR_WIDTH = 3.0  # of a new sample's scores, in standard deviations of the fitted ones


def leverages(scores: np.ndarray) -> np.ndarray:
    """Return the diagonal of the scores' hat matrix. It sums to the rank."""
    return np.einsum("ir,ri->i", scores, np.linalg.pinv(scores))


def benders(problem: Problem, cp: CP) -> np.ndarray:
    """Return the samples that stand out, if the components are others without them."""
    count, leverage = len(cp.scores), leverages(cp.scores)
    misfit = np.sqrt(sum(np.sum(own**2, axis=1) for own in residuals(problem.tensors, cp)))
    ratios = np.maximum(
        leverage * count / cp.rank / MIN_LEVERAGE_RATIO,
        misfit / (MIN_RESIDUAL_RATIO * np.median(misfit) + 1e-300),
    )
    suspects = np.argsort(-ratios)[: min(np.count_nonzero(ratios > 1), MAX_SUSPECTS, count // 5)]
    if not len(suspects) or count - len(suspects) <= cp.rank:
        return suspects[:0]
    rest = np.delete(np.arange(count), suspects)
    without = problem.of_samples(rest).refined(cp.of_samples(rest), 30)[0]
    is_bent = without.matched(cp, with_scores=False)[1].min() < MAX_COSINE_IF_BENT
    return suspects if is_bent else suspects[:0]


def residuals(tensors: Sequence[np.ndarray], cp: CP) -> list[np.ndarray]:
    """Return each tensor less the components, with a row per sample."""
    return [t.reshape(len(t), -1) - cp.scores @ cp.patterns(b).T for b, t in enumerate(tensors)]


@dataclass(frozen=True)
class Scorer:
    """Scores slices on fixed components. A slice is the cells of all the tensors, end to end.

    `patterns` are (cells, rank), and `drawn` has draws of them. `examples` are residuals of fitted
    samples, and `noise` is the variance of each cell beyond those.
    """

    patterns: np.ndarray
    drawn: Sequence[CP]
    examples: np.ndarray
    noise: np.ndarray
    known_scores: np.ndarray
    nonnegative: bool

    def score(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return one slice's scores, their standard deviations, and its residual sum of squares."""
        seen = ~np.isnan(values)
        design, y, rank = self.patterns[seen], values[seen], self.patterns.shape[1]
        # A weak prior settles what a few cells leave open.
        centre = self.known_scores.mean(axis=0)
        widths = _PRIOR_WIDTH * np.sqrt(np.mean(self.known_scores**2, axis=0)) + 1e-12
        usual = np.mean(self.noise + np.mean(self.examples**2, axis=0)) + 1e-30
        prior = np.diag(np.sqrt(usual) / widths)
        joined, wanted = np.vstack([design, prior]), np.concatenate([y, prior @ centre])
        solver = np.linalg.pinv(joined)
        scores = scipy.optimize.nnls(joined, wanted)[0] if self.nonnegative else solver @ wanted
        squares, solver, pulled = (
            float(np.sum((y - design @ scores) ** 2)),
            solver[:, :-rank],
            solver[:, -rank:],
        )
        # The residuals of real samples go together, and move the scores more than noise would.
        misfits = self.examples[:, seen] - self.examples[:, seen] @ solver.T @ design.T
        expected = np.sum(np.mean(misfits**2, axis=0) + self.noise[seen]) + 1e-300
        variance = np.mean((self.examples[:, seen] @ solver.T) ** 2, axis=0)
        variance += solver**2 @ (self.noise[seen] + np.mean(self.examples[:, seen] ** 2, axis=0))
        variance = variance * max(squares / expected, 1) + usual * np.sum(pulled**2, axis=1)
        moved = [solver @ ((all_patterns(own)[seen] - design) @ scores) for own in self.drawn]
        return scores, np.sqrt(variance + np.mean(np.square(moved), axis=0)), squares


def all_patterns(cp: CP) -> np.ndarray:
    """Return (cells of all the tensors, rank)."""
    return np.vstack([cp.patterns(b) for b in range(len(cp.loadings))])
