"""Ordered modes: finding them, missing and future slices, seasons, and series of any length."""

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from toy import covered, default, drifting, hide, interpolated, low_rank, rmse


def smooth(times, shape, rng, noise=0.02):
    """Sums of three slow waves, with time as the last mode."""
    waves = np.sin(times[:, None] / np.ptp(times) * [9, 23, 40] + rng.random(3) * 6)
    full = rng.normal(size=(*shape, 3)) @ waves.T
    return full + rng.normal(0, noise, full.shape)


def seasonal(times, period, shape, rng, noise=0.1):
    phases = 2 * np.pi * times / period
    full = rng.normal(size=(*shape, 3)) @ [np.sin(phases), np.cos(phases), np.sin(2 * phases + 1)]
    return full + rng.normal(0, noise, full.shape)


def test_order_is_found_and_can_be_overridden():
    full = smooth(np.arange(40.0), (6, 5), np.random.default_rng(0))
    assert toy.fit(full).ordered_ == [2]
    assert toy.fit(full[..., np.random.default_rng(1).permutation(40)]).ordered_ == []
    assert toy.fit(full, ordered=None).ordered_ == []
    assert toy.fit(full, ordered=["b"], mode_names=list("abc")).ordered_ == [1]


def test_numbers_that_are_only_names_give_no_order():
    array = xr.DataArray(toy.case().data, {"id": np.arange(101, 111)}, ["id", "b", "c"])
    assert toy.fit(array).ordered_ == []


@pytest.mark.parametrize("likelihood", ["gaussian", "student_t"])
def test_missing_slices_beat_interpolation_with_honest_intervals(likelihood):
    rng = np.random.default_rng(0)
    full = smooth(np.arange(120.0), (6, 5), rng, noise=0.1)
    hidden = np.broadcast_to(rng.random(120) < 0.25, full.shape)
    models = [default(hide(full, hidden), likelihood=likelihood, random_state=s) for s in range(3)]
    plain = rmse(interpolated(hide(full, hidden)), full, hidden)
    assert all(rmse(own.predict(), full, hidden) < 0.9 * plain for own in models)
    assert 0.82 < np.mean([covered(own, full)[hidden] for own in models]) < 0.97


def test_uneven_shuffled_hours_are_the_coordinates():
    rng = np.random.default_rng(0)
    hours = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48])
    full = rng.gamma(4, size=(6, 4, 1)) * (
        np.exp(-hours / rng.uniform(8, 20, (6, 1, 1))) - np.exp(-hours)
    )
    full, hidden = (
        full + rng.normal(0, 0.01, full.shape),
        np.broadcast_to(np.isin(hours, [2, 12]), full.shape),
    )
    order = rng.permutation(len(hours))
    array = xr.DataArray(hide(full, hidden)[..., order], {"hour": hours[order]}, ["a", "b", "hour"])
    filled = default(array).predict().sortby("hour").values
    assert rmse(filled, full, hidden) < rmse(interpolated(hide(full, hidden), hours), full, hidden)


@pytest.mark.parametrize(
    ("period", "shape"), [(12, (5, 4)), (24, (4,)), (20.5, (4, 3)), (140, (3,))]
)
@pytest.mark.parametrize("how", ["fit", "fold_in"])
def test_seasons_are_carried_forward(period, shape, how):
    known, length = round(6 * period), round(7 * period)
    full = seasonal(np.arange(float(length)), period, shape, np.random.default_rng(0))
    data = hide(full, np.arange(length) >= known)
    if how == "fit":
        mean, std = (a[..., known:] for a in default(data).predict(return_std=True))
    else:
        folded = default(data[..., :known]).fold_in(data[..., known:], -1)
        mean, std = folded.mean, folded.std
    last = full[..., known - int(period) : length - int(period)]
    assert np.std(mean - full[..., known:]) < np.std(last - full[..., known:])
    assert 0.75 < np.mean(np.abs(mean - full[..., known:]) < 1.645 * std) <= 1


