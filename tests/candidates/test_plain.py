"""The plain candidates, against dense computations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from inftucker.candidates.gappy import Gappy
from inftucker.candidates.rows.normal import Rows
from inftucker.candidates.rows.table import Table
from inftucker.candidates.smooth.interpolation import Interpolation
from inftucker.candidates.smooth.means import Means
from inftucker.candidates.smooth.splines import TENSION, Splines


def with_gaps(full, share, rng):
    return np.where(rng.random(full.shape) < share, np.nan, full)


@pytest.mark.parametrize("seed", range(3))
def test_interpolation_follows_uneven_unsorted_coordinates(seed):
    rng = np.random.default_rng(seed)
    values, times = with_gaps(rng.normal(size=(3, 25, 2)), 0.4, rng), rng.random(25)
    mean, order = Interpolation(1).fill(Gappy(values, {1: times}), None).mean, np.argsort(times)
    for i, k in np.ndindex(3, 2):
        gaps = np.isnan(fibre := values[i, :, k])
        known = order[~gaps[order]]
        expected = np.interp(times[gaps], times[known], fibre[known])
        assert_allclose(mean[i, gaps, k], expected, atol=1e-3)


def test_with_no_order_a_gap_gets_its_fibres_mean():
    rng = np.random.default_rng(0)
    values = with_gaps(rng.normal(size=(12, 5)), 0.2, rng)
    assert_allclose(Interpolation(0).fill(Gappy(values, {}), None).mean[0], np.nanmean(values, 0))


def test_means_complete_an_additive_tensor():
    rng = np.random.default_rng(0)
    full = sum(np.meshgrid(*(rng.normal(size=n) for n in (20, 15, 10)), indexing="ij"))
    assert_allclose(Means().fill(Gappy(with_gaps(full, 0.3, rng), {}), None).mean, full, atol=0.03)


def test_splines_have_the_least_energy():
    rng = np.random.default_rng(0)
    values = with_gaps(rng.normal(size=(9, 7)).cumsum(0).cumsum(1), 0.4, rng)
    down, across = (np.diff(np.eye(n), axis=0) for n in values.shape)
    laplacian = np.kron(down.T @ down, np.eye(7)) + np.kron(np.eye(9), across.T @ across)
    energy = (1 - TENSION) * laplacian @ laplacian + TENSION * laplacian
    gaps = np.isnan(values).ravel()
    tilt = np.column_stack([np.ones(63), *np.indices((9, 7)).reshape(2, -1)])
    plane = tilt @ np.linalg.lstsq(tilt[~gaps], values.ravel()[~gaps])[0]
    pull = energy[gaps][:, ~gaps] @ (values.ravel() - plane)[~gaps]
    data = Gappy(values, {0: np.arange(9.0), 1: np.arange(7.0)})
    mean = Splines((0, 1)).fill(data, None).mean.ravel()
    assert_allclose((mean - plane)[gaps], -np.linalg.solve(energy[gaps][:, gaps], pull), atol=0.05)


def normal_rows(n, rng):
    root = rng.normal(size=(6, 6))
    return 3 + rng.normal(size=(n, 6)) @ root, root.T @ root


def test_rows_are_filled_by_the_conditional_normal():
    rng = np.random.default_rng(0)
    full, _ = normal_rows(60, rng)
    missing = rng.random(full.shape) < 0.3
    table = Table(np.where(missing, 0, full), missing)
    normal = table.learn(np.full(full.shape, 3.0), 1.0, 5)
    covariance = np.linalg.inv(normal.precision()) * np.outer(normal.spread, normal.spread)
    for row, gaps, mean, variance in zip(full, missing, *table.moments(normal)):
        cross = covariance[gaps][:, ~gaps]
        slopes = cross @ np.linalg.inv(covariance[~gaps][:, ~gaps])
        expected = normal.centre[gaps] + slopes @ (row - normal.centre)[~gaps]
        assert_allclose(mean[gaps], expected, atol=1e-6)
        assert_allclose(variance[gaps], np.diag(covariance[gaps][:, gaps] - slopes @ cross.T), 1e-6)


def test_rows_learn_the_covariance_despite_the_gaps():
    rng = np.random.default_rng(0)
    full, covariance = normal_rows(3000, rng)
    missing = rng.random(full.shape) < 0.3
    normal = Table(np.where(missing, 0, full), missing).learn(np.full(full.shape, 3.0), 0.1, 50)
    found = np.linalg.inv(normal.precision()) * np.outer(normal.spread, normal.spread)
    assert np.linalg.norm(found - covariance) < 0.15 * np.linalg.norm(covariance)


def test_a_good_guess_takes_rows_further_in_their_few_rounds():
    rng = np.random.default_rng(0)
    full = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 30))
    values = with_gaps(full, 0.6, rng)
    cold, warm = (
        np.linalg.norm((Rows((1,)).fill(data, None).mean - full)[data.missing])
        for data in (Gappy(values, {}), Gappy(values, {}, full))
    )
    assert warm < 0.7 * cold
