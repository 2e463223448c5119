import csv
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import toy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import inftucker
from inftucker import InfTucker
from inftucker.cli import main
from inftucker.io.files import progress

_rng = np.random.default_rng(0)
TRUTH = np.einsum("i,j,k->ijk", *(_rng.uniform(1, 2, n) for n in (6, 5, 4)))
TRUTH += 0.01 * _rng.normal(size=TRUTH.shape)
OBSERVED = _rng.random(TRUTH.shape) < 0.8
GAPPY = np.where(OBSERVED, TRUTH, np.nan)
QUICK = " --rank 2 --max-iter 5"


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", GAPPY)
    rows = [f"{i:03},={j},{k},{GAPPY[i, j, k]}" for i, j, k in np.ndindex(GAPPY.shape)]
    Path("in.csv").write_text("\n".join(["site,probe,day,level", *rows]))
    Path("huge.tns").write_text("1 1 1 1.5\n2 7 3 2.5\n9 2 2 0.5\n15000 15000 10000 2\n")


@pytest.fixture
def run(capsys):
    def run(command):
        try:
            status = main(command.split())
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


def fit_raises(monkeypatch, error):
    def fit(*args, **kwargs):
        raise error

    monkeypatch.setattr(InfTucker, "fit", fit)


def test_demo_beats_the_baseline(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    model, baseline = map(float, re.findall(r"RMSE, \D+([\d.]+)", out))
    assert model < 0.5 * baseline
    assert 80 < float(re.search(r"cover +([\d.]+)%", out)[1]) < 97
    assert all(word in out for word in ["time", "threads", "instruction set"])


def test_complete_an_array(run):
    status, out, _ = run("complete in.npy -o out.npz --rank 2")
    assert status == 0 and f"Filled {np.sum(~OBSERVED)} of 120 cells" in out
    with np.load("out.npz") as result:
        assert_array_equal(result["observed"], OBSERVED)
        assert_array_equal(result["filled"], np.where(OBSERVED, TRUTH, result["mean"]))
        assert np.abs(result["filled"] - TRUTH)[~OBSERVED].mean() < 0.2 * TRUTH.std()
        assert (result["std"] > 0).all()


def test_complete_agrees_with_the_estimator(run):
    run("complete in.npy -o out.npy --seed 3 --kernel rbf" + QUICK)
    with warnings.catch_warnings(action="ignore", category=inftucker.ConvergenceWarning):
        model = InfTucker(rank=2, max_iter=5, kernel="rbf", random_state=3).fit(GAPPY)
    assert_allclose(np.load("out.npy"), model.impute())
    assert_allclose(np.load("out.std.npy"), model.predict(return_std=True)[1])


def test_complete_a_table_with_a_repeated_measurement(run):
    with open("in.csv", "a") as file:
        file.write("\n007,=0,0,2\n007,=0,0,3\n")
    assert run("complete in.csv -o out.csv" + QUICK)[0] == 0
    with open("out.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["site", "probe", "day", "level", "filled", "mean", "std", "observed"]
    assert len(rows) == 7 * 5 * 4 + 1
    assert [row[:5] for row in rows[120:122]] == [["007", "'=0", "0", x, x] for x in "23"]
    assert [row[-1] for row in rows[120:123]] == ["1", "1", "0"]


def test_a_huge_grid_needs_cells(run):
    command = "complete huge.tns --unlisted missing -o out.tns" + QUICK
    status, _, err = run(command)
    assert status == 1 and "2,250,000,000,000 cells" in err and "--cells" in err
    Path("cells.tns").write_text("5 6 7\n15000 1 1\n")
    assert run(command + " --cells cells.tns")[0] == 0
    assert np.loadtxt("out.tns")[:, :3].tolist() == [[5, 6, 7], [15000, 1, 1]]
    assert (np.loadtxt("out.std.tns")[:, 3] > 0).all()


def test_evaluate(run):
    status, out, _ = run("evaluate in.csv --hide fibres --along probe --folds 2" + QUICK)
    assert status == 0
    assert "site (6) x probe (5) x day (4)" in out and "2 folds of hidden fibres" in out
    assert out.count("+/-") >= 6 and "RMSE of slice means" in out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("complete in.npy", "--output"),
        ("complete in.npy -o out.npz --rank two", "--rank"),
        ("complete absent.npy -o out.npz", "absent.npy: No such file"),
        ("complete in.npy -o ./in.npy", "overwrite the input"),
        ("complete in.npy -o in.csv --cells in.csv", "overwrite the input"),
        ("complete in.npy -o absent/out.npz", "folder does not exist"),
        ("complete in.npy -o out.xls", "must end in"),
        ("complete in.npy -o out.npz --cells in.csv", "mode_0"),
        ("complete huge.tns -o out.npz", "--unlisted"),
        ("evaluate in.csv --value day2", "day2"),
        ("evaluate in.csv --folds 1", "--folds"),
        ("evaluate in.csv --hide fibres --along week", "not a mode"),
    ],
)
def test_mistakes_get_one_line_before_any_fit(run, monkeypatch, command, message):
    fit_raises(monkeypatch, AssertionError("fitted"))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(command)
    assert status in (1, 2) and out == ""
    assert err.startswith("inftucker: error: ") and err.count("\n") == 1 and message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("name", ["out.npy", "out.std.npy"])
