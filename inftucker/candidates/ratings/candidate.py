"""A level, a vector and a noise for each row and each column of a sparse matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from inftucker.candidates import limits
from inftucker.candidates.base import (
    Arrays,
    Candidate,
    Fit,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    Posterior,
    Task,
    require_shape,
)
from inftucker.candidates.ratings.side import Side
from inftucker.data.observations import Observations
from inftucker.inference.progress import Progress, tick
from inftucker.likelihoods import NoiseModel

MAX_FILL, MIN_LENGTH, MAX_LEVELS = 0.25, 30, 21
MIN_RANK, MAX_RANK, MAX_NUMBERS = 3, 16, 2**25  # the last, in all the entities' covariances
_SWEEPS, _RESUMED_SWEEPS, _FIRST_PRIOR_SWEEP = 30, 8, 3
_BLOCK = 2**13


def are_ratings(task: Task) -> bool:
    """Whether the data are a matrix of which few cells have a value, and are no series.

    Identifiers often seem to have an order, and then a few levels tell ratings from series.
    """
    shape, is_sparse = task.data.shape, task.fill <= MAX_FILL and not task.data.zero_weight
    if len(shape) != 2 or min(shape) < MIN_LENGTH or not is_sparse or task.slots or task.kinds:
        return False
    return not task.axes or len(np.unique(task.data.listed()[1])) <= MAX_LEVELS


@dataclass(frozen=True)
class Ratings(Candidate):
    """It works from the listed cells, at any size of the matrix."""

    is_engine = False

    def name(self, task: Task) -> str:
        return "levels and tastes"

    def obstacle(self, task: Task) -> str | None:
        if not are_ratings(task) or task.data.extras or task.source is not None:
            return "a tensor that is no plain sparse matrix"
        return "its size" if _rank(task) < MIN_RANK else limits.obstacle_to_others(task)

    def cost(self, task: Task) -> float:
        return _SWEEPS * task.fill * task.data.size * (_rank(task) + 2) ** 2

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        tables = [_table(task.data, task.noise, k) for k in (0, 1)]
        starts = zip(tables, (own.shape[1] for own in task.features))
        sides = [*earlier] if earlier else [Side.start(*own, _rank(task), rng) for own in starts]
        predictors = [own.predictors(*rest) for own, *rest in zip(sides, tables, task.features)]
        for sweep in range(_RESUMED_SWEEPS if earlier else _SWEEPS):
            for k, table in enumerate(tables):
                sides[k] = sides[k].given(sides[1 - k], table, predictors[k])
                if earlier or sweep >= _FIRST_PRIOR_SWEEP:
                    sides[k] = sides[k].with_prior(predictors[k], np.diff(table.indptr) > 0)
            tick()
        return Fit(RatingsPosterior(sides), state=sides)


def _rank(task: Task) -> int:
    count = sum(task.data.shape)
    wanted = np.clip(2 * np.sqrt(task.fill * task.data.size / count), MIN_RANK, MAX_RANK)
    return int(min(wanted, np.sqrt(MAX_NUMBERS / count) - 2))


def _table(data: Observations, noise: NoiseModel, mode: int) -> scipy.sparse.csr_array:
    """The latent values, with a row for each entity of `mode`."""
    indices, values = data.listed()
    cells, turn = indices[~np.isnan(values)].T, -1 if mode else 1
    values = noise.encode(values[~np.isnan(values)])
    return scipy.sparse.csr_array((values, tuple(cells[::turn])), data.shape[::turn])


@dataclass
class RatingsPosterior(Posterior):
    """Its variances and draws include the noise."""

    kind = "ratings"
    sides: Sequence[Side]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(own.mean) for own in self.sides)

    def __getstate__(self) -> dict[str, object]:
        return {"sides": self.sides}

    @cached_property
    def _terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each mode, rows whose products are a cell's mean, and its mean square."""
        found = []
        for k, side in enumerate(self.sides):
            first, second = side.terms(k == 1)
            found.append((first, np.c_[second.reshape(len(first), -1), 1 / side.precision]))
        return found

    def moments(self, cells: np.ndarray | None) -> Moments:
        def products(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            if cells is None:
                return rows @ columns.T
            blocks = np.array_split(cells, len(cells) // _BLOCK + 1)
            return np.concatenate([np.vecdot(rows[x[:, 0]], columns[x[:, 1]]) for x in blocks])

        mean, square = map(products, *self._terms)
        return mean, np.maximum(square - mean**2, 1e-12)

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        mean, (rows, columns) = self.moments(cells)[0], self.sides
        i, j = np.indices(self.shape, sparse=True) if cells is None else cells.T
        roots, samples = [np.linalg.cholesky(own.covariance) for own in self.sides], []
        for width in widths:
            left, right = (
                own.mean + np.vecdot(root, rng.standard_normal(own.mean.shape)[:, None])
                for own, root in zip(self.sides, roots)
            )
            drawn = left[i, 0] + right[j, 0] + np.vecdot(left[i, 1:], right[j, 1:])
            drawn = rng.normal(drawn, (rows.precision[i] * columns.precision[j]) ** -0.5)
            samples.append(mean + width * (drawn - mean))
            tick()
        return np.array(samples)

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        k, table = new.mode, _table(new.data, noise, new.mode)
        side, sides = self.sides[k], [*self.sides]
        predictors = side.predictors(table, new.features)
        precision = np.full(table.shape[0], np.median(side.precision))
        sides[k] = side._replace(precision=precision).given(sides[1 - k], table, predictors)
        sides[k] = sides[k]._replace(precision=precision)  # few values tell little of the noise
        factors = np.zeros((table.shape[0], 0))
        return FoldInResult(factors, lambda: RatingsPosterior(sides).moments(None))

    def folds_apart(self, mode: int) -> bool:
        return True

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[Posterior]]:
        sides = enumerate(own._asdict() for own in self.sides)
        return {}, {f"{name}.{k}": x for k, own in sides for name, x in own.items()}, []

    @classmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence[Any]) -> Posterior:
        sides = [Side(*(arrays[f"{name}.{k}"] for name in Side._fields)) for k in (0, 1)]
        for own in sides:
            require_shape([len(own.mean), *sides[0].spread.shape], own.covariance)
            require_shape([len(own.mean)], own.precision)
        return cls(sides)
