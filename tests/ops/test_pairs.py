"""Tables over pairs of points, the decaying profiles of them, and the way back."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner, _threads

pytestmark = pytest.mark.usefixtures("isa")

# The two sets' sizes, the points' length, and the threads. The last have fewer rows than threads.
SIZES = [(1, 1, 1, 1), (5, 37, 3, 2), (0, 4, 2, 2), (3, 4, 0, 1), (131, 97, 7, 3), (2, 6151, 2, 3)]
PROFILES = {
    "rbf": {"rate": 0.4, "root": False},
    "exponential": {"rate": 0.16, "root": True, "softening": 1e-4},
    "matern32": {"rate": 2.4, "root": True, "linear": 1},
    "matern52": {"rate": 4.0, "root": True, "linear": 1, "square": 1 / 3},
}


@pytest.fixture(params=SIZES, ids=str)
def points(request, normal):
    n_left, n_right, n_dims, n_threads = request.param
    with _threads.running_on(n_threads):
        yield normal(n_left, n_dims), normal(n_right, n_dims)


def profile(x, rate, root, linear=0, square=0, softening=0):
    s = np.sqrt(rate * x + softening) if root else rate * x
    return (1 + linear * s + square * s**2) * np.exp(np.sqrt(softening) - s)


def test_distances_and_inner_products(points, dtype, tolerance):
    left, right = (each.astype(float) for each in points)
    distances = np.sum((left[:, None] - right) ** 2, axis=-1)
    for is_radial, expected in ((True, distances), (False, left @ right.T + 1)):
        table = _inner.pair_table(*points, is_radial)
        assert table.dtype == dtype and dense.relative_error(table, expected) < tolerance


def test_a_point_far_out_is_at_no_distance_from_itself(normal):
    points = 1e4 + normal(19, 3)
    table = _inner.pair_table(points, points, True)
    assert not table.diagonal().any() and np.array_equal(table, table.T)


@pytest.mark.parametrize("is_radial", [True, False])
def test_pulling_back(points, is_radial, normal, tolerance):
    left, right = (each.astype(float) for each in points)
    by_matrix, slopes = normal(2, len(left), len(right))
    for given, pull in ((None, by_matrix), (slopes, by_matrix * slopes)):
        parts = 2 * pull[..., None] * (left[:, None] - right)
        expected = (parts.sum(1), -parts.sum(0)) if is_radial else (pull @ right, pull.T @ left)
        found = _inner.pull_pairs(*points, is_radial, by_matrix, given)
        assert max(map(dense.relative_error, found, expected)) < tolerance


@pytest.mark.parametrize("name", PROFILES)
def test_profiles_and_their_slopes(name, normal, dtype, tolerance):
    for size, n_threads in ((1, 1), (37, 2), (12289, 3)):
        x = normal(size) ** 2
        with _threads.running_on(n_threads):
            values, slopes = _inner.decay(x, **PROFILES[name])
        nudged = profile(x.astype(float) + 1e-30j, **PROFILES[name])  # the complex-step derivative
        assert values.dtype == slopes.dtype == dtype
        assert dense.relative_error(values, nudged.real) < tolerance
        assert dense.relative_error(slopes, nudged.imag * 1e30) < 10 * tolerance


@pytest.mark.parametrize("name", PROFILES)
def test_profiles_start_at_one_and_end_at_exactly_zero(name, dtype):
    values, slopes = _inner.decay(np.array([0, 5e4, 1e30], dtype), **PROFILES[name])
    assert values[0] == pytest.approx(1) and -np.inf < slopes[0] < 0
    assert not values[1:].any() and not slopes[1:].any()


def test_arrays_that_do_not_agree_are_refused():
    left, right, pull = np.ones((3, 2)), np.ones((4, 2)), np.ones((3, 4))
    for call in (
        lambda: _inner.pair_table(left, np.ones((4, 3)), True),
        lambda: _inner.pair_table(left, right.astype(np.float32), True),
        lambda: _inner.pair_table(left.astype(int), right.astype(int), False),
        lambda: _inner.pull_pairs(left, right, True, pull[:2], None),
        lambda: _inner.pull_pairs(left, right, True, pull, pull[:2]),
        lambda: _inner.pull_pairs(left, right, True, np.asfortranarray(pull), None),
        lambda: _inner.decay(pull[:, ::2], 1.0, root=False),
    ):
        with pytest.raises(ValueError, match="expected an aligned C array"):
            call()
