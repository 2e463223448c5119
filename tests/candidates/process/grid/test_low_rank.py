"""A long mode's leading eigenpairs, and the gradient when the rest share one eigenvalue."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from problems import GridProblem, assert_gradient, observations

from inftucker.candidates.process.grid import basis
from inftucker.candidates.process.grid.gradient import gradient
from inftucker.candidates.process.grid.low_rank import (
    Projection,
    Subspace,
    completed,
    leading_count,
)
from inftucker.candidates.process.grid.precision import (
    KroneckerPrecision,
    LowRankPrecision,
    precision_of,
)
from inftucker.candidates.process.grid.prior import Prior
from inftucker.candidates.process.grid.system import Accuracy
from inftucker.prior.parameters import AMPLITUDE, NOISE

LEAST_LENGTH = 140


def flattened(matrix):
    """The matrix with its lesser eigenvalues replaced by their mean."""
    values, vectors = np.linalg.eigh(matrix)
    lesser = values[: -leading_count(len(matrix))]
    lesser[:] = lesser.mean()
    return vectors * values @ vectors.T


def eigenpairs(subspace, matrix):
    projection = subspace.project(matrix)
    values, leading = projection.eigenpairs(*np.linalg.eigh(projection.within))
    return values, completed(leading)


def smooth(points):
    return dense.kernel("matern52", 0.25, points, points) + 0.01 * np.eye(len(points))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_eigenpairs_follow_a_moving_matrix(dtype):
    rng, subspace = np.random.default_rng(0), Subspace()
    points = rng.normal(size=(LEAST_LENGTH + 10, 2))
    for step in range(5):
        points = points[: LEAST_LENGTH if step > 2 else None]  # a new length starts afresh
        points += 0.01 * rng.normal(size=points.shape)
        matrix = smooth(points)
        values, vectors = eigenpairs(subspace, matrix.astype(dtype))
        assert values.dtype == vectors.dtype == dtype and (np.diff(values) >= 0).all()
        assert len(matrix) - leading_count(len(matrix)) == np.sum(values == values[0])
        assert dense.relative_error(vectors.T @ vectors, np.eye(len(matrix))) < 1e-5
        assert values.sum() == pytest.approx(np.trace(matrix), rel=1e-5)
        np.testing.assert_allclose(values[-15:], np.linalg.eigvalsh(matrix)[-15:], rtol=1e-3)
        assert dense.relative_error(vectors * values @ vectors.T, flattened(matrix)) < 0.01


@pytest.mark.parametrize("nugget", [1e-4, 1.0])
def test_a_matrix_with_equal_eigenvalues_stays_positive(nugget):
    matrix = (1 + nugget * np.eye(200)).astype(np.float32)
    values, vectors = eigenpairs(Subspace(), matrix)
    assert values.min() > 0.5 * nugget
    assert dense.relative_error(vectors * values @ vectors.T, matrix) < 1e-4


@pytest.mark.parametrize("mode", range(3))
def test_the_leading_columns_alone_give_what_the_whole_basis_does(mode):
    shape = [5, 4, 3]
    shape[mode] = LEAST_LENGTH
    tensor = observations("gaussian", shape, 0.2)
    np.moveaxis(tensor, mode - 1, 0)[1] = np.nan  # an entity of another mode with no data
    problem = GridProblem(tensor)
    grid = problem.engine.grid
    (whole,) = grid.priors([problem.parameters])
    subspaces = [Subspace() if k == mode else None for k in range(3)]
    bases = basis.decompose(whole.matrices, whole.balances, [None] * 3, subspaces)
    system = grid.system(replace(whole, bases=bases))
    quick, plain = precision_of(system, 3.0), KroneckerPrecision(system, 3.0)
    assert isinstance(quick, LowRankPrecision)
    cells = np.random.default_rng(0).normal(size=shape)
    products = (own.multiply(cells, np.empty(shape)) for own in (quick, plain))
    assert dense.relative_error(*products) < 1e-9
    found, expected = quick.solution(cells, True), plain.solution(cells, True)
    assert dense.relative_error(found.mean, expected.mean) < 1e-9
    assert dense.relative_error(found.unsplit(), expected.coefficients) < 1e-9
    assert (found.misfit, found.prior_energy) == pytest.approx(
        (expected.misfit, expected.prior_energy)
    )
    for key, array in gradient(expected).items():
        np.testing.assert_allclose(gradient(found)[key], array, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("case", ["whole", "empty slices", "gaps", "mostly gaps"])
def test_gradient_matches_finite_differences(case):
    """The eigenpairs are exact here. With mostly gaps, uneven balances spread the lesser ones."""

    class Exact:
        def project(self, matrix):
            values, vectors = np.linalg.eigh(matrix)
            return Projection(vectors[:, -16:].copy(), np.diag(values[-16:]), values.sum())

    tensor = observations("gaussian", (6, 40, 7), {"gaps": 0.2, "mostly gaps": 0.78}.get(case, 0))
    if case == "empty slices":
        tensor[:, [3, 17]] = np.nan
    problem = GridProblem(tensor, kernel="rbf")
    problem.parameters["factors", 1] *= 0.5
    engine, grid = problem.engine, problem.engine.grid

    def solve(parameters):
        engine.sites.refresh(parameters[NOISE])
        (whole,) = grid.priors([parameters])
        bases = basis.decompose(whole.matrices, whole.balances, [None] * 3, [None, Exact(), None])
        assert bases[1].n_shared
        prior = Prior(
            np.exp(parameters[AMPLITUDE]), whole.matrices, whole.pull_backs, bases, whole.balances
        )
        for _ in range(3):
            system = grid.system(prior)
        return grid.solver.solve(system, Accuracy(1e-18, 1000))

    def objective(parameters):
        solution = solve(parameters)
        log_determinant = solution.system.stand_in.log_determinant()
        return (log_determinant + solution.prior_energy + solution.misfit) / 2

    found = gradient(solve(problem.parameters))
    keys = [key for key in problem.parameters if key != NOISE]
    assert_gradient(
        lambda at: objective(problem.parameters | at),
        {key: problem.parameters[key] for key in keys},
        found,
        0.03 if case == "mostly gaps" else 1e-4,
    )
