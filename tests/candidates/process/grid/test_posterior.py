"""Predictions and joint draws from a grid."""

import dense
import numpy as np
import pytest
import toy
from problems import GridProblem, observations

from inftucker import InfTucker
from inftucker.candidates.process.grid.on_coefficients import OnCoefficients
from inftucker.candidates.process.grid.on_gaps import OnGaps
from inftucker.candidates.process.grid.posterior import GridPosterior
from inftucker.candidates.process.grid.prediction import MEAN_ACCURACY, Average
from inftucker.candidates.process.grid.system import Accuracy
from inftucker.prior.parameters import NOISE, Draws

N_DRAWS = 1500


def posterior_of(problem, draws=None):
    problem.evaluate()
    draws = draws or Draws(problem.parameters, {}, {})
    average = Average.over(problem.engine.grid, draws, MEAN_ACCURACY)
    return GridPosterior.of(average, average.variance(16, np.random.default_rng(0))[0], draws)


def assert_drawn_from(samples, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (samples - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(len(samples))
    errors = white @ white.T / len(samples) - np.eye(len(white))
    assert np.abs(errors).max() < 5.5 / np.sqrt(len(samples))
    assert abs(np.diag(errors).mean()) < 4 * np.sqrt(2 / white.size)


@pytest.fixture
def gappy():
    tensor = observations("gaussian", (4, 3, 3), 0.3)
    tensor[2] = tensor[0, 1] = np.nan
    return GridProblem(tensor)


@pytest.mark.parametrize("way", [OnGaps, OnCoefficients])
def test_error_draws_have_the_exact_posterior_covariance(gappy, way):
    gappy.evaluate()
    rng, solver = np.random.default_rng(0), gappy.engine.grid.solver
    solver = solver if way is OnGaps else way(np.zeros(gappy.y.shape))
    assert isinstance(solver, way)
    accuracy = Accuracy(1e-8, 100)
    errors = [solver.draw_error(gappy.system, rng, accuracy).ravel() for _ in range(N_DRAWS)]
    assert_drawn_from(np.array(errors), 0, gappy.exact().covariance)


def test_samples_are_joint_draws_at_the_cells_asked_for(gappy):
    cells, exact = np.array([35, 3, 4, 20, 19, 0, 11]), gappy.exact()
    indices = np.column_stack(np.unravel_index(cells, gappy.y.shape))
    samples = posterior_of(gappy).sample(np.full(N_DRAWS, 2.0), indices, np.random.default_rng(1))
    assert_drawn_from(samples, exact.mean[cells], 4 * exact.covariance[np.ix_(cells, cells)])


def test_moments_are_those_of_the_mixture_over_the_factors():
    problem = GridProblem(observations("gaussian", (5, 4, 3)))
    spreads = {("factors", 0): np.full((5, 2), 0.3)}
    draws = Draws.around(problem.parameters, spreads, 2, np.random.default_rng(0))
    mean, variance = posterior_of(problem, draws).moments(None)
    each = [
        dense.completion(problem.model.prior(d), problem.y, problem.noise_variance) for d in draws
    ]
    means, variances = np.array([(part.mean, part.variance) for part in each]).swapaxes(0, 1)
    np.testing.assert_allclose(mean.ravel(), means.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(variance.ravel(), variances.mean(axis=0) + means.var(axis=0), 1e-5)


@pytest.mark.parametrize("pattern", ["scattered", "fibres", "bands", "block", "every second"])
def test_gaps_of_any_pattern_get_honest_variances(pattern):
    shape, rng = (8, 7, 16), np.random.default_rng(5)
    gaps = np.zeros(shape, bool)
    chosen = rng.random(shape[:2]) < 0.35
    if pattern == "scattered":
        gaps = rng.random(shape) < 0.4
    elif pattern == "block":
        gaps[:4, :4, :12] = True
    else:
        gaps[
            chosen, {"fibres": np.s_[:], "bands": np.s_[2:14], "every second": np.s_[::2]}[pattern]
        ] = 1
    problem = GridProblem(np.where(gaps, np.nan, observations("gaussian", shape)))
    problem.parameters["factors", 2] = np.linspace([-1, 0], [1, 0], 16)
    problem.parameters |= {NOISE: np.log([0.1]), ("log_nugget", 2): np.array(-6.0)}
    mean, variance = (array[gaps] for array in posterior_of(problem).moments(None))
    exact = problem.exact()
    exact_mean, exact_variance = exact.mean[gaps.ravel()], exact.variance[gaps.ravel()]
    assert np.mean((mean - exact_mean) ** 2 / exact_variance) < 0.05
    assert 0.7 < np.mean(exact_variance / variance) < 1.35


def test_features_with_rank_0_give_the_multi_task_gaussian_process():
    rng = np.random.default_rng(0)
    times, tasks = np.sort(rng.uniform(0, 100, 15)), rng.normal(size=(4, 2))
    tensor = 5 + np.sin(times[:, None] / 15 + tasks[:, 0]) + rng.normal(0, 0.1, (15, 4))
    tensor[6] = np.nan
    options = {"kernel": "rbf", "gamma": 0.5, "inference": "map", "dtype": "float64"} | toy.PLAIN
    model = InfTucker(0, random_state=0, **options).fit(tensor, features={0: times, 1: tasks})
    learned = model._state.engine.draws.mean
    points = [f / scales for f, scales in zip((times[:, None], tasks), model.length_scales_)]
    matrices = [
        dense.kernel("rbf", 0.5, p, p) + np.exp(learned["log_nugget", k]) * np.eye(len(p))
        for k, p in enumerate(points)
    ]
    centre, unit, noise = np.nanmean(tensor), np.nanstd(tensor), np.exp(2 * learned[NOISE][0])
    prior = dense.amplitude(learned) * dense.kron(matrices)
    exact = dense.completion(prior, (tensor - centre) / unit, noise)
    mean, std = model.predict(return_std=True)
    np.testing.assert_allclose(mean.ravel(), centre + unit * exact.mean, atol=1e-5)
    assert model.history_[-1] == pytest.approx(exact.log_evidence, abs=1e-5)
    # The empty row's variance may come from random draws.
    ratios = std / unit / np.sqrt(exact.variance + noise).reshape(15, 4)
    np.testing.assert_allclose(np.delete(ratios, 6, axis=0), 1, rtol=1e-5)
    np.testing.assert_allclose(ratios[6], 1, rtol=0.25)
