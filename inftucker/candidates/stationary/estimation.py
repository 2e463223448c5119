"""Estimating a stationary precision from completed tensors."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv

from inftucker.candidates.stationary.pooling import pooled
from inftucker.candidates.stationary.precision import Band, Precision, transform, turned
from inftucker.ops import _inner
from inftucker.ops._threads import side_by_side

_N_KNOTS = 12
_LEAST_SPECTRUM = 1e-7  # for data of unit variance; float32 resolves no less
_FALSE_PEAKS = 0.3  # that a group of directions is expected to show by chance
_LEAST_PEAK = 2.0
_BAND_RATIO, _MOST_BANDS = 2.5, 7
_LEAST_BAND = 3  # real values per direction and per direction again, for a band of its own
_MOST_SHRINKAGE = 0.7
_MOST_MIXED = 600  # directions; more would make the bands' matrices the main cost
_MOST_PER_FREQUENCY = 4  # directions; the correlations of more are mostly chance


def estimate(draws: Sequence[np.ndarray], is_ordered: bool, observed_share: float) -> Precision:
    """Return the precision that suits some completions of one tensor."""
    shape = draws[0].shape
    each = [transform(draw, is_ordered) for draw in draws]
    n_frequencies = each[0].shape[-1]
    hats = _hats(n_frequencies, min(_N_KNOTS, 4 + n_frequencies // 32)) if is_ordered else None
    bases = _bases(each, hats)
    each = [turned(c, [basis.T for basis in bases]).reshape(-1, n_frequencies) for c in each]
    power = _power(each)
    if hats is None:
        spectrum = power.mean(axis=1, keepdims=True)
    else:
        smooth = _smoothed(power, hats)
        for _ in range(2):
            peaks = _peaks(power / smooth, np.argsort(-power.sum(axis=1)))
            smooth = _smoothed(power / peaks, hats, smooth)
        spectrum = pooled(smooth, hats, observed_share) * peaks
    if spectrum.min() < _LEAST_SPECTRUM:  # or the bands would undo the floor, as for twin series
        rng = np.random.default_rng(0)
        for parts in (c.view(np.float32) for c in each):
            parts += _LEAST_SPECTRUM**0.5 * rng.standard_normal(parts.shape, np.float32)
    spectrum += _LEAST_SPECTRUM
    gains = spectrum**-0.5
    bands = _bands([c * gains for c in each], is_ordered, observed_share)
    return Precision(bases, spectrum, bands, shape[-1], is_ordered)


def _power(each: Sequence[np.ndarray]) -> np.ndarray:
    total = _squares(each[0])
    for coefficients in each[1:]:
        total += _squares(coefficients)
    return total if len(each) == 1 else total / len(each)


def _squares(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values) if np.iscomplexobj(values) else values)


def _scatter(columns: np.ndarray) -> np.ndarray:
    """The columns times their conjugate transpose, from half the products."""
    if not np.iscomplexobj(columns):
        return columns @ columns.T
    parts, n = np.concatenate([columns.real, columns.imag]), len(columns)
    real = parts @ parts.T
    return real[:n, :n] + real[n:, n:] + np.complex64(1j) * (real[n:, :n] - real[:n, n:])


def _bases(each: Sequence[np.ndarray], hats: np.ndarray | None) -> list[np.ndarray]:
    """The eigenvectors of each short mode's covariance, with all frequencies counting alike."""
    weights = np.float32(1)
    if hats is not None:
        power = _power(each).reshape(-1, hats.shape[1]).mean(axis=0, keepdims=True)
        weights = np.maximum(_smoothed(power, hats), power / 3)[0] ** -0.5
    whitened = [(c * weights).view(np.float32) for c in each]
    grams = [sum(_inner.mode_gram(w, w, k) for w in whitened) for k in range(each[0].ndim - 1)]
    return [np.ascontiguousarray(np.linalg.eigh(g)[1][:, ::-1], np.float32) for g in grams]


