"""Where entities with no data are put."""

import numpy as np
import pytest

from inftucker.prior.placement import place

FACTORS = np.random.default_rng(0).normal([1, -2], [0.5, 3], (40, 2))
SPREADS = np.full((40, 2), 0.2)
TIMES = np.linspace(-1.7, 1.7, 40)[:, None]


def curve(times):
    return np.hstack([np.sin(2 * times), times**2])


@pytest.mark.parametrize(("count", "n_features"), [(40, 0), (2, 1), (1, 1)])
def test_without_features_or_examples_they_lie_among_the_others(count, n_features):
    factors = FACTORS[:count]
    mean, spread = place(
        factors, SPREADS[:count], TIMES[:count, :n_features], np.zeros((3, n_features))
    )
    np.testing.assert_allclose(mean, [factors.mean(axis=0)] * 3)
    np.testing.assert_allclose(spread, [np.hypot(factors.std(axis=0), 0.2)] * 3)


def test_a_smooth_curve_is_followed_and_no_surer_than_its_examples():
    between = (TIMES[1:] + TIMES[:-1]) / 2
    mean, spread = place(curve(TIMES), SPREADS, TIMES, between)
    np.testing.assert_allclose(mean, curve(between), atol=0.01)
    assert (spread >= 0.2).all() and (spread < 0.21).all()


def test_far_from_all_examples_features_say_nothing():
    factors = curve(TIMES) + np.random.default_rng(1).normal(0, 0.05, (40, 2))
    mean, spread = place(factors, SPREADS, TIMES, np.array([[1e4]]))
    np.testing.assert_allclose(mean[0], factors.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(spread[0], np.hypot(factors.std(axis=0), 0.2))


@pytest.mark.parametrize("features", [TIMES, 0 * TIMES], ids=["unrelated", "constant"])
def test_useless_features_leave_the_spread_wide(features):
    mean, spread = place(FACTORS, SPREADS, features, features[::7] + 0.01)
    assert (np.abs(mean - FACTORS.mean(axis=0)) < spread).all()
    assert (spread > 0.8 * FACTORS.std(axis=0)).all()


def test_the_spread_matches_the_error_on_a_long_noisy_mode():
    rng = np.random.default_rng(1)
    times = np.sort(rng.uniform(-1.7, 1.7, (900, 1)), axis=0)
    factors = curve(times) + rng.normal(0, 0.2, (900, 2))
    mean, spread = place(factors[::2], np.zeros((450, 2)), times[::2], times[1::2])
    np.testing.assert_allclose(spread.mean(axis=0), 0.2, rtol=0.15)
    assert np.std((factors[1::2] - mean) / spread) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("n_new", "rank"), [(0, 2), (3, 0)])
def test_nothing_to_place(n_new, rank):
    mean, spread = place(FACTORS[:, :rank], SPREADS[:, :rank], TIMES, TIMES[:n_new])
    assert mean.shape == spread.shape == (n_new, rank)
