"""The null category, against numerical integration."""

import dense
import numpy as np
from scipy.special import ndtr

from inftucker.likelihoods import NullCategory
from inftucker.likelihoods.null_category import MARGIN

MEAN, VARIANCE = np.linspace(-4, 3, 9), np.linspace(0.1, 3, 9)
NOISE = NullCategory()
NOISE.calibrate(np.array([0.0, 1]), np.array([3.0, 6]))


def masses(mean):
    """The chances of ending below and above the margin."""
    latent, weights = dense.normal_grid(mean + NOISE.offset, VARIANCE)
    return np.array([ndtr(side * latent - MARGIN) @ weights for side in (-1, 1)])


def test_tilted():
    for value, sides in ((0, [1, 0]), (-1, [1, 0]), (1, [0, 1]), (np.nan, [1, 1])):
        below, at, above = (np.log(sides @ masses(MEAN + step)) for step in (-1e-3, 0, 1e-3))
        expected = at, (above - below) / 2e-3, (2 * at - above - below) / 1e-6
        terms = NOISE.tilted(NOISE.encode(np.full(9, value)), MEAN, VARIANCE)
        np.testing.assert_allclose(terms, expected, atol=1e-5)


def test_predictions_are_given_that_a_label_is_seen(monkeypatch):
    doubtful = NOISE.probabilities(MEAN + 30, VARIANCE)[:, 0]
    np.testing.assert_allclose(doubtful, NOISE.doubt / (1 + NOISE.doubt))
    monkeypatch.setattr(NOISE, "doubt", 0.0)
    exact = masses(MEAN) / masses(MEAN).sum(axis=0)
    np.testing.assert_allclose(NOISE.probabilities(MEAN, VARIANCE), exact.T)
    np.testing.assert_allclose(NOISE.moments(MEAN, VARIANCE), [exact[1], exact.prod(axis=0) ** 0.5])
    for label in (0, 1):
        logs = NOISE.log_predictive(np.full(9, label), MEAN, VARIANCE)
        np.testing.assert_allclose(logs, np.log(exact[label]))
    assert np.array_equal(NOISE.quantile(0.3, MEAN, VARIANCE), exact[0] < 0.3)
    drawn = NOISE.draw(np.tile(MEAN, (4000, 1)), np.random.default_rng(0))
    np.testing.assert_allclose(drawn.mean(axis=0), NOISE.expectation(MEAN), atol=0.025)


def test_far_tails_are_finite():
    mean, y = np.tile([-300.0, 300], 3), NOISE.encode(np.repeat([0, 1, np.nan], 2))
    assert np.isfinite(NOISE.tilted(y, mean, 0 * mean)).all()
    assert np.isfinite(NOISE.log_predictive(np.ones(6), mean, 0 * mean)).all()
