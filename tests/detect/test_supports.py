"""Fills stay within each variable's support, and draws land on it."""

import numpy as np
import pandas as pd
import pytest
import toy
from scipy.signal import lfilter

import inftucker
from inftucker.data.support import Support

SCORES = np.random.default_rng(0).standard_normal((200_000, 1))


def wander(rng, *shape, memory=0.95):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=shape), axis=0)


def with_gaps(rng, truth, share=0.25):
    gaps = rng.random(truth.shape) < share
    return np.where(gaps, np.nan, truth), gaps


@pytest.mark.parametrize(
    ("support", "means", "spreads"),
    [
        (Support(levels=(0, 1)), [0.02, 0.5, 0.9], [0.14, 0.5, 0.3]),
        (Support(levels=(1, 2, 3, 5, 8)), [1.2, 4, 7.7], [0.6, 2, 0.9]),
        (Support(side=1), [0.3, 2, 40], [2, 3, 3]),
        (Support(spike=100, side=-1), [99.5, 97, 60], [2, 3, 3]),
    ],
)
def test_draws_keep_their_mean(support, means, spreads):
    drawn = support.drawn(SCORES, np.array(means, float), np.array(spreads, float))
    np.testing.assert_allclose(drawn.mean(axis=0), means, atol=0.02)
    if support.side:
        np.testing.assert_allclose(drawn.std(axis=0), spreads, rtol=0.03)
    assert np.array_equal(support.nearest(drawn), drawn)


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame])
def test_each_column_keeps_its_own_values(form, tmp_path):
    rng = np.random.default_rng(1)
    truth = rng.normal(size=(150, 1)) + rng.normal(0, 0.6, (150, 4))
    truth[:, 0], truth[:, 1] = truth[:, 0] > 0.3, np.clip(np.round(truth[:, 1] * 2) / 2, -1, 1)
    truth[:, 2] = np.round(50 + 9 * truth[:, 2])
    data, gaps = with_gaps(rng, truth)
    toy.default(form(data)).save(tmp_path / "m.npz")
    model = inftucker.load(tmp_path / "m.npz")
    assert "5 levels from -1 to 1" in model.summary()
    for result in (model.impute(), *model.predict_interval(level=0.99)):
        assert np.abs(np.asarray(result, float)[:, :2]).max() <= 1
    drawn = model.sample(5, np.argwhere(gaps), noise=True)
    columns = np.argwhere(gaps)[:, 1]
    for values in (drawn, np.array([np.asarray(own)[gaps] for own in model.imputations(3)])):
        for j in range(2):
            assert np.isin(values[:, columns == j], truth[:, j]).all()
        assert not (values[:, columns == 2] % 1).any() and (values[:, columns == 3] % 1).any()
    free = toy.default(data, bounds=None).sample(2, np.argwhere(gaps), noise=True)
    assert (free[:, columns == 1] % 0.5).any()


def test_draws_have_the_dry_days():
    rng = np.random.default_rng(2)
    wet = 0.8 * wander(rng, 500, 1, memory=0.6) + 0.6 * rng.normal(size=(500, 5))
    data, gaps = with_gaps(rng, truth := (6 * np.maximum(wet - 0.3, 0) ** 1.4).round(1))
    model = toy.default(data)
    drawn = model.sample(20, np.argwhere(gaps), noise=True)
    for values in (drawn, np.array(model.imputations(5))[:, gaps]):
        assert np.mean(values > 0) == pytest.approx(np.mean(truth[gaps] > 0), rel=0.2)
        assert values.mean() == pytest.approx(truth[gaps].mean(), rel=0.2)


@pytest.mark.parametrize(("name", "swing"), [("WD", 30), ("vane", 30), ("heading", 200)])
def test_an_angle_is_filled_along_the_shorter_arc(name, swing):
    rng, hours = np.random.default_rng(3), pd.date_range("2024-05-01", periods=400, freq="h")
    truth = wander(rng, 400, 2, memory=0.99) * [swing, 3] + rng.normal(0, 1, (400, 2)) * [4, 0.1]
    truth[:, 0] -= truth[:, 0].mean()
    truth[:, 0] %= 360
    data, gaps = with_gaps(rng, truth)
    model, rows = toy.default(pd.DataFrame(data, hours, [name, "heat"])), gaps[:, 0]
    fills = model.impute()[name].to_numpy()
    line = np.interp(np.arange(400), np.flatnonzero(~rows), np.unwrap(truth[~rows, 0], period=360))
    own, plain = (np.abs((x - truth[:, 0] + 180) % 360 - 180)[rows].mean() for x in (fills, line))
    assert own < 1.3 * plain and 0 <= fills.min() <= fills.max() < 360
    lower, upper = (own[name].to_numpy()[rows] for own in model.predict_interval())
    assert 0.75 < np.mean((truth[rows, 0] - lower) % 360 <= (upper - lower) % 360) < 0.99
    mean = model.aggregate().set_index("variable").estimate[name]
    arrow = np.degrees(np.angle(np.exp(1j * np.radians(truth[:, 0])).mean()))
    assert abs((mean - arrow + 180) % 360 - 180) < 5


