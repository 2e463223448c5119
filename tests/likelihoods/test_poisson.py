"""What the Poisson likelihood does beyond the others: thinned moments, quick quantiles, draws."""

import numpy as np
import pytest

from inftucker.likelihoods import poisson


def calibrated(values):
    noise = poisson.Poisson()
    noise.calibrate(np.asarray(values, float), np.ones(len(values)))
    return noise


def saturating(rng):
    """Mostly zeros, and shares of 20,000 reads."""
    return np.floor(20_000 * rng.random(5000) * (rng.random(5000) < 0.1))


def test_thinned_moments_match_a_fine_grid():
    noise = calibrated(saturating(np.random.default_rng(0)))
    centre, variance = (a.ravel() for a in np.meshgrid([-9, 2, 9.5, 12], [1e-6, 0.3, 2, 9]))
    z = np.linspace(-14, 14, 40_001)[:, None]
    rate = np.exp(centre + np.sqrt(variance) * z)
    power = noise.thinning * np.minimum(variance, 1)
    weights = np.exp(-z * z / 2) * np.minimum(1, noise.knee / rate) ** power
    first, second = ((weights * rate**n).sum(axis=0) / weights.sum(axis=0) for n in (1, 2))
    spread = np.sqrt(first + second * (1 + 1 / noise.dispersion) - first**2)
    found = noise.moments(centre - noise.offset, variance)
    np.testing.assert_allclose(found, [first, spread], rtol=1e-5)


def test_doubt_does_not_lift_a_mean_beyond_counts_that_level_off():
    noise = calibrated(saturating(np.random.default_rng(0)))
    variance = np.array([0, 1, 4, 16, 100.0])
    mean, spread = noise.moments(np.full(5, np.log(10_000) - noise.offset), variance)
    assert mean[0] == pytest.approx(10_000) and mean.max() < 20_000 and np.isfinite(spread).all()


@pytest.mark.parametrize("values", [[0, 0, 0], [7], np.floor(np.arange(1, 500) ** -2.0 * 1e6)])
def test_no_thinning_without_evidence_of_a_thin_tail(values):
    assert calibrated(values).thinning < 0.2


def test_a_model_saved_without_thinning_keeps_the_log_normal_mean():
    noise = calibrated(saturating(np.random.default_rng(0)))
    del noise.knee, noise.thinning
    mean, variance = np.array([0.0, 12.0]), np.array([9.0, 4.0])
    expected = np.exp(mean + noise.offset + variance / 2)
    np.testing.assert_allclose(noise.moments(mean, variance)[0], expected, rtol=1e-14)


@pytest.mark.parametrize("dispersion", [0.3, 8, 1e5])
def test_counting_up_finds_the_quantiles_that_the_search_does(dispersion, monkeypatch):
    rng, noise = np.random.default_rng(0), calibrated([1, 2]).at(np.log([dispersion]) / 2)
    mean, variance = rng.uniform(-5, 4, 500), rng.uniform(0, 0.7, 500) ** 2
    shares = (1e-6, 0.05, 0.5, 0.95, 0.99999)
    counted = [noise.quantile(share, mean, variance) for share in shares]
    monkeypatch.setattr(poisson, "_FEW", 0)
    assert np.array_equal(counted, [noise.quantile(share, mean, variance) for share in shares])


def test_draws_have_the_moments_of_a_known_rate():
    noise, latent = calibrated([3, 9, 20]), np.full(100_000, 0.4)
    drawn = noise.draw(latent, np.random.default_rng(0))
    expected = noise.moments(latent[:1], np.zeros(1))
    np.testing.assert_allclose([[drawn.mean()], [drawn.std()]], expected, rtol=0.01)


def test_moments_stay_finite_far_from_all_data():
    moments = calibrated([0, 0, 0]).moments(np.array([900.0, 0.0]), np.array([1.0, 5000.0]))
    assert np.isfinite(moments).all()
