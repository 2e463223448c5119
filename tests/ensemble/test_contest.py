"""The contest's jobs: their order changes no result, and a bad start is tried again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import InfTucker
from inftucker.candidates.stationary import learning
from inftucker.ensemble import fitted


def waves(n_series, length):
    rng = np.random.default_rng(0)
    basis = np.sin(np.outer([0.05, 0.13, 0.31], np.arange(length)))
    full = rng.normal(size=(n_series, 3)) @ basis + 0.2 * rng.normal(size=(n_series, length))
    return np.where(rng.random(full.shape) < 0.2, np.nan, full)


def test_candidates_on_spare_threads_give_the_results_of_one():
    data = waves(90, 200)  # large enough for a crew
    one, three = (InfTucker(n_threads=n, random_state=0).fit(data) for n in (1, 3))
    assert one.validation_.weights == three.validation_.weights
    assert_array_equal(one.predict(return_std=True), three.predict(return_std=True))
    one, three = (InfTucker(n_threads=n, random_state=0).fit(waves(2100, 8)) for n in (1, 3))
    assert_array_equal(one.imputations(11), three.imputations(11))


@pytest.mark.parametrize(("gain", "guesses"), [(np.inf, [False]), (-np.inf, [False, True])])
def test_a_series_that_has_not_settled_starts_again_from_the_process(monkeypatch, gain, guesses):
    starts, of = [], learning.Learner.of
    monkeypatch.setattr(learning, "MAX_SETTLED_GAIN", gain)
    monkeypatch.setattr(
        learning.Learner, "of", lambda *given: starts.append(given[3] is not None) or of(*given)
    )
    weights = InfTucker(validation=0.1, random_state=0).fit(waves(12, 160)).validation_.weights
    assert starts == guesses and {"grid", "stationary"} < weights.keys()


@pytest.mark.parametrize("likelihood", ["gaussian", "categorical"])
def test_a_grid_predicted_in_blocks_equals_one_predicted_at_once(monkeypatch, likelihood):
    data = np.exp(waves(14, 30))
    data = data if likelihood == "gaussian" else np.minimum(np.floor(data), 2)
    model = InfTucker(likelihood=likelihood, random_state=0).fit(data)

    def answers():
        spread = model.predict_interval() if likelihood == "gaussian" else ()
        return [model.impute(), *model.predict(return_std=True), *spread]

    whole = answers()
    monkeypatch.setattr(fitted, "MAX_CELLS_AT_ONCE", 0)
    monkeypatch.setattr(fitted, "_BLOCK", 100)
    assert_allclose(answers(), whole, rtol=1e-5)
