"""The stationary precision, against a matrix built from sines and cosines."""

from unittest import mock

import dense
import numpy as np
import pytest

from inftucker.candidates.stationary.precision import Band, Precision
from inftucker.ops import _inner

CASES = {
    "even": (8, True, False),
    "odd": (7, True, False),
    "even, bands": (8, True, True),
    "odd, bands": (7, True, True),
    "no order": (5, False, False),
    "no order, band": (5, False, True),
}


def made_up(length, is_ordered, has_bands):
    rng, count = np.random.default_rng(0), length // 2 + 1 if is_ordered else 1
    bases = [np.linalg.qr(rng.normal(size=(n, n)))[0].astype(np.float32) for n in (2, 3)]
    roots = np.eye(6) + 0.3 * rng.normal(size=(2, 6, 6))
    if is_ordered:
        roots = (roots + 0.5j * rng.normal(size=roots.shape)).astype(np.complex64)
        bands = [Band(0, 2, roots[0]), Band(3, count, roots[1])]
    else:
        bands = [Band(0, length, roots[0].astype(np.float32))]
    spectrum = rng.uniform(0.3, 3, (6, count)).astype(np.float32)
    return Precision(bases, spectrum, bands * has_bands, length, is_ordered)


def matrix_of(precision):
    """Sum each frequency's block times its wave, over the frequencies of both signs."""
    length, total = precision.length, 0
    for frequency in range(length):
        column = min(frequency, length - frequency) if precision.is_ordered else 0
        block = np.eye(6)
        for band in precision.bands:
            if band.start <= column < band.stop:
                block = band.root @ band.root.conj().T
        gains = precision.spectrum[:, column] ** -0.5
        block = gains[:, None] * (block if column == frequency else block.conj()) * gains
        wave = np.exp(2j * np.pi * frequency * np.arange(length) / length)
        total = total + np.kron(block, np.outer(wave, wave.conj()) / length)
    turn = dense.kron([*precision.bases, np.eye(length)])
    return turn @ total.real @ turn.T


def covariance_of(draw, size):
    """In place of a generator, each draw gets the position of the one deviate that is not 0."""

    def unit(shape, position, dtype):
        return (np.arange(np.prod(shape)).reshape(shape) == position).astype(dtype)

    with mock.patch.object(_inner, "normals", unit):
        root = np.array([draw(i).ravel() for i in range(2 * size)])
    return root.T @ root


@pytest.mark.parametrize("case", CASES)
def test_products_and_draws_match_the_dense_matrix(case):
    precision = made_up(*CASES[case])
    exact = matrix_of(precision)
    units = np.eye(len(exact), dtype=np.float32).reshape(-1, *precision.shape)
    columns = np.reshape([precision.multiply(unit) for unit in units], exact.shape)
    assert dense.relative_error(columns, exact) < 1e-5
    waves = np.sin(4 * np.pi * np.arange(precision.length) / precision.length, dtype=np.float32)
    tensor = np.arange(6, dtype=np.float32).reshape(2, 3, 1) * (waves + np.roll(waves, 1))
    tensor += np.sin(2 * np.pi * np.arange(precision.length) / precision.length)
    assert dense.relative_error(exact @ precision.solve(tensor).ravel(), tensor.ravel()) < 1e-3
    assert dense.relative_error(covariance_of(precision.draw, len(exact)), exact) < 1e-5


@pytest.mark.parametrize(("length", "is_ordered"), [(32, True), (31, True), (5, False)])
def test_the_diagonal_and_fibres_without_bands(length, is_ordered):
    """The mean over the frequencies counts the first and last twice, an error of O(1/length)."""
    precision = made_up(length, is_ordered, False)
    exact, shape = matrix_of(precision), precision.shape
    tolerance = 2 / length if is_ordered else 1e-5
    assert dense.relative_error(precision.diagonal().ravel(), exact.diagonal()) < tolerance
    for mode, count in enumerate(shape):
        table, basis = precision.fibres(mode)
        fibres = np.moveaxis(np.arange(len(exact)).reshape(shape), mode, -1).reshape(-1, count)
        lags = abs(np.subtract.outer(np.arange(count), np.arange(count)))
        for row, cells in zip(table.reshape(len(fibres), -1), fibres):
            block = row[lags] if basis is None else basis * row @ basis.T
            error = dense.relative_error(block, exact[np.ix_(cells, cells)])
            assert error < (1e-5 if basis is None else tolerance)


@pytest.mark.parametrize("case", ["odd", "no order"])
def test_denoising_is_regression_on_the_noisy_tensor(case):
    precision = made_up(*CASES[case])
    exact, noise = matrix_of(precision), precision.noise_variance
    prior = np.linalg.inv(exact) - noise * np.eye(len(exact))
    tensor = np.random.default_rng(1).standard_normal(precision.shape, np.float32)
    posterior = dense.completion(prior, tensor, noise)
    assert dense.relative_error(precision.denoised(tensor).ravel(), posterior.mean) < 1e-5
    drawn = covariance_of(precision.draw_denoising_error, len(exact))
    assert dense.relative_error(drawn, posterior.covariance) < 0.02
    assert dense.relative_error(precision.denoising_variance().ravel(), posterior.variance) < 0.1
    assert precision.n_effective == pytest.approx(posterior.variance.sum() / noise, rel=0.05)
    entropy = (np.log(2 * np.pi * np.e) - np.linalg.slogdet(exact)[1] / len(exact)) / 2
    assert precision.entropy == pytest.approx(entropy, abs=0.03)
