"""The candidate for tables whose relations are not straight: local kriging of the rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inftucker.candidates import limits
from inftucker.candidates.base import Arrays, Candidate, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.plain import Filled, Plain
from inftucker.candidates.rows.normal import Rows
from inftucker.candidates.rows.table import Normal, Table
from inftucker.data.observations import along
from inftucker.ops._kriging import Examples

MAX_COLUMNS, MIN_ROWS_PER_COLUMN, MIN_ROWS = 150, 4, 30
MAX_RMSE_RATIO = 0.99  # to straight relations on a few known cells, to be worth filling all gaps
MAX_RMSE_RATIO_OF_LINES = 1.25
MAX_EFFORT = 4.0  # each gap costs the cube of the number of its neighbours that have it too
_PSEUDO_ROWS_PER_COLUMN, _NORMAL_ROUNDS = 0.1, 5
_ROUNDS, _TRIED_ROWS, _JUDGED_ROWS, _N_BINS = 2, 600, 4000, 12
_LEAST_VARIANCE = 0.02  # of the variance that straight relations leave


@dataclass(frozen=True)
class Neighbours(Plain):
    """A row holds the slices of `mode`. Its gaps are kriged from the rows that are most like it."""

    method = "neighbours"

    mode: int
    may_give_up: bool = False  # where it adds nothing to straight relations on a few known cells

    def describe(self, task: Task) -> str:
        return "local kriging"

    def obstacle(self, task: Task) -> str | None:
        width = task.data.shape[self.mode]
        least = MIN_ROWS if task.slots else max(MIN_ROWS_PER_COLUMN * width, MIN_ROWS)
        if not 1 < width <= min(MAX_COLUMNS, task.data.size / least):
            return f"a row of {width:,} cells"
        if width * (1 - task.fill) ** 3 > MAX_EFFORT:
            return "so many gaps in a row"
        return limits.obstacle_to_plain(task)

    def is_called_for(self, task: Task, errors: Mapping[Candidate, float]) -> bool:
        """It may win where straight relations within the rows come near to the engines."""
        return errors.get(Rows((self.mode,)), 1.0) < MAX_RMSE_RATIO_OF_LINES

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        table = self._table(data)
        if earlier is None:
            pseudo_rows = _PSEUDO_ROWS_PER_COLUMN * data.shape[self.mode]
            normal = table.learn(np.zeros(table.values.shape), pseudo_rows, _NORMAL_ROUNDS)
        else:
            normal = Normal.among(earlier)
        learned, (scores, variance) = normal._asdict(), _completed(table, normal)
        seen = np.flatnonzero(~table.missing.all(axis=1))
        if len(seen) < MIN_ROWS or (earlier is not None and "examples" not in earlier):
            return self._filled(data, normal, scores, variance, learned)
        keys = scores @ _main_axis(normal)
        seen = seen[np.argsort(keys[seen], kind="stable")]
        examples = Examples(scores[seen], table.missing[seen], keys[seen])
        relevance = _relevance(examples, normal)
        if self.may_give_up and earlier is None and not _beats_lines(examples, relevance, normal):
            return self._filled(data, normal, scores, variance, learned)
        gappy = np.flatnonzero(examples.are_fills.any(axis=1))
        for _ in range(_ROUNDS):
            gaps, rows = examples.are_fills[gappy], seen[gappy]
            found = examples.krige(
                scores[rows], _weights(gaps, gaps, relevance), gaps, keys[rows], gappy
            )
            examples.values[gappy] = scores[rows] = np.where(gaps, found[0], scores[rows])
        variance[rows] = found[1] + _LEAST_VARIANCE * variance[rows]
        learned |= {"examples": examples.values.astype(np.float32), "relevance": relevance}
        learned |= {"are_fills": examples.are_fills, "keys": examples.keys}
        return self._filled(data, normal, scores, variance, learned)

    def fill_more(self, data: Gappy, learned: Arrays, mode: int, n_old: int) -> Filled:
        if mode == self.mode:
            return self.fill(data, None)
        table, normal = self._table(data), Normal.among(learned)
        scores, variance = _completed(table, normal)
        if "relevance" in learned:
            is_new = along(np.arange(data.shape[mode]) >= n_old, mode, len(data.shape))
            wanted = self._unfolded(data.missing & is_new)
            rows = np.flatnonzero(wanted.any(axis=1) & ~wanted.all(axis=1))
            examples = Examples(learned["examples"], learned["are_fills"], learned["keys"])
            gaps, keys = wanted[rows], scores[rows] @ _main_axis(normal)
            found = examples.krige(
                scores[rows], _weights(gaps, gaps, learned["relevance"]), gaps, keys
            )
            scores[rows], variance[rows] = found[0], found[1] + _LEAST_VARIANCE * variance[rows]
        return self._filled(data, normal, scores, variance, learned)

    def folds_apart(self, learned: Arrays, mode: int) -> bool:
        return mode != self.mode

    def _unfolded(self, tensor: np.ndarray) -> np.ndarray:
        moved = np.ascontiguousarray(np.moveaxis(tensor, self.mode, -1))
        return moved.reshape(-1, tensor.shape[self.mode])

    def _table(self, data: Gappy) -> Table:
        return Table(self._unfolded(data.zero_filled), self._unfolded(data.missing))

    def _filled(
        self, data: Gappy, normal: Normal, scores: np.ndarray, variance: np.ndarray, learned: Arrays
    ) -> Filled:
        shape = np.moveaxis(data.values, self.mode, -1).shape
        moments = normal.centre + normal.spread * scores, normal.spread**2 * variance
        mean, variance = (np.moveaxis(own.reshape(shape), -1, self.mode) for own in moments)
        return Filled(mean, variance, learned)


def _completed(table: Table, normal: Normal) -> tuple[np.ndarray, np.ndarray]:
    """The rows as straight relations fill them, and the variances, in the columns' spreads."""
    mean, variance = table.moments(normal)
    scores = (np.where(table.missing, mean, table.values) - normal.centre) / normal.spread
    return scores, variance / normal.spread**2


