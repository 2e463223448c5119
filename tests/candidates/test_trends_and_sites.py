"""Forecasts follow a trend, and sites without readings are kriged."""

import numpy as np
import pandas as pd
import pytest
import toy
from scipy.spatial.distance import cdist

import inftucker
from inftucker.candidates.gappy import Gappy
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
