"""The candidate for mixed tables: each row is normal, and an answer is an interval of that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inftucker.candidates import limits
from inftucker.candidates.base import Arrays, Candidate, Fit, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.plain import Filled, Plain
from inftucker.candidates.rows import context
from inftucker.candidates.rows.chain import Chain, Regression
from inftucker.inference.progress import Progress
from inftucker.likelihoods import Gaussian
from inftucker.likelihoods.intervals import Intervals

LIGHT, HEAVY = 0.08, 0.7  # pseudo-rows per column
MAX_COLUMNS = 300
_WARM_STEPS, _KEPT_STEPS = 15, 35


@dataclass(frozen=True)
class Copula(Plain):
    """A row holds the slices of `mode`. Its moments are those of the latent values.

    What it has learned starts as the slices' `Intervals`.
    """

    method = "copula"
    mode: int
    shrinkage: float = LIGHT

    def describe(self, task: Task) -> str:
        return "copula" + ", shrunk" * (self.shrinkage == HEAVY)

    def obstacle(self, task: Task) -> str | None:
        width = task.data.shape[self.mode]
        if not isinstance(task.noise, Gaussian) or task.data.censored is not None:
            return "censored"
        if not 1 < width <= MAX_COLUMNS:
            return f"a row of {width:,} cells"
        obstacle = limits.process_option(task) or limits.kernel_option(task.options)
        return obstacle or limits.obstacle_to_array(task)

    def variants(self, task: Task) -> Sequence[Candidate]:
        return [replace(self, shrinkage=HEAVY)] if self.shrinkage == LIGHT else []

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        assert task.slots is not None
        return super().fit(task, rng, progress, task.slots.intervals._asdict())

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        assert earlier is not None
        return self._filled(data, {**earlier, "indicated": self._indicated(data)}, None)

    def fill_more(self, data: Gappy, learned: Arrays, mode: int, n_old: int) -> Filled:
        given = Regression(learned["slopes"], learned["covariance"])
        modes = [k for k in range(len(data.shape)) if k != self.mode]
        if any(flag and k != mode for k, flag in zip(modes, learned["indicated"])):
            return self.fill(data, learned)  # the new fibres have no slopes yet
        return self._filled(data, learned, given)

    def folds_apart(self, learned: Arrays, mode: int) -> bool:
        return np.flatnonzero(learned["indicated"]).tolist() == [mode - (mode > self.mode)]

    def _filled(self, data: Gappy, learned: Arrays, given: Regression | None) -> Filled:
        """Average a chain's moments. With the parameters `given`, rows share nothing else."""
        intervals = Intervals(*(learned[name] for name in Intervals._fields))
        chain, rng = self._chain(data, intervals, learned["indicated"]), np.random.default_rng(0)
        sums: list[Any] = [0.0] * 4
        for turn in range(-_WARM_STEPS, _KEPT_STEPS):
            drawn = given or chain.learn(self.shrinkage * data.shape[self.mode], rng)
            chain.step(drawn, rng, alike=given is not None)
            if turn >= 0:
                terms = chain.mean, chain.variance + chain.mean**2, *drawn
                sums = [total + term / _KEPT_STEPS for total, term in zip(sums, terms)]
        mean, variance = (self._refolded(x, data.shape) for x in (sums[0], sums[1] - sums[0] ** 2))
        return Filled(mean, variance, {**learned, **Regression(*sums[2:])._asdict()})

    def _indicated(self, data: Gappy) -> np.ndarray:
        shape = np.moveaxis(data.values, self.mode, -1).shape
        return np.array([context.is_indicated(shape, k) for k in range(len(shape) - 1)])

    def _chain(self, data: Gappy, intervals: Intervals, indicated: np.ndarray) -> Chain:
        values = np.ascontiguousarray(np.moveaxis(data.values, self.mode, -1))
        places = {k - (k > self.mode): x for k, x in data.coordinates.items() if k != self.mode}
        design = context.design(values, places, indicated)
        return Chain(values.reshape(len(design), -1), design, intervals)

    def _refolded(self, table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        moved = (*shape[: self.mode], *shape[self.mode + 1 :], shape[self.mode])
        return np.moveaxis(table.reshape(moved), -1, self.mode)
