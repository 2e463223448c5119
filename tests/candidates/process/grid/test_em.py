"""The paper's EM: its bound is the dense one, and never falls."""

import dense
import numpy as np
import pytest
from problems import GridProblem, observations
from scipy import stats

from inftucker import InfTucker
from inftucker.candidates.process.grid import em
from inftucker.inference.progress import Progress
from inftucker.prior.parameters import AMPLITUDE, NOISE

pytestmark = pytest.mark.filterwarnings("ignore:the fit had not converged")

SHAPE, L1 = (5, 4, 3), 0.6


def run(likelihood, missing, dof, n_steps):
    """Return the problem at the parameters reached, and the bound less its Laplace prior."""
    problem = GridProblem(observations(likelihood, SHAPE, missing), likelihood)
    progress = Progress()
    learned = em.learn(problem.engine, problem.parameters, L1, dof, n_steps, 0.0, progress)
    problem.parameters = learned.parameters
    norm = sum(np.abs(learned.parameters["factors", k]).sum() for k in range(3))
    return problem, L1 / 2 * norm - progress.history[-1]


def dense_bound(problem):
    prior, mean = problem.model.prior(problem.parameters), problem.mean
    if problem.noise.name == "probit":
        return dense.em_bound(prior, problem.y, mean, 1.0, problem.noise.offset)
    return dense.em_bound(prior, problem.y, mean, problem.noise_variance)


@pytest.mark.parametrize("missing", [0.0, 0.3])
@pytest.mark.parametrize("likelihood", ["gaussian", "probit"])
def test_the_bound_is_the_dense_one(likelihood, missing):
    problem, bound = run(likelihood, missing, None, 4)
    assert bound == pytest.approx(dense_bound(problem), rel=1e-7)
    if likelihood == "gaussian":
        evidence = problem.exact().log_evidence
        assert bound < evidence if missing else bound == pytest.approx(evidence, rel=1e-8)


@pytest.mark.parametrize("likelihood", ["gaussian", "probit"])
def test_the_bound_of_the_t_process_is_the_dense_one(likelihood):
    dof, size, expected = 5.0, np.prod(SHAPE), 1.0
    for n_steps in (1, 2, 3):
        problem, bound = run(likelihood, 0.3, dof, n_steps)
        terms = dense.scale_terms(dof, size, expected)
        assert bound == pytest.approx(dense_bound(problem) + terms, rel=1e-6)
        prior, mean = problem.model.prior(problem.parameters), problem.mean
        noise_variance = problem.noise_variance if likelihood == "gaussian" else 1.0
        inverse = np.linalg.inv(prior)
        second = np.linalg.inv(inverse + np.eye(size) / noise_variance) + np.outer(mean, mean)
        expected = (dof + size) / (dof + np.vdot(inverse, second) / expected)


def test_an_m_step_ends_at_the_best_amplitude_and_noise():
    before, after = (run("gaussian", 0.0, None, n_steps)[0] for n_steps in (1, 2))
    q = before.exact()
    second = q.covariance + np.outer(q.mean, q.mean)
    unscaled = after.model.prior(after.parameters | {AMPLITUDE: 0.0})
    best = np.trace(np.linalg.solve(unscaled, second)) / len(second)
    assert dense.amplitude(after.parameters) == pytest.approx(best, rel=1e-7)
    spread = np.mean((before.y.ravel() - q.mean) ** 2 + q.variance)
    assert after.parameters[NOISE][0] == pytest.approx(np.log(spread) / 2, rel=1e-7)


def test_probit_predictions_follow_the_expected_latent_cut_at_zero():
    problem = GridProblem(observations("probit", SHAPE), "probit", "matern52")
    start = problem.parameters | {AMPLITUDE: np.array(-2.0)}
    for _ in range(12):
        em.learn(problem.engine, start, L1, None, 1, 0.0, Progress())
    sites, offset, is_one = problem.engine.sites, problem.noise.offset, problem.y.ravel() == 1
    centre = problem.mean + offset
    ends = np.where(is_one, -centre, -np.inf), np.where(is_one, np.inf, -centre)
    expected = stats.truncnorm.mean(*ends, loc=centre) - offset
    np.testing.assert_allclose(sites.natural_mean.ravel(), expected, atol=1e-9)
    exact = dense.completion(problem.model.prior(start), expected, 1.0)
    np.testing.assert_allclose(problem.mean, exact.mean, atol=1e-6)


@pytest.mark.parametrize("process", ["gaussian", "t"])
@pytest.mark.parametrize("likelihood", ["gaussian", "probit"])
@pytest.mark.parametrize(
    ("kernel", "missing"), [("auto", 0.3), ("exponential", 0), ("linear", 0.6)]
)
def test_the_bound_never_falls(likelihood, process, kernel, missing):
    tensor = observations(likelihood, (8, 7, 5), missing)
    tensor[3] = np.nan
    options = {"likelihood": likelihood, "process": process, "kernel": kernel}
    model = InfTucker(2, inference="em", max_iter=15, tol=0, random_state=0, **options)
    history = model.fit(tensor).history_
    assert np.diff(history).min() > -1e-8 * np.abs(history).max()
    assert history[-1] > history[0] + 1
