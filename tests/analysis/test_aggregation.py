import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from inftucker.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot vouch")

rng = np.random.default_rng(0)
TIMES = pd.date_range("2024-02-20", periods=720, freq="h")
FULL = (
    20
    + 3 * toy.drifting(1, 720, rng)
    + 2 * toy.drifting(6, 720, rng)
    + rng.normal(0, 0.5, (6, 720))
)
GAPS = np.repeat(rng.random((6, 120)) < 0.15, 6, axis=1)


def labelled(values):
    return xr.DataArray(values, {"site": [*"ABCDEF"], "time": TIMES})


@cache
def fitted():
    return toy.default(labelled(toy.hide(FULL, GAPS)))


def daily(values, how):
    return getattr(values.reshape(6, 30, 24), how)(axis=-1).ravel()


@pytest.mark.parametrize("how", ["mean", "sum"])
def test_daily_figures_are_those_of_the_fills_with_honest_intervals(how):
    table, truth = fitted().aggregate({"site": None, "time": "day"}, how), daily(FULL, how)
    assert list(table) == ["site", "time", "estimate", "lower", "upper", "filled", "cells"]
    assert table.iloc[10, :2].tolist() == ["A", "2024-03-01"]
    assert_allclose(table.estimate, daily(fitted().impute().values, how))
    assert_allclose(table.filled, daily(GAPS, "mean"))
    has_gaps = table.filled > 0
    assert_array_equal(table.lower < table.upper, has_gaps)
    assert 0.78 < ((table.lower <= truth) & (truth <= table.upper))[has_gaps].mean() < 0.99


def test_counts_above_a_limit():
    table, truth = fitted().aggregate(["site", "day"], above=22), daily(FULL > 22, "sum")
    assert ((table.lower <= truth) & (truth <= table.upper)).mean() > 0.9
    assert (table.lower >= daily((FULL > 22) & ~GAPS, "sum")).all()
    assert table.estimate.sum() == pytest.approx(truth.sum(), rel=0.05)


@pytest.mark.parametrize(
    ("by", "labels"),
    [
        ("month", ["2024-02", "2024-03"]),
        ({"time": "quarter"}, ["2024-Q1"]),
        ({1: "year"}, ["2024"]),
        (["week"], ["2024-02-19", "2024-02-26", "2024-03-04", "2024-03-11", "2024-03-18"]),
        ({"site": ["north"] * 2 + ["south"] * 4}, ["north", "south"]),
    ],
)
def test_groups(by, labels):
    table = fitted().aggregate(by, "sum")
    assert table.iloc[:, 0].tolist() == labels and table.cells.sum() == FULL.size
    assert table.estimate.sum() == pytest.approx(fitted().aggregate(how="sum").estimate[0])


def test_periods_follow_the_local_clock():
    table = pd.DataFrame(
        FULL[:2, :72].T, TIMES[:72].tz_localize("Asia/Tokyo").rename("time"), ["a", "b"]
    )
    assert toy.fit(table).aggregate("day").cells.tolist() == [24] * 6
    table.index = [f"2024-05-0{1 + h // 24} {h % 24 + 1:02}:00" for h in range(72)]
    assert toy.fit(table).aggregate({0: "day", "variable": "all"}).cells.tolist() == [48] * 3


def test_limits_and_mixed_tables():
    values, below = np.maximum(FULL[:, :40], 20), FULL[:, :40] < 20
    table = toy.learn(values, censored=-1 * below).aggregate([0])
    assert (table.upper <= values.mean(axis=1)).all()
    assert_allclose(table.filled, below.mean(axis=1))
    with pytest.warns(UserWarning, match="classes of text cannot be added up"):
        table = toy.learn(toy.cohort(60)[1], "auto", max_iter=4).aggregate()
    assert (table.cells == 60).all() and table.estimate.notna().all()


@pytest.mark.parametrize(
    "length", [6, "6h", "360 min", datetime.timedelta(hours=6), np.timedelta64(6, "h")]
)
def test_long_gaps_stay_empty(length):
    blocks = np.pad(GAPS[:, ::6], ((0, 0), (1, 1)))
    expected = np.repeat(blocks[:, 1:-1] & (blocks[:, 2:] | blocks[:, :-2]), 6, axis=1)
    assert_array_equal(fitted().impute(max_gap=length).isnull(), expected)


def test_a_gap_runs_on_through_midnight():
    data = FULL.copy()
    data[0, 21:28] = data[1, 3:9] = np.nan
    days = {"site": [*"ABCDEF"], "date": TIMES[::24], "clock": [f"{h:02}:00" for h in range(24)]}
    left = toy.fit(xr.DataArray(data.reshape(6, 30, 24), days)).impute(max_gap="6h").isnull()
    assert left.sum(["date", "clock"]).values.tolist() == [7, 0, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.aggregate({"time": "fortnight"}), "use one of 'hour'"),
        (lambda m: m.aggregate({"site": "month"}), "has no dates"),
        (lambda m: m.aggregate("place"), "'place' is unknown"),
        (lambda m: m.aggregate({"site": [1, 2]}), "each of its 6 entities"),
        (lambda m: m.aggregate(how="median"), "how"),
        (lambda m: m.aggregate(above=np.nan), "finite number"),
        (lambda m: m.impute(max_gap="long"), "number of steps"),
        (lambda m: m.impute(max_gap=-1), "number of steps"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted())


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fitted().save("m.npz")
    assert main(["aggregate", "m.npz", "--by", "site", "time=month", "-o", "out.csv"]) == 0
    expected = fitted().aggregate(["site", "month"])
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), expected, rtol=1e-3, check_dtype=False)
    labelled(toy.hide(FULL, GAPS)).to_pandas().T.to_csv("in.csv")
    assert main(["aggregate", "in.csv", "--by", "month", "--above", "22", "--max-iter", "3"]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[:2] == ["2024-03", "F"]
    assert main(["aggregate", "in.csv", "--by", "time=season"]) == 1
