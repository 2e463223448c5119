"""The figures are from mice 3.19.0 in R, on five imputations that ``inftucker complete`` wrote."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from inftucker import pool

ESTIMATES = [
    [60.0603514377, 8.57142315918, -0.697169142874],
    [60.0298858681, 8.66315178824, -3.12453326795],
    [60.1411685704, 9.10707114426, -5.53511387657],
    [60.5319945002, 9.12673132228, -7.07024037848],
    [58.6022194809, 10.4467105192, -10.0063225386],
]
VARIANCES = [
    [3.89286241846, 2.03217947079, 8.81159523192],
    [3.20116077443, 1.36485138956, 5.50303658681],
    [3.46988143961, 1.46384779811, 7.64578215972],
    [3.3540630202, 1.48094039898, 6.19839973172],
    [4.08430233784, 2.01209172735, 9.7191014985],
]


def test_it_agrees_with_mice():
    pooled = pool(ESTIMATES, VARIANCES, dof=37)
    assert_allclose(pooled.estimate, [59.87312397147, 9.18301758663, -5.28667584089])
    assert_allclose(pooled.std**2, [4.25468947448, 2.34583136462, 22.95247937323])
    assert_allclose(pooled.dof, [25.29711862717, 16.48906703500, 5.04025250761])
    assert_allclose(pooled.missing_information, [0.213578555397, 0.360856122756, 0.752045574754])
    assert_allclose(pooled.p_value, [6.05078252890e-21, 1.64478454994e-05, 3.19692371186e-01])
    lower, upper = pooled.interval(0.95)
    assert_allclose(lower, [55.62746323449, 5.94395712953, -17.57248746608])
    assert_allclose(upper, [64.1187847085, 12.4220780437, 6.9991357843])


def test_and_so_it_does_for_a_large_sample():
    pooled = pool(ESTIMATES, VARIANCES)
    assert_allclose(pooled.dof, [169.17163568451, 48.30395654205, 8.91213650811])
    assert_allclose(pooled.missing_information, [0.163598187199, 0.315530733093, 0.725359823045])


def test_numbers_labels_and_covariance_matrices():
    plain, names = pool(ESTIMATES, VARIANCES), ["one", "sugar", "smoker"]
    assert pool(np.array(ESTIMATES)[:, 1], np.array(VARIANCES)[:, 1]).std == plain.std[1]
    series = [pd.Series(own, names) for own in ESTIMATES]
    series[2] = series[2][::-1]
    pooled = pool(series, [pd.DataFrame(np.diag(own), names, names) for own in VARIANCES])
    assert list(pooled.interval()[0].index) == list(pooled.p_value.index) == names
    assert_allclose(pooled.std, plain.std)


def test_imputations_that_agree_lose_nothing():
    pooled = pool([2.0] * 4, [0.25] * 4)
    assert (pooled.dof, pooled.missing_information) == (np.inf, 0)
    assert_allclose(pooled.interval(), [2 - 0.979982, 2 + 0.979982], rtol=1e-6)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([1.0], [1.0]), "two imputations or more"),
        (([1, 2], [1, 2, 3]), "variances has shape"),
        (([1, np.nan], [1, 1]), "imputation 1 has the estimate nan"),
        (([1, 2], [-1, 1]), "a variance 0 or more"),
        (([1, 2], [1, 1], 0), "dof must be"),
        (([pd.Series({"a": 1}), pd.Series({"b": 1})], [[1], [1]]), "same terms"),
    ],
)
def test_bad_requests(given, message):
    with pytest.raises(ValueError, match=message):
        pool(*given)
