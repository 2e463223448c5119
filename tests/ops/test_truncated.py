"""Truncated-normal moments against mpmath."""

from functools import cache

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from inftucker import ops
from inftucker.ops import _inner, _threads

pytestmark = pytest.mark.usefixtures("isa")

MEANS = np.r_[np.linspace(-40, 40, 161), np.random.default_rng(0).normal(0, 4, 100), 1e-9, -1e-9]


@cache
def exact(low, high):
    """The log mass, mean less `low`, and variance of N(0, 1) within (low, high)."""
    with mpmath.workdps(80):
        a, b = mpmath.mpf(low), mpmath.mpf(high)
        mass = mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a)
        mean = (mpmath.npdf(a) - mpmath.npdf(b)) / mass
        variance = 1 + (a * mpmath.npdf(a) - b * mpmath.npdf(b)) / mass - mean**2
        return float(mpmath.log(mass)), float(mean - a), float(variance)


@pytest.mark.parametrize("y", [0, 1])
def test_one_sided_moments(dtype, y):
    means, sign = MEANS.astype(np.float32).astype(dtype), 2 * y - 1
    _, expected_mean, expected_variance = np.transpose([exact(-float(m), 1e5) for m in means])
    mean, variance = ops.truncated_normal_moments(sign * means, y)
    assert mean.dtype == variance.dtype == dtype
    rtol = 1e-10 if dtype == np.float64 else 2e-7
    np.testing.assert_allclose(mean, sign * expected_mean, rtol=rtol)
    np.testing.assert_allclose(variance, expected_variance, rtol=rtol)


def test_moments_reach_their_limits_far_out(dtype):
    far = np.array(
        [1e6, 1e15, 1e38] + [1e150, 1e160, 1e300, 1.7e308] * (dtype == np.float64), dtype
    )
    mean, variance = ops.truncated_normal_moments(far, 1)
    assert np.array_equal(mean, far) and np.all(variance == 1)
    mean, variance = ops.truncated_normal_moments(-far, 1)
    np.testing.assert_allclose(mean, 1 / far, rtol=1e-6)
    np.testing.assert_allclose(variance, (1 / far) ** 2, rtol=1e-6, atol=np.finfo(dtype).tiny)


def test_shapes_broadcast():
    mean, variance = ops.truncated_normal_moments(np.zeros((3, 1)), [True, False])
    np.testing.assert_allclose(mean, np.sqrt(2 / np.pi) * np.array([[1, -1]] * 3))
    np.testing.assert_allclose(variance, np.full((3, 2), 1 - 2 / np.pi))
    assert ops.truncated_normal_moments(0.0, 1)[0].shape == ()
    assert ops.truncated_normal_moments([], [])[0].shape == (0,)


@pytest.mark.parametrize("size", [1, 17, 8191, 8193, 12289])
def test_threads_agree_and_find_a_bad_cell(normal, tolerance, size):
    mean, y = 3 * normal(2 * size)[::2], normal(size) > 0
    one, *others = (ops.truncated_normal_moments(mean, y, n_threads=n) for n in (1, 2, 3))
    np.testing.assert_allclose(others, [one, one], rtol=tolerance)
    mean[-1] = np.nan
    with pytest.raises(ValueError, match=f"cell \\({size - 1},\\)"):
        ops.truncated_normal_moments(mean, y, n_threads=3)


@pytest.mark.parametrize(("size", "n_threads"), [(13, 1), (8193, 2), (12289, 3)])
def test_probit_expectation_leaves_missing_cells_free(normal, dtype, tolerance, size, n_threads):
    mean, y, out = 3 * normal(size), (normal(size) > 0).astype(dtype), normal(size)
    y[::3] = np.nan
    with _threads.running_on(n_threads):
        total = _inner.probit_expectation(mean, y, 0.4, out)
    z = (2 * y - 1) * (mean.astype(float) + 0.4)
    shift = (2 * y - 1) * np.exp(stats.norm.logpdf(z) - special.log_ndtr(z))
    np.testing.assert_allclose(out, mean + np.nan_to_num(shift), rtol=0, atol=10 * tolerance)
    assert total == pytest.approx(np.nansum(special.log_ndtr(z)), rel=1e-11)


@pytest.mark.parametrize("width", [2.0**-30, 2.0**-10, 0.125, 0.5, 2 - 2.0**-8, 2 + 2.0**-8, 64.0])
def test_two_sided_moments_in_far_tails_and_narrow_intervals(width):
    lows = np.array([-300, -40, -33, -9, -8, -3, -1, -0.25, 0, 0.5, 1, 2.5, 7.5, 8, 31, 33, 300])
    ones = np.ones(len(lows))
    ordinal = ("ordinal", np.array([0, width]), 0.0)
    terms, _ = _inner.integrate(ordinal, ones, -lows, 0 * ones, ones, of_log=False)
    log_mass, excess, variance = np.transpose([exact(low, low + width) for low in lows.tolist()])
    np.testing.assert_allclose(terms[0], log_mass, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(terms[1], lows + excess, rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(1 - terms[2], variance, rtol=1e-9, atol=1e-15)
