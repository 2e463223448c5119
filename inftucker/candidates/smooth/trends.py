"""The candidate for gaps at the end or the start of a series: a local trend, and a season."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d

from inftucker.candidates.base import Arrays, Task
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.plain import Filled, Plain

MIN_SHARE_AT_ENDS = 0.35  # of the gaps
MAX_STEPS = 200  # that a forecast learns from
MIN_SEASON = 0.15  # the correlation of the steps' changes, one period apart
_FADING = 0.85  # of a cycle's weight in the season, for each later one
# Of each error, the share that moves the level, and of that the slope; and the slope's damping.
_DAMPED = np.array(
    [*itertools.product((0.05, 0.15, 0.3, 0.5, 0.75, 1.0), (0.02, 0.1, 0.3), (0.85, 0.95, 1.0))]
).T
_THETA = np.array([(share, 0, 1) for share in (0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0)]).T


@dataclass(frozen=True)
class Trend(Plain):
    """Exponential smoothing of each series along `mode`, with a damped slope.

    If it `is_cautious`, the slope is half that of the whole series, as in the Theta method.
    """

    method = "trend"

    mode: int
    is_cautious: bool = False

    def describe(self, task: Task) -> str:
        kind = "half the" if self.is_cautious else "the local"
        return f"{kind} trend along {task.mode_names[self.mode]}"

    def obstacle(self, task: Task) -> str | None:
        if obstacle := super().obstacle(task):
            return obstacle
        known = ~np.isnan(self._lines(task.gappy))
        n_gaps = np.count_nonzero(~(known := known[known.any(axis=1)]))
        n_at_ends = known.argmax(axis=1).sum() + known[:, ::-1].argmax(axis=1).sum()
        is_worth = n_at_ends > max(
            MIN_SHARE_AT_ENDS * n_gaps, 3 * len(known) * n_gaps / max(known.sum(), 1)
        )
        return None if is_worth and known.shape[1] > 3 else "the lack of gaps at the ends"

    def _lines(self, data: Gappy) -> np.ndarray:
        order = np.argsort(data.coordinates[self.mode], kind="stable")
        return np.moveaxis(data.values, self.mode, -1)[..., order].reshape(-1, len(order))

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        lines = self._lines(data)
        known = ~np.isnan(lines)
        mean, variance = np.zeros(lines.shape), np.ones(lines.shape)
        # One interpolation serves all the series, as only the gaps inside each are kept.
        mean[:] = np.interp(np.arange(lines.size), np.flatnonzero(known), lines[known]).reshape(
            lines.shape
        )
        mean[~known.any(axis=1)] = 0
        period = _period(lines)
        for turn in (slice(None), slice(None, None, -1)):
            self._extend(mean[:, turn], variance[:, turn], known[:, turn], period)
        shape = np.moveaxis(data.values, self.mode, -1).shape
        ranks = np.argsort(np.argsort(data.coordinates[self.mode], kind="stable"))
        mean, variance = (
            np.moveaxis(x[:, ranks].reshape(shape), -1, self.mode) for x in (mean, variance)
        )
        return Filled(mean, variance, {})

    def _extend(
        self, mean: np.ndarray, variance: np.ndarray, known: np.ndarray, period: int
    ) -> None:
        """Write the forecasts after each series' last value."""
        length = known.shape[1]
        first, last = known.argmax(axis=1), length - 1 - known[:, ::-1].argmax(axis=1)
        if not len(rows := np.flatnonzero((last < length - 1) & known.any(axis=1))):
            return
        places = last[rows, None] + np.arange(1 - min(max(MAX_STEPS, 3 * period), length), 1)
        is_inside = places >= first[rows, None]
        past = mean[rows[:, None], np.maximum(places, first[rows, None])]
        season = _season(past, is_inside, period)
        past = (past - season[:, np.arange(1 - past.shape[1], 1) % period])[:, -MAX_STEPS:]
        ahead = np.arange(1, length - last[rows].min())
        own, spread = _forecast(past, is_inside[:, -MAX_STEPS:], ahead, self.is_cautious)
        at, step = np.nonzero(last[rows, None] + ahead < length)
        cells = rows[at], last[rows][at] + ahead[step]
        mean[cells], variance[cells] = (own + season[:, ahead % period])[at, step], spread[at, step]


