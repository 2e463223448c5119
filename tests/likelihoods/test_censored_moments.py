"""The centre and unit of values that lie partly beyond a limit."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from inftucker.likelihoods.censored_moments import censored_moments


@pytest.mark.parametrize("side, share", [(-1, 0.3), (-1, 0.9), (1, 0.6)])
def test_they_are_the_likeliest_by_scipy(side, share):
    full = np.random.default_rng(0).normal(5, 2, 600)
    limit = side * np.quantile(side * full, 1 - share)
    is_cut = side * full > side * limit
    values = np.where(is_cut, limit, full)
    start = np.array([values.mean()]), np.array([values.std()])
    found = censored_moments(values, side * is_cut, np.zeros(600, int), start)
    cut = {"right" if side > 0 else "left": values[is_cut]}
    expected = scipy.stats.norm.fit(scipy.stats.CensoredData(values[~is_cut], **cut))
    assert_allclose(np.ravel(found), expected, rtol=0.03)
