"""Scatter, and cells that no sample has, shape no component."""

import numpy as np
import pytest
import toy

from inftucker.analysis.components import blind_spots

EMISSION, EXCITATION = np.arange(270.0, 480, 6)[:, None], np.arange(250.0, 390, 10)
RNG = np.random.default_rng(1)
AMOUNTS = RNG.uniform(0.1, 1, (10, 3))
PEAKS = [
    np.exp(-(((EMISSION - em) / 30) ** 2) - ((EXCITATION - ex) / 28) ** 2)
    for em, ex in [(340, 275), (385, 310), (435, 340)]
]
CLEAN = np.tensordot(AMOUNTS, PEAKS, 1) + RNG.normal(0, 0.004, (10, 35, 14))
RIDGE = np.exp(-(((EMISSION - EXCITATION) / 6) ** 2))


def assert_true(parts):
    assert parts.rank == 3
    assert np.corrcoef(AMOUNTS.T, parts.factors[0].T)[:3, 3:].max(axis=1).min() > 0.99


def test_a_corner_that_no_sample_has():
    assert_true(toy.default(np.where(EMISSION > EXCITATION + 12, CLEAN, np.nan)).components())


def test_scatter_is_left_out_and_named():
    model = toy.default(CLEAN + RIDGE * np.linspace(5, 2, 10)[:, None, None])
    with pytest.warns(UserWarning, match="scatter"):
        assert_true(model.components())


def test_peaks_along_a_diagonal_are_no_scatter():
    assert not blind_spots.scatter(CLEAN.mean(axis=0)).any()
    assert blind_spots.scatter((CLEAN.mean(axis=0) + 3 * RIDGE).T).T[RIDGE > 0.02].all()