def _period(lines: np.ndarray) -> int:
    """The shortest lag at which the series' changes recur about as well as at any; or else 1."""
    changes = np.diff(lines[:: lines.size // 50_000 // 2 + 1])
    known = ~np.isnan(changes)
    changes = np.nan_to_num(changes)
    changes -= (
        known * changes.sum(axis=1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1)
    )
    changes /= np.sqrt(np.mean(changes**2, axis=1, keepdims=True)) + 1e-12
    size = 2 * next_fast_len(length := changes.shape[1], real=True)
    sums, counts = (
        np.fft.irfft(np.sum(np.abs(np.fft.rfft(x, size)) ** 2, 0)) for x in (changes, known)
    )
    found = (sums / np.maximum(counts, 1))[: min(2 * length // 5, 2 * MAX_STEPS) + 2]
    found = found / (found[0] + 1e-12)
    # A season's peak follows a trough, which a trend's lingering changes lack.
    peaks = np.flatnonzero((found[2:-1] >= found[1:-2]) & (found[2:-1] >= found[3:])) + 2
    heights = np.minimum(found[peaks], found[peaks] - found[(peaks + 1) // 2])
    least = max(MIN_SEASON, 3 / np.sqrt(counts[0] + 1), 0.7 * heights.max(initial=0))
    return int(peaks[heights >= least][0]) if (heights >= least).any() else 1


def _season(past: np.ndarray, is_inside: np.ndarray, period: int) -> np.ndarray:
    """(series, period): by the steps after the last. It shrinks as far as noise explains it."""
    if period == 1:
        return np.zeros((len(past), 1))
    level = uniform_filter1d(past, period, mode="nearest")
    level = level if period % 2 else (level + np.roll(level, -1, axis=1)) / 2
    steps = np.arange(1 - past.shape[1], 1)
    usable = np.roll(is_inside, period // 2, axis=1) & is_inside & (steps <= -(period // 2))
    weights, phases = usable * _FADING ** (-steps / period), np.eye(period)[steps % period]
    totals = weights @ phases + 1e-9
    season = (weights * (past - level)) @ phases / totals
    season -= season.mean(axis=1, keepdims=True)
    noise = np.sum(weights * (past - level - season @ phases.T) ** 2, 1) / totals.sum(axis=1)
    doubt = np.mean(weights**2 @ phases / totals**2, axis=1)
    trust = 1 - noise * doubt / np.maximum(1 - doubt, 1e-3) / (season.var(axis=1) + 1e-12)
    return season * (np.maximum(trust, 0) * (usable.sum(axis=1) >= 1.5 * period))[:, None]


def _forecast(
    past: np.ndarray, is_inside: np.ndarray, ahead: np.ndarray, is_cautious: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The means and variances so many steps `ahead`, averaged over the likely settings."""
    counts, steps = is_inside.sum(axis=1, keepdims=True), np.arange(past.shape[1])
    centred = is_inside * (steps - np.sum(is_inside * steps, axis=1, keepdims=True) / counts)
    line = np.sum(centred * past, 1, keepdims=True) / (np.sum(centred**2, 1, keepdims=True) + 1e-9)
    moves, bends, damping = settings = _THETA if is_cautious else _DAMPED
    start = line[:, 0] * (0.5 if is_cautious else 1)
    level, slope, squares = _smoothed(past, is_inside.argmax(axis=1), start, settings)
    shares = (squares.min(axis=1, keepdims=True) / squares) ** (counts / 2)
    shares /= shares.sum(axis=1, keepdims=True)
    reach = np.cumsum(damping[:, None] ** ahead, axis=1)
    mean = np.sum(shares * level, axis=1, keepdims=True) + (shares * slope) @ reach
    growth = 1 + np.cumsum((moves[:, None] * (1 + bends[:, None] * reach)) ** 2, axis=1)
    growth -= growth[:, :1] - 1
    return mean, (shares * squares / counts) @ growth


def _smoothed(
    past: np.ndarray, firsts: np.ndarray, start: np.ndarray, settings: np.ndarray
) -> np.ndarray:
    """(3, series, settings): the last level and slope, and the sum of the squared errors.

    Each series begins at its step among the `firsts`, with its slope to `start` from.
    """
    level, slope, squares = state = np.zeros((3, settings.shape[1], len(past)))
    moves, bends, damping = settings[..., None]
    turns = moves * bends
    for step in range(firsts.min(), past.shape[1]):
        if len(new := np.flatnonzero(firsts == step)):
            level[:, new], slope[:, new] = past[new, step] - start[new], start[new]
            squares[:, new] = 1e-12
        slope *= damping
        level += slope
        errors = past[:, step] - level
        level += moves * errors
        slope += turns * errors
        squares += np.square(errors, out=errors)
    return state.transpose(0, 2, 1)
