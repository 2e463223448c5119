"""The evidence for each number of components, and the choice among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inftucker.analysis.components.cp import CP, Problem, core_consistency

MAX_RANK, MIN_TRIED = 20, 9
MIN_SIGNAL = 2.5  # a component of noise has up to about 2
CLEAR_DROP, DECISIVE_DROP = 4.0, 20.0  # from one component's gain to the next one's
MIN_CONSISTENCY, GOOD_CONSISTENCY = 0.25, 0.7
GOOD_AGREEMENT = 0.9
N_STARTS = 3
DRAW_ROUNDS = 6
_N_JUDGED_DRAWS = 4


class Evidence(NamedTuple):
    """What speaks for a `rank`. A figure that does not apply is NaN.

    Attributes
    ----------
    explained : float
        The share of the sum of squares of the model's mean.
    signal : float
        What the last component explains of the data, over what one of pure noise would.
    core_consistency : float
        1 if the components do not interact. Below 0.5, they are not those of a trilinear tensor.
    halves : float
        The least cosine between the components that two halves of the samples give.
    stability : float
        The least cosine between a component and the same one in a posterior draw.
    """

    rank: int
    explained: float
    signal: float
    core_consistency: float
    halves: float
    stability: float


class Judge:
    """`data` are the tensors' measured values, and `draws` are problems like that of the mean."""

    def __init__(
        self, problem: Problem, data: Sequence[np.ndarray | None], draws: Sequence[Problem]
    ) -> None:
        self.problem, self._draws = problem, draws[:_N_JUDGED_DRAWS]
        self._data = {b: own for b, own in enumerate(data) if own is not None}
        self._counts = np.array([np.count_nonzero(~np.isnan(x)) for x in self._data.values()])
        lengths = [n - 1 for tensor in problem.tensors for n in tensor.shape[1:]]
        self._n_parameters = len(problem.tensors[0]) + sum(lengths)

    def most_rank(self) -> int:
        """The most components that the tensors could tell apart."""
        shapes = [tensor.shape for tensor in self.problem.tensors]
        if self.problem.is_matrix:
            return min(shapes[0][0], sum(int(np.prod(shape[1:])) for shape in shapes))
        return sum(int(np.prod(shape)) // max(shape) for shape in shapes)

    def _misfits(self, cp: CP | None) -> np.ndarray:
        squares = []
        for b, own in self._data.items():
            fitted = 0 if cp is None else cp.scores @ cp.patterns(b).T
            squares.append(np.nansum((own.reshape(len(own), -1) - fitted) ** 2))
        return np.array(squares)

    def evidence(self, cp: CP, loss: float, smaller: CP | None) -> Evidence:
        """Judge a fit that leaves the share `loss`, beside the best with one component less."""
        signal = np.nan
        if self._data and (smaller or cp.rank == 1):
            spare = max(1 - cp.rank * self._n_parameters / self._counts.sum(), 0.5)
            misfits = self._misfits(cp)
            noises = np.maximum(misfits / spare, 1e-12 * self._misfits(None)) / self._counts
            gains = (self._misfits(smaller) - misfits) / np.where(noises > 0, noises, 1)
            signal = gains.sum() / self._n_parameters
        cosines = [own.refined(cp, DRAW_ROUNDS)[0].matched(cp)[1].min() for own in self._draws]
        consistency = core_consistency(self.problem, cp)
        return Evidence(
            cp.rank, 1 - loss, signal, consistency, self._halves(cp), min(cosines, default=np.nan)
        )

    def _halves(self, cp: CP) -> float:
        if len(cp.scores) < 2 * cp.rank + 2:
            return np.nan
        first, second = (
            self.problem.of_samples(rows).refined(cp.of_samples(rows), DRAW_ROUNDS)[0]
            for rows in (slice(0, None, 2), slice(1, None, 2))
        )
        return float(first.matched(second, with_scores=False)[1].min())

    def search(self, rng: np.random.Generator) -> tuple[list[CP], list[Evidence]]:
        """Add components until two in a row are noise, or three in a row interact."""
        fits, found = list[CP](), list[Evidence]()
        for rank in range(1, min(self.most_rank(), MAX_RANK) + 1):
            smaller = fits[-1] if fits else None
            cp, loss = self.problem.best(rank, N_STARTS - 1, rng, smaller)
            fits.append(cp)
            found.append(self.evidence(cp, loss, smaller))
            if rank > 2 and all(own.signal < MIN_SIGNAL for own in found[-2:]):
                break
            if rank >= MIN_TRIED and not any(map(_is_tolerable, found[-3:])):
                break
        return fits, found


def _is_tolerable(own: Evidence) -> bool:
    is_matrix = np.isnan(own.core_consistency)
    return not own.halves < GOOD_AGREEMENT if is_matrix else own.core_consistency >= MIN_CONSISTENCY


def choose(found: Sequence[Evidence]) -> tuple[int, bool]:
    """Return the rank, and whether it is clear.

    A clear rank is one after which only noise is left, or the gains fall off decisively. Without
    one, take the most components that hold together.
    """
    gains = np.maximum(np.diff([0, *(own.explained for own in found)]), 1e-12)
    is_real = [not own.signal < MIN_SIGNAL for own in found]
    drops = np.append(gains[:-1] / gains[1:], 0)
    clear, likely = 0, 1
    for r, own in enumerate(found):
        is_last = not any(is_real[r + 1 :]) and r + 1 < len(found)
        is_drop = drops[r] >= CLEAR_DROP and _is_tolerable(own)
        is_end = is_last or (is_drop and r and drops[r] >= DECISIVE_DROP)
        if is_real[r] and is_end and not (clear and own.halves < GOOD_AGREEMENT):
            clear = own.rank
        is_good = not (own.core_consistency < GOOD_CONSISTENCY or own.halves < GOOD_AGREEMENT)
        if is_real[r] and (is_drop or (is_good and likely == r)):
            likely = own.rank
    return (clear, True) if clear else (likely, False)


def as_text(found: Sequence[Evidence], chosen: int) -> str:
    """Return a table with a line for each rank."""
    lines = ["rank  explained   signal  consistency  halves  stability"]
    for own in found:
        cells = [f"{own.explained:.2%}", f"{own.signal:.1f}", *(f"{x:.2f}" for x in own[3:])]
        cells[2] = "< 0" if own.core_consistency < 0 else cells[2]
        line = "".join(
            ("-" if c == "nan" else c).rjust(n) for c, n in zip(cells, (11, 9, 13, 8, 11))
        )
        lines.append(f"{own.rank:4d}{line}{'  chosen' * (own.rank == chosen and len(found) > 1)}")
    return "\n".join(lines)
