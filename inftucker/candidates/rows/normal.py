"""The candidate that takes the tensor as a table, whose rows share one normal distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inftucker.candidates.base import Arrays, Candidate, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.plain import Completion, Filled, Plain
from inftucker.candidates.rows.table import Normal, Table

# Pseudo-rows per column. They fail in different ways, and each earns weight on some data.
LIGHT, MEDIUM, HEAVY = 0.03, 0.2, 1.0
MAX_COLUMNS = 600
MAX_COLUMNS_PER_ROW = 20  # with more, the covariance costs much and tells little
_ROUNDS, _RESUMED_ROUNDS = 3, 2


@dataclass(frozen=True)
class Rows(Plain):
    """A row holds the cells that differ only in the modes of `columns`."""

    method = "rows"
    columns: tuple[int, ...]
    shrinkage: float = LIGHT

    @staticmethod
    def layouts(shape: Sequence[int]) -> list[tuple[int, ...]]:
        """Return each mode by itself, and all the modes but the longest."""
        modes = range(len(shape))
        rest = tuple(k for k in modes if k != np.argmax(shape))
        return [
            own
            for own in dict.fromkeys([*((k,) for k in modes), rest])
            if 0 < len(own) < len(shape)
        ]

    def describe(self, task: Task) -> str:
        over = " and ".join(task.mode_names[k] for k in self.columns)
        return f"rows over {over}" + ", shrunk" * (self.shrinkage == HEAVY)

    def obstacle(self, task: Task) -> str | None:
        width = self._width(task.data.shape)
        most = math.sqrt(MAX_COLUMNS_PER_ROW * task.data.size)
        if not 1 < width <= min(MAX_COLUMNS, task.data.size / 2, most):
            return f"a row of {width:,} cells"
        return super().obstacle(task)

    def cost(self, task: Task) -> float:
        width, missing = self._width(task.data.shape), self._unfolded(np.isnan(task.data.on_grid()))
        some = missing[np.random.default_rng(0).permutation(len(missing))[:64]]
        patterns, counts = np.unique(np.packbits(some, axis=1), axis=0, return_counts=True)
        sizes = np.unpackbits(patterns, axis=1).sum(axis=1, dtype=float)
        # A pattern that comes up twice in so few rows is shared by many.
        inverses = np.sum(
            (sizes**3 / 2 + 30 * sizes**2) * np.where(counts > 1, 1, len(missing) / len(some))
        )
        return _ROUNDS * (inverses + missing.size * width / 8 + width**3 / 4) / 2

    @property
    def wants_guess(self) -> bool:
        return self.shrinkage == LIGHT

    def variants(self, task: Task) -> Sequence[Candidate]:
        if self.shrinkage != LIGHT:
            return []
        return [replace(self, shrinkage=HEAVY), replace(self, shrinkage=MEDIUM, on_departures=True)]

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        table, pseudo_rows = self._table(data), self.shrinkage * self._width(data.shape)
        if earlier is None:
            start = data.additive if data.guess is None else data.guess
            normal = table.learn(self._unfolded(start), pseudo_rows, _ROUNDS)
        else:
            normal = table.learn(Normal(**earlier), pseudo_rows, _RESUMED_ROUNDS)
        return self._filled(table, normal, data.shape)

    def fill_more(self, data: Gappy, learned: Arrays, mode: int, n_old: int) -> Filled:
        if mode in self.columns:
            return self.fill(data, None)
        is_new = np.moveaxis(np.zeros(data.shape, bool), mode, 0)
        is_new[n_old:] = True
        missing = self._unfolded(data.missing & np.moveaxis(is_new, 0, mode))
        return self._filled(
            Table(self._unfolded(data.values), missing),
            Normal.among(learned),
            data.shape,
        )

    def folds_apart(self, learned: Arrays, mode: int) -> bool:
        return mode not in self.columns and not self.on_departures

    def draw_scores(self, data: Gappy, fit: Completion, rng: np.random.Generator) -> np.ndarray:
        errors = self._table(data).draw_errors(Normal(**fit.learned), rng)
        return self._refolded(errors, data.shape) / np.sqrt(np.where(data.missing, fit.variance, 1))

    def _filled(self, table: Table, normal: Normal, shape: tuple[int, ...]) -> Filled:
        mean, variance = (self._refolded(part, shape) for part in table.moments(normal, np.float32))
        return Filled(mean, variance, normal._asdict())

    def _table(self, data: Gappy) -> Table:
        return Table(self._unfolded(data.values), self._unfolded(data.missing))

    def _width(self, shape: Sequence[int]) -> int:
        return math.prod(shape[k] for k in self.columns)

    def _modes(self, order: int) -> list[int]:
        return [*(k for k in range(order) if k not in self.columns), *self.columns]

    def _unfolded(self, tensor: np.ndarray) -> np.ndarray:
        moved = np.ascontiguousarray(tensor.transpose(self._modes(tensor.ndim)))
        return moved.reshape(-1, self._width(tensor.shape))

    def _refolded(self, table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        modes = self._modes(len(shape))
        return table.reshape([shape[k] for k in modes]).transpose(np.argsort(modes))
