"""A mean is over time and area, of one variable, and of the places that exist."""

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr

QUICK = {"max_iter": 5, "validation": 0}


def logger(times, values=None, name="time"):
    values = np.cos(np.arange(len(times))) + 3 if values is None else values
    return pd.DataFrame({"flow": values}, pd.DatetimeIndex(times, name=name))


def test_each_row_counts_by_its_duration():
    slow = pd.date_range("2024-04-01", periods=48, freq="h")
    times = slow.append(pd.date_range("2024-04-03", periods=288, freq="5min"))
    model = toy.default(logger(times, np.repeat([1.0, 4], [48, 288])), **QUICK)
    assert model.aggregate("month").estimate.item() == pytest.approx(2, abs=0.02)
    months = pd.date_range("2023-01-01", periods=24, freq="MS")
    table = logger(months)
    means = toy.default(table, **QUICK).aggregate("year").estimate
    expected = np.average(table.flow[:12], weights=months.days_in_month[:12])
    assert means[0] == pytest.approx(expected)


def test_absent_times_are_refused_unless_the_groups_are_listed():
    days = pd.date_range("2024-01-01", "2024-03-31").delete(40)
    model = toy.default(table := logger(days), **QUICK)
    assert model.aggregate("month").estimate[1] == pytest.approx(table.flow["2024-02"].mean(), 0.02)
    with pytest.raises(ValueError, match=r"lacks: 2024-02-10.*add_rows"):
        model.aggregate("month", "sum")
    listed = model.aggregate({"time": days.month}, "sum").estimate
    assert listed.tolist() == pytest.approx(table.flow.groupby(days.month).sum().tolist())
    with pytest.raises(ValueError, match="lacks"):
        toy.default(table.drop(days[40:46]), **QUICK).aggregate("month")


def test_a_stamp_that_ends_its_hour_stays_in_its_day():
    table = logger(pd.date_range("2024-01-01 01:00", periods=48, freq="h"), name="hour_ending")
    totals = toy.default(table, **QUICK).aggregate("day", "sum").estimate
    assert totals.tolist() == pytest.approx(table.flow.to_numpy().reshape(2, 24).sum(axis=1))


@pytest.mark.filterwarnings("ignore:.*as land has none")
def test_a_mean_of_the_sea_is_over_its_area():
    rng, axes = np.random.default_rng(0), {"time": pd.date_range("2024-01-01", periods=8)}
    axes |= {"lat": np.arange(80.0, -81, -20), "lon": np.arange(0.0, 360, 40)}
    field = xr.DataArray(rng.normal(0, 0.1, (8, 9, 9)), axes)
    sea = (field + 25 * np.cos(np.radians(field.lat))).where((field.lon > 100) | (field.lat < 0))
    model = toy.default(sea.where(rng.random(sea.shape) > 0.1))
    expected = sea.weighted(np.cos(np.radians(sea.lat))).mean(["lat", "lon"])
    np.testing.assert_allclose(model.aggregate("time").estimate, expected, atol=0.05)
    assert len(model.aggregate(["lat", "lon"])) == sea[0].count()


@pytest.mark.parametrize(("name", "sizes"), [("analyte", [1, 1.1]), ("what", [1, 900])])
def test_different_variables_stay_apart(name, sizes):
    values = np.random.default_rng(0).normal(10, 1, (6, 20, 2)) * sizes
    model = toy.default(xr.DataArray(values, dims=("site", "round", name)), **QUICK)
    np.testing.assert_allclose(model.aggregate().estimate, values.mean(axis=(0, 1)))
    assert len(model.aggregate({name: "all"})) == 1