def test_the_input_is_not_overwritten_through_a_link(run, link, name):
    link("in.npy", name)
    status, _, err = run("complete in.npy -o out.npy")
    assert status == 1 and "overwrite the input" in err


@pytest.mark.parametrize(
    ("error", "expected", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "out of memory"),
        (RuntimeError("two\nlines"), 1, "RuntimeError: two lines"),
    ],
)
def test_a_failed_fit_gets_one_line_and_no_output(run, monkeypatch, error, expected, message):
    fit_raises(monkeypatch, error)
    status, _, err = run("complete in.npy -o out.npz")
    assert status == expected and message in err and err.count("\n") == 1
    assert not Path("out.npz").exists()


@pytest.mark.filterwarnings("default:mind")
def test_a_warning_is_one_line_and_shown_once(run, monkeypatch):
    fit = InfTucker.fit

    def warning_fit(*args, **kwargs):
        warnings.warn("mind\nthis", stacklevel=1)
        return fit(*args, **kwargs)

    monkeypatch.setattr(InfTucker, "fit", warning_fit)
    status, _, err = run("evaluate in.npy --folds 2" + QUICK)
    assert status == 0 and err.count("inftucker: warning: mind this\n") == 1


@pytest.mark.parametrize("command", ["complete in.npy -o out.npz", "evaluate in.npy --folds 2"])
def test_progress_shows_on_a_terminal_only(run, monkeypatch, command):
    assert "%|" not in run(command + QUICK)[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "%|" in run(command + QUICK)[2]
    assert "%|" not in run(command + QUICK + " --quiet")[2]


@pytest.mark.parametrize("command", ["", "demo", "complete", "evaluate", "predict", "suggest"])
def test_help(run, command):
    status, out, _ = run(command + " --help")
    assert status == 0 and out.startswith("usage: inftucker")


def test_runs_as_a_module():
    done = subprocess.run(
        [sys.executable, "-m", "inftucker", "--version"],
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(inftucker.__file__).parents[1],
    )
    assert done.stdout == f"inftucker {inftucker.__version__}\n"


def rows_of(name, delimiter=","):
    with open(name, newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


def test_a_wide_table_comes_back_wide_with_few_digits(run):
    wide = np.where(OBSERVED, TRUTH.round(2), -9999)
    rows = [f"s{i};d{j};" + ";".join(map(str, wide[i, j])) for i, j in np.ndindex(6, 5)]
    Path("wide.csv").write_text("\n".join(["site;day;N;P;K;S", *rows]).replace(".", ","))
    status, out, _ = run("complete wide.csv -o out.csv --na -9999" + QUICK)
    assert status == 0 and "values: 'N', 'P', 'K', 'S'" in out and "out.std.csv" in out
    given, filled = (np.array(rows_of(name, ";")) for name in ("wide.csv", "out.csv"))
    gaps = given == "-9999,0"
    assert_array_equal(filled[~gaps], given[~gaps])
    assert all(re.fullmatch(r"\d(,\d{1,4})?", cell) for cell in filled[gaps])
    status, _, err = run("complete wide.csv -o out.csv --cells out.std.csv")
    assert status == 1 and "no columns named 'variable'" in err
    status, _, err = run("complete out.std.csv -o out.csv")
    assert status == 1 and "overwrite the input" in err


def test_a_saved_model_predicts_what_complete_wrote(run):
    assert run("complete in.csv -o first.csv --save model.npz --tol 0.01" + QUICK)[0] == 0
    assert run("predict model.npz -o again.csv")[0] == 0
    assert rows_of("again.csv") == rows_of("first.csv")
    Path("cells.csv").write_text("day,probe,site\n1.0,=0,000\n")
    assert run("predict model.npz --cells cells.csv -o one.csv")[0] == 0
    assert rows_of("one.csv")[1][3:] == rows_of("first.csv")[2][5:7]
    assert "saved model" in run("complete model.npz -o out.npz")[2]
    assert "not an inftucker model" in run("predict in.npy -o out.npz")[2]


def test_a_model_fitted_to_an_xarray_predicts_by_its_labels(run):
    days = np.arange("2024-02-01", "2024-02-07", dtype="M8[D]").astype("M8[ns]")
    model = toy.fit(xr.DataArray(GAPPY, {"day": days}, ["day", "a", "b"]), max_iter=1)
    model.save("model.npz")
    Path("cells.csv").write_text("day,a,b\n3.2.2024,0,1\n")
    assert run("predict model.npz --cells cells.csv -o one.csv")[0] == 0
    day, *_, mean, _ = rows_of("one.csv")[1]
    assert (day, float(mean)) == ("2024-02-03", pytest.approx(model.predict((2, 0, 1)), rel=1e-5))
    Path("cells.csv").write_text("day,a,b\n03/02/2024,0,1\n")
    assert "ambiguous" in run("predict model.npz --cells cells.csv -o one.csv")[2]


def test_features_are_lined_up_by_label(run, monkeypatch):
    given = {}
    monkeypatch.setattr(InfTucker, "fit", lambda _, __, features: sys.exit(given.update(features)))
    rows = [f"{i},{i:03},{-i}" for i in (9, 5, 4, 3, 2, 1, 0)]
    Path("sites.csv").write_text("\n".join(["x,site,y", *rows]))
    np.save("probes.npy", np.arange(5) ** 2)
    run("complete in.csv -o out.csv --features sites.csv probe=probes.npy day")
    assert given[0].tolist() == [[i, -i] for i in range(6)]
    assert given[1].ravel().tolist() == [0, 1, 4, 9, 16]
    assert given[2].ravel().tolist() == [0, 1, 2, 3]
    Path("sites.csv").write_text("\n".join(["x,site,y", *rows[:-1]]))
    assert "no row for '000'" in run("complete in.csv -o out.csv --features sites.csv")[2]


def test_an_error_of_the_fit_names_the_labels(run):
    status, _, err = run("complete in.csv -o out.csv --likelihood poisson")
    assert status == 1 and re.search(r"site '000', probe '=0', day '\d'", err)


def test_long_reads_and_writes_show_progress(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "DELAY", 0)
    run("complete in.csv -o in.xlsx" + QUICK)
    err = run("complete in.xlsx --value level -o out.csv" + QUICK)[2]
    assert "read: " in err and "write: " in err


def test_the_flags_reach_the_model(run, monkeypatch):
    given = {}
    monkeypatch.setattr(InfTucker, "fit", lambda m, *_, **__: sys.exit(given.update(vars(m))))
    flags = "--scale probe --warp none --bounds -1e3 none --ordered day 0 --validation 0.2 --tol 1"
    run("complete in.csv -o out.csv --engine grid --shared site day --symmetric " + flags)
    expected = {"scale": 1, "warp": None, "bounds": (-1000, None), "ordered": (2, 0), "tol": 1}
    expected |= {"validation": 0.2, "engine": "grid", "shared": (0, 2), "symmetric": True}
    assert {name: given[name] for name in expected} == expected


def test_limits_are_filled_on_their_side_and_the_fit_is_summed_up(run):
    cut = np.quantile(TRUTH, 0.2).round(2)
    texts = np.where(cut > TRUTH, f"<{cut}", TRUTH.astype(str))
    rows = [f"s{i},p{j},d{k},{texts[i, j, k]},0.01" for i, j, k in np.ndindex(TRUTH.shape)]
    Path("lab.csv").write_text("\n".join(["site,probe,day,level,se", *rows]))
    status, out, _ = run("complete lab.csv -o out.csv --sigma se --save m.npz" + QUICK)
    assert status == 0 and inftucker.load("m.npz").summary() in out
    filled, *_, observed, censored = np.array(rows_of("out.csv"))[1:, 5:].astype(float).T
    assert_array_equal(censored, -1 * (cut > TRUTH).ravel())
    assert (filled[censored < 0] <= cut).all() and not observed[censored < 0].any()
    run("predict m.npz -o again.csv")
    assert rows_of("again.csv") == rows_of("out.csv")


def test_text_classes_come_back_as_text(run):
    words = np.where(OBSERVED, np.array(["low", "=mid", "high"])[TRUTH.astype(int) % 3], "")[..., 1]
    words[:2, 2] = "low"  # a blank column is not filled
    rows = [f"s{i}," + ",".join(row) for i, row in enumerate(words)]
    Path("votes.csv").write_text("\n".join(["site,a,b,c,d,e", *rows]))
    flags = " --likelihood categorical --validation 0 --save m.npz"
    assert run("complete votes.csv -o out.csv" + flags + QUICK)[0] == 0
    filled = np.char.lstrip(np.array(rows_of("out.csv"))[1:, 1:], "'")
    assert_array_equal(filled, inftucker.load("m.npz").impute())
    assert_array_equal(filled[words != ""], words[words != ""])
    assert 1 / 3 <= float(rows_of("out.probability.csv")[1][1]) <= 1
    assert run("predict m.npz -o long.csv")[0] == 0
    assert [row[2].lstrip("'") for row in rows_of("long.csv")[1:]] == filled.ravel().tolist()


def test_suggest_and_report(run, monkeypatch):
    monkeypatch.setattr(InfTucker, "report", lambda m, path: path.write_text(m.summary()))
    assert run("complete in.csv --save m.npz --report fit.html --validation 0" + QUICK)[0] == 0
    assert "probe" in Path("fit.html").read_text("utf-8")
    best = inftucker.load("m.npz").suggest(3)
    for source in ("m.npz", "in.csv --validation 0" + QUICK):
        status, out, _ = run(f"suggest {source} -n 3 -o next.csv")
        assert status == 0 and f"{best[0, 0]:03}   ={best[0, 1]}" in out
        assert [row[2] for row in rows_of("next.csv")[1:]] == best[:, 2].astype(str).tolist()
    Path("few.csv").write_text("site,probe,day\n001,=2,3\n")
    assert "001   =2" in run("suggest m.npz -n 1 --among few.csv")[1]
    assert "saved model" in run("suggest m.npz --rank 2")[2]
