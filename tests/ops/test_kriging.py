"""Local kriging against one dense solve for each cell."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from inftucker._core import kriging
from inftucker.ops import _kriging, _threads


def case(count, width, seed=0):
    rng = np.random.default_rng(seed)
    values, rows = rng.normal(size=(count, width)), rng.normal(size=(40, width))
    examples = _kriging.Examples(values, rng.random(values.shape) < 0.3, np.arange(count))
    wanted = rng.random(rows.shape) < 0.4
    wanted[:, 0] = False
    return examples, rows, rng.random(rows.shape) * ~wanted, wanted, rng.integers(count, size=40)


def dense(examples, row, weights, j, searched):
    points = examples.values[searched] * np.sqrt(weights)
    distances = cdist([row * np.sqrt(weights)], points)[0]
    near = np.argsort(distances)[: _kriging.N_NEIGHBOURS]
    reach = 2 * np.sqrt(distances[near[len(near) // 2]] ** 2 + 1e-6)
    ties, values = 1 + np.exp(-distances[near] / reach), examples.values[searched][near, j]
    plain = 1 + np.exp(-cdist(points[near], points[near]) / reach)
    plain += _kriging.NUGGET * np.eye(len(near))
    noisy = plain + np.diag(_kriging.FILL_NOISE * examples.are_fills[searched][near, j])
    shares, centred = np.linalg.solve(noisy, ties), values - values.mean()
    size = centred @ np.linalg.solve(plain, centred) / len(near)
    return values.mean() + shares @ centred, size * (2 + _kriging.NUGGET - shares @ ties)


@pytest.mark.parametrize(("count", "width"), [(5, 2), (49, 3), (400, 17)])
def test_it_equals_a_dense_solve_and_leaves_the_row_itself_out(count, width):
    examples, rows, weights, wanted, selves = case(count, width)
    found = examples.krige(rows, weights, wanted, selves, selves)
    for i, j in np.argwhere(wanted):
        expected = dense(examples, rows[i], weights[i], j, np.arange(count) != selves[i])
        np.testing.assert_allclose(found[:, i, j], expected, rtol=0.02, atol=2e-3)


def test_a_long_table_is_searched_near_the_key_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(_kriging, "MAX_SEARCHED", 100)
    examples, rows, weights, wanted, keys = case(1000, 4)
    found = []
    for count in (1, 3):
        with _threads.running_on(count):
            found.append(examples.krige(rows, weights, wanted, keys))
    assert np.array_equal(*found)
    for i, j in np.argwhere(wanted):
        searched = np.clip(keys[i] - 50, 0, 900) + np.arange(100)
        expected = dense(examples, rows[i], weights[i], j, searched)
        np.testing.assert_allclose(found[0][:, i, j], expected, rtol=0.02, atol=2e-3)


def test_equal_rows_and_bad_windows():
    examples, rows, weights, wanted, keys = case(60, 3)
    examples.values[:] = 2
    assert np.allclose(examples.krige(rows * 0 + 2, weights, wanted, keys)[0][wanted], 2)
    numbers, flags, first = np.zeros((3, 9), "f4"), np.zeros((3, 9), "u1"), np.array([5], "q")
    row = numbers[:1, :3].copy()
    with pytest.raises(ValueError, match="outside"):
        kriging.local(numbers, flags, row, row, flags[:1, :3].copy(), first, first, 6, 3, 1, 1, 1)
