"""Tables of numbers, answers and categories."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
import toy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import inftucker
from inftucker import InfTucker, plot

FULL, GAPPY = toy.cohort(300)
GAPS = GAPPY.isna()
KINDS = {"weight": "real", "sugar": "real", "falls": "count"}
KINDS |= {"smoker": "binary", "pain": "ordinal", "job": "category"}


def fit(table, max_iter=8, **arguments):
    return toy.learn(table, "auto", max_iter=max_iter, **arguments)


@cache
def fitted():
    return fit(GAPPY, max_iter=None)


def assert_own_table(filled, given):
    assert_frame_equal(filled.mask(given.isna()), given)
    assert filled.dtypes.equals(given.dtypes)


def test_kinds_are_found_and_shown():
    assert fitted().kinds_ == KINDS
    assert fitted().classes_["pain"] == ["slight", "bad", "awful"]
    summary = fitted().summary()
    assert "ordinal: 'pain'" in summary and "'job': " in summary and "wrong class" in summary


def test_the_users_own_table_comes_back_well_filled():
    filled = fitted().impute()
    assert_own_table(filled, GAPPY)
    assert not filled.isna().any(axis=None)
    for name in ("smoker", "pain", "job"):
        wrong = (filled[name] != FULL[name])[GAPS[name]].mean()
        assert wrong < 0.75 * (FULL[name] != FULL[name].mode()[0]).mean()
    assert (filled.weight - FULL.weight)[GAPS.weight].std() < 0.75 * FULL.weight.std()


def test_probabilities_are_honest_and_agree_with_the_fills():
    chances, filled, claimed, right = fitted().predict_proba(), fitted().impute(), [], []
    assert list(chances) == ["smoker", "pain", "job"]
    for name, own in chances.items():
        assert_allclose(own.sum(axis=1), 1)
        assert_frame_equal(own, fitted().predict_proba(variable=name))
        own = own[GAPS[name]]
        assert own.idxmax(axis=1).tolist() == filled[name][GAPS[name]].tolist()
        claimed += own.max(axis=1).tolist()
        right += (filled[name] == FULL[name])[GAPS[name]].tolist()
    assert np.mean(claimed) == pytest.approx(np.mean(right), abs=0.08)
    assert fitted().validation_.wrong_classes == pytest.approx(1 - np.mean(right), abs=0.12)


def test_cells_by_position():
    model, cells = fitted(), np.array([[0, 5], [1, 5]])
    chances = model.predict_proba(cells)
    jobs = np.array(model.classes_["job"])
    assert model.predict(cells).tolist() == jobs[chances.argmax(axis=1)].tolist()
    assert_allclose(model.log_density(cells, jobs[:2]), np.log(chances.diagonal()))
    assert set(model.sample(30, cells, noise=True).ravel()) <= set(jobs)
    lower, upper = model.predict_interval()
    assert lower.job.isna().all() and set(lower.pain) <= {"slight", "bad", "awful"}
    assert (upper.falls % 1 == 0).all() and (lower.weight < upper.weight).all()
    assert model.suggest(2).shape == (2, 2)
    with pytest.raises(ValueError, match="all be of one variable"):
        model.predict_proba([[0, 5], [0, 4]])
    with pytest.raises(ValueError, match="'weight' has no classes"):
        model.predict_proba(variable="weight")


@pytest.mark.parametrize("layout", ["columns", "index", "dates"])
def test_a_panel_keeps_its_rows_and_uses_the_other_visits(layout):
    full, gappy = toy.cohort(60, visits=4)
    rows = np.random.default_rng(0).permutation(240)[:200]
    full, gappy = full.iloc[rows], gappy.iloc[rows]
    if layout == "index":
        gappy = gappy.set_index(["patient", "visit"])
    elif layout == "dates":
        gappy = gappy.assign(visit=pd.Timestamp("2020-01-01") + pd.to_timedelta(rows, "D"))
    model = fit(gappy)
    assert model.mode_names_[0] == "patient" and model.shape_[1:] == (4, 6)
    assert_own_table(filled := model.impute(), gappy)
    gaps = gappy.weight.isna().to_numpy()
    assert (
        toy.rmse(filled.weight.to_numpy(), full.weight.to_numpy(), gaps) < 0.7 * full.weight.std()
    )
    assert_own_table(model.imputations(2)[1], gappy)


def odd_table():
    table = GAPPY[:60].assign(
        id=[f"P{i}" for i in range(60)],
        story=[None if i % 7 == 0 else f"=said {i}" for i in range(60)],
        seen=pd.date_range("2024-01-01", periods=60, tz="Europe/Oslo")[::-1],
        nothing=np.nan,
        site="Leeds",
        stage=pd.Categorical([2, 3, None] * 20, [1, 2, 3]),
        mood=pd.array(["low", "high", None, "medium"] * 15, "string"),
    )
    table.loc[3, "job"] = "astronaut"
    return table.set_axis(np.arange(60) // 2 * 7)


def test_other_columns_pass_through_with_a_note_and_survive_saving(tmp_path):
    model = fit(table := odd_table())
    assert_own_table(filled := model.impute(), table)
    assert set(filled.columns[filled.isna().any()]) == {"story", "nothing"}
    assert "'story' holds free text" in model.summary() and model.kinds_["mood"] == "ordinal"
    model.save(tmp_path / "m.npz")
    for again in (inftucker.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
        assert_frame_equal(again.impute(), filled)
        assert_frame_equal(again.imputations(2)[1], model.imputations(2)[1])
        assert again.summary() == model.summary()


def test_polars_keeps_its_types():
    table = pl.from_pandas(GAPPY[:80]).with_columns(
        pl.col("pain").cast(pl.String).cast(pl.Enum(["slight", "bad", "awful"]))
    )
    filled = fit(table).impute()
    assert filled.schema == table.schema and filled.null_count().sum_horizontal().item() == 0


def test_kinds_overrule():
    table = GAPPY[:80].assign(code=np.arange(80) % 5 * 10.0, pain=GAPPY.pain.astype(object))
    table.loc[:9, "code"] = np.nan
    kinds = {"falls": "real", "code": "category", "pain": ["slight", "bad", "awful", "worst"]}
    model = fit(table, kinds=kinds)
    assert [model.kinds_[name] for name in kinds] == ["real", "category", "ordinal"]
    assert model.classes_["pain"] == kinds["pain"]
    assert_own_table(filled := model.impute(), table)
    assert set(filled.code) == {0, 10, 20, 30, 40}
    with pytest.warns(UserWarning, match="taken in the order 'awful', 'bad', 'slight'"):
        fit(table, kinds={"pain": "ordinal"})


def test_arrays_and_labelled_arrays_take_kinds():
    array = GAPPY[["weight", "falls", "smoker"]].astype(float).to_numpy()[:90]
    filled = fit(array, kinds={2: "binary"}).impute()
    assert set(filled[:, 2]) == {0, 1} and not (filled[:, 1] % 1).any()
    labelled = xr.DataArray(array.T, {"what": list("abc")}, ["what", "who"])
    model = fit(labelled, kinds={"c": "binary"})
    assert set(model.impute().sel(what="c").values) == {0, 1}
    assert model.predict_proba(variable="c").shape == (90, 2)
    assert fit(array).kinds_ is None


def test_a_table_of_numbers_is_mixed_only_if_a_column_is_yes_or_no():
    numbers = GAPPY[["weight", "sugar", "smoker"]].astype(float)[:90]
    assert set(fit(numbers).impute().smoker) == {0, 1}
    assert fit(numbers, scale=None).kinds_ is None
    assert set(fit(numbers.assign(smoker=numbers.smoker + 0.5)).kinds_.values()) == {"real"}


@pytest.mark.parametrize("columns", [["smoker", "pain", "job"], ["weight", "pain"]])
@pytest.mark.parametrize("options", [{}, {"engine": "entries"}, {"validation": 0}])
def test_few_columns_and_every_way_to_fit(columns, options):
    table = GAPPY[columns][:70]
    model = toy.learn(table, **{"engine": "auto", "max_iter": 4} | options)
    for filled in (model.impute(), *model.imputations(2)):
        assert_own_table(filled, table)
        assert not filled.isna().any(axis=None)
    assert model.summary()


def test_new_rows_are_folded_in():
    full, gappy = toy.cohort(100, seed=1)
    mean, gaps = fitted().fold_in(gappy).mean, gappy.job.isna()
    assert (mean.job == full.job)[gaps].mean() > 0.5
    with pytest.raises(ValueError, match="'pilot', which is none of its fitted classes"):
        fitted().fold_in(gappy.assign(job="pilot"))


def test_cross_validation_scores_the_numbers():
    model = InfTucker(max_iter=4, random_state=0, validation=0)
    with pytest.warns(inftucker.ConvergenceWarning):
        result = inftucker.cross_validate(model, GAPPY[:100], n_folds=2)
    assert 0.4 < result.standardised["model"].value < 1.2


def test_the_report_and_the_pictures_name_the_classes(tmp_path):
    fitted().report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "farmer (" in page and "wrong classes" in page
    ax = plot.series(fitted(), {"variable": "job"})
    assert_array_equal([t.get_text() for t in ax.get_yticklabels()], fitted().classes_["job"])


@pytest.mark.parametrize(
    ("options", "kinds", "message"),
    [
        ({}, {"height": "real"}, "'height', which is no variable"),
        ({}, {"weight": "big"}, "is unknown: use one of 'real'"),
        ({}, {"weight": "count"}, "a count is a whole number"),
        ({}, {"job": "real"}, "holds text"),
        ({}, {"job": "binary"}, "3 different values"),
        ({}, {"pain": ["slight", "bad"]}, "'awful', which its list of levels lacks"),
        ({}, ["job"], "must be a dict"),
        ({"likelihood": "student_t"}, None, "likelihood='student_t' rules out .* 'smoker'"),
    ],
)
def test_bad_requests(options, kinds, message):
    with pytest.raises(ValueError, match=message):
        InfTucker(**options).fit(GAPPY, kinds=kinds)
