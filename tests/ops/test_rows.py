"""The conditional normals of rows, and the distances to known neighbours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inftucker.ops import _inner, _threads


def problem(n_rows, width, share):
    rng = np.random.default_rng(width)
    root = rng.normal(size=(width, 2 * width))
    missing = (rng.random((n_rows, width)) < share).repeat(rng.integers(1, 3, n_rows), axis=0)
    missing[0], missing[-1] = True, False
    return root @ root.T / width, missing, np.where(missing, np.nan, rng.normal(size=missing.shape))


@pytest.mark.parametrize(("width", "share"), [(1, 0.5), (3, 0.5), (9, 0.4), (37, 0.3), (70, 0.8)])
def test_each_row_is_conditioned_on_its_known_cells(width, share, isa):
    covariance, missing, given = problem(12, width, share)
    values, variances = given.copy(), np.zeros(given.shape)
    scatter = _inner.fill_rows(np.linalg.inv(covariance), missing, values, variances)
    expected = np.zeros((width, width))
    for gaps, row, filled, variance in zip(missing, given, values, variances):
        between = covariance[np.ix_(~gaps, gaps)]
        weights = np.linalg.solve(covariance[np.ix_(~gaps, ~gaps)], between).T
        left = covariance[np.ix_(gaps, gaps)] - weights @ between
        expected[np.ix_(gaps, gaps)] += left
        assert_array_equal(filled[~gaps], row[~gaps])
        assert_allclose(filled[gaps], weights @ row[~gaps], atol=1e-9)
        assert_allclose(variance[gaps], left.diagonal(), rtol=1e-9)
    assert_allclose(scatter, expected, atol=1e-9)


def test_rows_get_the_same_bits_on_any_number_of_threads():
    covariance, missing, given = problem(2000, 20, 0.3)
    results = []
    for n_threads in (1, 3):
        values = given.copy()
        with _threads.running_on(n_threads):
            scatter = _inner.fill_rows(covariance, missing, values, np.zeros(given.shape))
        results.append(np.vstack([values, scatter]))
    assert_array_equal(*results)


def test_bad_rows_are_refused():
    missing, values = np.ones((2, 3), bool), np.zeros((2, 3))
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        _inner.fill_rows(-np.eye(3), missing, values, values.copy())
    with pytest.raises(ValueError, match="expected an aligned C array"):
        _inner.fill_rows(np.eye(4), missing, values, values.copy())
    assert not _inner.fill_rows(np.eye(3), missing[:0], values[:0], values[:0].copy()).any()


@pytest.mark.parametrize("mode", range(3))
def test_distances_to_the_known_neighbours(mode):
    known = np.random.default_rng(0).random((7, 1, 11)) < 0.3
    near, far = (np.moveaxis(d, mode, -1) for d in _inner.neighbour_distances(known, mode))
    for (*fibre, place), _ in np.ndenumerate(lines := np.moveaxis(known, mode, -1)):
        steps = np.flatnonzero(lines[tuple(fibre)]) - place
        sides = [np.min(s[s > 0], initial=_inner.NO_NEIGHBOUR) for s in (steps, -steps)]
        assert [near[(*fibre, place)], far[(*fibre, place)]] == sorted(sides)


def test_a_very_long_distance_is_not_taken_for_no_neighbour():
    near, far = _inner.neighbour_distances(np.arange(70_000) == 0, 0)
    assert (near[-1], far[-1]) == (_inner.NO_NEIGHBOUR - 1, _inner.NO_NEIGHBOUR)