def test_a_switch_between_0_and_355_is_no_angle():
    rng = np.random.default_rng(4)
    power = (wander(rng, 300, 2) > 0) * rng.uniform(345, 359, (300, 2))
    assert "angle" not in toy.default(with_gaps(rng, power)[0]).summary()


@pytest.mark.parametrize("shape", [(14, 11, 9), (900, 3)])
def test_spikes_do_no_harm_and_count_in_no_mean(shape, tmp_path):
    rng = np.random.default_rng(5)
    smooth = np.einsum("i,j,k", *(rng.normal(1, 0.6, n) for n in shape)) if len(shape) > 2 else None
    truth = wander(rng, *shape, memory=0.99) if smooth is None else smooth
    data, gaps = with_gaps(rng, truth + rng.normal(0, 0.08, shape))
    spikes = (rng.random(shape) < 0.025) * rng.uniform(6, 14, shape)
    with pytest.warns(UserWarning, match="learns nothing from"):
        toy.default(data + spikes).save(tmp_path / "m.npz")
    model, clean = inftucker.load(tmp_path / "m.npz"), toy.default(np.where(spikes, np.nan, data))
    own, best = (np.std((m.impute() - truth)[gaps]) for m in (model, clean))
    assert own < 1.2 * best
    assert np.array_equal(model.impute()[~gaps], (data + spikes)[~gaps])
    assert model.aggregate().estimate.item() == pytest.approx(truth.mean(), abs=0.02)


def test_real_peaks_are_no_spikes():
    rng = np.random.default_rng(6)
    storms = lfilter([1], [1, -0.8], (rng.random((900, 1)) < 0.006) * 25.0, axis=0)
    data, _ = with_gaps(rng, storms * [1, 0.8, 1.2] + rng.normal(0, 0.3, (900, 3)))
    assert not len(toy.default(data)._state.left_out)


def test_a_series_that_is_mostly_censored_keeps_its_mean():
    rng = np.random.default_rng(7)
    truth = np.exp(0.8 * wander(rng, 600, 3) + rng.normal(0, 0.4, (600, 3)))
    limit = np.quantile(truth, 0.8)
    model = toy.default(np.maximum(truth, limit), censored=-1 * (truth < limit))
    assert model.aggregate(by={1: "all"}).estimate.item() == pytest.approx(truth.mean(), rel=0.15)


def test_spikes_in_a_list_of_entries_do_no_harm():
    rng = np.random.default_rng(6)
    truth = np.einsum("i,j,k", *(rng.normal(1, 0.6, n) for n in (30, 20, 12)))
    is_listed = rng.random(truth.shape) < 0.4
    cells, gaps = np.argwhere(is_listed), np.argwhere(~is_listed)
    spikes = (rng.random(len(cells)) < 0.025) * rng.uniform(6, 14, len(cells))
    values = truth[is_listed] + rng.normal(0, 0.08, len(cells))

    def error(own):
        model = toy.default(
            inftucker.Entries(cells, own, truth.shape, unlisted="missing"), engine="entries"
        )
        return np.std(model.predict(gaps) - truth[~is_listed])

    with pytest.warns(UserWarning, match="learns nothing from"):
        spiked = error(values + spikes)
    assert spiked < 1.5 * error(values)


@pytest.mark.parametrize("seed", [6, 8])
def test_the_tail_of_skewed_noise_is_no_spikes(seed):
    rng, shape = np.random.default_rng(seed), (25, 20, 10)
    signal = np.einsum("ir,jr,kr->ijk", *(rng.normal(size=(n, 3)) for n in shape)) / 1.7
    values = signal + 0.25 * np.exp(1.3 * rng.normal(size=shape)) - 0.58
    model = toy.default(np.where(rng.random(shape) < 0.2, np.nan, values))
    assert len(model._state.left_out) < 10
    assert model.aggregate(by={0: "all", 1: "all", 2: "all"}).estimate.item() == pytest.approx(
        values.mean(), abs=0.05
    )
