"""Known errors and censoring, against numerical integration and a dense Gaussian process."""

from dataclasses import replace

import dense
import mpmath
import numpy as np
import pytest
from problems import GridProblem, observations
from scipy import special

from inftucker.data.observations import observe
from inftucker.likelihoods import Gaussian
from inftucker.prior.parameters import NOISE

RNG = np.random.default_rng(0)
Y, MEAN = RNG.normal(size=(2, 12))
VARIANCE, VARIANCES, WEIGHTS = RNG.uniform(0.05, 0.4, (3, 12))
SIDES = (np.arange(12) % 3 - 1).astype(np.int8)
EXTRAS = {
    "errors": {"variances": VARIANCES},
    "censored": {"censored": SIDES},
    "both": {"variances": VARIANCES, "censored": SIDES},
}


def noise_model(log_sigma=-0.5, unit=2.0):
    noise = Gaussian()
    noise.calibrate(np.array([-unit, unit]), np.ones(2))
    return noise.at(np.array([log_sigma]))


def integrals(extras, mean=MEAN, variance=VARIANCE, log_sigma=-0.5):
    """log E[p(y | latent)] and E[log p(y | latent)]"""
    latent, weights = dense.normal_grid(mean, variance, 801)
    spread = np.sqrt(np.exp(2 * log_sigma) + extras.get("variances", 0 * Y) / 4)[:, None]
    sides, z = extras.get("censored", 0 * Y)[:, None], (latent - Y[:, None]) / spread
    logs = np.where(
        sides, special.log_ndtr(sides * z), -z * z / 2 - np.log(spread * np.sqrt(2 * np.pi))
    )
    return np.array([np.log(np.exp(logs) @ weights), logs @ weights])


@pytest.mark.parametrize("case", EXTRAS)
def test_tilted(case):
    below, at, above = (integrals(EXTRAS[case], MEAN + step)[0] for step in (-1e-3, 0, 1e-3))
    expected = at, (above - below) / 2e-3, (2 * at - above - below) / 1e-6
    terms = noise_model().tilted(Y, MEAN, VARIANCE, **EXTRAS[case])
    np.testing.assert_allclose(terms, expected, atol=1e-5)


@pytest.mark.parametrize("case", EXTRAS)
def test_expected(case):
    def slope(name, point):
        above, below = (integrals(EXTRAS[case], **{name: point + s})[1] for s in (1e-5, -1e-5))
        return (above - below) / 2e-5

    terms, gradient = noise_model().expected(Y, MEAN, VARIANCE, WEIGHTS, **EXTRAS[case])
    expected = integrals(EXTRAS[case])[1], slope("mean", MEAN), slope("variance", VARIANCE)
    np.testing.assert_allclose(terms, expected, atol=1e-5)
    assert gradient == pytest.approx([WEIGHTS @ slope("log_sigma", -0.5)], abs=1e-5)


@pytest.mark.parametrize("z", [40, -5, -40, -1e4, -1e10])
def test_a_limit_far_from_the_mean(z):
    terms = noise_model(0.0).tilted(np.zeros(1), np.array([z]), np.zeros(1), censored=np.ones(1))
    with mpmath.workdps(80):
        hazard = mpmath.npdf(z) / mpmath.ncdf(z)
        expected = [float(v) for v in (mpmath.log(mpmath.ncdf(z)), hazard, hazard * (hazard + z))]
    np.testing.assert_allclose(terms[:, 0], expected, rtol=1e-6, atol=1e-100)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_known_errors_of_zero_in_extreme_units(unit):
    noise = noise_model(unit=unit)
    assert np.array_equal(noise.tilted(Y, MEAN, VARIANCE, 0 * Y), noise.tilted(Y, MEAN, VARIANCE))


def test_known_errors_on_the_grid():
    tensor = observations("gaussian", (7, 6, 5), 0.2)
    errors = np.where(np.random.default_rng(1).random(tensor.shape) < 0.3, 4.0, 0.01)
    problem = GridProblem(replace(observe(tensor), variances=errors))
    problem.engine.accuracy = problem.engine.accuracy._replace(tolerance=1e-10)
    _, gradient = problem.evaluate(25)
    prior, known = problem.model.prior(problem.parameters), errors[~np.isnan(tensor)]

    def exact(log_sigma):
        spread = np.exp(2 * log_sigma[0]) + known / problem.noise.unit**2
        return dense.completion(prior, problem.y, spread)

    posterior = exact(problem.parameters[NOISE])
    assert dense.relative_error(problem.mean, posterior.mean) < 1e-4
    assert np.median(abs(np.log(problem.variance() / posterior.variance))) < 0.15
    slope = dense.finite_differences(lambda at: -exact(at).log_evidence, problem.parameters[NOISE])
    assert gradient[NOISE] == pytest.approx(slope, rel=0.15)


def test_censoring_on_the_grid_is_close_to_sampling():
    """The reference draws the censored cells given the others, one by one, in many chains."""
    truth = observations("gaussian", (6, 5, 4), 0.1)
    low, high = np.nanquantile(truth, [0.15, 0.95])
    sides = ((truth > high).astype(np.int8) - (truth < low)).ravel()
    data = replace(observe(np.clip(truth, low, high)), censored=sides.reshape(truth.shape))
    problem = GridProblem(data)
    problem.engine.accuracy = problem.engine.accuracy._replace(tolerance=1e-8)
    problem.evaluate(20)

    prior, cells = problem.model.prior(problem.parameters), np.flatnonzero(~np.isnan(truth))
    inverse = np.linalg.inv(
        prior[np.ix_(cells, cells)] + problem.noise_variance * np.eye(len(cells))
    )
    limits, rng = problem.y.ravel()[cells], np.random.default_rng(0)
    chains = np.tile(limits, (500, 1))
    for i in np.tile(np.flatnonzero(sides[cells]), 12):
        mean = chains[:, i] - chains @ inverse[i] / inverse[i, i]
        step = sides[cells[i]] * inverse[i, i] ** -0.5
        mass = special.ndtr((mean - limits[i]) / step)
        chains[:, i] = mean - step * special.ndtri(mass * rng.random(500))
    exact, naive = (prior[:, cells] @ inverse @ y for y in (chains.mean(axis=0), limits))
    assert np.linalg.norm(problem.mean - exact) < 0.15 * np.linalg.norm(naive - exact)
