"""A predictive density integrates to one, and its quantiles, moments and draws agree with it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

from inftucker.likelihoods import Gaussian, StudentT
from inftucker.likelihoods.predictive import ScaledPredictive
from inftucker.likelihoods.scale import Scale

POWERS = pytest.mark.parametrize("power", [1, 0.5, 0])


def predictive(power, stretch=1.0, bounds=(-np.inf, np.inf), kind=Gaussian, unit=1.0):
    noise = kind()
    noise.calibrate(np.array([-0.7, 0.2, 0.9]), np.ones(3))
    rows = power, 2 * unit, 1, 0.6, *bounds, -1e3 * unit, 1e3 * unit
    scale = Scale(None, *np.array([rows], float).T)
    return ScaledPredictive(noise, np.array([0.4]), np.array([0.5]), scale, stretch, 0.1)


def tabulated(distribution, low=1e-8, high=1 - 1e-8):
    """Values from the quantile `low` to `high`, but off the bounds, and their density."""
    ends = (np.arcsinh(distribution.quantile(share)[0]) for share in (low, high))
    values = np.sinh(np.linspace(*np.add(list(ends), [1e-9, -1e-9]), 4001))
    many = replace(distribution, mean=np.full(4001, 0.4), variance=np.full(4001, 0.5))
    return values, np.exp(many.log_density(values))


@POWERS
@pytest.mark.parametrize("stretch", [1.0, 1.4])
def test_density_quantiles_ranks_and_moments_agree(power, stretch):
    distribution = predictive(power, stretch)
    values, density = tabulated(distribution)
    below = cumulative_trapezoid(density, values, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(distribution.ranks(values), below, atol=1e-5)
    for share in (0.05, 0.5, 0.9):
        assert np.interp(distribution.quantile(share), values, below) == pytest.approx(
            share, abs=1e-5
        )
    assert trapezoid(density * distribution.covers(values, 0.8), values) == pytest.approx(
        0.8, abs=2e-3
    )
    mean = trapezoid(density * values, values)
    expected, spread = distribution.moments()
    assert spread**2 == pytest.approx(trapezoid(density * (values - mean) ** 2, values), rel=2e-3)
    assert expected == predictive(power).expectation()  # the stretch moves no mean
    assert stretch != 1 or expected == pytest.approx(mean, rel=1e-4)


@POWERS
@pytest.mark.parametrize("kind", [Gaussian, StudentT])
def test_the_bounds_hold_the_mass_beyond_them(power, kind):
    distribution = predictive(power, 1.2, (1, 4), kind)
    values, density = tabulated(distribution, 1e-4, 1 - 1e-4)
    ends = np.exp([distribution.log_density(np.array([end]))[0] for end in (1.0, 4.0)])
    assert (values[0], values[-1]) == pytest.approx((1, 4)) and ends.min() > 0.005
    # The mass at a bound is that of a normal distribution, whatever the noise.
    tolerance = 1e-5 if kind is Gaussian else 0.02
    assert trapezoid(density, values) + ends.sum() == pytest.approx(1, abs=tolerance)


@POWERS
@pytest.mark.parametrize(("side", "limit"), [(-1, 2.0), (1, 3.0), (-1, 0.1)])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 6)])
def test_the_expectation_beyond_a_limit(power, side, limit, bounds):
    distribution = predictive(power, 1.2, bounds)
    values, density = tabulated(distribution)
    density *= side * (values - limit) > 0
    exact = trapezoid(density * values, values) / trapezoid(density, values)
    found = distribution.expectation_beyond(np.array([limit]), np.array([side]))
    assert found - limit == pytest.approx(exact - limit, rel=0.03)


@POWERS
def test_a_limit_far_in_the_tail_gives_a_value_beside_it(power):
    limits, sides = np.array([-1e4, 1e4]), np.array([-1, 1])
    distribution = replace(predictive(power), mean=np.zeros(2), variance=np.full(2, 0.5))
    shares = distribution.expectation_beyond(limits, sides) / limits
    assert ((shares >= 1) & (shares < 1.1)).all()


@POWERS
def test_draws_follow_the_quantiles_and_the_mean(power):
    rng = np.random.default_rng(0)
    latent = rng.normal(0.4, np.sqrt(0.5 - 0.1), (20_000, 1))
    distribution = predictive(power, 1.3, (0.5, np.inf))
    drawn = distribution.observe(latent, rng)
    assert drawn.min() == 0.5
    for share in (0.2, 0.5, 0.95):
        assert np.mean(drawn <= distribution.quantile(share)) == pytest.approx(share, abs=0.01)
    plain = predictive(power)
    assert plain.observe(latent, None).mean() == pytest.approx(plain.expectation()[0], rel=0.01)


@POWERS
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units_only_scale_the_answers(power, unit):
    ours, plain, values = predictive(power, unit=unit), predictive(power), np.array([3.0])
    np.testing.assert_allclose(np.divide(ours.moments(), unit), plain.moments())
    np.testing.assert_allclose(ours.quantile(0.9) / unit, plain.quantile(0.9))
    assert ours.log_density(unit * values) + np.log(unit) == pytest.approx(
        plain.log_density(values)
    )


def test_a_wide_logarithm_keeps_its_mean_near_the_data():
    assert abs(replace(predictive(0), variance=np.array([1e4])).expectation()) < 2e3
