"""The other blocks as a candidate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.candidates.base import Arrays, Fit, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.linked.side import unfolded
from inftucker.candidates.plain import Completion, Filled, Plain
from inftucker.candidates.rows.table import Table
from inftucker.candidates.smooth.means import Means
from inftucker.inference.progress import Progress

MAX_COLUMNS = 200  # up to which a sample's own misses correct its gaps
_PSEUDO_ROWS_PER_COLUMN, _ROUNDS = 0.5, 3


@dataclass(frozen=True)
class Linked(Plain):
    """It fills each combination of entities of the `modes` by one of the `borrowed.METHODS`."""

    method = "linked"
    modes: tuple[int, ...]
    way: str

    def describe(self, task: Task) -> str:
        return f"the other blocks, by {self.way}"

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        assert task.side is not None
        borrowed, data = task.borrowed, task.gappy
        mean = borrowed.guesses[self.way]
        variance, misses = borrowed.variances(mean), borrowed.values - mean
        missing = np.isnan(misses)
        is_partial = missing.any(axis=1) & ~missing.all(axis=1)
        if is_partial.any() and 1 < misses.shape[1] <= MAX_COLUMNS:
            table = Table(np.nan_to_num(misses), missing)
            normal = table.learn(0 * mean, _PSEUDO_ROWS_PER_COLUMN * misses.shape[1], _ROUNDS)
            shift, variance = table.moments(normal)
            mean = mean + shift
        parts = (
            task.side.refolded(own + np.zeros(mean.shape), data.shape) for own in (mean, variance)
        )
        moments = self._moments(data, Filled(next(parts), next(parts), {}))
        scores = np.nan_to_num(misses[~missing.all(axis=1)][:32]) / np.sqrt(
            borrowed.variances(mean) + 1e-30
        )
        return Fit(
            Completion(self, data.coordinates, *moments, {"patterns": scores.astype(np.float32)})
        )

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        """New slices come without the other blocks."""
        return Means().fill(data, None)

    def draw_scores(self, data: Gappy, fit: Completion, rng: np.random.Generator) -> np.ndarray:
        """A sample's errors are a random mixture of the misses on known samples."""
        patterns, places = fit.learned["patterns"], np.arange(data.values.size).reshape(data.shape)
        places, sizes = unfolded(places, self.modes), np.linalg.norm(patterns, axis=0)
        drawn = rng.standard_normal((len(places), len(patterns))) @ patterns
        scores = np.empty(data.values.size)
        scores[places] = np.where(
            sizes > 0, drawn / (sizes + 1e-30), rng.standard_normal(drawn.shape)
        )
        return scores.reshape(data.shape)
