"""The grid engine's mean, variance, evidence and gradient, against a dense Gaussian process."""

import dense
import numpy as np
import pytest
from problems import GridProblem, assert_gradient, observations

from inftucker.candidates.process.grid.system import Accuracy
from inftucker.prior.covariance import FUNCTIONS
from inftucker.prior.parameters import AMPLITUDE, NOISE

SHAPE = (6, 5, 4)


def without_slices(missing=0.0):
    tensor = observations("gaussian", SHAPE, missing)
    tensor[[1, 4]] = tensor[:, :, 0] = np.nan
    return tensor


def without_fibres(missing=0.0, shape=SHAPE):
    tensor = observations("gaussian", shape, missing)
    tensor[np.random.default_rng(4).random(shape[:2]) < 0.3] = np.nan
    return tensor


COMPLETE = observations("gaussian", SHAPE)
# Where the site precisions are a Kronecker product, everything is exact.
EXACT = {
    "matrix": observations("gaussian", (7, 9)),
    "three modes": COMPLETE,
    "five modes": observations("gaussian", (3, 2, 1, 4, 3)),
    "missing slices": without_slices(),
}
UNEVEN = {
    "few gaps": observations("gaussian", SHAPE, 0.2),
    "many gaps": observations("gaussian", SHAPE, 0.7),
    "gaps and slices": without_slices(0.3),
    "fibres": without_fibres(),
    "gaps and fibres": without_fibres(0.2),
    "nearly all gaps": observations("gaussian", SHAPE, 0.85),
}


def reference(problem):
    indices, values = problem.data.listed()
    cells = np.ravel_multi_index(indices.T, problem.data.shape)
    prior = problem.model.prior(problem.parameters)
    return dense.regression(prior, cells, problem.noise.encode(values), problem.noise_variance)


@pytest.mark.parametrize("case", EXACT | UNEVEN)
def test_the_mean_is_exact(case):
    problem = GridProblem((EXACT | UNEVEN)[case])
    value, _ = problem.evaluate()
    exact = reference(problem)
    assert dense.relative_error(problem.mean, exact.mean) < 1e-7
    # So is the evidence, but for its log-determinant.
    rest = -exact.log_evidence - exact.log_determinant / 2
    assert value - problem.log_determinant() / 2 == pytest.approx(rest, rel=1e-9)


@pytest.mark.parametrize("case", EXACT)
def test_evidence_and_variance_are_exact_for_kronecker_sites(case):
    problem = GridProblem(EXACT[case])
    exact = reference(problem)
    assert problem.evaluate()[0] == pytest.approx(-exact.log_evidence, rel=1e-9)
    np.testing.assert_allclose(problem.variance(), exact.variance, rtol=1e-7)


@pytest.mark.parametrize(
    "tensor",
    [observations("gaussian", (12, 10, 9), missing) for missing in (0.2, 0.8)]
    + [without_fibres(missing, (12, 10, 9)) for missing in (0.0, 0.3)],
    ids=["20%", "80%", "fibres", "fibres and 30%"],
)
def test_log_determinant_and_variance_are_close_with_gaps(tensor):
    problem = GridProblem(tensor)
    problem.evaluate()
    exact = problem.exact()
    assert problem.log_determinant() == pytest.approx(exact.log_determinant, rel=0.03)
    errors = np.log(problem.variance() / exact.variance)
    assert abs(errors.mean()) < 0.1 and errors.std() < 0.25


@pytest.mark.parametrize("case", [*EXACT, *UNEVEN])
def test_gradient_matches_finite_differences(case):
    problem = GridProblem((EXACT | UNEVEN)[case])
    _, gradient = problem.evaluate()
    assert_gradient(lambda at: problem.engine.evaluate(at)[0], problem.parameters, gradient)


@pytest.mark.parametrize("kernel", FUNCTIONS)
def test_gradient_for_each_covariance_function(kernel):
    problem = GridProblem(UNEVEN["few gaps"], kernel=kernel)
    _, gradient = problem.evaluate()
    assert_gradient(lambda at: problem.engine.evaluate(at)[0], problem.parameters, gradient)


def test_evaluating_several_draws_together_changes_nothing():
    problem = GridProblem(UNEVEN["few gaps"])
    problem.evaluate()
    draws = [problem.parameters, {key: 0.9 * value for key, value in problem.parameters.items()}]
    for draw, (value, gradient) in zip(draws, list(problem.engine.evaluate_each(draws))):
        alone = problem.engine.evaluate(draw)
        assert value == pytest.approx(alone[0], rel=1e-10)
        assert all(np.allclose(gradient[key], alone[1][key], atol=1e-6) for key in draw)


def test_float32_is_close_to_float64_with_a_long_mode():
    tensor = observations("gaussian", (70, 9, 8), 0.3)
    wide, narrow = GridProblem(tensor), GridProblem(tensor, dtype=np.float32)
    narrow.engine.accuracy = Accuracy(1e-7, 200)
    (value, gradient), (rounded, rounded_gradient) = wide.evaluate(), narrow.evaluate()
    assert narrow.mean.dtype == np.float32
    assert rounded == pytest.approx(value, rel=1e-4)
    for key in (("factors", 0), ("factors", 2), AMPLITUDE, NOISE):
        assert dense.relative_error(rounded_gradient[key], gradient[key]) < 0.02, key


def test_the_filter_does_not_factor_over_the_modes():
    problem = GridProblem(COMPLETE)
    problem.parameters |= {AMPLITUDE: np.array(0.0), NOISE: np.zeros(1)}
    problem.evaluate()
    mean, matrices = problem.mean, problem.model.matrices(problem.parameters)
    joint, *each = (
        m @ np.linalg.inv(np.eye(len(m)) + m) for m in (dense.kron(matrices), *matrices)
    )
    assert dense.relative_error(mean, joint @ problem.y.ravel()) < 1e-9
    assert dense.relative_error(mean, dense.kron(each) @ problem.y.ravel()) > 0.1
