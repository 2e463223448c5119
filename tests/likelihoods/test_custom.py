"""A likelihood that gives only its log density, against the built-in one with that density."""

import dense
import numpy as np
import pytest
from problems import observations

from inftucker import InfTucker
from inftucker.likelihoods import BUILT_IN, Custom, Likelihood

PARAMETERS = {"gaussian": [-1.0], "probit": [], "poisson": [1.0], "student_t": [-0.5]}
MEAN, VARIANCE = np.random.default_rng(0).normal(size=30), np.geomspace(1e-3, 1, 30)


class Density(Likelihood):
    def __init__(self, name, parameters=None):
        self.name, self.parameters = name, parameters or PARAMETERS[name]

    def log_density(self, y, latent):
        return dense.log_density(self.name, self.parameters, y, latent)


def twins(name, parameters=None):
    """A custom model, the built-in one in the same units, and some observations."""
    y = observations(name, (10, 10)).ravel()
    custom, built_in = Custom(Density(name, parameters)), BUILT_IN[name]()
    for model in (custom, built_in):
        model.calibrate(y, np.ones(100))
    if hasattr(built_in, "unit"):
        built_in.centre, built_in.unit = custom.offset, 1.0
    else:
        built_in.offset = custom.offset
    return custom, built_in.at(np.array(custom.likelihood.parameters)), y[:30]


@pytest.mark.parametrize("name", PARAMETERS)
def test_integrals(name):
    custom, built_in, y = twins(name)
    encoded, atol = built_in.encode(y), 2e-2 if name == "student_t" else 1e-4
    found, exact = custom.tilted(y, MEAN, VARIANCE), built_in.tilted(encoded, MEAN, VARIANCE)
    rows = 2 if name == "student_t" else 3  # whose curvature is a stand-in
    scales = np.array([VARIANCE**0, VARIANCE**0.5, VARIANCE])
    np.testing.assert_allclose((found * scales)[:rows], (exact * scales)[:rows], atol=atol)
    latent = MEAN, VARIANCE / 3, np.ones(30)
    np.testing.assert_allclose(
        custom.expected(y, *latent)[0], built_in.expected(encoded, *latent)[0], atol=atol
    )


@pytest.mark.parametrize("log_noise", [-1.0, -3.0, -6.0])
def test_a_sharp_likelihood_far_from_the_prediction(log_noise):
    custom, built_in, y = twins("gaussian", [log_noise])
    exact = built_in.tilted(built_in.encode(y), MEAN, VARIANCE)
    np.testing.assert_allclose(custom.tilted(y, MEAN, VARIANCE), exact, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", PARAMETERS)
def test_predictions(name):
    custom, built_in, _ = twins(name)
    built_in.thinning = 0.0  # which only the built-in Poisson has
    latent = MEAN, VARIANCE / 3
    centre, spread = built_in.moments(*latent)
    np.testing.assert_allclose(custom.moments(*latent), [centre, spread], rtol=0.01, atol=1e-3)
    for share in (0.05, 0.8):
        errors = np.abs(custom.quantile(share, *latent) - built_in.quantile(share, *latent))
        assert np.mean(errors / spread) < 0.02


def test_site_updates():
    custom, built_in, y = twins("poisson")
    y[::4] = np.nan
    results = []
    for model in (custom, built_in):
        precision, natural_mean = np.full((2, 30), 0.2)
        state = MEAN, VARIANCE, precision, natural_mean, (np.ones(1), np.full(30, 0.3))
        results.append([model.update_sites(y, state)[0], *precision, *natural_mean])
    np.testing.assert_allclose(*results, atol=1e-3)


def test_a_fit_matches_the_built_in_likelihood():
    tensor = observations("probit", (10, 9, 6), 0.2)
    options = {
        "rank": 2,
        "kernel": "matern52",
        "inference": "map",
        "validation": 0,
        "random_state": 0,
    }
    custom, built_in = (
        InfTucker(likelihood=likelihood, **options).fit(tensor).predict()
        for likelihood in (Density("probit"), "probit")
    )
    assert np.abs(custom - built_in).mean() < 0.03


def test_a_log_density_that_is_not_cell_by_cell_is_refused():
    class Summed(Likelihood):
        def log_density(self, y, latent):
            return -np.sum((y - latent) ** 2)

    with pytest.raises(ValueError, match="cell by cell"):
        InfTucker(likelihood=Summed()).fit(np.eye(3))
