"""The entries engine's bound, gradient and predictions, against dense matrices."""

import dense
import numpy as np
import pytest
from problems import EntriesProblem, assert_gradient, listed, observations

from inftucker import Entries, InfTucker
from inftucker.candidates.process.entries.posterior import EntriesPosterior
from inftucker.candidates.process.entries.projection import JITTER
from inftucker.prior.parameters import NOISE, Draws

SHAPES = [(9, 7), (5, 6, 4), (3, 2, 4, 1, 3)]


def minus_bound(problem, parameters, indices, values, weights=1.0):
    mean, covariance, divergence = dense.inducing_posterior(
        problem.model, parameters, indices, JITTER
    )
    noise = problem.noise
    latent = mean + noise.offset, np.diag(covariance)
    terms = dense.expected_log(noise.name, parameters[NOISE], noise.encode(values), *latent)
    return divergence - np.sum(weights * terms)


@pytest.mark.parametrize("shape", SHAPES, ids=len)
@pytest.mark.parametrize("likelihood", ["gaussian", "probit", "ordinal", "poisson", "student_t"])
def test_bound_and_gradient(likelihood, shape):
    problem = EntriesProblem(observations(likelihood, shape, 0.5), likelihood)
    engine = problem.engine()
    value, gradient = engine.evaluate(problem.parameters)
    expected = minus_bound(problem, problem.parameters, *problem.data.listed())
    assert value == pytest.approx(expected, rel=1e-3 if likelihood == "student_t" else 1e-6)
    assert_gradient(lambda at: engine.evaluate(at)[0], problem.parameters, gradient)


@pytest.mark.parametrize("kernel", ["rbf", "linear", "matern32"])
def test_gradient_is_that_of_the_dense_bound_with_repeats_and_unseen_entities(kernel):
    rng = np.random.default_rng(0)
    indices, values = rng.integers([4, 3, 500], size=(20, 3)), rng.normal(size=20)
    indices[1], values[2] = indices[0], np.nan
    problem = EntriesProblem(
        Entries(indices, values, (5, 3, 500), unlisted="missing"), kernel=kernel
    )
    measured = np.delete(indices, 2, axis=0), np.delete(values, 2)
    value, gradient = problem.engine().evaluate(problem.parameters)
    assert value == pytest.approx(minus_bound(problem, problem.parameters, *measured))
    assert_gradient(lambda at: minus_bound(problem, at, *measured), problem.parameters, gradient)


@pytest.mark.parametrize("zero_weight", [1.0, 0.25])
def test_sampled_zeros_leave_the_bound_unbiased(zero_weight):
    tensor = observations("poisson", (6, 5, 4)) * (np.random.default_rng(0).random((6, 5, 4)) < 0.2)
    tensor[0, :2] = np.nan
    is_listed = tensor != 0
    data = Entries(
        np.argwhere(is_listed),
        tensor[is_listed],
        tensor.shape,
        unlisted="zero",
        unlisted_weight=zero_weight,
    )
    problem = EntriesProblem(data, "poisson")
    engine = problem.engine()
    estimates = [engine.evaluate(problem.parameters)[0] for _ in range(40)]
    indices, values = listed(tensor)
    weights = np.where(values == 0, zero_weight, 1)
    expected = minus_bound(problem, problem.parameters, indices, values, weights)
    assert (
        abs(np.mean(estimates) - expected) < 4 * np.std(estimates) / np.sqrt(40) < 0.01 * expected
    )


def test_moments_and_samples():
    problem = EntriesProblem(observations("gaussian", (4, 3, 2)))
    indices = problem.data.listed()[0]
    mean, covariance, _ = dense.inducing_posterior(
        problem.model, problem.parameters, indices, JITTER
    )
    posterior = EntriesPosterior(problem.modes, Draws(problem.parameters, {}, {}))
    expected = np.array([mean, np.diag(covariance)])
    np.testing.assert_allclose(np.reshape(posterior.moments(None), (2, -1)), expected, atol=1e-10)
    np.testing.assert_allclose(posterior.moments(indices[::-1]), expected[:, ::-1], atol=1e-10)
    samples = posterior.sample(np.ones(1500), indices[::-1], np.random.default_rng(0))[:, ::-1]
    white = np.linalg.solve(np.linalg.cholesky(covariance), (samples - mean).T)
    assert np.abs(white @ white.T / 1500 - np.eye(24)).max() < 0.14


@pytest.mark.parametrize("shape", [(2000, 1500, 3000), (8000,) * 5], ids=["2^33", "2^64"])
def test_shapes_of_more_cells_than_an_integer_holds(shape):
    rng = np.random.default_rng(0)
    indices = np.vstack([rng.integers(shape, size=(30, len(shape))), np.subtract(shape, 1)])
    values = rng.normal(size=31)
    problem = EntriesProblem(Entries(indices, values, shape, unlisted="missing"))
    value, _ = problem.engine().evaluate(problem.parameters)
    assert value == pytest.approx(minus_bound(problem, problem.parameters, indices, values))


@pytest.mark.filterwarnings("ignore:the fit had not converged")
def test_a_fit_with_more_than_2_to_the_63_unlisted_zeros():
    shape = (250,) * 8
    indices = np.random.default_rng(0).integers(shape, size=(50, 8))
    data = Entries(indices, np.ones(50), shape, unlisted="zero")
    model = InfTucker(2, likelihood="probit", basis_size=2, max_iter=4, random_state=0).fit(data)
    chances = model.predict(indices)
    assert np.isfinite(model.history_).all() and np.all((chances > 0) & (chances < 1e-6))
