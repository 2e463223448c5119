from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from inftucker.ops import _inner

SHAPES = [(7, 5), (4, 6, 5), (30, 2, 3), (3, 1, 4, 5), (2, 3, 2, 3, 4)]


def problem(shape, rank=2):
    rng = np.random.default_rng(0)
    return rng.normal(0.5, 1, shape), [rng.random((n, rank)) for n in shape]


def design(factors, k):
    others = factors[:k] + factors[k + 1 :]
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]), others)


def unfolded(tensor, k):
    return np.moveaxis(tensor, k, 0).reshape(tensor.shape[k], -1)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_sweep_is_least_squares_on_each_mode_from_the_last(shape):
    tensor, factors = problem(shape)
    expected = [own.copy() for own in factors]
    for k in range(len(shape))[::-1]:
        expected[k] = np.linalg.lstsq(design(expected, k), unfolded(tensor, k).T)[0].T
    gain, _ = _inner.cp_sweeps(tensor, factors, False, 1)
    for own, other in zip(factors, expected):
        assert_allclose(own, other, rtol=1e-6)
    misfit = unfolded(tensor, 0) - factors[0] @ design(factors, 0).T
    assert gain == pytest.approx(np.sum(tensor**2) - np.sum(misfit**2))


@pytest.mark.parametrize("shape", SHAPES)
def test_one_free_mode_reaches_non_negative_least_squares(shape):
    tensor, factors = problem(shape)
    given, fixed = [own.copy() for own in factors], range(len(shape) - 1)
    _inner.cp_sweeps(tensor, factors, True, 300, fixed)
    expected = [nnls(design(given, len(fixed)), row)[0] for row in unfolded(tensor, len(fixed))]
    assert_allclose(factors[-1], expected, atol=1e-6)
    assert_array_equal(factors[0], given[0])


def test_two_tensors_share_their_first_factor():
    (first, own), (second, other) = problem((6, 4, 3)), problem((6, 5))
    _, equations = _inner.cp_sweeps(first, own, False, 1, range(3))
    _inner.cp_sweeps(second, other, False, 1, [1], equations)
    joined = np.vstack([design(own, 0), design(other, 0)])
    assert_allclose(
        other[0].T, np.linalg.lstsq(joined, np.hstack([unfolded(first, 0), second]).T)[0]
    )


@pytest.mark.parametrize("nonnegative", [False, True])
def test_zeros_give_no_nan(nonnegative):
    factors = problem((4, 3, 2))[1]
    _inner.cp_sweeps(np.zeros((4, 3, 2)), factors, nonnegative, 3)
    assert all(np.isfinite(own).all() for own in factors)


def test_factors_that_do_not_fit_are_refused():
    tensor, factors = problem((4, 3, 2))
    for wrong in (factors[:2], factors[::-1], [own[:, :0] for own in factors]):
        with pytest.raises(ValueError, match="expected"):
            _inner.cp_sweeps(tensor, wrong, False, 1)
