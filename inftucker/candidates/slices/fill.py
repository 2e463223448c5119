"""The mean and variance of one mode's empty slices."""

from typing import NamedTuple

import numpy as np

from inftucker.candidates.slices.kriging import Line, Trials
from inftucker.candidates.slices.volatility import Volatility

_PRIOR_SLICES = 3.0  # that the other cells of a slice lend to one cell's variance
_N_PATTERNS = 32
_N_UNORDERED = 128  # slices that show how far one may lie from the mean of the others


class Fill(NamedTuple):
    """The moments of the empty slices of one mode, which is their first axis."""

    mean: np.ndarray
    variance: np.ndarray
    patterns: np.ndarray  # typical errors of a slice, with a mean square of 1 in each cell
    mixing: np.ndarray  # a root of the errors' correlations between the slices; none if independent


def fill_slices(
    mean: np.ndarray,
    variance: np.ndarray,
    mode: int,
    known: np.ndarray,
    coordinates: np.ndarray | None,
) -> Fill:
    """Predict the slices that are not `known` from the latent moments of those that are."""
    order = np.arange(len(known)) if coordinates is None else np.argsort(coordinates, kind="stable")
    rows, n_empty = order[known[order]], np.count_nonzero(~known)
    slices = np.moveaxis(mean, mode, 0)[rows].reshape(len(rows), -1)
    unseen = np.median(np.moveaxis(variance, mode, 0)[rows].reshape(len(rows), -1), axis=0)
    centre = slices.mean(axis=0)
    slices -= centre
    if coordinates is None:
        tried = _spaced(len(rows), _N_UNORDERED)[:, None]
        trials = [Trials(tried, slices[tried] * len(rows) / (len(rows) - 1), np.ones(tried.shape))]
        guesses, unexplained, mixing = np.zeros((n_empty, 1)), np.ones(n_empty), np.zeros((0, 0))
    else:
        line = Line(coordinates[order], known[order])
        among, weights, left = line.regression(line.best_kernel(slices))
        trials = [trials for _, trials in line.trials(among, slices)]
        volatility = Volatility(among, slices, trials)
        trials = [volatility.applied(trial) for trial in trials]
        back = np.argsort(order[~known[order]])
        left = left[np.ix_(back, back)]
        guesses, unexplained = (weights @ slices)[back], np.maximum(np.diag(left), 1e-12)
        values, vectors = np.linalg.eigh(left / np.sqrt(np.outer(unexplained, unexplained)))
        mixing = vectors * np.sqrt(np.maximum(values, 0))
        n_before = np.cumsum(line.known)[~line.known][back]
        unexplained *= volatility.between(n_before, n_before)
    # The kernel says how the errors grow with distance, and the trials how large each cell's are.
    scores = np.concatenate(
        [(t.errors / np.sqrt(t.variances[..., None])).reshape(t.rows.size, -1) for t in trials]
    )
    count, sizes = (
        len(np.unique(np.concatenate([t.rows.ravel() for t in trials]))),
        np.mean(scores**2, axis=0),
    )
    lent = _PRIOR_SLICES * np.sqrt(sizes.mean() * np.median(sizes))
    pooled = (count * sizes + lent) / (count + _PRIOR_SLICES)
    patterns = scores[_spaced(len(scores), _N_PATTERNS)]
    patterns /= np.maximum(np.sqrt(np.mean(patterns**2, axis=0)), 1e-30)
    parts = centre + guesses, np.outer(unexplained, pooled) + unseen, patterns
    rest = mean.shape[:mode] + mean.shape[mode + 1 :]
    centres, variances, patterns = (part.reshape(-1, *rest).astype(np.float32) for part in parts)
    return Fill(centres, variances, patterns, mixing)


def _spaced(length: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, length - 1, most).round().astype(int))
