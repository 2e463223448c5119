"""The estimated precision recovers what is known of made-up series."""

import numpy as np
import pytest
from scipy.signal import lfilter

from inftucker.candidates.stationary.estimation import estimate

LENGTH = 2400


def fitted(tensor, is_ordered=True):
    return estimate([np.ascontiguousarray(tensor, np.float32)], is_ordered, 1.0)


def white(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_the_spectrum_of_an_autoregression():
    precision = fitted(lfilter([1], [1, -0.8], white(2, 3, LENGTH)))
    exact = 1 / abs(1 - 0.8 * np.exp(-2j * np.pi * np.fft.rfftfreq(LENGTH))) ** 2
    errors = np.log(precision.spectrum / exact)
    assert abs(errors.mean()) < 0.05 and np.median(abs(errors)) < 0.1
    assert precision.entropy == pytest.approx(np.log(2 * np.pi * np.e) / 2, abs=0.05)


def test_a_season_is_one_peak():
    loadings = np.array([1.0, -2, 2, 0])
    season = np.sin(2 * np.pi * np.arange(LENGTH) / 24)
    precision = fitted(white(4, LENGTH) + np.outer(loadings, season))
    power, frequency = precision.spectrum.sum(axis=0), LENGTH // 24
    assert power.argmax() == frequency
    assert 0.5 < power.max() / (loadings @ loadings * LENGTH / 4) < 1.1
    assert np.median(power[frequency - 5 : frequency + 6]) == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("delay", [-1, 1])
def test_a_delayed_copy_is_predicted_from_the_right_step(delay):
    source, noise = white(2, LENGTH)
    precision = fitted([source, np.roll(source, delay) + 0.3 * noise])
    unit = np.zeros((2, LENGTH), np.float32)
    unit[1, 100] = 1
    row = precision.multiply(unit)
    weights = -row[0] / row[1, 100]
    assert weights.argmax() == 100 - delay and weights.max() > 0.6


def test_without_order_the_short_modes_get_their_joint_covariance():
    mixing = np.eye(6) + 0.4 * np.random.default_rng(1).normal(size=(6, 6))
    precision = fitted((mixing @ white(6, LENGTH)).reshape(2, 3, -1), is_ordered=False)
    columns = np.zeros((6, LENGTH), np.float32)
    columns[:, :6] = mixing
    whitened = mixing.T @ precision.multiply(columns.reshape(2, 3, -1)).reshape(6, -1)[:, :6]
    assert abs(whitened - np.eye(6)).max() < 0.15


@pytest.mark.parametrize("is_ordered", [True, False])
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 3), (3, 1, 9), (5, 2, 40)])
@pytest.mark.parametrize("kind", ["noise", "zeros", "constant"])
def test_any_tensor_gets_a_finite_positive_precision(kind, shape, is_ordered):
    tensor = {"noise": white(*shape), "zeros": np.zeros(shape), "constant": np.ones(shape)}[kind]
    precision, probe = fitted(tensor, is_ordered), white(*shape).astype(np.float32)
    assert 0 < np.vdot(probe, precision.multiply(probe)) < np.inf
    assert np.isfinite([precision.entropy, precision.noise_variance]).all()


def test_twin_series_leave_a_precision_that_float32_can_solve_with():
    one = np.random.default_rng(0).normal(size=300).cumsum().astype(np.float32)
    twins = np.tile((one - one.mean()) / one.std(), (12, 1))
    precision = estimate([twins], True, 1.0)
    apart = np.random.default_rng(1).normal(size=twins.shape).astype(np.float32)
    assert np.vdot(apart, precision.multiply(apart)) / apart.size < 1e8
