import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from inftucker import Entries, TensorData
from inftucker.io.coordinates import coordinates
from inftucker.io.labels import Labels, per_cell, split
from inftucker.io.labels.record import Entities

DAY = 86400


def of(labels):
    return coordinates(Labels.of(["m"], [Entities.of(labels)]), 0)


@pytest.mark.parametrize(
    ("labels", "values", "is_time"),
    [
        ([1, 10, 2], [1, 10, 2], False),
        (["1", "10", "2.5", "-1e1"], [1, 10, 2.5, -10], False),
        (["0,5", "1"], [0.5, 1], False),
        ([Decimal("1.5"), 2], [1.5, 2], False),
        (pd.interval_range(0, 4, 2), [1, 3], False),
        (pd.to_datetime(["1970-01-03", "1970-01-02"]), [2 * DAY, DAY], True),
        (pd.to_datetime(["1970-01-02"]).tz_localize("Etc/GMT-1"), [DAY - 3600], True),
        (np.array(["1970-02", "1970-01"], "M8[M]"), [31 * DAY, 0], True),
        (pd.to_timedelta([1, 3], "h"), [3600, 10800], True),
        (pd.period_range("1970-01", periods=2, freq="M"), [0, 31 * DAY], True),
        ([datetime.date(1970, 1, 2), datetime.date(1970, 1, 1)], [DAY, 0], True),
        ([datetime.time(1, 30), datetime.time(0)], [5400, 0], True),
        (["9:30", "12:00 AM", "1:00:01 pm"], [34200, 0, 46801], True),
        (["1970-01-02", "1970/1/3", "1970-01-01T02:00+01:30"], [DAY, 2 * DAY, 1800], True),
        (["02/01/1970", "13/01/1970"], [DAY, 12 * DAY], True),
        (["02/01/70", "1/13/70"], [31 * DAY, 12 * DAY], True),
        (["02.01.1970", "3 Jan 1970", "January 4, 1970"], [DAY, 2 * DAY, 3 * DAY], True),
        (["1970-02", "1970Q2", "1970-W02"], [31 * DAY, 90 * DAY, 4 * DAY], True),
    ],
)
def test_labels_that_stand_for_numbers(labels, values, is_time):
    found = of(labels)
    assert (found.values.tolist(), found.is_time) == (values, is_time)
    assert found.values.dtype == np.float64


@pytest.mark.parametrize(
    "labels",
    [
        ["1", "x"],
        ["1", "1.0"],
        [1.0, np.nan],
        [True, False],
        ["03/02/2024", "04/02/2024"],
        ["2024-02-30"],
        pd.to_datetime(["2024-01-01", None]),
        pd.MultiIndex.from_tuples([(1, 2), (1, 3)]),
    ],
)
def test_labels_that_do_not(labels):
    assert of(labels) is None


def test_numbers_per_cell_line_up_with_the_data():
    table = pd.DataFrame({"a": list("uuv"), "b": list("pqp"), "y": [1, 2, 3], "e": [0.1, 0.2, 0.3]})
    entries, _, labels = split(table, aside=["e", None])
    assert labels.mode_names == ("a", "b") and entries.values.tolist() == [1, 2, 3]
    for given in ("e", table.e, [0.1, 0.2, 0.3]):
        assert_array_equal(per_cell(table, given, "sigma"), table.e)
    grid = xr.DataArray(np.zeros((2, 3)), {"a": ["u", "v"], "b": [1, 2, 3]})
    by_a = xr.DataArray([2, 1], {"a": ["v", "u"]})
    assert per_cell(grid, by_a, "sigma").tolist() == [[1] * 3, [2] * 3]
    listed = Entries([[0, 1], [1, 0]], [5, 6], (2, 2), unlisted="missing")
    assert per_cell(listed, [[0, 1], [2, 3]], "sigma").tolist() == [1, 2]
    tensor = TensorData(listed, ("a", "b"), (range(2), range(2)), "y", censored=np.int8([-1, 0]))
    assert per_cell(tensor, None, "censored").tolist() == [-1, 0]
    assert per_cell(tensor, None, "sigma") is None
    with pytest.raises(ValueError, match=r"sigma has shape \(3,\)"):
        per_cell(listed, [1, 2, 3], "sigma")
