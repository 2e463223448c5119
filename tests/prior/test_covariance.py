"""Covariance functions against their formulas, and their gradients against finite differences."""

import dense
import numpy as np
import pytest
from problems import assert_gradient
from scipy import special

from inftucker.prior.covariance import FUNCTIONS, Covariance

NAMES = [*FUNCTIONS, "matern52+linear", "linear+rbf", "rbf+exponential+matern32"]
GAMMA = 0.7


def arguments(name):
    rng = np.random.default_rng(0)
    return rng.normal(size=(5, 3)), rng.normal(size=(7, 3)), rng.normal(size=name.count("+"))


@pytest.mark.parametrize("name", NAMES)
def test_values(name):
    left, right, log_weights = arguments(name)
    covariance = Covariance(name, GAMMA)
    rtol = 1e-4 if "exponential" in name else 1e-12  # its cusp is rounded off
    for other in (right, left):
        expected = dense.kernel(name, GAMMA, left, other, log_weights)
        np.testing.assert_allclose(covariance.pairs(left, other, log_weights)[0], expected, rtol)
    np.testing.assert_allclose(covariance.diagonal(left, log_weights)[0], np.diag(expected), 1e-12)


@pytest.mark.parametrize(("name", "nu"), [("matern32", 1.5), ("matern52", 2.5)])
def test_matern_has_the_bessel_form_with_the_length_scale_of_the_rbf(name, nu):
    r = np.linspace(0.1, 4, 9)
    s = np.sqrt(2 * nu) * r * np.sqrt(2 * GAMMA)
    matrix, _ = Covariance(name, GAMMA).pairs(np.zeros((1, 1)), r[:, None], np.zeros(0))
    np.testing.assert_allclose(
        matrix[0], 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)
    )


@pytest.mark.parametrize("name", NAMES)
def test_gradients(name):
    covariance, rng = Covariance(name, GAMMA), np.random.default_rng(1)
    left, right, log_weights = arguments(name)
    for method, given in (
        (covariance.pairs, {"left": left, "right": right, "log_weights": log_weights}),
        (covariance.diagonal, {"points": left, "log_weights": log_weights}),
    ):
        values, pull_back = method(*given.values())
        pull = rng.normal(size=values.shape)

        def total(moved, method=method, pull=pull):
            return np.vdot(method(*moved.values())[0], pull)

        assert_gradient(total, given, dict(zip(given, pull_back(pull))))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_coinciding_points_give_a_valid_covariance_and_a_finite_gradient(name, dtype):
    points = np.repeat(arguments(name)[1], 2, axis=0).astype(dtype)
    matrix, pull_back = Covariance(name, GAMMA).pairs(points, points, np.zeros(0))
    assert np.linalg.eigvalsh(matrix.astype(float))[0] > -200 * np.finfo(dtype).eps
    assert np.isfinite(pull_back(np.ones_like(matrix))[0]).all()


@pytest.mark.parametrize("name", ["cubic", "rbf+", "", None])
def test_unknown_names_list_the_known_ones(name):
    with pytest.raises(ValueError, match="matern52"):
        Covariance(name, GAMMA)