def _main_axis(normal: Normal) -> np.ndarray:
    axis = np.linalg.eigh(normal.covariance)[1][:, -1]
    return axis * np.sign(axis[np.abs(axis).argmax()])


def _relevance(examples: Examples, normal: Normal) -> np.ndarray:
    """(columns, columns): how much each column counts in the distance, when the first is a gap.

    That goes by what it explains of the gap's column alone, along any curve, and what it adds.
    """
    step = len(examples.keys) // _JUDGED_ROWS + 1
    values, known = examples.values[::step], ~examples.are_fills[::step]
    width, shares = values.shape[1], np.arange(1, _N_BINS) / _N_BINS
    counts = np.maximum(known.sum(axis=0), 1)
    centred = (values - (values * known).sum(axis=0) / counts) * known
    explained = np.zeros((width, width))
    for j in np.flatnonzero(known.any(axis=0)):
        own = values[known[:, j], j]
        bins = np.eye(_N_BINS)[np.searchsorted(np.quantile(own, shares), own)].T
        sizes, sums = bins @ known[known[:, j]], bins @ centred[known[:, j]]
        whole = np.sum(centred[known[:, j]] ** 2, axis=0) + 1e-12
        chance = np.count_nonzero(sizes, axis=0) / np.maximum(sizes.sum(axis=0), 1)
        explained[:, j] = np.sum(sums**2 / np.maximum(sizes, 1), axis=0) / whole - chance
    precision = normal.precision()
    added = precision**2 / np.outer(precision.diagonal(), precision.diagonal()) - 1 / len(values)
    ties = (np.maximum(explained, 0) + np.maximum(added, 0) + 1e-4) * (1 - np.eye(width))
    return np.sqrt(ties) / np.sum(np.sqrt(ties), axis=1, keepdims=True)


def _weights(wanted: np.ndarray, gaps: np.ndarray, relevance: np.ndarray) -> np.ndarray:
    return (wanted @ relevance) * ~gaps


def _beats_lines(examples: Examples, relevance: np.ndarray, normal: Normal) -> bool:
    """Whether kriging predicts one known cell in each of some rows better than the normal does."""
    rng = np.random.default_rng(0)
    rows = np.sort(rng.permutation(len(examples.keys))[:_TRIED_ROWS])
    gaps, values = examples.are_fills[rows], examples.values[rows]
    wanted = np.eye(gaps.shape[1], dtype=bool)[(rng.random(gaps.shape) * ~gaps).argmax(axis=1)]
    plain = Table(normal.centre + normal.spread * values, gaps | wanted)
    lines = _completed(plain, normal)[0]
    weights = _weights(wanted | gaps, wanted | gaps, relevance)
    kriged = examples.krige(lines, weights, wanted, lines @ _main_axis(normal), rows)[0]
    own, other = (np.linalg.norm((x - values)[wanted]) for x in ((kriged + lines) / 2, lines))
    return bool(own < MAX_RMSE_RATIO * other)
