import importlib
import pickle
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from inftucker import InfTucker
from inftucker.sklearn import TensorImputer

pytestmark = pytest.mark.filterwarnings("ignore::inftucker.ConvergenceWarning")

CASE = toy.case(shape=(30, 4, 3))
FULL, ROWS = CASE.full.reshape(30, 12), CASE.data.reshape(30, 12)
TRAIN, NEW = ROWS[:22], ROWS[22:]


def quick(**options):
    return InfTucker(**{"rank": 2, "max_iter": 1, "random_state": 0, "n_threads": 1} | options)


@cache
def fitted():
    return TensorImputer(quick(max_iter=30), (4, 3)).fit(TRAIN)


def error(filled):
    return np.sqrt(np.mean((filled - FULL[22:])[np.isnan(NEW)] ** 2))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learns_own_checks():
    results = check_estimator(TensorImputer(quick(validation=0)), on_fail=None, on_skip=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_new_rows_keep_their_values_and_beat_the_column_means():
    filled = fitted().transform(NEW)
    assert_array_equal(filled[~np.isnan(NEW)], NEW[~np.isnan(NEW)])
    assert error(filled) < 0.6 * error(SimpleImputer().fit(TRAIN).transform(NEW))
    assert_array_equal(pickle.loads(pickle.dumps(fitted())).transform(NEW), filled)


def test_fitted_rows_get_the_fits_own_fills():
    assert_array_equal(fitted().transform(TRAIN), fitted().model_.impute().reshape(22, 12))


@pytest.mark.parametrize(
    "options",
    [{}, {"engine": "entries"}, {"likelihood": "student_t"}, {"scale": 0}, {"warp": "sqrt"}],
)
def test_the_other_rows_do_not_matter(options):
    imputer = TensorImputer(quick(max_iter=10, **options), (4, 3)).fit(TRAIN)
    filled = imputer.transform(NEW[:4])
    among = imputer.transform(np.vstack([9 * NEW[4:], NEW[3::-1], TRAIN[:3], FULL[:3]]))
    assert_allclose(among[4:8], filled[::-1], rtol=1e-7)
    assert_allclose(imputer.transform(NEW[1:2]), filled[1:2], rtol=1e-7)


def test_a_mixed_table_comes_back_as_one_row_by_row():
    full, gappy = toy.cohort(190)
    gappy = gappy.assign(name=[f"person {i}" for i in range(190)])
    imputer, new = TensorImputer(quick(max_iter=20)).fit(gappy[:150]), gappy[150:].copy()
    new.loc[150, "job"] = "pilot"
    filled = imputer.transform(new)
    assert_frame_equal(filled.mask(new.isna()), new)
    assert not filled.isna().any(axis=None)
    assert (filled.weight - full.weight[150:])[new.weight.isna()].std() < 0.9 * full.weight.std()
    assert_frame_equal(pd.concat(imputer.transform(new[i : i + 1]) for i in range(6)), filled[:6])
    assert_frame_equal(
        imputer.transform(gappy[:150]).iloc[:, :6], imputer.transform(gappy)[:150].iloc[:, :6]
    )
    assert imputer.get_feature_names_out().tolist() == list(gappy)


def test_kinds_of_an_array():
    rows = toy.cohort(80)[1][["weight", "sugar", "smoker"]].astype(float).to_numpy()
    imputer = TensorImputer(quick(), kinds={2: "binary"}).fit(rows[:60])
    assert set(imputer.transform(rows)[:, 2]) == {0, 1}


def test_sorted_samples_are_no_series():
    rows = np.sin(np.arange(40)[:, None] / 6 + np.arange(5))
    assert 0 in quick().fit(rows).ordered_
    assert 0 not in TensorImputer(quick()).fit(rows).model_.ordered_
    assert TensorImputer(quick(ordered=[0])).fit(rows).model_.ordered_ == [0]


def test_in_a_pipeline_under_a_grid_search_with_tables():
    table = pd.DataFrame(FULL.copy(), np.arange(30) + 100, list("abcdefghijkl"))
    table.iloc[3, 2] = np.nan
    pipeline = make_pipeline(TensorImputer(shape=(4, 3)), Ridge()).set_output(transform="pandas")
    grid = {"tensorimputer__model__rank": [1], "tensorimputer__model__max_iter": [2]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(table, FULL.mean(axis=1))
    assert search.best_score_ > 0.9 and search.best_estimator_[0].model_.rank == 1
    filled = search.best_estimator_[0].transform(table)
    assert filled.index.equals(table.index) and filled.columns.equals(table.columns)
    assert pipeline[0].model is None


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"shape": (5, 3)}, ROWS, "does not match the 12 columns"),
        ({"shape": (-4, -3)}, ROWS, "each length"),
        ({"model": Ridge()}, ROWS, "must be an InfTucker"),
        ({}, CASE.data, r"shape=\(4, 3\)"),
    ],
)
def test_bad_requests(options, data, message):
    with pytest.raises(ValueError, match=message):
        TensorImputer(**options).fit(data)


def test_without_scikit_learn_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(ImportError, match="'sklearn' extra"):
        importlib.reload(sys.modules["inftucker.sklearn"])
