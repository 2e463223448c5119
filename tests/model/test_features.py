"""Known coordinates of a mode's entities."""

import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose

TIMES = np.arange(16.0)
WAVE = np.sin(TIMES / 2.5)[:, None, None] * np.linspace(1, 2, 20).reshape(5, 4)
DATA = WAVE + 0.05 * np.random.default_rng(0).standard_normal(WAVE.shape)
DATA[[4, 11]] = np.nan


@cache
def timed(engine):
    return toy.learn(DATA, engine, rank=(0, 2, 2), features={0: TIMES}, max_iter=200)


def error(predicted, truth):
    return np.mean((predicted - truth) ** 2) / np.mean(truth**2)


@pytest.mark.parametrize("engine", toy.ENGINES)
def test_features_predict_an_entity_with_no_data(engine):
    model = timed(engine)
    assert model.factors_[0].shape == (16, 0)
    assert error(model.predict()[[4, 11]], WAVE[[4, 11]]) < 0.15


def test_features_help_beside_latent_vectors():
    plain, helped = (
        toy.learn(DATA, features=f, ordered=None).predict()[[4, 11]] for f in (None, {0: TIMES})
    )
    assert error(helped, WAVE[[4, 11]]) < 0.5 * error(plain, WAVE[[4, 11]])


@pytest.mark.parametrize("engine", toy.ENGINES)
def test_features_predict_a_new_entity(engine):
    folded = timed(engine).fold_in(np.full((2, 5, 4), np.nan), features=[4.0, 11.0])
    assert folded.factors.shape == (2, 0)
    assert error(folded.mean, WAVE[[4, 11]]) < 0.15


def test_new_entities_need_their_features():
    with pytest.raises(ValueError, match=r"fitted with 1 feature.*gives 0"):
        timed("grid").fold_in(WAVE[:2])


def test_an_idle_feature_gets_a_long_scale():
    idle = np.random.default_rng(1).permutation(TIMES)
    model = toy.learn(DATA, rank=(0, 2, 2), features={0: np.column_stack([TIMES, idle])})
    scales = model.length_scales_
    assert [len(scale) for scale in scales] == [2, 0, 0]
    assert scales[0][1] > 2 * scales[0][0]


@pytest.fixture(scope="module")
def expected():
    return toy.fit(DATA, features={0: TIMES})


HOURS = pd.date_range("2024-03-01", periods=16, freq="h")


@pytest.mark.parametrize(
    ("features", "unit"),
    [
        (TIMES.astype(int).tolist(), 1),
        (TIMES[:, None] * 1e-200, 1e-200),
        (TIMES * 1e200, 1e200),
        (TIMES + 1e9, 1),
        (HOURS.to_numpy(), 3600),
        (pd.Series(HOURS.tz_localize("Asia/Tokyo")), 3600),
        (pd.DataFrame({"when": HOURS}), 3600),
        (HOURS - HOURS[0], 3600),
        ([datetime.date(2024, 3, day) for day in range(1, 17)], 86400),
    ],
)
def test_the_units_of_a_feature_do_not_matter(features, unit, expected):
    model = toy.fit(DATA, features={"time": features}, mode_names=["time", "row", "column"])
    assert_allclose(model.predict(), expected.predict(), atol=1e-2)
    assert_allclose(model.length_scales_[0] / unit, expected.length_scales_[0], rtol=1e-2)


def test_a_constant_feature_does_no_harm():
    assert np.isfinite(toy.fit(DATA, features={1: np.full(5, 0.1)}).predict()).all()


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (TIMES, "features must be a dictionary"),
        ({3: TIMES}, "mode 3 is unknown"),
        ({"time": TIMES}, "mode 'time' is unknown"),
        ({0: TIMES, -3: TIMES}, "names one mode twice"),
        ({1: TIMES}, r"features\[1\] has shape \(16,\).*5 entities"),
        ({2: [0, 1, np.nan, 3]}, r"features\[2\] is nan at \(2,\)"),
        ({2: pd.to_datetime(["2024", None, "2025", "2026"])}, r"features\[2\] is nan at \(1,\)"),
        ({2: list("abcd")}, r"features\[2\] holds 'a'"),
    ],
)
def test_bad_features(features, message):
    with pytest.raises(ValueError, match=message):
        toy.fit(DATA, features=features)
