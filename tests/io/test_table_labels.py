"""A long pandas table goes in, and tables come out."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal

import inftucker
from inftucker.io.labels import matching
from inftucker.io.labels.record import Labels

CASE = toy.case(shape=(5, 4, 3))
MODES = ["site", "year", "dose"]
GRID = pd.MultiIndex.from_product(
    [["007", "a", "b", "c", "d"], [2001, 2002, 2005, 2010], [0.5, 1.0, 2.0]], names=MODES
)
FULL = pd.DataFrame({"y": CASE.data.ravel()}, GRID).reset_index()
TABLE = FULL.dropna().sample(frac=1, random_state=0)


@cache
def model():
    return toy.fit(TABLE)


def test_a_table_comes_back_whole_with_its_labels():
    expected = FULL.assign(y=toy.fit(CASE.data).impute().ravel())
    filled = model().impute()
    pd.testing.assert_frame_equal(filled.loc[TABLE.index], TABLE)
    pd.testing.assert_frame_equal(filled.sort_values(MODES, ignore_index=True), expected, rtol=1e-3)
    assert model().mode_names_ == tuple(MODES)
    assert model().labels_[1].tolist() == [2001, 2002, 2005, 2010]


def test_the_value_column_can_be_anywhere_and_nullable():
    table = FULL[["y", *MODES]].convert_dtypes()
    assert_allclose(toy.fit(table, value="y").predict().y, model().predict().y, rtol=1e-3)


def test_rows_are_answered_in_place():
    asked = FULL.iloc[[40, 3, 17]][["dose", "y", "site", "year"]]
    mean, std = model().predict(asked, return_std=True)
    pd.testing.assert_series_equal(mean, model().predict().y.loc[asked.index])
    for result in (std, *model().predict_interval(asked), model().log_density(asked, mean)):
        assert result.index.equals(asked.index)
    draws = model().sample(2, asked)
    assert draws.shape == (3, 2) and draws.index.equals(asked.index)
    assert model().predict(asked[:0]).empty


def test_classes_and_draws_become_columns():
    fitted = toy.fit(TABLE.assign(y=TABLE.y > 20), likelihood="probit")
    assert list(fitted.sample(2).columns) == [*MODES, 0, 1]
    assert_allclose(fitted.predict_proba()[1], fitted.predict().y)
    assert_allclose(fitted.predict_proba(TABLE)[1], fitted.predict(TABLE))


def test_categories_keep_their_order_and_their_empty_slices():
    sites = ["d", "unvisited", "c", "b", "a", "007"]
    fitted = toy.fit(TABLE.assign(site=pd.Categorical(TABLE.site, sites)))
    assert fitted.labels_[0].tolist() == sites
    filled = fitted.impute()
    assert np.isfinite(filled.y[filled.site == "unvisited"]).sum() == 12
    assert len(filled.merge(TABLE)) == len(TABLE)


def test_labels_of_mixed_types():
    table = TABLE.assign(site=TABLE.site.astype(object).replace({"a": 7, "b": 2.5}))
    fitted = toy.fit(table)
    assert set(fitted.labels_[0]) == {"007", 7, 2.5, "c", "d"}
    assert len(fitted.impute().merge(table)) == len(table)


def test_features_are_lined_up_by_label():
    sizes = pd.DataFrame({"size": [1.0, 2, 4, 8, 16]}, GRID.levels[0])
    expected = toy.fit(TABLE, features={"site": sizes.to_numpy()}).predict().y
    for given in (sizes[::-1], sizes.reset_index(drop=True)):
        assert_array_equal(toy.fit(TABLE, features={"site": given}).predict().y, expected)
    with pytest.raises(ValueError, match="no row for '007' of mode 'site'"):
        toy.fit(TABLE, features={"site": sizes[1:]})
    with pytest.raises(ValueError, match="several rows for 'd' of mode 'site'"):
        toy.fit(TABLE, features={"site": pd.concat([sizes, sizes[4:]])})


def test_new_entities_from_a_table():
    new = TABLE[(TABLE.site == "b") & (TABLE.year != 2002)].assign(site="new", note="ignored")
    folded = model().fold_in(new[new.columns[::-1]], "site").mean
    plain = CASE.data[2].copy()
    plain[1] = np.nan
    expected = FULL[:12].assign(site="new", y=model().fold_in(plain).mean.ravel())
    pd.testing.assert_frame_equal(folded, expected)
    with pytest.raises(ValueError, match="1999 is not an entity of mode 'year'"):
        model().fold_in(new.assign(year=1999))
    with pytest.raises(ValueError, match="no column is named 'dose'"):
        model().fold_in(new.drop(columns="dose"))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (FULL.set_axis(["a", "a", "b", "y"], axis=1), {}, "name them differently"),
        (FULL[:0], {}, "no rows"),
        (FULL, {"value": "z"}, "no column is named 'z'"),
        (FULL, {"mask": FULL.y.notna()}, "mask does not apply to a table"),
        (FULL, {"mode_names": ["a", "b", "y"]}, "'y', the column of values"),
        (
            FULL.assign(site=FULL.site.mask(FULL.index == 7)),
            {},
            "row 7 has no label in column 'site'",
        ),
    ],
)
def test_bad_tables(table, options, message):
    with pytest.raises(ValueError, match=message):
        toy.fit(table, **options)


def test_a_dataframe_without_labels_is_a_matrix():
    for values in (CASE.data[0], np.eye(40, dtype=int)):
        assert toy.fit(pd.DataFrame(values), max_iter=1).shape_ == values.shape


def test_bad_rows_to_predict():
    with pytest.raises(ValueError, match=r"'z' is not an entity of mode 'site'.*fold_in"):
        model().predict(TABLE.assign(site="z"))
    with pytest.raises(ValueError, match="no columns named 'year'"):
        model().predict(TABLE.drop(columns="year"))


WIDE = FULL.pivot(index=MODES[:2], columns="dose", values="y").set_axis(["N", "P", "K"], axis=1)


@pytest.mark.parametrize(
    "table", [WIDE.reset_index(), WIDE, WIDE.reset_index(drop=True), WIDE.loc["b"][::-1]]
)
def test_a_wide_table_comes_back_wide(table, tmp_path):
    toy.fit(table, max_iter=1).save(tmp_path / "m.npz")
    filled = inftucker.load(tmp_path / "m.npz").impute()
    assert filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.where(table.notna()), table, check_index_type=False)


def test_new_entities_from_a_wide_table():
    fitted = toy.fit(WIDE, max_iter=1)
    new = WIDE.loc[["b"]].rename(index={"b": "new"})
    folded = fitted.fold_in(new[["K", "N", "P"]], "site").mean
    assert folded.index.equals(new.index) and list(folded) == ["N", "P", "K"]
    assert_allclose(folded, fitted.fold_in(CASE.data[2]).mean[0])


def test_polars_goes_in_and_comes_out():
    filled = toy.fit(pl.DataFrame(TABLE.to_dict("list"))).impute()
    assert isinstance(filled, pl.DataFrame) and filled.columns == list(FULL)
    assert_allclose(filled["y"], model().impute().y)


@pytest.mark.parametrize("kind", [pd.to_datetime, list, lambda d: pd.to_datetime(d).date])
def test_dates_typed_as_text_are_never_guessed(kind):
    days = ["2024-02-03", "2024-03-02", "2024-03-13"]
    labels = Labels.of(["day"], [pd.Index(kind(days))])
    for typed in ("03/02/2024", "3-2-24"):
        with pytest.raises(ValueError, match=f"'{typed}' is ambiguous"):
            matching.positions(labels, 0, pd.Series([typed]))
    for typed, found in [
        (["02/03/2024", "13/03/2024"], [1, 2]),
        (["3.2.2024"], [0]),
        (days, [0, 1, 2]),
    ]:
        assert matching.positions(labels, 0, pd.Series(typed)).tolist() == found
