"""Several blocks on the same samples."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import toy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import inftucker
from inftucker.candidates.linked import kriging
from inftucker.candidates.linked.side import View
from inftucker.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

rng = np.random.default_rng(0)
SCORES = rng.normal(size=(50, 3)) * [2, 1.4, 1]
NAMES = np.array([f"p{i}" for i in range(50)])
FULL = {
    "assay": np.einsum("ir,jr,kr->ijk", SCORES, rng.normal(size=(8, 3)), rng.normal(size=(5, 3))),
    "blood": 100 + 10 * SCORES[:, :2] @ rng.normal(size=(2, 6)),
    "other": rng.normal(size=(50, 7)),
}
FULL = {name: own + 0.1 * own.std() * rng.normal(size=own.shape) for name, own in FULL.items()}
LOST = np.arange(50) % 5 == 0
DATA = FULL | {"blood": np.where(LOST[:, None], np.nan, FULL["blood"])}
DATA["assay"] = toy.hide(FULL["assay"], rng.random((50, 8, 5)) < 0.2)


@cache
def fitted():
    return toy.default(DATA)


def error(blood):
    return (
        np.sqrt(np.mean((np.asarray(blood)[LOST] - FULL["blood"][LOST]) ** 2)) / FULL["blood"].std()
    )


def test_a_lost_block_is_filled_from_the_others_with_honest_intervals():
    model = fitted()
    filled, (lower, upper) = model.impute(), model.predict_interval()
    assert list(filled) == list(DATA) and error(filled["blood"]) < 0.25
    assert_array_equal(filled["blood"][~LOST], DATA["blood"][~LOST])
    assert ((lower["blood"] <= FULL["blood"]) & (FULL["blood"] <= upper["blood"]))[
        LOST
    ].mean() > 0.7
    assert not model.blocks_["blood"]._state.warnings
    assert model.explained_["blood"] > 0.9 and model.explained_["other"] < 0.1
    assert "10 of the 50 samples lack it" in model.summary()
    assert model.shape_["assay"] == (50, 8, 5) and model.validation_["blood"].unrehearsed == 0


def test_imputations_come_by_block():
    drawn = fitted().imputations(8, shift={"assay": {0: 1.0}})
    assert len(drawn) == 8 and error(np.mean([own["blood"] for own in drawn], axis=0)) < 0.3
    assert np.std([own["blood"] for own in drawn], axis=0)[LOST].min() > 0


def test_components_share_their_scores():
    model = toy.default(
        {name: DATA[name] for name in ("assay", "blood")} | {"blood": DATA["blood"] - 100}
    )
    parts = model.components()
    assert (
        parts.rank == 3
        and np.abs(np.corrcoef(parts.scores.T, SCORES.T)[:3, 3:]).max(0).min() > 0.98
    )
    assert_array_equal(parts["blood"].factors[0], parts["assay"].factors[0])
    assert parts.explained["blood"].min() < 0.01 < parts.explained["assay"].min()
    assert_allclose(parts.project({"assay": FULL["assay"][:4]}).scores, parts.scores[:4], atol=0.03)
    assert len(inftucker.plot.components(parts)) == 4
    plt.close("all")


def tables():
    order = np.random.default_rng(1).permutation(np.flatnonzero(~LOST))
    blood = pd.DataFrame(FULL["blood"], pd.Index(NAMES, name="id"), list("abcdef")).iloc[order]
    blood["group"] = pd.Categorical(np.where(SCORES[order, 0] > 0, "ill", "well"))
    return {
        "assay": xr.DataArray(DATA["assay"], {"id": NAMES}, ["id", "dose", "time"]),
        "blood": blood,
    }


def test_labels_line_the_blocks_up_and_survive_saving(tmp_path):
    model, given = toy.learn(tables(), "auto"), tables()["blood"]
    blood = model.impute()["blood"]
    assert_frame_equal(blood[:40], given)
    assert error(blood.loc[NAMES].iloc[:, :6]) < 0.3 and model.kinds_["blood"]["group"] == "binary"
    assert np.mean((blood.group.loc[NAMES[LOST]] == "ill") == (SCORES[LOST, 0] > 0)) >= 0.8
    model.save(tmp_path / "m.npz")
    for again in (inftucker.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
        assert_frame_equal(again.impute()["blood"], blood)
        assert (again.explained_, again.summary()) == (model.explained_, model.summary())
    parts = model.components(3)
    assert_allclose(parts["blood"].factors[0].loc[NAMES], parts["assay"].factors[0])
    model.report(tmp_path / "r.html")
    assert "Block blood" in (tmp_path / "r.html").read_text()


def test_a_dataset_comes_back_as_one(tmp_path):
    blocks = {
        "assay": (["id", "dose", "time"], DATA["assay"], {"units": "mg"}),
        "twin": (
            ["time", "id", "dose"],
            toy.hide(2 * FULL["assay"], LOST[:, None, None]).transpose(2, 0, 1),
        ),
        "age": ("id", toy.hide(SCORES[:, 0], LOST)),
    }
    given = xr.Dataset(blocks, {"id": NAMES}, {"title": "a study"})
    (model := toy.learn(given, "auto", ordered=["time"])).save(tmp_path / "m.npz")
    filled = inftucker.load(tmp_path / "m.npz").impute()
    xr.testing.assert_identical(filled.where(given.notnull()), given)
    assert np.std((filled.age - SCORES[:, 0])[LOST]) < 0.4 * SCORES[:, 0].std()
    misses = filled.twin.values.transpose(1, 2, 0) - 2 * FULL["assay"]
    assert misses[LOST][~np.isnan(DATA["assay"][LOST])].std() < 0.4 * filled.twin.std()
    assert model.ordered_ == {"assay": [2], "twin": [0], "age": []}


def test_long_tables_and_other_likelihoods():
    counts = np.random.default_rng(0).poisson(np.exp(FULL["assay"] / 8 + 2))
    long = (
        xr.DataArray(counts, {"id": NAMES}, ["id", "dose", "time"], "n")
        .to_dataframe()
        .reset_index()
    )
    blocks = {
        "first": long[long.dose < 4],
        "second": long[(long.dose >= 4) & ~long.id.isin(NAMES[:5])],
    }
    blocks["second"] = blocks["second"].rename(columns={"dose": "level"})
    filled = toy.learn(blocks, likelihood="poisson", max_iter=8).impute()["second"]
    assert len(filled) == 1000 and filled.n.notna().all()


@pytest.mark.parametrize(
    ("blocks", "arguments", "message"),
    [
        ({}, {}, "no block"),
        (DATA | {"blood": DATA["blood"][:40]}, {}, "'blood' has 40 entities"),
        (tables() | {"blood": tables()["blood"].rename(str.upper)}, {}, "no label of block"),
        (DATA | {"other": DATA["other"] * np.inf}, {}, "block 'other': tensor is infinite"),
        (DATA, {"mask": LOST}, "mask must be a dict"),
        (
            {
                "a": xr.DataArray(np.eye(3), dims=["x", "y"]),
                "b": xr.DataArray(np.eye(3), dims=["u", "v"]),
            },
            {},
            "same name",
        ),
    ],
)
def test_bad_blocks(blocks, arguments, message):
    with pytest.raises(ValueError, match=message):
        toy.fit(blocks, **arguments)


def test_what_is_for_one_block_says_so():
    for call in (lambda m: m.predict([0, 0]), lambda m: m.fold_in(DATA), lambda m: m.suggest()):
        with pytest.raises(ValueError, match=r"blocks_\[name\]"):
            call(fitted())
    assert fitted().blocks_["blood"].fold_in(DATA["blood"][:3]).mean.shape == (3, 6)


def test_kriging_leaves_each_known_sample_out_and_has_the_right_gradient():
    views, known = [View.of(FULL["assay"].reshape(50, -1))], ~LOST
    scores = SCORES[:, :1] * known[:, None]
    found = kriging.predict(scores, known, views)
    known[1] = False
    assert kriging.predict(scores * known[:, None], known, views)[1] == pytest.approx(
        found[1], abs=0.02
    )
    terms, start = np.array([*kriging._terms(views[0]), np.eye(50)]), np.array([-1, -2, -0.5])
    about = terms, SCORES @ SCORES.T / 3, 2.5
    slopes = scipy.optimize.approx_fprime(start, lambda x: kriging.loss(x, *about)[0], 1e-7)
    assert_allclose(kriging.loss(start, *about)[1], slopes, rtol=1e-4, atol=1e-4)


def test_the_commands_take_several_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    long = tables()["assay"].rename("value").to_dataframe()
    long.to_csv("assay.csv")
    tables()["blood"].to_csv("blood.csv")
    assert main(["complete", "assay.csv", "blood.csv", "-o", "out.csv", "--save", "m.npz"]) == 0
    blood = pd.read_csv("out.blood.csv", index_col=0)
    assert error(blood.loc[NAMES].iloc[:, :6]) < 0.3 and set(blood.group) == {"ill", "well"}
    assert main(["predict", "m.npz", "-o", "again.csv"]) == 0
    assert len(pd.read_csv("again.assay.csv")) == len(pd.read_csv("out.assay.csv")) == 2000
    long.loc[["p7", "p3"]].iloc[::-1].to_csv("new_assay.csv")
    assert (
        main(["components", "m.npz", "--rank", "3", "--new", "new_assay.csv", "-o", "parts"]) == 0
    )
    expected = inftucker.load("m.npz").components(3).project({"assay": DATA["assay"][[3, 7]]})
    new = pd.read_csv("parts/new.csv", index_col=0).loc[["p3", "p7"]]
    assert_allclose(new.component_2, np.asarray(expected.scores)[:, 1], atol=1e-4)
    assert (
        len(pd.read_csv("parts/blood.variable.csv")) == 7 and "new.csv" in capsys.readouterr().out
    )


def test_the_command_writes_a_table_for_each_mode(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", DATA["assay"])
    assert (
        main(["components", "a.npy", "-o", "parts.xlsx", "--exclude", "4", "--save", "m.npz"]) == 0
    )
    sheets = pd.read_excel("parts.xlsx", sheet_name=None)
    assert list(sheets) == ["components", "ranks", "mode_0", "mode_1", "mode_2"]
    expected = inftucker.load("m.npz").components(exclude=[4])
    assert_allclose(sheets["mode_1"].component_3_upper, expected.upper[1][:, 2], rtol=1e-4)
    assert sheets["mode_0"].leverage[4] == 0 and "3 components" in capsys.readouterr().out
    assert main(["components", "a.npy", "-o", "parts.npz"]) == 1


def test_many_samples_are_predicted_by_ridge_regression(monkeypatch):
    monkeypatch.setattr(kriging, "MAX_SAMPLES", 10)
    views, scores = [View.of(FULL["blood"])], SCORES[:, :2] * ~LOST[:, None]
    found = kriging.predict(scores - scores.mean(axis=0) * ~LOST[:, None], ~LOST, views)
    assert np.corrcoef(found[LOST, 0], SCORES[LOST, 0])[0, 1] > 0.95
