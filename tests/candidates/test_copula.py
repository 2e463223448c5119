import numpy as np
import pytest
from numpy.testing import assert_allclose

from inftucker.candidates.gappy import Gappy
from inftucker.candidates.rows import context
from inftucker.candidates.rows.copula import Copula
from inftucker.candidates.slots import Slots
from inftucker.data.kinds import Kinds, Variable
from inftucker.data.observations import Observations
from inftucker.ensemble import weights
from inftucker.likelihoods.intervals import BySlice
from inftucker.ops import _inner

COVARIANCE = np.array([[1, 0.7, -0.5], [0.7, 1, -0.2], [-0.5, -0.2, 1]])
KINDS = Kinds(1, (Variable("real"), Variable("binary", (0, 1)), Variable("ordinal", (0, 1, 2))))


def table(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    latent = rng.multivariate_normal(np.zeros(3), COVARIANCE, n)
    full = np.column_stack([latent[:, 0], latent[:, 1] > 0.5, np.digitize(latent[:, 2], [-1, 0.3])])
    data = Observations(full.shape, np.where(rng.random(full.shape) < 0.2, np.nan, full))
    return full, data, Slots.of(data, KINDS)


def test_the_copula_finds_the_latent_correlations():
    _, data, slots = table()
    filled = Copula(1).fill(Gappy(slots.spread(data).dense, {}), slots.intervals._asdict())
    covariance = filled.learned["covariance"]
    spreads = np.sqrt(covariance.diagonal())
    assert_allclose(covariance / spreads / spreads[:, None], COVARIANCE, atol=0.07)


def test_each_class_of_a_category_gets_a_slot():
    values = np.array([[1.5, 7, 0], [np.nan, 3, 2], [0.2, 5, 2], [-1, 3, 1]])
    kinds = Kinds(1, (Variable("real"), Variable("category", (3, 5, 7, 9)), Variable("count")))
    slots = Slots.of(Observations(values.shape, values), kinds)
    assert slots.owners.tolist() == [0, 1, 1, 1, 1, 2]


def test_a_linear_prediction_of_a_class_is_read_as_discriminant_analysis():
    rng = np.random.default_rng(0)
    y = (rng.random(200_000) < 0.2) * 1.0
    x = 1.5 * y + rng.standard_normal(len(y))
    data = Observations((len(y), 1), y[:, None])
    slots = Slots.of(data, Kinds(1, (Variable("binary", (0, 1)),)))
    scores = slots.spread(data).dense[:, 0]
    line, places = np.polyfit(x, scores, 1), np.linspace(-2, 3, 6)
    variance = np.full((6, 1), np.var(scores - np.polyval(line, x)))
    found = slots.chances(0, np.polyval(line, places)[:, None], variance, "values")[:, 1]
    assert_allclose(found, 1 / (1 + 4 * np.exp(1.125 - 1.5 * places)), atol=0.01)


def test_the_noise_gradient_against_finite_differences():
    _, data, slots = table(40)
    data, noise = slots.spread(data), BySlice(slots.intervals, 1)
    y, extras, rng = data.dense, noise.extras(data), np.random.default_rng(1)
    mean, variance = rng.normal(size=y.shape), rng.uniform(0.1, 1, y.shape)

    def updated(parameters):
        reference = _inner.Spectrum([np.ones(n) for n in y.shape]).pair(0.0)
        state = mean, variance, np.zeros(y.shape), np.zeros(y.shape), reference
        return noise.at(parameters).update_sites(y, state, **extras)

    start = np.array([-0.3, 0.2, -1])
    slopes = [(updated(start + h)[0] - updated(start - h)[0]) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert_allclose(updated(start)[1], slopes, rtol=1e-6)


def test_a_rows_context_never_holds_its_own_values():
    values = np.random.default_rng(0).normal(size=(30, 4, 2))
    values[3, 1, 0] = np.nan
    indicated = np.array([context.is_indicated(values.shape, k) for k in range(2)])
    before = context.design(values, {1: np.arange(4.0)}, indicated)
    values[3, 2] += 5
    changes = np.abs(context.design(values, {1: np.arange(4.0)}, indicated) - before).max(axis=1)
    assert np.flatnonzero(changes > 1e-12).tolist() == [12, 13, 15]


def test_classes_are_weighed_by_log_loss():
    rng = np.random.default_rng(0)
    guesses = rng.uniform(0.05, 0.95, (2, 20_000))
    is_yes = rng.random(20_000) < np.array([0.7, 0.3]) @ guesses
    errors = weights.as_errors(np.where(is_yes, guesses, 1 - guesses))
    assert weights.on_simplex(errors @ errors.T)[0] == pytest.approx(0.7, abs=0.04)
