"""Expectation propagation on the grid."""

import dense
import numpy as np
import pytest
from problems import GridProblem, assert_gradient, observations

from inftucker.prior.parameters import AMPLITUDE, NOISE


@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_probit_sites_match_dense_expectation_propagation(missing):
    problem = GridProblem(observations("probit", (7, 6, 5), missing), "probit", "matern52")
    problem.parameters[AMPLITUDE] = np.array(1.0)
    value, gradient = problem.evaluate(40)

    def propagate(parameters):
        prior = problem.model.prior(parameters)
        return dense.probit_propagation(prior, problem.y, problem.noise.offset, 20)

    exact = propagate(problem.parameters)
    assert dense.relative_error(problem.mean, exact.mean) < 0.02
    assert np.abs(np.log(problem.variance() / exact.variance)).mean() < 0.1
    assert value == pytest.approx(-exact.log_evidence, rel=0.01)
    key = ("factors", 1)
    direction = gradient[key] / np.linalg.norm(gradient[key])
    moved = propagate(problem.parameters | {key: problem.parameters[key] + 1e-4 * direction})
    slope = (exact.log_evidence - moved.log_evidence) / 1e-4
    assert slope == pytest.approx(np.linalg.norm(gradient[key]), rel=0.05)


@pytest.mark.parametrize("likelihood", ["probit", "ordinal", "poisson", "student_t"])
def test_settled_sites_give_each_cell_its_tilted_mean(likelihood):
    problem = GridProblem(observations(likelihood, (5, 4, 4), 0.2), likelihood, "matern52")
    problem.evaluate(60)
    sites, seen = problem.engine.sites, ~np.isnan(problem.y.ravel())
    exact = dense.given_sites(
        problem.model.prior(problem.parameters), sites.precision, sites.natural_mean
    )
    assert dense.relative_error(problem.mean, exact.mean) < 1e-6
    y, w, h, mean, variance = (
        array.ravel()[seen]
        for array in (
            problem.y,
            sites.precision,
            sites.natural_mean,
            exact.mean,
            problem.variance(),
        )
    )
    cavity_variance, offset = 1 / (1 / variance - w), problem.noise.offset
    cavity = cavity_variance * (mean / variance - h) + offset, cavity_variance
    _, tilted_mean, _ = dense.tilted(likelihood, problem.parameters[NOISE], y, *cavity)
    np.testing.assert_allclose(mean + offset, tilted_mean, atol=1e-4)


@pytest.mark.parametrize("likelihood", ["probit", "ordinal", "poisson"])
def test_gradient_at_settled_sites_is_close_to_finite_differences(likelihood):
    problem = GridProblem(observations(likelihood, (6, 5), 0.1), likelihood, "matern52")
    _, gradient = problem.evaluate(50)
    chosen = {key: problem.parameters[key] for key in (AMPLITUDE, NOISE, ("factors", 0))}

    def settled(at):
        return [problem.engine.evaluate(problem.parameters | at) for _ in range(12)][-1][0]

    # The balances move with the sites, and the gradient holds them fixed.
    assert_gradient(settled, chosen, gradient, 0.02)
