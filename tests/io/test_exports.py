"""Tables as other programs export them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toy

from inftucker import InfTucker, cross_validate, read_tensor
from inftucker.cli import main

QUICK = ["--max-iter", "2", "--validation", "0", "--threads", "1"]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complete(*flags):
    assert main(["complete", "in.csv", "-o", "out.csv", *QUICK, *flags]) == 0
    return pd.read_csv("out.csv")


@pytest.mark.parametrize(("gap", "flags"), [(".", []), ("-INF", ["--na", "-INF"])])
def test_other_programs_gaps(gap, flags):
    toy.cohort(40)[1].to_csv("in.csv", index=False, na_rep=gap)
    assert complete(*flags).notna().all(axis=None)


def test_redcap():
    rng, rows = np.random.default_rng(0), []
    for record in range(1, 16):
        rows.append([record, "entry", None, None, rng.integers(20, 70), rng.normal(120, 9), None])
        rows += [[record, event, *[None] * 3, rng.normal(120, 9), None] for event in ("w4", "w8")]
        rows += [[record, "entry", "drug", k + 1, None, None, 5 + k] for k in range(record % 3)]
    own = ["record_id", "redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance"]
    table = pd.DataFrame(rows, columns=[*own, "age", "pressure", "dose"]).round(1)
    table.loc[[1, 6], "pressure"] = np.nan
    table.to_csv("in.csv", index=False)
    out, given = complete(), pd.read_csv("in.csv")
    pd.testing.assert_frame_equal(out.drop(columns="pressure"), given.drop(columns="pressure"))
    assert out.pressure.isna().equals(given.redcap_repeat_instrument.notna())


@pytest.mark.parametrize(("name", "unit"), [("timestamp", 1), ("ts", 1000)])
def test_ratings_with_their_times(name, unit):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.argwhere(rng.random((30, 40)) < 0.1) + 1, columns=["userId", "bookId"])
    table["stars"] = rng.integers(1, 6, len(table))
    table[name] = unit * rng.integers(10**9, 15 * 10**8, len(table))
    table.to_csv("in.csv", index=False)
    tensor = read_tensor("in.csv")
    assert (tensor.modes, tensor.name) == (("userId", "bookId"), "stars")


@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize("spelling", ["n{}".format, int])
def test_triples(spelling, has_header):
    cells = np.argwhere(np.random.default_rng(0).random((9, 3, 9)) < 0.3)
    table = pd.DataFrame(cells, columns=["head", "relation", "tail"]).map(spelling)
    table.to_csv("in.tsv", sep="\t", index=False, header=has_header)
    tensor = read_tensor(
        "in.tsv", shared=["head", "tail"] if has_header else [0, 2], unlisted="zero"
    )
    assert tensor.data.shape == (9, 3, 9) and tensor.data.values.tolist() == [1] * len(cells)
    if has_header and spelling is not int:
        with pytest.raises(ValueError, match=r"two ways.*--unlisted.*categorical"):
            read_tensor("in.tsv")
        assert toy.fit(table, shared=("head", "tail"), likelihood="probit").shape_ == (9, 3, 9)


def logger(**more):
    times = pd.date_range("2024-06-01", periods=48, freq="h")
    return pd.DataFrame({"time": times, "air": np.sin(np.arange(48) / 4).round(2)} | more)


@pytest.mark.parametrize("name", ["water_quality", "errors", "status", "air_code", "air_sd"])
def test_a_name_alone_sets_no_measurement_aside(name):
    counts = np.random.default_rng(0).integers(10, 40, 48)
    table = logger(**{name: np.where(np.arange(48) % 7, counts, np.nan)})
    assert toy.fit(table).impute()[name].notna().all()


def test_an_event_in_the_first_row_is_no_header():
    table = logger(wet=np.arange(48) % 5 / 2, Started=["Logged"] + [""] * 47, Stopped="")
    table.rename_axis("#").to_csv("in.csv")
    assert read_tensor("in.csv").labels[1] == ("air", "wet")


def test_rows_that_were_downloaded_twice_change_nothing():
    table = logger(tips=np.where(np.arange(48) % 7, np.arange(48) % 11, np.nan))
    twice = pd.concat([table[:30], table[10:]])
    filled = toy.fit(twice).impute()
    pd.testing.assert_frame_equal(filled, toy.fit(table).impute().loc[twice.index])


def test_dilutions_are_no_times_of_day():
    days, dilutions = pd.date_range("2024-01-01", periods=9), ["1:10", "1:20", "1:40"]
    table = pd.MultiIndex.from_product([days, dilutions], names=["date", "titre"]).to_frame()
    table.assign(a=np.arange(27.0) ** 0.5, b=np.cos(np.arange(27)))[1:-1].to_csv(
        "in.csv", index=False
    )
    assert read_tensor("in.csv").modes == ("date", "titre", "variable")


def test_a_label_that_is_written_only_where_it_changes_is_refused():
    sites = [site if day == 0 else "" for site in "ABCD" for day in range(6)]
    table = pd.DataFrame({"site": sites, "day": [*range(6)] * 4, "pH": np.cos(np.arange(24))})
    table.assign(salt=np.sin(np.arange(24))).to_csv("in.csv", index=False)
    with pytest.raises(ValueError, match="line 3 has no label in column 'site'"):
        read_tensor("in.csv")


@pytest.mark.parametrize(
    ("name", "given"),
    [("modes", 2.5), ("modes", "a"), ("kinds", 1), ("sigma", {}), ("value", {}), ("shared", 1)],
)
def test_an_argument_of_the_wrong_type_is_named(name, given):
    Path("in.csv").write_text("a,b,y\nu,v,1\n")
    with pytest.raises(ValueError, match=name):
        read_tensor("in.csv", **{name: given})
    with pytest.raises(ValueError, match="model must be"):
        cross_validate(InfTucker.__name__, np.eye(3))
