"""The built-in likelihoods against numerical integration."""

import dense
import numpy as np
import pytest
from problems import observations
from scipy import stats

from inftucker.likelihoods import BUILT_IN

# These two have no one density per latent value, and test files of their own.
NAMES = [name for name in BUILT_IN if name not in ("categorical", "null_category")]
# What each one's quadrature rule achieves; the rest have closed forms.
TILTED_ERROR = {"poisson": 2e-4, "student_t": 1e-5}
EXPECTED_ERROR = {"gaussian": 1e-9, "student_t": 1e-2}


@pytest.fixture(params=NAMES)
def noise(request):
    values = observations(request.param, (10, 10)).ravel()
    if request.param == "ordinal":
        values = np.array([-3, 1, 2, 10.0])[values.astype(int)]
    model = BUILT_IN[request.param]()
    model.calibrate(values, np.ones(100))
    model.values = values[:40]
    return model.at(model.parameters + 0.2)


def latents(n, largest=2.0):
    rng = np.random.default_rng(0)
    return rng.normal(size=n), np.geomspace(1e-3, largest, n)


def test_tilted_moments(noise):
    y, (mean, variance) = noise.encode(noise.values), latents(40)
    log_mass, slope, curvature = noise.tilted(y, mean, variance)
    exact = dense.tilted(noise.name, noise.parameters, y, mean + noise.offset, variance)
    atol = TILTED_ERROR.get(noise.name, 1e-9)
    np.testing.assert_allclose(log_mass, exact[0], atol=atol)
    np.testing.assert_allclose(mean + noise.offset + variance * slope, exact[1], atol=atol)
    if noise.name == "student_t":  # a stand-in that is never negative
        np.testing.assert_allclose(curvature, slope / (y - mean))
    else:
        np.testing.assert_allclose(1 - variance * curvature, exact[2] / variance, atol=atol)


def test_a_known_latent_value_gives_the_log_density_in_the_units_of_the_data(noise):
    mean = 3 * latents(40)[0]
    exact = dense.log_density(
        noise.name, noise.parameters, noise.encode(noise.values), mean + noise.offset
    )
    exact -= np.log(getattr(noise, "unit", 1))
    np.testing.assert_allclose(noise.log_predictive(noise.values, mean, 0 * mean), exact, atol=1e-9)


def test_expected_log_density_and_its_derivatives(noise):
    y, (mean, variance) = noise.encode(noise.values), latents(40, 0.5)
    weights = np.linspace(0.5, 2, 40)
    terms, gradient = noise.expected(y, mean, variance, weights)
    exact = dense.expected_log(noise.name, noise.parameters, y, mean + noise.offset, variance)
    np.testing.assert_allclose(terms[0], exact, atol=EXPECTED_ERROR.get(noise.name, 1e-6))

    def value(parameters=noise.parameters, shift=0.0, growth=0.0):
        return noise.at(parameters).expected(y, mean + shift, variance + growth, weights)[0][0]

    np.testing.assert_allclose(terms[1], (value(shift=1e-6) - value(shift=-1e-6)) / 2e-6, atol=1e-6)
    np.testing.assert_allclose(
        terms[2], (value(growth=1e-6) - value(growth=-1e-6)) / 2e-6, atol=1e-6
    )
    numeric = dense.finite_differences(lambda at: weights @ value(at), noise.parameters)
    np.testing.assert_allclose(gradient, numeric, atol=1e-6)


@pytest.mark.parametrize("noise", ["ordinal", "poisson", "student_t"], indirect=True)
def test_gradient_of_the_sites_evidence(noise):
    y, (mean, variance) = noise.encode(noise.values), latents(40)
    no_sites = np.zeros(40), np.zeros(40), (np.zeros(1), np.zeros(40))
    evidence, gradient = noise.update_sites(y, (mean, variance, *no_sites))

    def exact(parameters):
        return dense.tilted(noise.name, parameters, y, mean + noise.offset, variance)[0].sum()

    assert evidence == pytest.approx(exact(noise.parameters), abs=1e-3)
    np.testing.assert_allclose(
        gradient, dense.finite_differences(exact, noise.parameters), atol=2e-3
    )


def predictive(noise, mean, variance):
    """Possible observations, and each cell's probability of them."""
    if hasattr(noise, "unit"):
        steps = np.linspace(-9, 9, 3001)
        y, widths = np.sinh(steps), np.cosh(steps) * (steps[1] - steps[0])
        outcomes = noise.centre + noise.unit * y
    else:
        outcomes, widths = getattr(noise, "classes", np.arange(3000.0)), 1
        y = np.arange(len(outcomes))
    grid, weights = dense.normal_grid(mean + noise.offset, variance, 101, 7)
    table = dense.log_density(noise.name, noise.parameters, y[:, None], grid[:, None])
    return outcomes, np.exp(table) @ weights * widths


