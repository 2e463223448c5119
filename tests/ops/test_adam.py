"""One compiled step of Adam, against the textbook's formulas."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner, _threads

MOMENTUM, MEMORY = 0.8, 0.99


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize(("size", "n_threads"), [(0, 2), (1, 1), (37, 2), (8193, 2), (12289, 3)])
def test_several_steps(size, n_threads):
    rng = np.random.default_rng(0)
    expected, rates = rng.normal(size=size), rng.uniform(0.01, 0.2, size)
    position, averages, first, second = expected.copy(), np.zeros((2, size)), 0, 0
    for count, pace in enumerate([1.0, 1.0, 0.5, 0.1], start=1):
        gradient = rng.normal(size=size)
        first = MOMENTUM * first + (1 - MOMENTUM) * gradient
        second = MEMORY * second + (1 - MEMORY) * gradient**2
        reach = pace * rates / (np.sqrt(second / (1 - MEMORY**count)) + 1e-8)
        reach /= 1 - MOMENTUM**count
        expected -= reach * first
        with _threads.running_on(n_threads):
            _inner.adam_step((position, *averages, gradient, rates), MOMENTUM, MEMORY, pace, count)
        assert dense.relative_error(position, expected) < 1e-12
        assert dense.relative_error(averages, [first, second]) < 1e-12
        assert dense.relative_error(gradient, reach) < 1e-12


def test_the_first_step_is_the_rate_at_any_scale_but_zero():
    position, first, second = np.zeros((3, 4))
    state = position, first, second, np.array([1e-3, -1, 1e100, 0]), np.full(4, 0.1)
    _inner.adam_step(state, MOMENTUM, MEMORY, 1.0, 1)
    np.testing.assert_allclose(position, [-0.1, 0.1, -0.1, 0], rtol=1e-4)


@pytest.mark.parametrize("place", range(5))
def test_a_bad_array_is_refused_before_anything_moves(place):
    for bad in (np.ones(3), np.ones(4, np.float32), np.ones(8)[::2]):
        state = tuple(bad if k == place else np.ones(4) for k in range(5))
        with pytest.raises(ValueError, match="expected an aligned C array"):
            _inner.adam_step(state, MOMENTUM, MEMORY, 1.0, 1)
        assert all((array == 1).all() for array in state)
