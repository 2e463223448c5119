"""An xarray goes in, and labelled arrays come out."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import inftucker
from inftucker.data.example import load_il2

CASE = toy.case(shape=(5, 4, 4))
COORDS = {"site": list("edcba"), "day": pd.date_range("2024-01-01", periods=4, tz="Europe/Oslo")}
ARRAY = xr.DataArray(CASE.data, COORDS, ["site", "day", "probe"], "ozone")


@cache
def model():
    return toy.fit(ARRAY)


def test_results_carry_the_labels():
    plain, labelled = (toy.fit(data, ordered=None) for data in (CASE.data, ARRAY))
    for ask in (
        lambda m: m.impute(),
        lambda m: m.predict(return_std=True)[1],
        lambda m: m.predict_interval()[0],
    ):
        xr.testing.assert_identical(ask(labelled), ARRAY.copy(data=ask(plain)))
    assert model().mode_names_ == ("site", "day", "probe")
    assert_array_equal(model().labels_[0], COORDS["site"])
    assert_array_equal(model().labels_[2], range(4))


def test_extra_axes_get_names_that_are_free():
    levels = (ARRAY > 20).rename(site="class", probe="draw")
    fitted = toy.fit(levels, likelihood="probit")
    assert fitted.sample(2).dims == ("draw_", "class", "day", "draw")
    assert_allclose(fitted.predict_proba().sel(class_=1), fitted.predict())


def test_a_missing_slice_keeps_its_label():
    filled = toy.fit(ARRAY.where(ARRAY.site != "c"), likelihood="student_t")
    assert filled.impute().sel(site="c").notnull().all()
    assert filled.cell_weights_.sel(site="c").isnull().all()


def test_cells_by_label():
    asked = pd.DataFrame({"probe": [3], "day": [COORDS["day"][1].tz_convert("UTC")], "site": ["a"]})
    assert model().predict(asked).item() == model().predict((4, 1, 3))
    with pytest.raises(ValueError, match="'probe' was fitted without labels"):
        model().predict(asked.assign(probe="x"))


def test_a_stacked_dimension():
    stacked = ARRAY.stack(pair=["site", "probe"])
    assert toy.fit(stacked).predict().pair.values.tolist() == stacked.pair.values.tolist()


def test_a_labelled_mask_is_lined_up():
    full = ARRAY.copy(data=CASE.full)
    mask = ARRAY.notnull().transpose("probe", "site", "day").sortby("site")
    xr.testing.assert_identical(toy.fit(full, mask=mask).predict(), model().predict())
    assert_array_equal(
        toy.fit(full, mask=full.site != "c").predict(),
        toy.fit(full.where(full.site != "c")).predict(),
    )
    for wrong in (mask.isel(site=slice(1, None)), mask.expand_dims("other")):
        with pytest.raises(ValueError, match=r"mask, over .* other dimensions or labels"):
            toy.fit(full, mask=wrong)


def test_labelled_features_are_lined_up():
    height = xr.DataArray([1.0, 2, 4, 8, 16], {"site": COORDS["site"]})
    expected = toy.fit(ARRAY, features={0: height.values}).predict()
    for given in (height.sortby("site"), height.to_series().sort_index()):
        assert_array_equal(toy.fit(ARRAY, features={"site": given}).predict(), expected)


def test_new_slices_are_lined_up():
    new = ARRAY[:2].assign_coords(site=["y", "z"])
    expected = new.copy(data=model().fold_in(new.values).mean)
    turned = new.isel(day=[2, 0, 3, 1]).transpose("probe", "day", "site")
    xr.testing.assert_identical(model().fold_in(turned, "site").mean, expected)
    masked = model().fold_in(turned.fillna(1e6), mask=turned.notnull().values)
    xr.testing.assert_identical(masked.mean, expected)


def test_one_new_slice_with_some_days_absent():
    new = ARRAY.sel(site="a")
    expected = model().fold_in(np.where([[1], [0], [1], [1]], new.values, np.nan)).mean
    folded = model().fold_in(new.isel(day=[0, 2, 3])).mean
    assert folded.site.values.tolist() == ["a"]
    assert_array_equal(folded, expected)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (ARRAY.rename(probe="sensor"), "slices has the dimensions.*rename"),
        (ARRAY.assign_coords(site=list("abcdq")), "'q' is not an entity of mode 'site'"),
        (ARRAY.assign_coords(site=list("abcdd")), "repeated labels along 'site'"),
    ],
)
def test_new_slices_that_do_not_match(new, message):
    with pytest.raises(ValueError, match=message):
        model().fold_in(new, "day")


def test_a_dataset_of_one_variable_comes_back_as_one():
    assert list(toy.fit(ARRAY.to_dataset()).impute().data_vars) == [ARRAY.name]


def test_tensor_data_gives_its_labels_and_plain_results():
    il2 = load_il2()
    fitted = toy.fit(il2, max_iter=1)
    assert fitted.mode_names_ == il2.modes
    assert tuple(fitted.labels_[3]) == il2.labels[3]
    assert type(fitted.predict()) is np.ndarray
    turned = replace(il2, data=il2.data[..., ::-1], labels=(*il2.labels[:3], il2.labels[3][::-1]))
    assert_array_equal(fitted.fold_in(turned).factors, fitted.fold_in(il2).factors)


def described():
    array = ARRAY.assign_coords(
        height=("site", np.arange(5.0), {"units": "m"}),
        crew=(("site", "probe"), np.full((5, 4), "x", object)),
        campaign=np.datetime64("2024-01-01", "ns"),
    )
    array.site.attrs["long_name"] = "mast"
    return array.assign_attrs(units="ppb", valid=np.float32([0, 99]), notes={"a": [1, None]})


@pytest.mark.parametrize("array", [described(), described().stack(pair=["site", "probe"])])
def test_metadata_survive_fitting_and_saving(array, tmp_path):
    fitted = toy.fit(array, max_iter=1)
    fitted.save(tmp_path / "m.npz")
    for filled in (fitted.impute(), inftucker.load(tmp_path / "m.npz").impute()):
        xr.testing.assert_identical(filled, array.copy(data=filled.values))
        assert filled.attrs["valid"].dtype == np.float32
    if "pair" in array.dims:
        assert filled.unstack().sizes == ARRAY.sizes
    assert fitted.sample(2).height.attrs == {"units": "m"}


def test_new_slices_keep_their_metadata():
    new = described()[:2].assign_coords(site=["y", "z"]).drop_vars("crew")
    folded = toy.fit(described(), max_iter=1).fold_in(new, "site").mean
    xr.testing.assert_identical(folded, new.copy(data=folded.values))
