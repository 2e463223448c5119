"""Gaps and data that an easy check would pass while the fills are wrong."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from toy import covered, default, drifting, hide, low_rank, rmse

from inftucker import InfTucker, load


def late_starters():
    rng = np.random.default_rng(3)
    year = 8 * np.sin(np.linspace(0, 2 * np.pi, 730)) + drifting(1, 730, rng)[0]
    full = 12 + year + rng.normal(0, 0.3, (10, 1)) + rng.normal(0, 0.4, (10, 730))
    return full, (np.arange(10) < 3)[:, None] & (np.arange(730) < 365)


def two_assays():
    """A fifth of the samples lack the second, whose values are a thousand times larger."""
    rng = np.random.default_rng(0)
    full = low_rank((120, 40, 1), rng, noise=0.3)[..., 0]
    full[:, 25:] = 5000 + 1000 * full[:, 25:]
    return full, (rng.random((120, 1)) < 0.2) & (np.arange(40) >= 25)


def test_series_that_start_late_follow_the_others():
    full, hidden = late_starters()
    model = default(hide(full, hidden))
    assert rmse(model.predict(), full, hidden) < 0.6
    assert covered(model, full)[hidden].mean() > 0.8


def test_samples_that_lack_an_assay_in_other_units():
    full, hidden = two_assays()
    model = default(hide(full, hidden))
    assert rmse(model.predict(), full, hidden) < 450
    assert 0.8 < covered(model, full)[hidden].mean() < 0.98


def test_each_variable_is_scored_in_its_own_units():
    rng = np.random.default_rng(0)
    units = np.array([1, 1e3, 1e-3, 50, 1e6])
    full = (10 + low_rank((40, 12, 5), rng, noise=0.3)) * units
    hidden = rng.random(full.shape) < 0.2
    model = default(hide(full, hidden))
    check, real = model.validation_, [rmse(model.predict(), full, hidden, v) for v in range(5)]
    assert_allclose([error for error, _ in check.by_variable.values()], real, rtol=0.4)
    assert 0.5 < check.baselines["slice means"] < 1.5
    assert all(f"RMSE {error:.3g}" in model.summary() for error, _ in check.by_variable.values())


def test_a_variable_that_never_changes_within_a_subject_is_copied():
    rng = np.random.default_rng(0)
    full = (5 + low_rank((80, 6, 4), rng, noise=0.5)) * [1, 30, 1, 400]
    full[..., 0] = rng.normal(170, 10, (80, 1))
    hidden = rng.random(full.shape) < 0.2
    hidden[..., 3] = False  # every visit took place
    assert_allclose(default(hide(full, hidden)).impute()[..., 0], full[..., 0], atol=0.05)


def test_nothing_passes_the_level_at_which_a_sensor_saturates():
    rng = np.random.default_rng(0)
    full = np.minimum(50 + 10 * low_rank((20, 15, 8), rng, noise=0.2), 58)
    model = default(hide(full, rng.random(full.shape) < 0.2))
    assert model.predict_interval(level=0.99)[1].max() <= 58
    assert model.sample(5, noise=True, random_state=0).max() <= 58


def test_one_huge_value_is_named_and_spoils_nothing():
    rng = np.random.default_rng(0)
    full = 20 + low_rank((16, 14, 9), rng, noise=0.1)
    hidden = rng.random(full.shape) < 0.2
    data, hidden[3, 4, 5] = hide(full, hidden), False
    data[3, 4, 5] = 2e5
    with pytest.warns(UserWarning, match=r"\(3, 4, 5\)"):
        model = default(data)
    assert rmse(model.predict(), full, hidden) < 0.15
    assert model.impute()[3, 4, 5] == 2e5


def test_intervals_reach_values_far_below_a_detection_limit():
    rng = np.random.default_rng(0)
    logs = rng.normal(size=(250, 2)) @ rng.uniform(0.2, 0.6, (2, 7)) + rng.normal(0, 0.15, (250, 7))
    full = np.exp(logs) * 10.0 ** np.arange(7)
    limit = np.quantile(full[:, 2], 0.8)
    below = (full < limit) & (np.arange(7) == 2)
    model = InfTucker(random_state=0).fit(np.where(below, limit, full), censored=-1 * below)
    assert covered(model, full)[below].mean() > 0.7


def test_the_draws_hold_each_series_total_over_its_gaps():
    rng = np.random.default_rng(0)
    full = drifting(60, 300, rng)
    hidden = (rng.random((60, 10)) < 0.25).repeat(30, axis=1)
    model = default(hide(full, hidden))
    draws = model.sample(100, noise=True, random_state=0)
    low, high = np.quantile((draws * hidden).sum(axis=2), [0.05, 0.95], axis=0)
    true = (full * hidden).sum(axis=1)
    assert np.mean(((low <= true) & (true <= high))[hidden.any(axis=1)]) > 0.75
    mean, spread = model.predict(return_std=True)
    assert np.mean(((draws.mean(axis=0) - mean) / spread)[hidden] ** 2) < 0.03


def test_a_weighed_fit_names_its_winners_and_survives_saving(tmp_path):
    full, hidden = late_starters()
    model = default(hide(full, hidden))
    weights = model.validation_.weights
    assert sum(weights.values()) == pytest.approx(1) and len(weights) > 3
    assert sum(weight > 0 for weight in weights.values()) > 1
    assert f"{max(weights.values()):.0%} from" in model.summary()
    model.save(tmp_path / "model.npz")
    again = load(tmp_path / "model.npz")
    assert again.validation_.weights == weights and again.summary() == model.summary()
    assert_array_equal(again.predict_interval(), model.predict_interval())
    assert_allclose(*(own.sample(2, random_state=0, noise=True) for own in (again, model)), 1e-4)


def test_the_fit_warns_of_cells_that_were_never_measured():
    rng = np.random.default_rng(0)
    full = low_rank((20, 20, 30), rng, noise=0.2)
    hidden = rng.random(full.shape) < 0.05
    hidden[:8, :9] = True  # like land in a field of the sea
    with pytest.warns(UserWarning, match="cannot vouch"):
        model = InfTucker(random_state=0).fit(hide(full, hidden))
    assert model.validation_.unrehearsed > 0.6 and "Unchecked" in model.summary()


def test_the_stationary_engine_takes_series_that_are_the_same():
    full = np.tile(5 + drifting(1, 300, np.random.default_rng(0)), (12, 1))
    hidden = np.random.default_rng(1).random(full.shape) < 0.1
    model = default(hide(full, hidden), engine="stationary")
    assert rmse(model.predict(), full, hidden) < 0.1 * full.std()


def test_the_stationary_engine_owns_up_to_its_limits():
    rng = np.random.default_rng(0)
    data = hide(full := drifting(5, 300, rng), rng.random(full.shape) < 0.2)
    with pytest.warns(UserWarning, match="kernel.* has no effect"):
        InfTucker(engine="stationary", kernel="linear").fit(data)
    with warnings.catch_warnings(action="ignore"):
        assert not InfTucker(engine="stationary", max_iter=12, tol=1e-12).fit(data).converged_


def test_units_that_the_rehearsal_chose_are_saved(tmp_path, monkeypatch):
    monkeypatch.setattr("inftucker.ensemble.readings._is_better", lambda own, other: True)
    rng = np.random.default_rng(0)
    full = low_rank((40, 20, 4), rng, noise=0.1) * [1, 2, 1, 2] + [0, 1, -1, 2]
    model = default(hide(full, rng.random(full.shape) < 0.2))
    assert "filled hidden cells better" in model.summary()
    model.save(tmp_path / "model.npz")
    assert load(tmp_path / "model.npz").summary() == model.summary()
