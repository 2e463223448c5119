"""Finding order in a mode: whether neighbours are alike, and whether there are seasons."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

_WINDOW, _N_WINDOWS = 16, 8  # a long mode is judged on this many stretches of its entities
_MOST_FIBRES = 800
_N_SHUFFLES = 999
_ALIKE = 0.75  # neighbours' mean square difference over random pairs', below which order counts
_CERTAIN = 6.0  # standard deviations from chance, at which even a faint order counts
_AS_FAR = 0.9
_LEAST_PAIRS = 30
_LEAST_REPLICATE_LEAD, _LONGEST_REPLICATE = 8, 700  # a longer one has a well-known spectrum
_LIKE_SPREADS, _FAINT = 1.5, 0.1
_LEAST_CYCLES = 2.5
_LEAST_RISE = 0.15  # of the autocorrelation from its trough to the period
_MOST_STEPS = 3  # of a lattice, per entity


@dataclass(frozen=True)
class Axis:
    """Where the entities of an ordered mode lie. They need not be sorted or evenly spaced."""

    coordinates: np.ndarray
    source: str  # "positions", "labels" or "features"

    @property
    def order(self) -> np.ndarray:
        """The entities, from first to last."""
        return np.argsort(self.coordinates, kind="stable")

    @property
    def step(self) -> float:
        """The spacing of a lattice that holds the entities, and is not many times their number."""
        spacings = np.diff(np.sort(self.coordinates))
        if not spacings.any():
            return 1.0
        usual = float(np.median(spacings[spacings > 0]))
        least = float(spacings[spacings > 0].min())
        is_lattice = np.allclose(spacings / least, np.round(spacings / least), atol=0.15)
        return least if is_lattice and usual <= _MOST_STEPS * least else usual

    def steps(self) -> np.ndarray:
        """Return each entity's place on that lattice. No two share one, and long pauses shrink."""
        order = self.order
        places = np.round((self.coordinates[order] - self.coordinates.min()) / self.step)
        count = np.arange(len(order))
        strides = np.diff(np.maximum.accumulate(places - count) + count, prepend=0)
        while strides.sum() > _MOST_STEPS * len(order):
            strides = np.minimum(strides, np.ceil(strides.max() / 2 - 0.25))
        steps = np.empty(len(order), np.int64)
        steps[order] = np.cumsum(strides)
        return steps


class Season(NamedTuple):
    """A `period`, in lattice steps, and the correlation of slices that far apart."""

    period: float
    strength: float


