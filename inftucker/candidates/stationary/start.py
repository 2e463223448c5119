"""A first completion of the series, from which the spectrum is first estimated."""

import numpy as np
import scipy.fft

from inftucker.candidates.rows.normal import MAX_COLUMNS
from inftucker.candidates.rows.table import Table
from inftucker.ops import _inner

MAX_SHORT_RUN = 12
_PSEUDO_ROWS = 0.5  # per series
_ROUNDS = 3


def first_completion(values: np.ndarray, is_ordered: bool, period: int | None) -> np.ndarray:
    """Fill the NaN of series that lie along the last mode.

    A short gap follows its own series. Deep inside a long one, only the other series at the same
    time say anything. They also keep a series that starts late from taking its level from the one
    season that it saw.
    """
    series = values.reshape(-1, values.shape[-1])
    missing = np.isnan(series)
    counts = np.count_nonzero(~missing, axis=1, keepdims=True)
    usual = np.nansum(series, axis=1, keepdims=True, dtype=float) / np.maximum(counts, 1)
    if not is_ordered:
        return np.where(missing, usual, series).reshape(values.shape).astype(np.float32)
    usual = usual + _mean_cycles(series - usual, period) if period else usual
    filled = _interpolated(series - usual)
    near, far = _inner.neighbour_distances(~missing, 1)
    is_long = missing & (np.add(near, far, dtype=np.int32) > MAX_SHORT_RUN)
    if 1 < len(series) <= MAX_COLUMNS and (is_long & ~missing.all(axis=0)).any():
        lags = np.minimum(near, near.shape[1] - 1)
        filled = np.where(is_long, _with_the_others(filled, missing, is_long, lags), filled)
    return (filled + usual).reshape(values.shape).astype(np.float32)


def _with_the_others(
    lines: np.ndarray, missing: np.ndarray, is_long: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    """Replace the interpolated `lines` by each series' regression on the others.

    `lags` are the distances to the nearest known cell.
    """
    table = Table(np.ascontiguousarray(lines.T), np.ascontiguousarray(is_long.T))
    normal = table.learn(np.zeros(table.values.shape), _PSEUDO_ROWS * len(lines), _ROUNDS)
    mean, variance = (own.T for own in table.moments(normal))
    # What the others leave unexplained at a run's ends fades as it usually does.
    precision, spread = normal.precision(), normal.spread[:, None]
    scores = (np.where(is_long, mean, lines) - normal.centre[:, None]) / spread
    own = precision @ scores * (spread / precision.diagonal()[:, None])
    memory, own_memory = (
        np.take_along_axis(_autocorrelations(x, missing), lags, 1) for x in (scores, own)
    )
    mean = mean + own_memory * _interpolated(np.where(missing, np.nan, own))
    # Where the others explain little, as when they are all missing too, its own line lasts longer.
    return mean + (lines - mean) * (1 - (1 - memory) ** 2) * (variance > spread**2 / 2)


def _autocorrelations(series: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Each series' correlation at each lag, made to fall steadily to 0."""
    length = series.shape[1]
    both = np.array([np.where(missing, 0, series), ~missing], np.float32)
    sums, counts = scipy.fft.irfft(np.abs(scipy.fft.rfft(both)) ** 2, length)
    means = sums / np.maximum(counts, 0.1 * counts[:, :1] + 1e-3)
    return np.maximum(np.minimum.accumulate(means / (means[:, :1] + 1e-30), axis=1), 0)


def _mean_cycles(departures: np.ndarray, period: int) -> np.ndarray:
    length = departures.shape[1]
    padded = np.pad(departures, [(0, 0), (0, -length % period)], constant_values=np.nan)
    cycles = padded.reshape(len(padded), -1, period)
    means = np.nansum(cycles, axis=1) / (np.count_nonzero(~np.isnan(cycles), axis=1) + 0.1)
    return means[:, np.arange(length) % period]


def _interpolated(departures: np.ndarray) -> np.ndarray:
    """The transform joins a series' two ends, and so do these lines."""
    filled, length = np.zeros(departures.shape), departures.shape[1]
    for row, series in zip(filled, departures):
        if len(known := np.flatnonzero(~np.isnan(series))):
            ends = np.concatenate([known[-1:] - length, known, known[:1] + length])
            row[:] = np.interp(np.arange(length), ends, series[ends % length])
    return filled
