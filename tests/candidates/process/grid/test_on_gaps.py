"""Solving for the gaps, against a dense Gaussian process and against solving for coefficients."""

import dense
import numpy as np
import pytest
from problems import GridProblem, observations

from inftucker.candidates.process.grid.on_coefficients import OnCoefficients
from inftucker.candidates.process.grid.on_gaps import OnGaps
from inftucker.candidates.process.grid.precision import KroneckerPrecision
from inftucker.candidates.process.grid.system import Accuracy


def solved(shape=(5, 4, 3), has_empty_slice=False):
    tensor = observations("gaussian", shape, 0.25)
    tensor[0, 1] = np.nan
    if has_empty_slice:
        tensor[2] = np.nan
    problem = GridProblem(tensor)
    problem.evaluate()
    assert isinstance(problem.engine.grid.solver, OnGaps)
    return problem


def test_the_precision_is_the_inverse_of_the_noisy_covariance():
    problem = solved()
    prior, noise, shape = problem.model.prior(problem.parameters), problem.noise_variance, (5, 4, 3)
    exact = noise * np.linalg.inv(prior + noise * np.eye(60))
    precision = KroneckerPrecision(problem.system, 1 / noise)
    columns = [precision.multiply(unit.reshape(shape), np.empty(shape)) for unit in np.eye(60)]
    assert dense.relative_error(np.reshape(columns, (60, 60)), exact) < 1e-9
    assert dense.relative_error(precision.diagonal().ravel(), exact.diagonal()) < 1e-9
    for mode, length in enumerate(shape):
        table, basis = precision.fibres(mode)
        fibres = np.moveaxis(np.arange(60).reshape(shape), mode, -1).reshape(-1, length)
        for row, cells in zip(table.reshape(len(fibres), -1), fibres):
            assert dense.relative_error(basis * row @ basis.T, exact[np.ix_(cells, cells)]) < 1e-9


@pytest.mark.parametrize("has_empty_slice", [False, True])
def test_both_ways_of_solving_agree(has_empty_slice):
    problem = solved(has_empty_slice=has_empty_slice)
    ours = problem.engine.solution
    other = OnCoefficients(np.zeros((5, 4, 3))).solve(problem.system, Accuracy(1e-18, 1000))
    assert ours.converged and other.converged
    assert dense.relative_error(ours.mean.ravel(), problem.exact().mean) < 1e-7
    assert dense.relative_error(ours.mean, other.mean) < 1e-7
    assert dense.relative_error(ours.coefficients, other.coefficients) < 1e-7
    assert ours.misfit == pytest.approx(other.misfit, rel=1e-7)


@pytest.mark.parametrize("has_empty_slice", [False, True])
def test_errors_have_the_posterior_covariance(has_empty_slice):
    problem, rng = solved((4, 3, 2), has_empty_slice), np.random.default_rng(0)
    draw, accuracy = problem.engine.grid.solver.draw_error, Accuracy(1e-5, 50)
    errors = np.reshape([draw(problem.system, rng, accuracy) for _ in range(600)], (600, -1))
    white = np.linalg.solve(np.linalg.cholesky(problem.exact().covariance), errors.T)
    assert abs(white @ white.T / 600 - np.eye(24)).max() < 0.2
    assert np.mean(white**2) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("has_empty_slice", [False, True])
def test_raised_variances_never_pass_the_exact_ones(has_empty_slice):
    problem = solved(has_empty_slice=has_empty_slice)
    solver, exact = problem.engine.grid.solver, problem.exact().variance.reshape(5, 4, 3)
    raised = solver.raised(problem.system, np.zeros((5, 4, 3)))
    assert (raised <= exact * (1 + 1e-9)).all() and (raised[0, 1] > 0.5 * exact[0, 1]).all()
    assert not raised[~np.isnan(problem.y)].any()
    assert np.array_equal(solver.raised(problem.system, exact.copy() + 1), exact + 1)
