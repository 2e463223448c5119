"""Keeping only each mode's leading eigenpairs."""

import dense
import numpy as np
import pytest
from problems import GridProblem, assert_gradient, observations

from inftucker.candidates.process.grid.basis import LANCZOS_LENGTH, leading_eigenpairs

SHAPE = (8, 6, 5)


@pytest.mark.parametrize("sizes", [SHAPE, (100, None, 5)], ids=str)
def test_a_basis_of_full_size_is_exact(sizes):
    tensor = observations("gaussian", SHAPE, 0.3)
    value, gradient = GridProblem(tensor).evaluate()
    kept_value, kept_gradient = GridProblem(tensor, sizes=sizes).evaluate()
    assert kept_value == pytest.approx(value, rel=1e-12)
    assert all(np.allclose(kept_gradient[key], gradient[key], atol=1e-8) for key in gradient)


@pytest.mark.parametrize(
    ("shape", "sizes"),
    [(SHAPE, (4, 3, 5)), ((LANCZOS_LENGTH + 1, 2), (6, 2))],
    ids=["short", "long"],
)
def test_a_truncated_basis_gives_the_process_of_the_truncated_prior(shape, sizes):
    problem = GridProblem(observations("gaussian", shape), sizes=sizes)
    value, _ = problem.evaluate()
    matrices = map(dense.truncated, problem.model.matrices(problem.parameters), sizes)
    prior = dense.amplitude(problem.parameters) * dense.kron(matrices)
    exact = dense.completion(prior, problem.y, problem.noise_variance)
    assert value == pytest.approx(-exact.log_evidence, rel=1e-8)
    assert dense.relative_error(problem.mean, exact.mean) < 1e-7
    np.testing.assert_allclose(problem.variance(), exact.variance, rtol=1e-6)


def test_a_truncated_gradient_is_exact_when_the_dropped_eigenvalues_vanish():
    problem = GridProblem(observations("gaussian", SHAPE, 0.2), kernel="linear", sizes=(4, 3, 3))
    problem.parameters |= {("log_nugget", k): np.array(-17.0) for k in range(3)}
    _, gradient = problem.evaluate()
    assert_gradient(lambda at: problem.engine.evaluate(at)[0], problem.parameters, gradient, 1e-5)


def test_a_truncated_gradient_allows_for_the_dropped_eigenvalues():
    problem = GridProblem(observations("gaussian", SHAPE, 0.2), sizes=(4, 3, 3))
    key, (_, gradient) = ("factors", 0), problem.evaluate()
    exact = dense.finite_differences(
        lambda at: problem.engine.evaluate(problem.parameters | {key: at})[0],
        problem.parameters[key],
    )
    np.testing.assert_allclose(gradient[key], exact, atol=1e-4 * np.abs(exact).max())


@pytest.mark.parametrize("length", [30, LANCZOS_LENGTH - 1, LANCZOS_LENGTH])
@pytest.mark.parametrize("kernel", ["matern52", "linear"])
def test_leading_eigenpairs_even_in_a_cluster_of_equal_ones(kernel, length):
    points = np.random.default_rng(0).normal(size=(length, 2))
    matrix = dense.kernel(kernel, 0.5, points, points) + 0.01 * np.eye(length)
    values, vectors = leading_eigenpairs(matrix.copy(), 8)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[-8:], rtol=1e-8)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-8)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(8), atol=1e-8)