def test_predictive_moments_and_quantiles(noise):
    mean, variance = np.array([-1.5, 0.2, 0.9, -0.4]), np.array([0.0, 0.05, 0.3, 1.0])
    outcomes, chances = predictive(noise, mean, variance)
    if hasattr(noise, "thinning"):
        noise.thinning = 0.0  # test_poisson.py has the thinned moments
    centre = chances @ outcomes
    spread = np.sqrt(chances @ outcomes**2 - centre**2)
    np.testing.assert_allclose(noise.moments(mean, variance), [centre, spread], rtol=1e-4)
    assert noise.expectation(mean)[0] == pytest.approx(centre[0])
    if hasattr(noise, "classes"):
        np.testing.assert_allclose(noise.probabilities(mean, variance), chances, atol=1e-9)
    below = np.cumsum(chances, axis=1)
    for share in (0.005, 0.05, 0.3, 0.5, 0.95, 0.995):
        quantile = noise.quantile(share, mean, variance)
        if hasattr(noise, "unit"):
            reached = [np.interp(q, outcomes, row) for q, row in zip(quantile, below - chances / 2)]
            np.testing.assert_allclose(reached, share, atol=2e-4)
        else:
            assert np.array_equal(quantile, outcomes[(below < share).sum(axis=1)]), share


@pytest.mark.parametrize("noise", ["poisson"], indirect=True)
@pytest.mark.parametrize("dispersion", [0.5, 30, 1e6])
def test_poisson_quantiles_of_large_and_uncertain_rates(noise, dispersion):
    noise = noise.at(np.log([dispersion]) / 2)
    mean, variance = (a.ravel() for a in np.meshgrid([-6, 0, 3, 7, 14.0], [1e-4, 0.1, 1, 4]))
    grid, weights = dense.normal_grid(mean + noise.offset, variance, 2001, 5)

    def cdf(counts):
        chance = dispersion / (dispersion + np.exp(grid))
        return stats.nbinom.cdf(counts[:, None], dispersion, chance) @ weights

    for share in (0.05, 0.5, 0.95):
        counts = noise.quantile(share, mean, variance)
        assert cdf(counts).min() > share - 0.005 and cdf(counts - 1).max() < share + 0.005


@pytest.mark.parametrize("noise", ["poisson"], indirect=True)
@pytest.mark.parametrize("dispersion", [0.5, 30, 1e6])
def test_poisson_moments_of_counts_far_from_the_prediction(noise, dispersion):
    noise = noise.at(np.log([dispersion]) / 2)
    y, mean, variance = (a.ravel() for a in np.meshgrid([0, 1, 40, 2000.0], [-3, 0, 7.0], [0.3, 3]))
    log_mass, slope, _ = noise.tilted(y, mean, variance)
    exact = dense.tilted("poisson", noise.parameters, y, mean + noise.offset, variance)
    np.testing.assert_allclose(log_mass, exact[0], atol=5e-3)
    np.testing.assert_allclose(mean + noise.offset + variance * slope, exact[1], atol=5e-3)


@pytest.mark.parametrize("noise", ["student_t"], indirect=True)
def test_student_t_discounts_wild_cells(noise):
    y = np.array([10, -1e3, 1e8])
    mean, variance = np.zeros(3), np.full(3, 0.5)
    log_mass, slope, _ = noise.tilted(y, mean, variance)
    exact = dense.tilted("student_t", noise.parameters, y, mean, variance)
    np.testing.assert_allclose([log_mass, variance * slope], exact[:2], atol=1e-3)
    assert noise.cell_weights(noise.centre + noise.unit * y, mean, variance).max() < 0.01


@pytest.mark.parametrize("noise", ["probit", "ordinal"], indirect=True)
def test_rare_levels_keep_their_relative_accuracy(noise):
    mean, levels = np.array([-25.0, 25.0]), np.arange(len(noise.classes))
    exact = dense.log_density(noise.name, noise.parameters, levels, mean[:, None] + noise.offset)
    np.testing.assert_allclose(noise.probabilities(mean, 0 * mean), np.exp(exact), rtol=1e-9)
    rest = np.exp(exact[1, :-1]) @ (noise.classes[:-1] - noise.classes[-1]) ** 2
    assert noise.moments(mean, 0 * mean)[1][1] == pytest.approx(np.sqrt(rest), rel=1e-6, abs=0)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("weights", [[1e20, 3, 2], [4.0]], ids=["nearly all zeros", "constant"])
def test_degenerate_data_give_a_finite_start(name, weights):
    noise, values = BUILT_IN[name](), np.arange(len(weights), dtype=float)
    values = np.minimum(values, 1) if name == "probit" else values
    noise.calibrate(values, np.array(weights))
    assert np.isfinite([noise.offset, *noise.parameters, *noise.pilot(noise.encode(values))]).all()