def test_dated_newcomers_go_to_their_own_dates():
    days = pd.date_range("2024-01-01", periods=50)
    full = xr.DataArray(
        smooth(np.arange(50.0), (5, 4), np.random.default_rng(0)), {"day": days}, ["a", "b", "day"]
    )
    asked = [31, 12]
    folded = default(full.drop_isel(day=asked)).fold_in(full[..., asked] * np.nan, "day")
    assert float(np.abs(folded.mean - full[..., asked]).mean()) < 0.1


@pytest.mark.parametrize("length", [47, 48, 299, 300, 701, 2000, 2001])
def test_smooth_series_beat_interpolation_at_every_length(length):
    times, inside = np.arange(float(length)), []
    for seed in range(600 // length or 1):  # a check on a few dozen cells is itself noisy
        rng = np.random.default_rng(seed)
        full = smooth(times, (3, 2), rng)
        hidden = rng.random(full.shape) < 0.2
        model = default(hide(full, hidden), features={2: times} if length > 1000 else None)
        plain = interpolated(hide(full, hidden))
        assert rmse(model.predict(), full, hidden) < 0.95 * rmse(plain, full, hidden)
        inside += list(covered(model, full)[hidden])
    assert 0.78 < np.mean(inside) < 0.98


def test_long_runs_borrow_from_the_other_stations():
    rng = np.random.default_rng(0)
    full = drifting(6, 3000, rng)
    hidden = np.repeat(rng.random((6, 60)) < 0.15, 50, axis=1)
    model = default(hide(full, hidden))
    assert model.engine_ == "stationary"
    assert rmse(model.predict(), full, hidden) < 0.6 * rmse(
        interpolated(hide(full, hidden)), full, hidden
    )
    assert 0.82 < covered(model, full)[hidden].mean() < 0.96


def test_only_independent_slices_are_laid_end_to_end():
    rng = np.random.default_rng(0)
    years = np.stack([drifting(4, 200, rng, memory=0.7) for _ in range(5)], axis=1)
    years /= years.std(axis=2, keepdims=True)
    assert toy.fit(years)._state.findings.long_modes == (1, 2)
    assert toy.fit(seasonal(np.arange(200.0), 70, (4, 5), rng, 0.3))._state.findings.long_modes == (
        2,
    )


def test_a_long_forecast_grows_as_uncertain_as_the_series_varies():
    full = drifting(4, 2400, np.random.default_rng(0))
    model = default(hide(full, np.arange(2400) >= 2200))
    std = model.predict(return_std=True)[1] / full.std(axis=1, keepdims=True)
    assert model.engine_ == "stationary"
    assert std[:, 2200].mean() < 0.5 and 0.7 < std[:, 2300:].mean() < 1.5


def test_long_seasonal_counts_are_folded_onto_the_grid():
    rng = np.random.default_rng(0)
    rates = np.exp(1.5 + 0.5 * seasonal(np.arange(2400.0), 48, (4,), rng, noise=0))
    hidden = rng.random(rates.shape) < 0.3
    model = default(hide(rng.poisson(rates), hidden), likelihood="poisson", max_iter=40)
    assert "folded" in model.summary()
    assert rmse(model.predict(), rates, hidden) < 0.25 * np.sqrt(rates.mean())


def test_a_long_mode_that_gets_the_weaker_engine_says_so():
    counts = np.random.default_rng(0).poisson(3, (2, 2500))
    with pytest.warns(UserWarning, match="poisson likelihood rules out the stationary.*weaker"):
        assert toy.fit(counts, likelihood="poisson", ordered=[1]).engine_ == "entries"


@pytest.mark.parametrize("length", [40, 2200])
def test_sorting_or_shuffling_samples_changes_little(length):
    rng = np.random.default_rng(0)
    full = low_rank((length, 5, 4), rng, noise=0.3)
    hidden = rng.random(full.shape) < 0.2
    errors = [
        rmse(default(hide(full, hidden)[rows], max_iter=400).predict(), full[rows], hidden[rows])
        for rows in (np.arange(length), rng.permutation(length), np.argsort(full[:, 0, 0]))
    ]
    assert max(errors) < 1.06 * errors[0]
