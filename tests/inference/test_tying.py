"""Shared modes: one set of latent vectors, whose gradient is the sum of theirs."""

import numpy as np
import pytest
from problems import GridProblem, assert_gradient, observations

from inftucker.inference import tying
from inftucker.prior.modes import Mode


@pytest.mark.parametrize("shared", [(0, 1), (2, 0), (0, 1, 2)])
def test_gradient_matches_finite_differences(shared):
    problem = GridProblem(observations("gaussian", (4, 4, 4), 0.2))
    for k in (1, 2):  # shared modes have the same features
        problem.modes[k] = Mode(k, problem.modes[0].covariance, problem.modes[0].features)
        problem.parameters["log_scales", k] = np.array([-0.2 * k])
    problem.evaluate()
    objective, start = tying.tie(problem.engine, problem.parameters, shared)
    dropped = {(kind, k) for kind in ("factors", "log_scales") for k in shared[1:]}
    assert set(start) == set(problem.parameters) - dropped
    whole = tying.untied(start, shared)
    assert all(whole[kind, k] is start[kind, shared[0]] for kind, k in dropped)

    value, gradient = objective.evaluate(start)
    assert set(gradient) == set(start) and objective.n_observed == problem.engine.n_observed
    assert value == pytest.approx(problem.engine.evaluate(whole)[0], rel=1e-9)
    assert_gradient(lambda at: objective.evaluate(at)[0], start, gradient)


def test_without_shared_modes_nothing_changes():
    problem = GridProblem(observations("gaussian", (3, 3)))
    objective, start = tying.tie(problem.engine, problem.parameters, ())
    assert objective is problem.engine and start is problem.parameters
    assert tying.untied(start, ()).keys() == start.keys()
