"""The precision matrix of a tensor that is stationary along its last mode."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from inftucker.ops import _inner
from inftucker.ops._threads import current, side_by_side

_STRIP = 512  # frequencies that one thread mixes at a time


class Band(NamedTuple):
    """The frequencies from `start` to `stop`, where the directions are correlated.

    `root` times its conjugate transpose is the inverse of their correlation matrix.
    """

    start: int
    stop: int
    root: np.ndarray


def transform(tensor: np.ndarray, is_ordered: bool) -> np.ndarray:
    """Return the Fourier coefficients along the last mode. One with no order is left as it is."""
    return scipy.fft.rfft(tensor, norm="ortho", workers=current()) if is_ordered else tensor


def turned(tensor: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each mode but the last by its matrix. The tensor may be complex."""
    return _inner.product(tensor.view(np.float32), [*matrices, None]).view(tensor.dtype)


@dataclass(frozen=True)
class Precision:
    """Q = U L^−½ C⁻¹ L^−½ Uᴴ, where U is the `bases` of the short modes and the Fourier transform.

    The `spectrum` L has a row per direction of the bases, and a column per frequency; just one if
    the mode has no order. C is the identity, but in the `bands`.
    """

    bases: Sequence[np.ndarray]
    spectrum: np.ndarray
    bands: Sequence[Band]
    length: int
    is_ordered: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.bases), self.length)

    @cached_property
    def _gains(self) -> np.ndarray:
        """L^−½, laid out as the real and imaginary parts of the coefficients are."""
        return np.repeat(self.spectrum**-0.5, 2 if self.is_ordered else self.length, axis=1)

    def _gained(self, coefficients: np.ndarray) -> np.ndarray:
        parts = coefficients.view(np.float32)
        _inner.multiply(parts, parts, self._gains)
        return coefficients

    @cached_property
    def _inverses(self) -> list[np.ndarray]:
        return [band.root @ band.root.conj().T for band in self.bands]

    @cached_property
    def _correlations(self) -> list[np.ndarray]:
        return [np.linalg.inv(inverse) for inverse in self._inverses]

    @cached_property
    def _weights(self) -> np.ndarray:
        """The diagonal of Q in the basis U."""
        weights = 1 / self.spectrum
        for band, inverse in zip(self.bands, self._inverses):
            weights[:, band.start : band.stop] *= inverse.diagonal().real[:, None]
        return weights.reshape(*self.shape[:-1], -1)

    @cached_property
    def noise_variance(self) -> float:
        """The floor of the spectrum, which counts as white noise."""
        return float(0.9 / np.quantile(self._weights, 0.98))

    @property
    def entropy(self) -> float:
        """Minus the log density, per cell, of the completed tensors that this was fitted to."""
        total = float(np.log(self.spectrum).mean())
        for band in self.bands:
            share = (band.stop - band.start) / self.spectrum.shape[1] if self.is_ordered else 1
            total -= share * float(np.log(np.square(np.abs(band.root)).sum(axis=0)).mean())
        return 0.5 * (total + math.log(2 * math.pi * math.e))

    @property
    def n_effective(self) -> float:
        """The number of values that a whole noisy tensor would determine."""
        return math.prod(self.shape) * float(self._doubts().mean()) / self.noise_variance

    def _analyse(self, tensor: np.ndarray) -> np.ndarray:
        rotated = turned(tensor, [basis.T for basis in self.bases])
        return transform(rotated.reshape(-1, self.length), self.is_ordered)

    def _synthesise(self, coefficients: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        if self.is_ordered:
            coefficients = scipy.fft.irfft(
                coefficients, self.length, norm="ortho", overwrite_x=True, workers=current()
            )
        return _inner.product(coefficients.reshape(self.shape), [*self.bases, None], out)

    def _mixed(self, coefficients: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
        count = coefficients.shape[1]
        strips = [
            (matrix, slice(first, min(first + _STRIP, stop)))
            for band, matrix in zip(self.bands, matrices)
            for start, stop in [band[:2] if self.is_ordered else (0, count)]
            for first in range(start, stop, _STRIP)
        ]

        def mix(strip: tuple[np.ndarray, slice]) -> None:
            coefficients[:, strip[1]] = strip[0] @ coefficients[:, strip[1]]

        side_by_side(mix, strips, coefficients.size, is_lean=True)
        return coefficients

    def _white(self, rng: np.random.Generator) -> np.ndarray:
        """The coefficients of white noise, but that the real frequencies have an imaginary part."""
        if not self.is_ordered:
            return _inner.normals((len(self.spectrum), self.length), rng, np.float32)
        parts = _inner.normals((*self.spectrum.shape, 2), rng, np.float32)
        parts[:, 1 : (self.length + 1) // 2] *= np.float32(math.sqrt(0.5))
        return parts.view(np.complex64)[..., 0]

    def multiply(self, tensor: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        coefficients = self._gained(self._analyse(tensor))
        return self._synthesise(self._gained(self._mixed(coefficients, self._inverses)), out)

    def solve(self, tensor: np.ndarray) -> np.ndarray:
        """Multiply by the inverse of Q: exactly, but where a band holds a real frequency."""
        spreads = np.sqrt(self.spectrum)
        coefficients = self._analyse(tensor) * spreads
        return self._synthesise(self._mixed(coefficients, self._correlations) * spreads)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        # The real frequencies keep only the real part of the mix, which would lack the variance of
        # a root's imaginary part if the noise had none.
        white = self._white(rng)
        return self._synthesise(self._gained(self._mixed(white, [b.root for b in self.bands])))

    def denoised(self, tensor: np.ndarray) -> np.ndarray:
        """Return the latent tensor's mean, given every cell of the noisy one."""
        return tensor - self.noise_variance * self.multiply(tensor)

    def _doubts(self) -> np.ndarray:
        """The latent variances in the basis U given every noisy cell: σ² − σ⁴Q, on its diagonal."""
        return self.noise_variance * np.maximum(1 - self.noise_variance * self._weights, 0.01)

    def denoising_variance(self) -> np.ndarray:
        """Return the variance that `denoised` leaves, which is the same all along the last mode."""
        return self._per_cell(self._doubts())

    def draw_denoising_error(self, rng: np.random.Generator) -> np.ndarray:
        return self._synthesise(
            self._white(rng) * np.sqrt(self._doubts()).reshape(self.spectrum.shape)
        )

    def _per_cell(self, weights: np.ndarray, skip: int | None = None) -> np.ndarray:
        squares = [np.eye(len(b)) if k == skip else np.square(b) for k, b in enumerate(self.bases)]
        means = _inner.product(weights.mean(axis=-1, keepdims=True), [*squares, None])
        return np.broadcast_to(means, self.shape)

    def diagonal(self) -> np.ndarray:
        return np.ascontiguousarray(self._per_cell(self._weights))

    def fibres(self, mode: int) -> tuple[np.ndarray, np.ndarray | None]:
        if mode < len(self.bases):
            table = np.moveaxis(self._per_cell(self._weights, mode), mode, -1)
            return np.ascontiguousarray(table), np.ascontiguousarray(self.bases[mode])
        weights = turned(self._weights, [np.square(basis) for basis in self.bases])
        if self.is_ordered:
            return scipy.fft.irfft(weights, self.length, workers=current()), None
        lags = np.zeros((math.prod(self.shape[:-1]), self.length), np.float32)
        lags[:, 0] = weights.ravel()
        return lags, None