def is_ordered(tensor: np.ndarray, mode: int, order: np.ndarray, is_likely: bool = False) -> bool:
    """Whether slices that are neighbours in `order` are more alike than any shuffle makes them.

    If an order `is_likely` anyway, it is enough that they are alike, or that a slice is empty.
    """
    if len(order) > _WINDOW * _N_WINDOWS:
        starts = np.linspace(0, len(order) - _WINDOW, _N_WINDOWS).astype(int)
        order = order[(starts[:, None] + np.arange(_WINDOW)).ravel()]
    values, seen = _standardised(np.take(tensor, order, mode), mode)
    values, seen = values[seen.any(axis=1)], seen[seen.any(axis=1)]
    if is_likely and len(values) < len(order):
        return True
    if len(values) < (3 if is_likely else 6):  # one shuffle in sixty of five is their true order
        return False
    squares = np.square(values) @ seen.T
    differences, counts = squares + squares.T - 2 * values @ values.T, seen @ seen.T
    # Where few cells of neighbours meet, the next neighbours are compared too.
    reach = int(np.clip(3 / max(np.diag(counts, 1).mean(), 0.1), 1, max(len(values) // 16, 1)))
    rng = np.random.default_rng(0)
    lines = np.tile(np.arange(len(values)), (_N_SHUFFLES + 1, 1))
    lines[1:] = rng.permuted(lines[1:], axis=1)
    pairs = np.hstack(
        [lines[:, :-lag] * len(values) + lines[:, lag:] for lag in range(1, reach + 1)]
    )
    met = counts.take(pairs).sum(axis=1)
    spreads = differences.take(pairs).sum(axis=1) / np.maximum(met, 1)
    own, chance = spreads[0], spreads[1:]
    is_rare = met[0] > 0 and (is_likely or np.count_nonzero(chance < own * (1 - 1e-6)) <= 1)
    is_alike = own < max(_ALIKE * chance.mean(), chance.mean() - _CERTAIN * chance.std())
    return bool(is_rare and is_alike and own < 0.95 * chance.mean())


def is_only_a_trend(tensor: np.ndarray, mode: int, order: np.ndarray) -> bool:
    """Whether neighbours are no more alike than slices some way apart, as in sorted samples."""
    values, seen = (a[order] for a in _standardised(tensor, mode, max(2**18 // len(order), 8)))

    def spread(lag: int) -> float:
        both = seen[lag:] * seen[:-lag]
        return float(np.sum(both * (values[lag:] - values[:-lag]) ** 2) / max(both.sum(), 1))

    return spread(1) > _AS_FAR * max(spread(max(len(order) // part, 2)) for part in (41, 67, 101))


def season(tensor: np.ndarray, mode: int, steps: np.ndarray) -> Season | None:
    """Return the season in which the slices clearly recur, if there is one."""
    values, seen = _standardised(tensor, mode, max(2**18 // len(steps), 8))
    length = int(steps.max()) + 1
    longest = int(length / _LEAST_CYCLES)
    if longest < 3:
        return None
    size, sums = scipy.fft.next_fast_len(2 * length, real=True), []
    for series in (values, seen):
        lattice = np.zeros((series.shape[1], size), np.float32)
        lattice[:, steps] = series.T
        power = np.square(np.abs(scipy.fft.rfft(lattice))).sum(axis=0)
        sums.append(scipy.fft.irfft(power, size)[: 2 * length // 3 + 2])
    lags = np.flatnonzero(sums[1] > 0.05 * sums[1][0])
    if len(lags) < 4 or not sums[0][0] > 0:
        return None
    likeness = np.interp(np.arange(len(sums[0])), lags, sums[0][lags] / sums[1][lags])
    likeness /= likeness[0]
    rise = (likeness - np.minimum.accumulate(likeness))[: longest + 1]
    is_peak = (likeness[1:-1] > likeness[:-2]) & (likeness[1:-1] >= likeness[2:])
    peaks = np.flatnonzero(is_peak[:longest] & (likeness[1 : longest + 1] > 0.1)) + 1
    peaks = peaks[
        rise[peaks] >= np.maximum(_LEAST_RISE, 5 / np.sqrt(np.maximum(sums[1][peaks], 1)))
    ]
    if not len(peaks):
        return None
    first = peaks[rise[peaks] >= 0.7 * rise[peaks].max()][0]
    # Noise makes small peaks on the flank of the true one, and later cycles pin the period down.
    period = float(first + np.argmax(likeness[first : min(first * 5 // 4, longest) + 1]))
    cycles = 1
    while (2 * cycles + 0.25) * period < len(likeness) - 1:
        cycles *= 2
        near = np.arange(round((cycles - 0.2) * period), round((cycles + 0.2) * period) + 1)
        period = near[np.argmax(likeness[near])] / cycles
    return Season(float(period), float(likeness[round(period)]))


def runs_on(tensor: np.ndarray, outer: int, inner: int, ends: np.ndarray) -> bool:
    """Whether each slice of `outer` takes up, along `inner`, where the one before left off.

    `ends` are the first and last entity of `inner`, and `outer` is sorted.
    """
    pair = np.moveaxis(np.take(tensor, ends, inner), (outer, inner), (0, 1))
    values, seen = _standardised(pair.reshape(2 * len(pair), -1), 0)

    def spread(lag: int) -> float:
        first, last = slice(2 * lag, None, 2), slice(1, len(values) - 2 * lag, 2)
        both = seen[first] * seen[last]
        squares = both * (values[first] - values[last]) ** 2
        return squares.sum() / both.sum() if both.sum() >= _LEAST_PAIRS else np.nan

    return len(pair) > 2 and all(spread(1) < _ALIKE * spread(lag) for lag in (0, 2))


def are_replicates(tensor: np.ndarray, outer: int, inner: int, order: np.ndarray) -> bool:
    """Whether the slices of `outer` change along `inner` as much as each other, but independently.

    Laid end to end, as years are, they then make one series, and its spectrum is better known.
    """
    count, length = tensor.shape[outer], len(order)
    if not 2 < count <= length / _LEAST_REPLICATE_LEAD or length > _LONGEST_REPLICATE:
        return False
    fibres = np.moveaxis(tensor, (outer, inner), (0, 1)).reshape(count, length, -1)
    fibres = fibres[:, :, :: fibres.size // 2**18 + 1][:, order]
    for lag in (1, 4, 11):  # noise would hide what they share from the shortest
        changes = (fibres[:, lag:] - fibres[:, :-lag]).reshape(-1, fibres.shape[2])
        values, seen = (array.reshape(count, -1) for array in _standardised(changes, 0))
        if (counts := seen @ seen.T).min() < length:
            return False
        products = values @ values.T / counts
        spreads = np.sqrt(products.diagonal())
        if not spreads.max() < _LIKE_SPREADS * spreads.min():
            return False
        correlations = (products / np.outer(spreads, spreads))[np.triu_indices(count, 1)]
        if np.mean(correlations**2) > _FAINT**2 + 2 * np.sqrt(lag) / length:
            return False
    return True


def _standardised(
    tensor: np.ndarray, mode: int, most: int = _MOST_FIBRES
) -> tuple[np.ndarray, np.ndarray]:
    """Return some fibres as standardised columns, with 0 in gaps; and 1 where there are data."""
    fibres = np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)
    counts = len(fibres) - np.isnan(fibres).sum(axis=0, dtype=np.int32)
    usable = np.flatnonzero(counts > 1)
    if len(usable) > most:
        usable = np.sort(np.random.default_rng(0).choice(usable, most, replace=False))
    fibres, counts = fibres[:, usable], counts[usable]
    seen = ~np.isnan(fibres)
    values = np.where(seen, fibres, 0)
    values /= np.maximum(np.abs(values).max(axis=0, initial=0), 1e-300)
    values = (values - values.sum(axis=0) / counts) * seen
    values /= np.maximum(np.sqrt(np.square(values).sum(axis=0) / counts), 1e-12)
    return np.clip(values, -3, 3).astype(np.float32), seen.astype(np.float32)
