"""The command on a cohort."""

import numpy as np
import pandas as pd
import pytest
import toy
from pandas.testing import assert_frame_equal

from inftucker.cli import main

QUICK = ["--max-iter", "4", "--threads", "1"]


def cohort(visits=None):
    table = toy.cohort(30 if visits else 70, visits=visits)[1].round(2)[:-3]
    table["sugar"] = table.sugar.astype(float).round(2)
    return table.assign(story=[f"told us {i}" if i % 5 else None for i in range(len(table))])


def run(tmp_path, table, *flags, output="out.csv", status=0):
    table.to_csv(tmp_path / "in.csv", index=False)
    words = ["complete", str(tmp_path / "in.csv"), "-o", str(tmp_path / output), *QUICK, *flags]
    assert main(words) == status
    return pd.read_csv(tmp_path / "in.csv", dtype=str)


@pytest.mark.parametrize("visits", [None, 3])
def test_the_table_comes_back_as_it_was_typed(tmp_path, capsys, visits):
    given = run(tmp_path, cohort(visits), "--kinds", "pain=slight<bad<awful")
    filled = pd.read_csv(tmp_path / "out.csv", dtype=str)
    assert_frame_equal(filled.mask(given.isna()), given)
    assert list(filled.columns[filled.isna().any()]) == ["story"]
    assert filled.falls.str.isdecimal().all() and set(filled.smoker) == {"True", "False"}
    spreads = pd.read_csv(tmp_path / "out.std.csv")
    assert (spreads.weight > 0).all() and spreads.job.isna().all()
    shown = capsys.readouterr().out
    assert "ordinal: 'pain'" in shown and "'story' holds free text" in shown


def test_imputations_are_one_long_table(tmp_path):
    given = run(tmp_path, cohort(3), "--imputations", "3", "--shift", "weight=1000")
    long = pd.read_csv(tmp_path / "out.csv", dtype=str)
    assert list(long) == [".imp", ".id", *given] and not (tmp_path / "out.std.csv").exists()
    assert long[".id"].astype(int).tolist() == list(range(1, len(given) + 1)) * 4
    parts = [own[list(given)].reset_index(drop=True) for _, own in long.groupby(".imp")]
    assert_frame_equal(parts[0], given)
    assert ",NA," in (tmp_path / "out.csv").read_text()  # R takes an empty field for a class
    for part in parts[1:]:
        assert_frame_equal(part.mask(given.isna()), given)
        assert ((part.weight.astype(float) > 500) == given.weight.isna()).all()


def test_imputations_of_an_array(tmp_path):
    np.save(tmp_path / "a.npy", data := toy.case().data)
    output = str(tmp_path / "out.parquet")
    assert (
        main(["complete", str(tmp_path / "a.npy"), "-o", output, "--imputations", "2", *QUICK]) == 0
    )
    values = pd.read_parquet(output).iloc[:, -1].to_numpy().reshape(3, *data.shape)
    assert np.array_equal(values[0], data, equal_nan=True) and np.isfinite(values[1:]).all()


def test_probabilities_workbooks_and_a_saved_model(tmp_path):
    flags = ["--probabilities", str(tmp_path / "p.csv"), "--save", str(tmp_path / "m.npz")]
    given = run(tmp_path, cohort(), *flags, "--report", str(tmp_path / "r.html"), output="o.xlsx")
    filled, chances = pd.read_excel(tmp_path / "o.xlsx"), pd.read_csv(tmp_path / "p.csv")
    jobs = chances[chances.variable == "job"].pivot(
        index="row", columns="class", values="probability"
    )
    assert jobs.idxmax(axis=1).tolist() == filled.job[given.job.isna()].tolist()
    assert np.allclose(jobs.sum(axis=1), 1, atol=1e-3)
    assert main(["predict", str(tmp_path / "m.npz"), "-o", str(tmp_path / "again.csv")]) == 0
    again = pd.read_csv(tmp_path / "again.csv")
    assert again.filled[again.variable == "job"].tolist() == filled.job.tolist()


@pytest.mark.parametrize(
    ("flags", "output", "message"),
    [
        (["--kinds", "job"], "o.csv", "as in smoker=binary"),
        (["--shift", "weight=2"], "o.csv", "add --imputations"),
        (["--imputations", "2", "--shift", "weight"], "o.csv", "a variable and a number"),
        (["--imputations", "0"], "o.csv", "1 or more"),
        (["--imputations", "2"], "o.npz", "write a .csv"),
        ([], "o.npz", "names of the classes"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, capsys, flags, output, message):
    run(tmp_path, cohort(), *flags, output=output, status=1)
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
