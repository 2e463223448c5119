"""A likelihood that a user writes, with nothing but a log density."""

import numpy as np
import pytest
import toy
from numpy.testing import assert_array_equal
from scipy.special import gammaln

from inftucker import Entries, Likelihood, load


class Logistic(Likelihood):
    def log_density(self, y, latent):
        return y * latent - np.logaddexp(0, latent)


class Counts(Likelihood):
    def log_density(self, y, latent):
        return y * latent - np.exp(latent) - gammaln(y + 1)


class Laplace(Likelihood):
    def log_density(self, y, latent):
        return -np.abs(y - latent) - np.log(2)


@pytest.mark.parametrize(
    ("own", "kind", "engine"),
    [
        (Logistic, "probit", "grid"),
        (Logistic, "probit", "entries"),
        (Counts, "poisson", "grid"),
        (Laplace, "gaussian", "grid"),
    ],
)
def test_a_log_density_is_enough(own, kind, engine):
    case = toy.case(kind)
    model = toy.learn(case.data, engine, likelihood=own())
    indices, values = case.held_out
    assert case.error(model.impute()) < 0.55
    lower, upper = model.predict_interval(indices)
    assert np.mean((lower <= values) & (values <= upper)) > 0.8
    assert model.score(indices, values) > toy.model(kind).score(indices, values) - 0.4
    draws = model.sample(8, indices).mean(axis=0)
    assert np.corrcoef(draws, model.predict(indices))[0, 1] > 0.9


def test_a_value_without_density_is_refused_by_cell():
    with pytest.raises(ValueError, match=r"is -2 at cell \(1, 0\)"):
        toy.fit([[1, 0], [-2, 3]], likelihood=Counts())


def test_a_density_must_work_cell_by_cell():
    class Summed(Likelihood):
        def log_density(self, y, latent):
            return -np.sum((y - latent) ** 2)

    with pytest.raises(ValueError, match=r"log_density returned shape.*cell by cell"):
        toy.fit(np.eye(3), likelihood=Summed())


def test_a_saved_model_needs_its_likelihood_again(tmp_path):
    case, path = toy.case("poisson"), tmp_path / "model.npz"
    model = toy.fit(case.data, likelihood=Counts())
    model.save(path)
    with pytest.raises(ValueError, match=r"Likelihood of your own.*likelihood="):
        load(path)
    loaded = load(path, likelihood=Counts())
    assert isinstance(loaded.likelihood, Counts)
    assert_array_equal(loaded.predict(), model.predict())
    assert loaded.score(*case.held_out) == model.score(*case.held_out)
    toy.model().save(path)
    with pytest.raises(ValueError, match="built-in gaussian likelihood"):
        load(path, likelihood=Counts())


def test_unlisted_zeros_that_it_cannot_produce_are_refused():
    class LogNormal(Likelihood):
        def log_density(self, y, latent):
            return -np.log(y * np.sqrt(2 * np.pi)) - (np.log(y) - latent) ** 2 / 2

    data = Entries([[0, 0], [1, 2]], [0.5, 3], (2, 3), unlisted="zero")
    with pytest.raises(ValueError, match=r'4 zeros.*unlisted="missing"'):
        toy.fit(data, likelihood=LogNormal())
