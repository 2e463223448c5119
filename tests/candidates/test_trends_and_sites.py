"""Forecasts follow a trend, and sites without readings are kriged."""

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

import inftucker
from inftucker.candidates.gappy import Gappy
from inftucker.candidates.rows import sites
from inftucker.candidates.smooth.splines import Splines
from inftucker.candidates.smooth.trends import Trend


def trending(rng, period):
    steps = np.arange(12 * period)
    slopes, phases = rng.uniform([0.5, 0], [1.5, 6], (5, 2)).T[..., None]
    return slopes * steps + 6 * np.cos(2 * np.pi * steps / period + phases)


@pytest.mark.parametrize("period", [4, 7, 12])
def test_a_line_and_a_season_go_on_at_both_ends_in_any_order(period):
    rng = np.random.default_rng(period)
    truth, order = trending(rng, period), rng.permutation(12 * period)
    data = truth + rng.normal(0, 0.05, truth.shape)
    data[:3, -period:] = data[2:, :period] = np.nan
    filled = Trend(1).fill(Gappy(data[:, order], {1: order.astype(float)}), None)
    assert np.abs(filled.mean - truth[:, order])[np.isnan(data[:, order])].max() < 0.7


def test_the_fit_forecasts_with_the_trend():
    rng = np.random.default_rng(0)
    truth = trending(rng, 10)
    data = np.where(np.arange(120) < 110, truth + rng.normal(0, 1, truth.shape), np.nan)
    assert np.mean((toy.default(data).impute() - truth)[:, 110:] ** 2) < 3.5**2


@pytest.mark.parametrize("steps", [80, 900])
def test_empty_and_new_sites_are_kriged_across_180_degrees(steps, tmp_path):
    rng = np.random.default_rng(1)
    places, heights = rng.random((36, 2)), rng.uniform(0, 1000, 36)
    root = np.linalg.cholesky(np.exp(-cdist(places, places)))
    weather = root @ rng.normal(size=(36, steps)) + 3 * np.sin(np.arange(steps) / 4)
    truth = weather - 0.01 * heights[:, None] + rng.normal(0, 0.1, weather.shape)
    features = pd.DataFrame(
        {"lat": 10 * places[:, 0], "lon": (355 + 10 * places[:, 1]) % 360 - 180}
    )
    features["height"], data = heights, truth.copy()
    data[:4] = data[32:] = np.nan
    toy.default(data[:32], features={0: features[:32]}).save(tmp_path / "m.npz")
    model = inftucker.load(tmp_path / "m.npz")
    new = model.fold_in(data[32:], features=features[32:].reset_index(drop=True)).mean
    for fills, rows in ((model.impute()[:4], slice(4)), (new, slice(32, None))):
        weights = cdist(places[rows], places[4:32]) ** -2.0
        plain = weights @ weather[4:32] / weights.sum(axis=1, keepdims=True) - weather[rows]
        assert np.mean((fills - truth[rows]) ** 2) < 1.3 * np.mean(plain**2)
    lower, upper = model.predict_interval()
    assert 0.75 < np.mean(((lower < truth[:32]) & (truth[:32] < upper))[:4]) < 0.995


def test_distances_are_chords_of_the_sphere_also_at_a_pole():
    degrees = np.array([[89.0, 0], [89, 180], [87, 0], [60, 179], [60, -179], [0, 90]])
    features = pd.DataFrame({"height": np.arange(6), "Lon": degrees[:, 1], "Lat": degrees[:, 0]})
    fitted = toy.fit(np.random.default_rng(0).random((6, 9)), features={0: features})._state
    points = fitted.findings.placed[0].points(fitted.scalings[0].apply(fitted.features[0]))
    arcs = np.linalg.norm(points[[0, 0, 3]] - points[[1, 2, 4]], axis=1)
    np.testing.assert_allclose(arcs / arcs[0], [1, 1, 0.5], rtol=1e-3)


def test_patches_of_many_sites_are_kriged_nearly_as_all_together():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(500, 2))
    kernel = sites._Kernel(points, np.zeros((500, 0)), 0.7, 0.0, 0.05)
    matrix = kernel.matrix(np.arange(500))
    values = rng.normal(size=(3, 500)) @ np.linalg.cholesky(matrix).T
    mean, variance = kernel.krige(np.where(np.arange(500) < 100, np.nan, values))
    weights = np.linalg.solve(matrix[100:, 100:], matrix[100:, :100])
    left = np.diag(matrix[:100, :100] - matrix[:100, 100:] @ weights)
    np.testing.assert_allclose(mean[:, :100], values[:, 100:] @ weights, atol=0.1)
    np.testing.assert_allclose(variance[0, :100], left, rtol=0.03)


def test_a_twin_sensor_is_copied():
    rng = np.random.default_rng(0)
    places = rng.random((30, 2))
    truth = np.linalg.cholesky(np.exp(-2 * cdist(places, places))) @ rng.normal(size=(30, 100))
    places[0], truth[0] = places[1], truth[1] + 0.5
    data = truth.copy()
    data[0, 50:] = np.nan
    filled = sites.Sites(0).fill(Gappy(data, {}), {"features": places})
    assert np.sqrt(np.mean((filled.mean - truth)[0, 50:] ** 2)) < 0.05


def test_a_scene_that_is_nearly_all_cloud_is_filled_from_the_others():
    rng = np.random.default_rng(0)
    grounds = gaussian_filter(rng.normal(size=(2, 40, 40)), (0, 1.5, 1.5)) * 6
    truth = np.tensordot(rng.normal(1, 0.5, (12, 2)), grounds, 1) + rng.normal(0, 3, (12, 1, 1))
    truth += rng.normal(0, 0.1, truth.shape)
    data = truth.copy()
    data[5, 4:] = data[2, :9, :9] = np.nan
    alone = Splines((1, 2)).fill(Gappy(data, {1: np.arange(40), 2: np.arange(40)}), None).mean
    for fills in (alone, toy.default(data).impute()):
        assert np.sqrt(np.mean((fills - truth)[5, 4:] ** 2)) < 0.3


def test_a_global_grid_fills_its_edges_as_it_fills_its_middle():
    rng, lon = np.random.default_rng(0), np.arange(-175.0, 180, 10)
    truth = 9 * gaussian_filter(rng.normal(size=(4, 12, 36)), (0, 2, 2), mode="wrap")
    gaps = np.zeros(truth.shape, bool)
    gaps[::2, :, -3:] = gaps[1::2, :, :3] = True
    array = xr.DataArray(np.where(gaps, np.nan, truth), {"lon": lon}, ("time", "lat", "lon"))
    joined, cut = (
        toy.rmse(toy.default(own).impute().to_numpy(), truth, gaps)
        for own in (array, array.rename(lon="x"))
    )
    assert joined < 0.6 * cut


def test_a_forecast_is_rehearsed_on_the_last_steps_of_every_series():
    rng = np.random.default_rng(0)
    truth = rng.normal(rng.normal(0.5, 0.5, (200, 1)), 1, (200, 40)).cumsum(axis=1)
    steps = np.arange(40)
    data = np.where((steps >= rng.integers(20, size=(200, 1))) & (steps < 35), truth, np.nan)
    model = toy.default(data)
    assert np.count_nonzero(model.validation_.indices[:, 1] >= 30) >= 1000
    naive = np.std(truth[:, 35:] - truth[:, [34]])
    assert np.std((model.predict() - truth)[:, 35:]) < 0.92 * naive
    assert 0.83 < toy.covered(model, truth)[:, 35:].mean() < 0.97
