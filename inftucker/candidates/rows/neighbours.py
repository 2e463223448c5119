"""The candidate for mixed tables whose relations are not straight: kernel ridge regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from inftucker.candidates import limits
from inftucker.candidates.base import Arrays, Fit, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.plain import Filled, Plain
from inftucker.candidates.rows.table import Normal, Table
from inftucker.data.observations import along
from inftucker.inference.progress import Progress

MAX_EXAMPLES = 1000  # rows to learn from
MAX_VARIABLES = 60
_PSEUDO_ROWS_PER_COLUMN, _NORMAL_ROUNDS = 0.1, 5
_RIDGE, _LINEAR_WEIGHT = 0.1, 0.3
_REACH = 2.0  # of the kernel, in standard deviations
_BATCH = 2000  # rows


@dataclass(frozen=True)
class Neighbours(Plain):
    """Each variable of `mode` is regressed on the rest of its row, as a normal completes that.

    What it has learned starts as the variable that each slot belongs to.
    """

    method = "neighbours"
    mode: int

    def describe(self, task: Task) -> str:
        return "similar rows"

    def obstacle(self, task: Task) -> str | None:
        assert task.slots is not None
        if task.data.censored is not None or not 1 < len(task.slots.levels) <= MAX_VARIABLES:
            return "censored values, or so many variables"
        obstacle = limits.process_option(task) or limits.kernel_option(task.options)
        return obstacle or limits.obstacle_to_array(task)

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        assert task.slots is not None
        return super().fit(task, rng, progress, {"owners": task.slots.owners})

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        assert earlier is not None
        table, owners = self._table(data), earlier["owners"]
        start = np.zeros(table.values.shape)
        normal = table.learn(start, _PSEUDO_ROWS_PER_COLUMN * len(owners), _NORMAL_ROUNDS)
        rows = np.flatnonzero(~table.missing.all(axis=1))
        rows = np.random.default_rng(0).permutation(rows)[:MAX_EXAMPLES]
        examples, is_known = _completed(table, normal)[rows], ~table.missing[rows]
        weights = _relevance(examples, normal, owners)
        duals, variances = np.zeros(examples.shape), np.ones(len(owners))
        for j, own in enumerate(weights):
            slots = owners == j
            if (known := is_known[:, slots.argmax()]).any():
                points = examples[known] * own
                matrix = _kernel(points, points) + _RIDGE * np.eye(len(points))
                root = scipy.linalg.lapack.dpotrf(matrix, lower=True)[0]
                inverse = scipy.linalg.lapack.dtrtri(root, lower=True)[0]
                duals[np.ix_(known, slots)] = found = inverse.T @ (
                    inverse @ examples[known][:, slots]
                )
                left_out = found / np.square(inverse).sum(axis=0)[:, None]
                variances[slots] = np.mean(left_out**2, axis=0)
        learned = {"examples": examples, "weights": weights, "duals": duals, "variances": variances}
        return self.fill_more(data, {**earlier, **normal._asdict(), **learned}, 0, 0)

    def fill_more(self, data: Gappy, learned: Arrays, mode: int, n_old: int) -> Filled:
        table, normal = self._table(data), Normal(*(learned[name] for name in Normal._fields))
        points, mean = _completed(table, normal), np.zeros(table.values.shape)
        is_new = np.moveaxis(
            along(np.arange(data.shape[mode]) >= n_old, mode, len(data.shape)), self.mode, -1
        )
        shape = np.moveaxis(data.values, self.mode, -1).shape
        wanted = table.missing & np.broadcast_to(is_new, shape).reshape(mean.shape)
        for j, own in enumerate(learned["weights"]):
            slots = learned["owners"] == j
            rows = np.flatnonzero(wanted[:, slots.argmax()])
            for part in np.split(rows, range(_BATCH, len(rows), _BATCH)):
                kernel = _kernel(points[part] * own, learned["examples"] * own)
                mean[np.ix_(part, slots)] = kernel @ learned["duals"][:, slots]
        variance = np.broadcast_to(learned["variances"] * normal.spread**2, shape)
        mean = (normal.centre + normal.spread * mean).reshape(shape)
        return Filled(
            np.moveaxis(mean, -1, self.mode), np.moveaxis(variance, -1, self.mode), learned
        )

    def folds_apart(self, learned: Arrays, mode: int) -> bool:
        return True

    def _table(self, data: Gappy) -> Table:
        values, missing = (
            np.ascontiguousarray(np.moveaxis(own, self.mode, -1)).reshape(-1, data.shape[self.mode])
            for own in (data.zero_filled, data.missing)
        )
        return Table(values, missing)


def _completed(table: Table, normal: Normal) -> np.ndarray:
    """The rows with their gaps filled, in the columns' standard deviations."""
    return (
        np.where(table.missing, table.moments(normal)[0], table.values) - normal.centre
    ) / normal.spread


def _relevance(rows: np.ndarray, normal: Normal, owners: np.ndarray) -> np.ndarray:
    """(variables, slots): how much a slot counts in the distance, by its ties to the variable."""
    precision, spreads = normal.precision(), np.sqrt(normal.covariance.diagonal())
    partial = precision**2 / np.outer(precision.diagonal(), precision.diagonal())
    plain = (normal.covariance / spreads / spreads[:, None]) ** 2
    ties = np.add.reduceat(partial + plain, np.searchsorted(owners, np.unique(owners)))
    ties = (ties + 2e-3) * (np.unique(owners)[:, None] != owners)
    return np.sqrt(ties / ties.sum(axis=1, keepdims=True))


def _kernel(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The exponential kernel, whose sharp peak lets near copies decide, and the linear one."""
    products = left @ right.T
    squares = np.add.outer(np.sum(left**2, axis=1), np.sum(right**2, axis=1)) - 2 * products
    return np.exp(-np.sqrt(np.maximum(squares, 0) + 1e-6) / _REACH) + _LINEAR_WEIGHT * products
