"""Compiled steps of Adam against the textbook's formulas, and the mirrored draws."""

import dense
import numpy as np
import pytest
from scipy import stats

from inftucker.ops import _steps

MOMENTUM, MEMORY, PACES = 0.8, 0.99, [1.0, 1.0, 0.5, 0.1]


def textbook(state, gradient, rates, pace, count):
    state[1] = MOMENTUM * state[1] + (1 - MOMENTUM) * gradient
    state[2] = MEMORY * state[2] + (1 - MEMORY) * gradient**2
    reach = pace * rates / (np.sqrt(state[2] / (1 - MEMORY**count)) + 1e-8) / (1 - MOMENTUM**count)
    state[0] -= reach * state[1]
    return reach


def step(state, plain, posteriors=(), pace=1.0, count=1, n_threads=1):
    settings = MOMENTUM, MEMORY, pace, count
    return _steps.adam_step(state, plain, list(posteriors), settings, not posteriors, n_threads)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize(("size", "n_threads"), [(0, 2), (1, 1), (37, 2), (8193, 2), (42289, 3)])
def test_several_steps_of_a_free_block_and_a_bounded_one(size, n_threads):
    rng, cut = np.random.default_rng(0), size // 3
    state = np.zeros((3, size))
    state[0] = rng.normal(size=size)
    expected, rates = state.copy(), np.where(np.arange(size) < cut, 0.05, 0.2)
    for count, pace in enumerate(PACES, start=1):
        gradient = rng.normal(size=size)
        reach = textbook(expected, gradient, rates, pace, count)
        expected[0, cut:] = expected[0, cut:].clip(-1, 0.5)
        plain = [
            (0, cut, 0.05, -np.inf, np.inf, gradient[:cut]),
            (cut, size - cut, 0.2, -1, 0.5, gradient[cut:]),
        ]
        step(state, plain, (), pace, count, n_threads)
        assert dense.relative_error(state, expected) < 1e-12
        assert dense.relative_error(gradient, reach) < 1e-12


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("shape", [(1, 1), (5, 0), (33, 3), (2500, 7)])
def test_a_posterior_steps_down_the_objective_and_its_divergence(shape):
    rng, size = np.random.default_rng(0), shape[0] * shape[1]
    state = np.zeros((3, 2 * size))
    state[0] = rng.normal(-1, 1, 2 * size)
    expected = state.copy()
    mean, logs = expected[0].reshape(2, *shape)
    columns = np.outer([0, 2.5, 3], rng.uniform(0.5, 1.5, shape[1]))
    columns[0] = np.mean(mean**2 + np.exp(2 * logs), axis=0)
    for count, pace in enumerate(PACES, start=1):
        gradient, shifts = rng.normal(size=(2, *shape))
        squares = mean**2 + np.exp(2 * logs)
        variance = squares.mean(axis=0).clip(*columns[1:])
        by_both = [gradient + mean / variance, -gradient * shifts + np.exp(2 * logs) / variance - 1]
        rates = [np.minimum(0.1, 0.3 * np.exp(logs)), np.full(shape, 0.2)]
        divergence = np.sum((squares / variance + np.log(variance) - 1) / 2 - logs)
        textbook(expected, np.ravel(by_both), np.ravel(rates), pace, count)
        block = (0, size, 0.1, 0.2, 0.3, columns, shifts, -1.0, gradient)
        assert step(state, [], [block], pace, count, 2) == pytest.approx(divergence)
        assert dense.relative_error(state, expected) < 1e-11


def test_the_first_step_is_the_rate_at_any_scale_but_zero():
    state = np.zeros((3, 4))
    step(state, [(0, 4, 0.1, -9, 9, np.array([1e-3, -1, 1e100, 0]))])
    np.testing.assert_allclose(state[0], [-0.1, 0.1, -0.1, 0], rtol=1e-4)


@pytest.mark.parametrize(
    ("start", "gradient"),
    [(0, np.ones(3)), (0, np.ones(4, np.float32)), (0, np.ones(8)[::2]), (1, np.ones(4))],
)
def test_a_bad_block_is_refused_before_anything_moves(start, gradient):
    state = np.ones((3, 4))
    with pytest.raises(ValueError, match="expected"):
        step(state, [(0, 1, 0.1, -9, 9, np.ones(1)), (start, 4, 0.1, -9, 9, gradient)])
    assert (state == 1).all()


@pytest.mark.usefixtures("isa")
def test_mirrored_draws_are_independent_normals_whatever_the_threads():
    mean, logs = np.random.default_rng(0).normal(size=(2, 20001, 3))
    shifts, ahead, behind = drawn = _steps.mirrored(mean, logs, 5, 1)
    assert np.array_equal(drawn, _steps.mirrored(mean, logs, 5, 3))
    np.testing.assert_allclose([ahead, behind], [mean + shifts, mean - shifts], atol=1e-12)
    deviates = (shifts / np.exp(logs)).ravel()
    assert stats.kstest(deviates, "norm").pvalue > 0.01
    following = (_steps.mirrored(mean, logs, 6, 1)[0] / np.exp(logs)).ravel()
    for other in (np.roll(deviates, 1), np.roll(deviates, 128), following):
        assert abs(np.corrcoef(deviates, other)[0, 1]) < 0.015
        assert abs(np.corrcoef(deviates**2, other**2)[0, 1]) < 0.015
