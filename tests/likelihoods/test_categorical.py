"""The multi-class probit, against numerical integration and simulation."""

import dense
import numpy as np
import pytest
from scipy import special

from inftucker.likelihoods import Categorical, categorical


def case(count, reach=1.5, most_variance=2.0):
    rng, noise = np.random.default_rng(count), Categorical()
    noise.calibrate(10.0 * np.arange(count), rng.uniform(1, 4, count))
    mean, variance = rng.normal(0, reach, (8, count)), rng.uniform(0, most_variance, (8, count))
    return noise, rng.integers(count, size=8), mean, variance


def log_chance(noise, seen, mean, variance):
    """Integrate over the seen class's noisy value on a fine grid."""
    centres, is_seen = mean + noise.offsets, np.eye(mean.shape[1], dtype=bool)[seen]
    values, weights = dense.normal_grid(centres[is_seen], 1 + variance[is_seen], 801, 25)
    below = special.log_ndtr(
        (values[..., None] - centres[:, None]) / np.sqrt(1 + variance)[:, None]
    )
    return special.logsumexp((below * ~is_seen[:, None]).sum(axis=2), axis=1, b=weights)


@pytest.mark.parametrize(("count", "reach"), [(2, 1.5), (3, 1.5), (9, 1.5), (4, 6.0)])
def test_tilted(count, reach, monkeypatch):
    monkeypatch.setattr(categorical, "_BLOCK", 3 * count)
    noise, seen, mean, variance = case(count, reach)
    y = noise.one_hot(noise.classes[seen])
    terms = noise.tilted(y.ravel(), mean.ravel(), variance.ravel()).reshape(3, 8, count)
    at = log_chance(noise, seen, mean, variance)
    np.testing.assert_allclose(terms[0].sum(axis=1), at, atol=1e-3)
    for k, step in enumerate(1e-3 * np.eye(count)):
        above, below = (log_chance(noise, seen, mean + s, variance) for s in (step, -step))
        np.testing.assert_allclose(terms[1, :, k], (above - below) / 2e-3, atol=2e-3)
        np.testing.assert_allclose(terms[2, :, k], (2 * at - above - below) / 1e-6, atol=5e-3)


@pytest.mark.parametrize(("count", "most_variance"), [(2, 2), (9, 2), (4, 20)])
def test_probabilities(count, most_variance):
    noise, seen, mean, variance = case(count, most_variance=most_variance)
    exact = np.exp([log_chance(noise, np.full(8, k), mean, variance) for k in range(count)]).T
    np.testing.assert_allclose(noise.probabilities(mean, variance), exact, atol=1e-3)
    logs = noise.log_predictive(noise.classes[seen], mean, variance)
    np.testing.assert_allclose(logs, np.log(exact[np.arange(8), seen]), atol=0.02)
    best, doubt = noise.moments(mean, variance)
    assert np.array_equal(best, noise.classes[exact.argmax(axis=1)])
    np.testing.assert_allclose(doubt**2, 1 - exact.max(axis=1), atol=1e-3)


def test_draws_follow_the_probabilities_and_sets_cover_them():
    (noise, _, mean, variance), rng = case(4), np.random.default_rng(0)
    drawn = noise.draw(rng.normal(mean, np.sqrt(variance), (5000, 8, 4)), rng)
    chances = noise.probabilities(mean, variance)
    np.testing.assert_allclose(noise.one_hot(drawn).mean(axis=0), chances, atol=0.025)
    inside = np.array([noise.covers(np.full(8, c), 0.8, mean, variance) for c in noise.classes]).T
    mass = (chances * inside).sum(axis=1)
    assert (mass >= 0.8).all() and (mass - np.where(inside, chances, 1).min(axis=1) < 0.8).all()


def test_certain_classes_give_finite_answers():
    noise, mean, variance = case(3)[0], np.array([[300.0, 0, -300]]), np.zeros((1, 3))
    assert np.isfinite(noise.tilted(np.array([0, 0, 1.0]), mean.ravel(), variance.ravel())).all()
    assert -np.inf < noise.log_predictive(np.array([20.0]), mean, variance)[0] < -100


def test_refusals():
    for count in (1, categorical.MAX_CLASSES + 1):
        with pytest.raises(ValueError, match="takes 2 to 64 classes"):
            Categorical().calibrate(np.arange(float(count)), np.ones(count))
    noise, _, mean, variance = case(3)
    with pytest.raises(ValueError, match="the fitted classes are"):
        noise.check("values", np.array([np.nan, 10, 5]))
    with pytest.raises(ValueError, match="no intervals"):
        noise.quantile(0.5, mean, variance)
