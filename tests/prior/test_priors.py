"""The priors' divergences, against dense formulas and numerical integration."""

import dense
import numpy as np
import pytest
from problems import assert_gradient
from scipy import stats

from inftucker.prior import priors

MEAN, LOG_SPREAD = np.random.default_rng(0).normal(size=(2, 5, 3))


def test_gaussian_divergence():
    variance, spread = np.array([0.5, 1, 3]), np.exp(LOG_SPREAD)
    expected = dense.divergence(
        MEAN.ravel(), np.diag(spread.ravel() ** 2), np.diag([*variance] * 5)
    )
    assert priors.gaussian_divergence(MEAN, spread, variance)[0] == pytest.approx(expected)


def test_its_gradient_holds_while_the_prior_variance_follows():
    def divergence(at):
        spread = np.exp(at["log_spread"])
        variance = priors.relevance_variance(at["mean"], spread)
        return priors.gaussian_divergence(at["mean"], spread, variance)

    start = {"mean": MEAN, "log_spread": LOG_SPREAD}
    assert_gradient(lambda at: divergence(at)[0], start, dict(zip(start, divergence(start)[1:])))


def test_the_scale_of_the_t_process():
    scale = priors.TensorScale(dof=5, count=12)
    posterior = stats.gamma((5 + 12) / 2, scale=2 / (5 + 30))
    assert scale.expected(30) == pytest.approx(posterior.mean())
    assert scale.penalty(0.6) == pytest.approx(-dense.scale_terms(5, 12, 0.6))
    assert scale.inflation == pytest.approx(posterior.mean() * posterior.expect(lambda x: 1 / x))
    draws = scale.draw_inflation(20000, np.random.default_rng(0))
    assert draws.mean() == pytest.approx(scale.inflation, rel=0.01)
