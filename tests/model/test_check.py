"""The self-check: its scores, its corrections and its warnings."""

import numpy as np
import pytest
import toy
from numpy.testing import assert_array_equal
from toy import covered, default, drifting, hide, low_rank, rmse

from inftucker import InfTucker


def test_its_scores_are_those_of_the_real_gaps():
    rng = np.random.default_rng(0)
    full = low_rank((30, 20, 10), rng, noise=0.3)
    hidden = rng.random(full.shape) < 0.2
    model = default(hide(full, hidden))
    check = model.validation_
    assert check.rmse == pytest.approx(rmse(model.predict(), full, hidden), rel=0.2)
    assert 0.84 < check.coverage < 0.96
    assert (
        list(check.baselines) == ["slice means"] and check.baselines["slice means"] > 2 * check.rmse
    )
    assert_array_equal(check.values, full[tuple(check.indices.T)])
    assert not hidden[tuple(check.indices.T)].any()
    assert f"RMSE {check.rmse:.3g}" in model.summary() and len(model.summary().splitlines()) <= 12


def test_intervals_follow_noise_that_grows_with_the_level():
    rng = np.random.default_rng(0)
    level = low_rank((30, 24, 16), rng)
    full = level + rng.normal(size=level.shape) * 0.2 * np.exp(np.tanh(level))
    hidden = rng.random(full.shape) < 0.3
    inside = covered(default(hide(full, hidden)), full)[hidden]
    for fifth in np.array_split(np.argsort(level[hidden]), 5):
        assert 0.83 < inside[fifth].mean() < 0.97


@pytest.mark.parametrize("same_days", [False, True], ids=["fibres", "slices"])
def test_days_on_which_every_station_is_down(same_days):
    """Interpolation is close to the best that can be done here, and a few days decide little."""
    scores = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        full = drifting(8, 5 * 120, rng, memory=0.8).reshape(8, 5, 120)
        full += rng.normal(0, 0.3, full.shape)
        hidden = np.broadcast_to(rng.random((1, 1 if same_days else 5, 120)) < 0.1, full.shape)
        model = default(hide(full, hidden))
        own, plain = (
            rmse(x, full, hidden) for x in (model.predict(), toy.interpolated(hide(full, hidden)))
        )
        scores.append(
            [covered(model, full)[hidden].mean(), own / plain, model.validation_.rmse / own]
        )
    coverage, beside_interpolation, foreseen = np.mean(scores, axis=0)
    assert 0.85 < coverage < 0.95 and beside_interpolation < 1.05 and 0.75 < foreseen < 1.3


def test_a_baseline_that_wins_is_named():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(40, 60)).cumsum(axis=1)
    data = hide(walks, rng.random(walks.shape) < 0.2)
    with pytest.warns(UserWarning, match="baseline, interpolation, beat the model"):
        model = toy.fit(data, engine="entries", basis_size=2)
    assert "beat the model" in model.summary()


def test_too_few_cells_are_not_checked_and_the_fit_says_so():
    with pytest.warns(UserWarning, match="24 observed cells are too few"):
        model = toy.fit(toy.case().full[:4, :3, :2])
    assert model.validation_ is None and "too few" in model.summary()


@pytest.mark.parametrize("likelihood", toy.LIKELIHOODS)
def test_every_likelihood_is_checked(likelihood):
    check = toy.model(likelihood).validation_
    assert check.rmse < check.baselines["slice means"] and check.coverage > 0.75


def test_em_stays_the_papers_model():
    data = np.exp(toy.case().data / 5)
    chosen, plain = (toy.fit(data, inference="em", **options) for options in ({}, toy.PLAIN))
    assert_array_equal(chosen.predict(), plain.predict())
    assert chosen.validation_ is None and chosen.warp_ is None
    assert toy.fit(data, inference="em", validation=0.1, warp="sqrt").validation_.n_cells > 20


def test_a_share_is_honoured():
    model = toy.fit(toy.case().full, validation=0.25)
    assert model.validation_.n_cells == pytest.approx(120, abs=10)
    assert InfTucker(validation=0, random_state=0).fit(toy.case().data).validation_ is None
