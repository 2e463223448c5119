"""What the data say of a mode's entities is used, and labelled arguments go by their labels."""

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import inftucker
from inftucker import read_tensor


def herd():
    """Calves on two diets, weighed four times. The first ten have only their first weight."""
    rng = np.random.default_rng(0)
    is_rich, birth = rng.permutation(36) % 2, rng.normal(40, 4, 36).round(1)
    calf, week = np.divmod(np.arange(144), 4)
    table = pd.DataFrame({"calf_id": calf, "diet": np.where(is_rich, "rich", "lean")[calf]})
    table = table.assign(birth=birth[calf], week=week + 1)
    truth = birth[calf] + (2 + 4 * is_rich[calf]) * week + rng.normal(0, 0.5, 144)
    return table.assign(weight=np.where((calf < 10) & (week > 0), np.nan, truth)), truth


def test_a_column_that_a_mode_determines_is_a_feature(tmp_path):
    table, truth = herd()
    model, gaps = toy.default(table), table.weight.isna().to_numpy()
    roles = {"calf_id": "label", "diet": "feature", "birth": "feature", "week": "label"}
    assert model.roles_ == roles | {"weight": "value"}
    assert "features of 'calf_id': 'diet', 'birth'" in model.summary()
    without = toy.default(table.drop(columns=["diet", "birth"])).impute().weight.to_numpy()
    error = toy.rmse(model.impute().weight.to_numpy(), truth, gaps)
    assert error < 0.5 * toy.rmse(without, truth, gaps)
    drawn = np.mean([own.weight for own in model.imputations(10)], axis=0)
    assert toy.rmse(drawn, truth, gaps) < 0.6 * toy.rmse(without, truth, gaps)
    model.save(tmp_path / "m.npz")
    new = table[:40].assign(calf_id=lambda t: t.calf_id + 100)
    folded = inftucker.load(tmp_path / "m.npz").fold_in(new).mean.weight.to_numpy()
    assert toy.rmse(folded, truth[:40], gaps[:40]) < 2 * error
    assert np.isfinite(model.fold_in(np.full((1, 4), 45.0)).mean).all()  # with no features at all


def test_further_coordinates_are_features_in_an_array_and_in_its_file(tmp_path):
    rng = np.random.default_rng(0)
    height = rng.uniform(0, 2, 20)
    full = 15 - 6 * height[:, None] + rng.normal(size=12) + rng.normal(0, 0.1, (20, 12))
    coords = {"height": ("mast", height), "name": ("mast", [f"m{i}" for i in range(20)])}
    array = xr.DataArray(
        toy.hide(full, np.arange(20)[:, None] < 3), coords, ["mast", "day"], "heat"
    )
    array.to_netcdf(tmp_path / "a.nc")
    for data in (array, read_tensor(tmp_path / "a.nc")):
        model = toy.default(data)
        assert np.std((np.asarray(model.impute()) - full)[:3]) < 1 and model.roles_ is None
        assert len(model.length_scales_[0]) == 1


def test_a_feature_of_the_time_does_not_replace_it():
    table = pd.DataFrame({"site": np.repeat([*"abc"], 20)})
    table["date"] = np.tile(pd.date_range("2024-01-01", periods=20), 3)
    table["tide"], table["value"] = np.tile(np.sin(np.arange(20)), 3), np.arange(60.0) % 20
    model = toy.fit(table)
    assert model.roles_["tide"] == "feature" and "'date' by its labels" in model.summary()


def test_numbered_words_have_the_order_of_their_numbers():
    rng = np.random.default_rng(0)
    truth = np.outer(rng.uniform(1, 2, 5), np.arange(14.0)) + rng.normal(0, 0.05, (5, 14))
    table = pd.DataFrame(toy.hide(truth, np.arange(14) == 10), [*"abcde"]).rename(
        columns="day {}".format
    )
    long = (
        table.rename_axis("pot")
        .reset_index()
        .melt("pot", var_name="day")
        .sample(frac=1, random_state=0)
    )
    filled = toy.default(long).impute().query("day == 'day 10'").sort_values("pot")
    assert_allclose(filled.value, truth[:, 10], atol=0.6)


def test_labelled_arguments_are_matched_by_label():
    rng, names = np.random.default_rng(0), pd.Index([*"uvwxyz"], name="plot")
    table = pd.DataFrame(rng.normal(size=(6, 4)), names, [*"abcd"]).mask(np.eye(6, 4, dtype=bool))
    known = pd.DataFrame(rng.normal(size=(6, 2)), names, ["east", "north"])
    model = toy.fit(table, features={"plot": known})
    new, places = table[:2].rename(index=str.upper), known[:2].rename(index=str.upper)
    usual = model.fold_in(new, features=places).mean
    assert_frame_equal(model.fold_in(new, features=places.iloc[::-1, ::-1]).mean, usual)
    with pytest.raises(ValueError, match=r"needs each of \['east', 'north'\]"):
        model.fold_in(new, features=places.rename(columns={"east": "west"}))
    cells = table.reset_index().melt("plot").dropna()
    assert model.score(cells, cells.value[::-1]) == model.score(cells, cells.value)
    groups = pd.Series([*"ggghhh"], names)
    assert_frame_equal(model.aggregate({"plot": groups[::-1]}), model.aggregate({"plot": groups}))
    among = table.isna() & (table.index != "u")[:, None]
    assert (model.suggest(2, among.iloc[::-1, ::-1]) == model.suggest(2, among.to_numpy())).all()
