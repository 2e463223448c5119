"""The priors' divergences, against dense formulas and numerical integration."""

import dense
import numpy as np
import pytest
from scipy import stats

from inftucker.prior import priors

MEAN, LOG_SPREAD = np.random.default_rng(0).normal(size=(2, 5, 3))


def test_the_relevance_variance_minimises_the_divergence():
    spread = np.exp(LOG_SPREAD)

    def divergence(variance):
        prior = np.diag([*variance] * 5)
        return dense.divergence(MEAN.ravel(), np.diag(spread.ravel() ** 2), prior)

    best = priors.relevance_variance(MEAN, spread)
    np.testing.assert_allclose(dense.finite_differences(divergence, best), 0, atol=1e-7)


def test_the_scale_of_the_t_process():
    scale = priors.TensorScale(dof=5, count=12)
    posterior = stats.gamma((5 + 12) / 2, scale=2 / (5 + 30))
    assert scale.expected(30) == pytest.approx(posterior.mean())
    assert scale.penalty(0.6) == pytest.approx(-dense.scale_terms(5, 12, 0.6))
    assert scale.inflation == pytest.approx(posterior.mean() * posterior.expect(lambda x: 1 / x))
    draws = scale.draw_inflation(20000, np.random.default_rng(0))
    assert draws.mean() == pytest.approx(scale.inflation, rel=0.01)
