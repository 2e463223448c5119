"""Cell-by-cell updates, and the conjugate gradients built from them."""

import dense
import numpy as np
import pytest
import scipy.stats

from inftucker._core import vectors
from inftucker.ops import _inner, _threads

pytestmark = pytest.mark.usefixtures("isa")


@pytest.fixture(params=[(1, 1), (37, 2), (32767, 2), (32769, 2), (49153, 3)], ids=str)
def size(request):
    size, n_threads = request.param
    with _threads.running_on(n_threads):
        yield size


def test_updates_and_their_sums(size, normal, tolerance):
    x, y, out = normal(3, size)
    weights = np.maximum(normal(size) + 1, 0)
    natural, wide = weights * y, x.astype(float)

    def check(total, cells, expected_total):
        assert dense.relative_error(out, cells) < tolerance
        assert total == pytest.approx(expected_total, rel=tolerance)

    mixed = 0.5 * wide - 3 * y
    check(_inner.combine(out, 0.5, x, -3.0, y), mixed, mixed @ mixed)
    check(_inner.rescale(out, 2.0, out), 2 * mixed, 4 * mixed @ mixed)
    check(_inner.multiply(out, x, weights), weights * wide, weights @ wide**2)
    check(
        _inner.residual(out, weights, natural, x), weights * (y - wide), weights @ (y - wide) ** 2
    )


def test_running_mean_and_scatter(size, normal, dtype, tolerance):
    draws, (mean, squares) = normal(4, size), np.zeros((2, size), dtype)
    for count, draw in enumerate(draws, start=1):
        _inner.accumulate(mean, squares, draw, count)
    assert dense.relative_error(mean, draws.mean(axis=0, dtype=float)) < tolerance
    assert dense.relative_error(squares, 4 * draws.var(axis=0, dtype=float)) < tolerance


def test_conjugate_gradients_take_one_step_per_distinct_eigenvalue(size, normal, dtype, tolerance):
    preconditioner = 1 / (1 + normal(size) ** 2)
    diagonal = (np.arange(size) % 3 + 1).astype(dtype) / preconditioner
    target = normal(size)

    def solve(limit):
        solution = np.zeros(size, dtype)
        converged = _inner.conjugate_gradients(
            lambda x, out: np.multiply(diagonal - 1, x, out=out),
            solution,
            target.copy(),
            preconditioner,
            list(normal(2, size)),
            size * tolerance**2,
            limit,
        )
        return converged, solution

    converged, solution = solve(3)
    assert converged and dense.relative_error(solution, target / diagonal) < tolerance
    assert solve(2)[0] == (size < 3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_added_and_multiplied_numbers_are_standard_normal_on_any_thread_count(dtype):
    drawn = np.array([np.zeros(50_001), np.zeros(50_001), np.full(50_001, 3)], dtype)
    for own, (multiplies, n_threads) in zip(drawn, [(False, 1), (False, 3), (True, 2)]):
        vectors.disturb(own, multiplies, 3.0, 7, n_threads)
    np.testing.assert_allclose(drawn, drawn[[0, 0, 0]], rtol=1e-6)
    assert scipy.stats.kstest(drawn[0] / 3, "norm").pvalue > 0.01
    assert all(abs(np.corrcoef(drawn[0, k:], drawn[0, :-k])[0, 1]) < 0.02 for k in (1, 128, 256))
