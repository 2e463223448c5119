"""Sums over a Kronecker spectrum against the tensor written out."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner, _threads

CASES = [((1, 1), 1), ((7, 1, 3), 1), ((3, 5, 2, 7, 3), 2), ((127, 129), 2), ((129, 129), 2)]
CASES += [((31, 29, 37), 3), ((2, 13001), 3), ((13001, 2), 3)]

pytestmark = [
    pytest.mark.usefixtures("isa"),
    pytest.mark.parametrize(("shape", "n_threads"), CASES, ids=str),
]


@pytest.fixture
def factors(shape, n_threads):
    rng = np.random.default_rng(0)
    factors = [np.exp(rng.uniform(-6, 6, n)) for n in shape]
    factors[0][1::5] = 0
    with _threads.running_on(n_threads):
        yield factors


def test_sums_and_margins(factors, shape, normal):
    spectrum = _inner.Spectrum(factors)
    for cells in (None, normal(*shape) ** 2):
        x = 0.7 * dense.outer(factors) * (1 if cells is None else cells)
        sums = np.sum(x / (1 + x)), np.sum(x / (1 + x) ** 2)
        assert spectrum.shrinkage(0.7, cells) == pytest.approx(sums, rel=1e-11)
        assert spectrum.log_determinant(0.7, cells) == pytest.approx(np.log1p(x).sum(), rel=1e-11)
        for shrunk, terms in ((False, x), (True, x / (1 + x))):
            expected = [dense.unfold(terms, k).sum(axis=1) for k in range(len(shape))]
            margins = spectrum.margins(0.7, cells, shrunk=shrunk)
            np.testing.assert_allclose(np.hstack(margins), np.hstack(expected), rtol=1e-11)


def test_filters_and_scaled_sums(factors, shape, normal, tolerance):
    spectrum, x, out = _inner.Spectrum(factors), 0.7 * dense.outer(factors), normal(*shape)
    assert np.allclose(spectrum.fill(0.7, out), 1 / (1 + x), tolerance, 0)
    assert np.allclose(spectrum.fill(0.7, out, shrunk=True), x / (1 + x), tolerance, 0)
    cells = normal(*shape) ** 2
    _inner.add_scaled(out, spectrum, 0.7, cells)
    assert np.allclose(out, x / (1 + x) + x * cells, tolerance, 0)
