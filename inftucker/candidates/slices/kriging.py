"""Predicting whole slices from the others along an order, by Gaussian-process regression."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from inftucker.detect import order

_WINDOW = 400  # slices on which a kernel is chosen
_N_TRIED, _LEAST_TRIALS = 128, 24  # slices hidden to judge one, in at least this many stretches
_RECENCY = 3
# A move of the search: the fields that it changes, and by what factor.
_MOVES = ({"length": 2.5}, {"nugget": 8}, {"length": 2.5, "nugget": 1 / 8}, {"smoothness": 2})
_SEASON_MOVES = ({"weight": 6}, {"sharpness": 4}, {"memory": 5})
_LIMITS = {
    "smoothness": (1, 4),
    "length": (0.3, 1e5),
    "nugget": (1e-8, 1e3),
    "weight": (1e-3, 1e4),
    "sharpness": (0.05, 300),
    "memory": (0.5, 1e4),
}


class Kernel(NamedTuple):
    """1 + Matérn + `weight` × a periodic term that fades over `memory` cycles, and a nugget.

    Distances are in usual spacings of the coordinates or, `by_rank`, in entities.
    """

    smoothness: float  # 1, 2 or 4, for Matérn ½, 3/2 or 5/2
    length: float
    nugget: float
    by_rank: bool = False
    period: float = 0.0
    weight: float = 0.0
    sharpness: float = 2.0
    memory: float = 50.0

    def matrix(self, places: np.ndarray) -> np.ndarray:
        distances = np.abs(places[:, None] - places)
        s = distances * (np.sqrt(1 + 2 * np.log2(self.smoothness)) / self.length)
        matrix = 1 + (1 + (self.smoothness > 1) * s + (self.smoothness > 2) / 3 * s * s) * np.exp(
            -s
        )
        if self.weight:
            cycles = distances / self.period
            fading = self.sharpness * np.sin(np.pi * cycles) ** 2 + cycles / self.memory
            matrix += self.weight * np.exp(-fading)
        matrix.flat[:: len(places) + 1] += self.nugget * (1 + self.weight)
        return matrix


class Trials(NamedTuple):
    """Stretches of known slices, each predicted without them. Axes: stretch, place in it."""

    rows: np.ndarray
    errors: np.ndarray  # with a last axis over the slices' cells
    variances: np.ndarray  # as the kernel claims them
    side: int = 0  # 1 if only the slices before a stretch were used, and −1 if those after it


class Line:
    """An ordered mode whose slices are `known` or to be predicted. Both are in sorted order."""

    def __init__(self, coordinates: np.ndarray, known: np.ndarray) -> None:
        self._axis, self.known = order.Axis(coordinates, "labels"), known
        self._spaced = (coordinates - coordinates[0]) / self._axis.step
        edges = np.flatnonzero(np.diff(np.concatenate([[1], known, [1]]).astype(int))).reshape(
            -1, 2
        )
        lengths, is_past, is_future = (
            edges[:, 1] - edges[:, 0],
            edges[:, 0] == 0,
            edges[:, 1] == len(known),
        )
        # For each direction of prediction: how many slices need it, and the usual length of a gap.
        self._needs = {
            side: (int(part.sum()), round(part @ part / part.sum()))
            for side, flags in ((0, ~is_past & ~is_future), (1, is_future), (-1, is_past))
            if len(part := lengths[flags])
        }

    def places(self, kernel: Kernel) -> np.ndarray:
        return np.arange(len(self.known), dtype=float) if kernel.by_rank else self._spaced

    def best_kernel(self, slices: np.ndarray) -> Kernel:
        """Return the kernel that best predicts the known `slices`, hidden as the real gaps are."""
        steps = self._axis.steps()[self.known]
        season = order.season(slices, 0, steps - steps[0])
        count = min(len(slices), max(_WINDOW, int(3 * season.period) if season else 0))
        window = slice(0, count) if set(self._needs) == {-1} else slice(len(slices) - count, None)
        root = slices[window]
        if root.shape[1] > count:  # only the Gram matrix matters
            values, vectors = np.linalg.eigh(root @ root.T)
            root = vectors * np.sqrt(np.maximum(values, 0))
        losses: dict[Kernel, float] = {}

        def loss(kernel: Kernel) -> float:
            if kernel not in losses:
                matrix = kernel.matrix(self.places(kernel)[self.known][window])
                # Each stretch counts by its root, or one sharp peak would choose for all the rest.
                losses[kernel] = sum(
                    need * np.sqrt(np.mean(trials.errors**2, axis=(1, 2))).mean() ** 2
                    for need, trials in self.trials(matrix, root)
                )
            return losses[kernel]

        starts = [Kernel(2, max(count / 8, 2), 1e-3)]
        if np.ptp(np.diff(self._spaced)) > 0.2:
            starts.append(starts[0]._replace(by_rank=True))
        if season:
            starts.append(starts[0]._replace(nugget=0.03, period=season.period, weight=3.0))
        return min((_descend(loss, start) for start in starts), key=loss)

    def trials(self, matrix: np.ndarray, slices: np.ndarray) -> Iterator[tuple[int, Trials]]:
        """Yield, for each direction, how many slices need it and trials of that kind."""
        n = len(slices)
        for side, (need, usual) in self._needs.items():
            length = max(min(usual, n // 4), 1)
            first, last = (
                (max(n // 3, 1), n - length) if side else (int(n > 2), n - length - (n > 2))
            )
            # What lies ahead is most like what came last, so those trials lie closer together.
            back = np.linspace(1, 0, max(_N_TRIED // length, _LEAST_TRIALS))
            back = back**_RECENCY if side else back
            starts = np.round(last - (last - first) * back).astype(int)
            starts = starts if side else np.unique(starts)
            rows = starts[:, None] + np.arange(length)
            turn = slice(None, None, side or 1)
            root = scipy.linalg.cholesky(matrix[turn, turn], lower=True, check_finite=False)
            if side:  # what is not known at a stretch's start is the innovations within it
                shocks = scipy.linalg.solve_triangular(root, slices[turn], lower=True)
                blocks = root[rows[:, :, None], rows[:, None]]
                errors, variances = blocks @ shocks[rows], np.square(blocks).sum(axis=2)
            else:
                columns = scipy.linalg.cho_solve((root, True), np.eye(n)[:, rows.ravel()]).T
                columns = columns.reshape(*rows.shape, n)
                blocks = np.linalg.inv(np.take_along_axis(columns, rows[:, None], axis=2))
                errors = ((blocks @ columns).reshape(-1, n) @ slices).reshape(*rows.shape, -1)
                variances = np.diagonal(blocks, axis1=1, axis2=2)
            yield need, Trials(np.arange(n)[turn][rows], errors, variances, side)

    def regression(self, kernel: Kernel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the known slices' covariance, their weights in the others, and what is left."""
        matrix, known = kernel.matrix(self.places(kernel)), self.known
        among, between = matrix[np.ix_(known, known)], matrix[np.ix_(known, ~known)]
        weights = scipy.linalg.solve(among, between, assume_a="pos").T
        return among, weights, matrix[np.ix_(~known, ~known)] - weights @ between


def _descend(loss: Callable[[Kernel], float], kernel: Kernel) -> Kernel:
    """Take each move, forwards or back, for as long as it gains a part in a thousand."""
    moves, is_moving = _MOVES + (_SEASON_MOVES if kernel.weight else ()), True
    while is_moving:
        is_moving = False
        for move, sign in ((move, sign) for move in moves for sign in (1, -1)):
            while True:
                fields: dict[str, Any] = {
                    name: float(f"{np.clip(getattr(kernel, name) * by**sign, *_LIMITS[name]):.4g}")
                    for name, by in move.items()
                }
                if not loss(moved := kernel._replace(**fields)) < 0.999 * loss(kernel):
                    break
                kernel, is_moving = moved, True
    return kernel