def _hats(n_frequencies: int, n_knots: int) -> np.ndarray:
    """Return each knot's weight at each frequency. They are spaced mostly by its logarithm."""
    frequencies = np.arange(n_frequencies)
    logs = np.log1p(frequencies / 2)
    places = 0.75 * logs / max(logs[-1], 1) + 0.25 * frequencies / n_frequencies
    knots = np.linspace(0, max(places[-1], 1e-9), n_knots)
    hats = np.array([np.interp(places, knots, row) for row in np.eye(n_knots)], np.float32)
    return hats[hats.any(axis=1)]


def _smoothed(power: np.ndarray, hats: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """Fit each row by a curve whose logarithm is linear between knots, in Whittle's likelihood."""
    means = (hats / hats.sum(axis=1, keepdims=True)).T
    curve = np.exp(np.log(power @ means + 1e-12) @ hats) if start is None else start
    for _ in range(3 if start is None else 2):
        curve *= np.exp(np.log((power / curve) @ means + 1e-6) @ hats)
        np.maximum(curve, 1e-12, out=curve)
    return curve


def _peaks(ratios: np.ndarray, ranking: np.ndarray) -> np.ndarray:
    """Return the factor by which the seasons raise the spectrum, and 1 between them.

    Directions of like strength, in groups of doubling size, share their peaks.
    """
    peaks, count = np.empty_like(ratios), len(ranking)
    edges = [0, *(2**i for i in range(count.bit_length()) if 2**i < 0.8 * count), count]
    for first, stop in itertools.pairwise(edges):
        group = ranking[first:stop]
        chance = gammainccinv(len(group), _FALSE_PEAKS / ratios.shape[1]) / len(group)
        mean = ratios[group].mean(axis=0)
        peaks[group] = np.where(mean > max(chance, _LEAST_PEAK), mean, 1)
    return peaks


def _bands(whitened: Sequence[np.ndarray], is_ordered: bool, observed_share: float) -> list[Band]:
    """Return the correlations that the bases leave: those of all frequencies, then band by band.

    The first merge the short modes into one covariance. The second hold what differs between slow
    and fast changes and, being complex, delays.
    """
    size, n_frequencies = whitened[0].shape
    if size > _MOST_MIXED or (is_ordered and size > _MOST_PER_FREQUENCY * n_frequencies):
        return []
    common = _whitener([c.view(np.float32) for c in whitened], observed_share)
    edges = [n_frequencies]
    while is_ordered and edges[-1] > _LEAST_BAND * size and len(edges) < _MOST_BANDS:
        edges.append(int(edges[-1] / _BAND_RATIO))
    if common is not None and is_ordered:
        whitened = [turned(c, [common.T]) for c in whitened]

    def band_of(span: tuple[int, int]) -> Band | None:
        parts = [c[:, slice(*span)] for c in whitened]
        own = _whitener(parts, observed_share) if is_ordered else None
        root = own if common is None else common if own is None else common @ own
        return None if root is None else Band(*span, root.astype(whitened[0].dtype))

    spans = list(itertools.pairwise([0, *edges[::-1]]))
    found = side_by_side(band_of, spans[::-1], whitened[0].size, is_lean=True)  # the widest first
    return [band for band in found[::-1] if band is not None]


def _whitener(draws: Sequence[np.ndarray], observed_share: float) -> np.ndarray | None:
    """Return a root of the inverse covariance of the columns, shrunk as Ledoit and Wolf do.

    It is None if they differ from white noise by little more than chance.
    """
    size, count = draws[0].shape
    if count < 2:
        return None
    matrix = np.mean([_scatter(c) for c in draws], axis=0) / count
    norms = _squares(draws[-1]).sum(axis=0)
    chance = max(np.mean(norms**2) - np.sum(np.abs(matrix) ** 2), 0) / count / observed_share
    shrinkage = chance / max(np.sum(np.abs(matrix - np.eye(size)) ** 2), 1e-30)
    if shrinkage > _MOST_SHRINKAGE:
        return None
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum((1 - shrinkage) * values + shrinkage, 1e-3)
    return (vectors / np.sqrt(values)).astype(draws[0].dtype)
