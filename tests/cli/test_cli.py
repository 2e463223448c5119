import csv
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import inftucker
from inftucker import InfTucker
from inftucker.cli import main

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
    assert header == ["site", "probe", "day", "filled", "mean", "std", "observed"]
    assert len(rows) == 7 * 5 * 4
    assert rows[120][:4] == ["007", "'=0", "0", "2.5"]
    assert [row[-1] for row in rows[120:122]] == ["1", "0"]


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
    assert "site (6) x probe (5) x day (4)\n2 folds of hidden fibres" in out
    assert out.count("+/-") == 5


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
        ("complete in.npy -o out.xlsx", "must end in"),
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


@pytest.mark.parametrize("command", ["", "demo", "complete", "evaluate"])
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
