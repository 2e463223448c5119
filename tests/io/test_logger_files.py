"""Files as loggers and archives write them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import read_tensor
from inftucker.cli import main
from inftucker.data.observations import observe
from inftucker.io.intake import labelled
from inftucker.io.tables import dates, steps

pytestmark = pytest.mark.filterwarnings("ignore:.*(skipped as units|lacks this|cannot vouch)")

TIMES = pd.date_range("2023-12-27 14:00", periods=400, freq="30min")
rng = np.random.default_rng(0)
FULL = (toy.drifting(2, 400, rng).T * [2, 5] + [8, 60]).round(2)
VALUES = toy.hide(FULL, rng.random(FULL.shape) < 0.05)
OUTAGE = np.arange(205, 219)  # over New Year


def ending_at_24(t):
    day = t - pd.Timedelta(seconds=1)
    return day, "2400" if t == t.normalize() else f"{t:%H%M}"


LAYOUTS = {
    "one column": lambda t: {"time": f"{t:%Y-%m-%d %H:%M}"},
    "month first": lambda t: {"Date Time": f"{t.month}/{t.day}/{t:%y} {t:%I:%M:%S %p}"},
    "named months": lambda t: {"when": f"{t:%d-%b-%Y %H:%M}"},
    "zone": lambda t: {"time": f"{t:%Y-%m-%dT%H:%M}+02:00"},
    "digits": lambda t: {"start": f"{t:%Y%m%d%H%M}", "end": f"{t + TIMES.freq:%Y%m%d%H%M}"},
    "unix": lambda t: {"timestamp": int(t.timestamp())},
    "date and time": lambda t: {"Date": f"{t:%d.%m.%Y}", "Time": f"{t:%H:%M:%S}"},
    "date and hhmm": lambda t: {"date": f"{t:%Y%m%d}", "time": f"{t:%H%M}"},
    "parts": lambda t: dict(zip(["YY", "MM", "DD", "hh", "mm"], t.timetuple())),
    "day of year": lambda t: {"Year": t.year, "DoY": t.day_of_year, "Hour": t.hour + t.minute / 60},
    "24:00": lambda t: (lambda d, c: {"Year": d.year, "Day": d.day_of_year, "HHMM": int(c)})(
        *ending_at_24(t)
    ),
}


def table(layout="one column", **more):
    stamps = pd.DataFrame([*map(LAYOUTS[layout], TIMES)], dtype=object)
    return stamps.assign(air=VALUES[:, 0], wet=VALUES[:, 1], **more)


def grid(tensor):
    return observe(tensor.data).on_grid()


def as_typed(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def complete(*flags):
    assert (
        main(
            ["complete", "in.csv", "-o", "out.csv", "--max-iter", "3", "--validation", "0", *flags]
        )
        == 0
    )
    return as_typed("out.csv")


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_absent_rows_are_named_and_added_in_the_files_own_spelling(layout):
    whole = table(layout)
    whole.drop(index=OUTAGE).to_csv("in.csv", index=False)
    with pytest.warns(
        UserWarning, match=r"no rows for 14 of .*2023-12-31 .* to 2024-01-01 .*--add-rows"
    ):
        assert_array_equal(grid(read_tensor("in.csv")), np.delete(VALUES, OUTAGE, 0))
    expected = VALUES.copy()
    expected[OUTAGE] = np.nan
    assert_array_equal(read_tensor("in.csv", add_rows=True).data, expected)
    out, stamps = complete("--add-rows"), whole.columns[:-2]
    differ = (out[stamps] != whole[stamps].astype(str)).any(axis=1)
    assert differ.sum() <= (layout == "24:00") and (out.air != "").all()
    assert_array_equal(pd.read_csv("out.observed.csv")[["air", "wet"]], ~np.isnan(expected))


def test_flags_events_and_counters_are_no_variables_and_come_back():
    flags = {"air_QC": rng.integers(3, size=400), "wetFlag": rng.choice(["", "M", "E"], 400)}
    flags |= {
        "Status": rng.choice([0, 0, 16], 400),
        "n": np.arange(400) % 300,
        "door": [""] * 399 + ["open"],
    }
    table(**flags).to_csv("in.csv", index=False)
    assert_array_equal(read_tensor("in.csv").data, VALUES)
    assert complete()[list(flags)].equals(as_typed("in.csv")[list(flags)])
    assert labelled(pd.read_csv("in.csv")).labels.entities[1].tolist() == ["air", "wet"]
    assert read_tensor("in.csv", value=["air", "Status"]).labels[1] == ("air", "Status")


def test_rows_of_events_keep_their_place_and_stay_empty():
    events = pd.DataFrame(
        {"time": ["2023-12-27 13:41", "2023-12-28 09:07", "2024-01-09 00:01"], "event": "battery"}
    )
    pd.concat([table(), events]).sort_values("time").to_csv("in.csv", index=False)
    assert_array_equal(read_tensor("in.csv").data, VALUES)
    out, given = complete(), as_typed("in.csv")
    assert out.time.equals(given.time) and ((out.air == "") == (given.event != "")).all()


@pytest.mark.parametrize(
    "first", ["TOA5,Hill,CR300,4711,Std.10,hill.CR3,28,Half", "TOA5,Hill,CR300,4711"]
)
def test_several_header_lines(first, capsys):
    body = table(RECORD=np.arange(400) + 77).to_csv(index=False, na_rep="NAN").splitlines()
    lines = [first, body[0], "TS,Deg C,%,RN", ",Avg,Smp,", *body[1:]]
    with open("in.dat", "w") as file:
        file.write("\n".join(lines))
    assert_array_equal(read_tensor("in.dat").data, VALUES)
    with warnings.catch_warnings(action="always"):
        assert (
            main(["complete", "in.dat", "-o", "out.dat", "--validation", "0", "--max-iter", "3"])
            == 0
        )
    with open("out.dat") as file:
        assert file.read().splitlines()[:3] == lines[1:4]
    assert "1 line(s) above the header" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*skipped as a comment")
def test_columns_split_by_spaces():
    lines = table("parts").to_string(index=False, na_rep="NA").splitlines()
    with open("in.txt", "w") as file:
        file.write("\n".join(["#" + lines[0].strip(), "#yr mo dy hr mn degC %", *lines[1:]]))
    assert_array_equal(read_tensor("in.txt").data, VALUES)


def test_whole_days_by_their_hours_stay_two_modes():
    table("date and time")[20:356].to_csv("in.csv", index=False)
    assert read_tensor("in.csv").data.shape == (7, 48, 2)


@pytest.mark.parametrize("order", [["site", "time"], ["time", "site"]])
@pytest.mark.parametrize("is_long", [False, True])
def test_added_rows_of_several_stations_stand_in_their_place(order, is_long):
    whole = pd.concat([table()[:60].assign(site=name, height=k) for k, name in enumerate("AB")])
    whole = whole.sort_values(order, ignore_index=True)[["site", "height", "time", "air", "wet"]]
    given = whole[~whole.time.isin(whole.time.unique()[[7, 8]])].drop(index=[0, 3, 119])
    given.drop(columns=["wet"] * is_long).rename(
        columns={"air": "value"} if is_long else {}
    ).to_csv("in.csv", index=False)
    out, keys = complete("--add-rows"), ["site", "time", "height"]
    expected = whole.sort_values(["site", "time"]) if is_long else whole
    if is_long:
        out = out.sort_values("site", kind="stable")
    assert_array_equal(out[keys], expected[keys].astype(str))


def test_long_gaps_stay_empty():
    table().drop(index=OUTAGE).to_csv("in.csv", index=False)
    for length, n_empty in (("6h", 14), ("13", 14), ("8h", 0)):
        assert (complete("--add-rows", "--max-gap", length).air == "").sum() == n_empty
    assert (
        main(
            [
                "complete",
                "in.csv",
                "-o",
                "out.csv",
                "--add-rows",
                "--max-gap",
                "1",
                "--cells",
                "in.csv",
            ]
        )
        == 1
    )


def test_rows_are_not_added_without_a_step_or_beyond_reason():
    table().sample(60, random_state=0).sort_index().to_csv("in.csv", index=False)
    with pytest.raises(ValueError, match="regular step"):
        read_tensor("in.csv", add_rows=True)
    table().replace("2023-12-27 14:00", "2013-12-27 14:00").to_csv("in.csv", index=False)
    with pytest.raises(ValueError, match=r"2013-12-27 14:30 to .*mistyped"):
        read_tensor("in.csv", add_rows=True)


@pytest.mark.parametrize("step", ["10s", "7D", "28D", "MS", "ME", "QS", "YS"])
def test_holes_at_any_step(step):
    times = pd.date_range("2019-11-01", periods=30, freq=step).to_numpy("M8[s]").astype(float)
    assert_array_equal(steps.holes(np.delete(times, [3, 4, 20])).times(), times[[3, 4, 20]])


def test_hours_show_whether_the_day_comes_first():
    times = pd.date_range("2024-03-04", periods=72, freq="h")
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        (found,) = dates.readings(times.strftime(spelling).tolist())
        assert_allclose(found, times.to_numpy("M8[s]").astype(float), rtol=0)


@pytest.mark.parametrize("names", ["ijk", ["mouse", "drug", "conc"]])
def test_a_short_list_of_cells_is_a_long_table(names):
    rows = [[1, 1, 2, 0.5], [1, 2, 4, 1.5], [2, 1, 1, 2.5], [2, 2, 3, 0.1], [3, 1, 3, 0.7]]
    pd.DataFrame(rows, columns=[*names, "y"]).to_csv("in.csv", index=False)
    assert (
        read_tensor("in.csv").modes
        == labelled(pd.read_csv("in.csv")).labels.mode_names
        == tuple(names)
    )


@pytest.mark.parametrize("layout", ["one column", "parts", "digits"])
def test_one_series_by_itself(layout):
    table(layout).drop(columns="wet").to_csv("in.csv", index=False)
    assert_array_equal(read_tensor("in.csv").data, VALUES[:, :1])
    assert np.std(complete().air.astype(float) - FULL[:, 0]) < 0.2 * FULL[:, 0].std()


def test_stamps_that_a_spreadsheet_took_for_numbers():
    for spelled in (lambda x: f"{x:,}", lambda x: f"{x}.0"):
        given = table("digits")
        given.assign(start=given.start.map(int).map(spelled)).to_csv("in.csv", index=False)
        assert_array_equal(read_tensor("in.csv").data, VALUES)
