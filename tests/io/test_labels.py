import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from inftucker import Entries, TensorData
from inftucker.io.intake import labelled
from inftucker.io.labels.coordinates import coordinates
from inftucker.io.labels.record import Labels

DAY = 86400


def of(labels):
    return coordinates(Labels.of(["m"], [pd.Index(labels, tupleize_cols=False)]), 0)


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


def errors(data, sigma):
    return np.sqrt(labelled(data, sigma=sigma).data.variances)


def test_numbers_per_cell_line_up_with_the_data():
    table = pd.DataFrame({"a": list("uuv"), "b": list("pqp"), "y": [1, 2, 3]}, [7, 3, 5])
    given = pd.Series([0.1, 0.2, 0.3], table.index)
    assert_array_equal(errors(table.assign(e=given), "e"), given)
    for own in (
        given,
        given[::-1],
        given.tolist(),
        given.set_axis(pd.MultiIndex.from_frame(table[["a", "b"]])),
    ):
        assert_array_equal(errors(table, own), given)
    with pytest.raises(ValueError, match="sigma has no row for 5"):
        errors(table, given[:2])
    grid = xr.DataArray(np.zeros((2, 3)), {"a": ["u", "v"], "b": [1, 2, 3]})
    for by_a in (xr.DataArray([2, 1], {"a": ["v", "u"]}), pd.Series({"v": 2, "u": 1})):
        assert errors(grid, by_a).tolist() == [[1] * 3, [2] * 3]
    listed = Entries([[0, 1], [1, 0]], [5, 6], (2, 2), unlisted="missing")
    assert errors(listed, [[0, 1], [2, 3]]).tolist() == [1, 2]
    tensor = TensorData(listed, ("a", "b"), (range(2), range(2)), "y", censored=np.int8([-1, 0]))
    assert labelled(tensor).data.censored.tolist() == [-1, 0]
    with pytest.raises(ValueError, match=r"sigma has shape \(3,\)"):
        errors(listed, [1, 2, 3])


def test_a_frame_of_errors_is_matched_by_its_rows_and_its_columns():
    table = pd.DataFrame(np.arange(12.0).reshape(4, 3) ** 1.5 + 1, [*"pqrs"], ["Cu", "Zn", "Pb"])
    for data in (table, xr.DataArray(table), xr.DataArray(table.T)):
        found = labelled(data, sigma=(table / 10).iloc[::-1, ::-1]).data
        np.testing.assert_allclose(np.sqrt(found.variances), found.dense / 10)
