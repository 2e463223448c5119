import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from inftucker.ops import _inner, _threads
from inftucker.ops._inner import OPEN

ENDS = [(0.3, 0.3), (-OPEN, OPEN), (-OPEN, -9), (1, OPEN), (-0.5, 0.1), (12, 30), (-4, 4)]


@pytest.mark.parametrize(("low", "high"), ENDS)
def test_terms_against_high_precision(low, high):
    def log_mass(mean):
        if low == high:
            return mpmath.log(mpmath.npdf(low, mean, 0.8))
        return mpmath.log(mpmath.ncdf(high, mean, 0.8) - mpmath.ncdf(low, mean, 0.8))

    with mpmath.workdps(120):
        expected = [sign * mpmath.diff(log_mass, 0.2, n) for n, sign in enumerate([1, 1, -1])]
    found = _inner.interval_terms(*np.array([[low], [high], [0.2], [0.64]]))
    assert_allclose(found[:, 0], np.array(expected, float), rtol=1e-8, atol=1e-12)


def swept(low, high, winners, covariance, n_rows=20_000, alike=False, n_sweeps=30):
    bounds = tuple(
        np.tile(own, (n_rows, 1)) for own in (np.array(low, float), np.array(high, float), winners)
    )
    values = np.tile(np.clip(0.0, low, high), (n_rows, 1)).astype(float)
    for seed in range(n_sweeps):
        _inner.sweep_intervals(
            np.linalg.inv(covariance), np.zeros(values.shape), bounds, values, seed, alike
        )
    return values


def test_sweeps_against_rejection():
    covariance = 0.5 + 0.5 * np.eye(5)
    found = swept([0.5, -1, *[-OPEN] * 3], [OPEN, 0, *[OPEN] * 3], [-1, -1, 3, 3, 3], covariance)
    drawn = np.random.default_rng(0).multivariate_normal(np.zeros(5), covariance, 1_000_000)
    drawn = drawn[(drawn[:, 0] > 0.5) & (abs(drawn[:, 1] + 0.5) < 0.5)]
    drawn = drawn[drawn[:, 2:].argmax(axis=1) == 1]
    assert_allclose(found.mean(axis=0), drawn.mean(axis=0), atol=0.03)
    assert_allclose(np.cov(found.T), np.cov(drawn.T), atol=0.03)


@pytest.mark.parametrize(("low", "high"), [(8, OPEN), (-OPEN, -30), (50, 51)])
def test_far_tails(low, high):
    found = swept([low], [high], [-1], np.eye(1), n_sweeps=1)
    assert low <= found.min() and found.max() <= high
    assert found.mean() == pytest.approx(stats.truncnorm(low, high).mean(), abs=0.03)


def test_exact_and_open_cells_stay_and_threads_change_nothing():
    given = [2, -OPEN, 0], [2, OPEN, OPEN], [-1] * 3, np.eye(3) + 1
    with _threads.running_on(1):
        one = swept(*given, n_sweeps=2)
    with _threads.running_on(2):
        assert_array_equal(swept(*given, n_sweeps=2), one)
    assert (one[:, :2] == [2, 0]).all() and one[:, 2].std() > 0.1
    assert np.ptp(swept(*given, alike=True, n_sweeps=2), axis=0).max() == 0


def test_wrong_sizes_are_refused():
    with pytest.raises(ValueError, match="expected an aligned"):
        _inner.interval_terms(np.zeros(3), np.zeros(2), np.zeros(3), np.ones(3))
