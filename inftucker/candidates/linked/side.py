"""The other blocks, each as a table with a row per sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

MAX_TYPICAL_KURTOSIS = 4.0  # of a block's columns, beyond which their ranks are used


@dataclass(frozen=True)
class View:
    """One block's (samples, columns) `scores`: standardised, and 0 in gaps and absent samples.

    They are turned to their principal axes, so `n_columns` may be more than their width.
    """

    scores: np.ndarray
    has_data: np.ndarray
    n_columns: int

    @classmethod
    def of(cls, table: np.ndarray, may_rank: bool = True) -> "View":
        """`table` has NaN for gaps."""
        scores, known = standardised(table)[0], ~np.isnan(table)
        varies = scores.any(axis=0)
        counts = np.maximum(known.sum(axis=0), 1)
        kurtosis = (scores**4).sum(axis=0)[varies] / counts[varies]
        if may_rank and len(kurtosis) and np.median(kurtosis) > MAX_TYPICAL_KURTOSIS:
            from scipy.stats import rankdata  # slow to import

            scores = standardised(
                ndtri((rankdata(table, axis=0, nan_policy="omit") - 0.5) / counts)
            )[0]
        scores = scores[:, varies]
        if scores.shape[1] > len(scores):
            values, vectors = np.linalg.eigh(scores @ scores.T)
            scores = vectors * np.sqrt(np.maximum(values, 0))
        return cls(scores, known.any(axis=1), int(varies.sum()))

    def at(self, rows: np.ndarray) -> "View":
        return View(self.scores[rows], self.has_data[rows], self.n_columns)


@dataclass(frozen=True)
class Side:
    """A sample is a combination of entities of the `modes`, in C order."""

    modes: tuple[int, ...]
    views: Sequence[View]

    def unfolded(self, tensor: np.ndarray) -> np.ndarray:
        return unfolded(tensor, self.modes)

    def refolded(self, table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        order = [*self.modes, *(k for k in range(len(shape)) if k not in self.modes)]
        return table.reshape([shape[k] for k in order]).transpose(np.argsort(order))


def unfolded(tensor: np.ndarray, modes: Sequence[int]) -> np.ndarray:
    """Return a row for each combination of entities of the `modes`."""
    moved = np.moveaxis(tensor, list(modes), range(len(modes)))
    return moved.reshape(math.prod(moved.shape[: len(modes)]), -1)


def standardised(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the columns in their own standard deviations with 0 in gaps; and centres and units."""
    known = ~np.isnan(table)
    counts, values = np.maximum(known.sum(axis=0), 1), np.where(known, table, 0)
    largest = np.abs(values).max(axis=0) + 1e-300
    values = values / largest
    centres = values.sum(axis=0) / counts
    values = (values - centres) * known
    spreads = np.sqrt(np.sum(values**2, axis=0) / counts)
    varies = spreads > 1e-12
    return values / np.where(varies, spreads, 1) * varies, centres * largest, spreads * largest
