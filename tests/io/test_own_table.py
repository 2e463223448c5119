"""Whatever a table's layout, it comes back whole: from `impute`, the imputer and the command."""

import itertools
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import toy
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import inftucker
from inftucker.cli import main
from inftucker.sklearn import TensorImputer

QUICK = {"rank": 2, "max_iter": 2, "validation": 0}
FLAGS = ["--rank", "2", "--max-iter", "2", "--validation", "0", "--threads", "1"]
LAKES = ["Tarn", "Broad", "Mere", "Loch", "Llyn", "Pool"]


def crossed(**levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def people(rng):
    n = rng.integers(15, 90)
    answers = {"sex": [*"fm"], "diet": ["lean", "rich", "raw"], "town": LAKES[:4]}
    return pd.DataFrame({k: rng.choice(own, n) for k, own in answers.items()}).iloc[
        :, : rng.integers(1, 4)
    ]


def panel(rng):
    table = crossed(patient=range(101, 121), visit=[1, 2, 3])
    return table.assign(
        arm=np.where(table.patient % 3, "drug", "sham"), age=table.patient * 7 % 45 + 20.5
    )


def calendar(rng):
    days = pd.date_range("2021-12-20", periods=rng.integers(60, 110))
    return pd.DataFrame({"year": days.year, "month": days.month, "day": days.day})


def months(rng):
    starts = pd.date_range("2019-04-01", periods=rng.integers(26, 32), freq="MS")
    return pd.DataFrame({"year": starts.year, "month": starts.month})


def own_days(rng):
    days = pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.permutation(300)[:36], "D")
    return pd.DataFrame({"lake": np.repeat(LAKES, 6), "date": days})


LAYOUTS = {
    "crossed": lambda rng: crossed(
        lake=LAKES, date=pd.date_range("2022-05-01", periods=rng.integers(4, 9))
    ),
    "three factors": lambda rng: crossed(lake=LAKES[:4], dose=[10, 2, 0.5], ion=["Na", "Ca", "K"]),
    "replicates": lambda rng: pd.concat([crossed(lake=LAKES, ion=["Na", "Ca", "K"])] * 2),
    "samples": lambda rng: pd.DataFrame({"tube": [f"T{i}" for i in rng.permutation(25)]}),
    "series": lambda rng: pd.DataFrame(
        {"time": pd.date_range("2023-02-27 05:00", periods=60, freq="h")}
    ),
    "bare": lambda rng: pd.DataFrame(index=range(30)),
    "people": people,
    "panel": panel,
    "calendar": calendar,
    "months": months,
    "own days": own_days,
}


def random_table(layout, seed):
    """Labels, one to three measurements with gaps, and perhaps classes, notes and a shuffle."""
    rng = np.random.default_rng([seed, len(layout)])
    table = LAYOUTS[layout](rng).reset_index(drop=True)
    level, names = rng.normal(size=len(table)), ["mass", "heat", "salt"][: 1 + (seed + 1) % 3]
    for k, name in enumerate(names):
        table[name] = (10 * (k + 1) + level + rng.normal(0, 0.3, len(table))).round(3)
    if seed % 4 == 3:
        table["colour"], names = np.where(level > 0, "red", "blue"), [*names, "colour"]
    for name in names:
        table[name] = table[name].mask(rng.permutation(len(table)) < 5)
    if rng.random() < 0.5:
        table = table.assign(comment=["thawed"] + [None] * (len(table) - 1), spare=np.nan)
    if rng.random() < 0.5:
        table = table.sample(frac=1, random_state=seed)
    return table.dropna(how="all"), names  # in a file, a blank row is no row


def assert_whole(result, table, filled=()):
    assert_frame_equal(result.mask(table.isna()), table.mask(table.isna()))
    assert result.dtypes.equals(table.dtypes)
    assert [
        name for name in table if result[name].isna().sum() != table[name].isna().sum()
    ] == list(filled)
    assert not result[list(filled)].isna().any(axis=None)


def fit(table, **options):
    return toy.default(table, **QUICK | options)


def completed(table, folder, *flags):
    table.to_csv(folder / "in.csv", index=False)
    assert (
        main(["complete", str(folder / "in.csv"), "-o", str(folder / "out.csv"), *FLAGS, *flags])
        == 0
    )
    return pd.read_csv(folder / "out.csv")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_tables_come_back_whole_and_the_command_agrees(layout, seed, tmp_path):
    table, names = random_table(layout, seed)
    before = table.copy()
    filled = (model := fit(table)).impute()
    for result in (filled, model.imputations(1)[0]):
        assert_whole(result, table, names)
    assert_frame_equal(table, before)
    assert list(model.roles_) == list(table)
    assert [name for name in names if model.roles_[name] != "value"] == []
    if len(table.columns) == 1:  # a file has at least two
        return
    in_polars = fit(given := pl.from_pandas(table)).impute()
    assert in_polars.schema == given.schema
    written = completed(table, tmp_path)[table.columns]
    assert_whole(written, pd.read_csv(tmp_path / "in.csv"), names)
    for name in names:
        if name == "colour":
            assert written[name].tolist() == filled[name].tolist()
        else:
            assert_allclose(written[name], filled[name], rtol=1e-3)
            assert_allclose(in_polars[name], written[name], rtol=1e-3)


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("index", [None, ["lake", "date"]])
def test_a_cell_with_no_row_gets_one_in_its_place_in_time(is_wide, index, tmp_path):
    whole = crossed(lake=LAKES, date=pd.date_range("2022-05-01", periods=5))
    whole["height"] = whole.lake.map(dict(zip(LAKES, [5, 80, 33, 21, 60, 14])))
    whole["bottle_id"] = 2**60 + np.arange(30)
    whole["fish"] = np.random.default_rng(0).integers(10, 99, 30)
    whole = whole.assign(heat=whole.fish / 7) if is_wide else whole
    table = whole.drop(index=[0, 12, 29])
    filled = fit(table.set_index(index) if index else table).impute()
    assert_frame_equal(filled.loc[table.index], table, check_dtype=False) if not index else None
    filled = filled.reset_index(drop=not index)
    assert_frame_equal(filled[["lake", "date", "height"]], whole[["lake", "date", "height"]])
    assert filled.fish.dtype == np.int64 and filled.fish.between(0, 150).all()
    assert filled.bottle_id.dropna().tolist() == table.bottle_id.tolist()
    assert completed(table, tmp_path).date.tolist() == whole.date.astype(str).tolist()


@pytest.mark.parametrize("parts", [["year", "month"], ["month", "day"], ["year", "week"]])
def test_no_time_is_invented(parts):
    step = {"month": "MS", "day": "D", "week": "W"}[parts[1]]
    times = pd.date_range("2020-02-10", periods=40 if step == "MS" else 130, freq=step)
    units = {"year": times.year, "month": times.month, "day": times.day}
    table = times.isocalendar() if step == "W" else pd.DataFrame(units)
    table = (
        table[parts].astype(int).reset_index(drop=True).assign(flow=np.sin(np.arange(len(times))))
    )
    assert len(fit(table).impute()) == len(table)


TYPES = {
    "float32": lambda x: x.astype("float32"),
    "Float64": lambda x: x.astype("Float64"),
    "Int16": lambda x: x.round().astype("Int16"),
    "Arrow": lambda x: x.astype("double[pyarrow]"),
    "Arrow integers": lambda x: x.round().astype("int32[pyarrow]"),
    "sparse": lambda x: x.astype("Sparse[float]"),
    "objects": lambda x: x.astype(object),
    "decimals": lambda x: x.map(lambda own: Decimal(f"{own:.2f}"), na_action="ignore"),
    "truths": lambda x: (x > 10).astype("boolean").mask(x.isna()),
    "categories": lambda x: pd.cut(x, 3),
}


@pytest.mark.parametrize("kind", TYPES)
def test_every_dtype_is_filled_and_kept(kind, tmp_path):
    table = random_table("series", 0)[0][["time", "mass", "heat"]]
    table = table.assign(mass=TYPES[kind](table.mass), tags=[[i] for i in range(60)])
    fit(table).save(tmp_path / "m.npz")
    filled = inftucker.load(tmp_path / "m.npz").impute()
    assert filled.dtypes.equals(table.dtypes) and filled.tags.equals(table.tags)
    known = table.mass.notna().to_numpy(bool)
    assert filled.mass[known].tolist() == table.mass[known].tolist()
    assert {type(cell) for cell in filled.mass} == {type(cell) for cell in table.mass[known]}


def test_polars_keeps_every_type(tmp_path):
    table = pl.from_pandas(random_table("series", 0)[0][["time", "mass", "heat"]]).with_columns(
        pl.col("time").dt.replace_time_zone("Asia/Tokyo").dt.cast_time_unit("ms"),
        pl.col("mass").cast(pl.Decimal(9, 3)),
        pl.col("heat").mul(10).cast(pl.UInt16),
        pl.Series("tube_id", [None, *(2**62 + np.arange(59)).tolist()]),
        pl.Series("tags", [[i] for i in range(60)], pl.List(pl.Int8)),
        pl.Series("pair", [{"a": i, "b": "x"} for i in range(60)]),
        pl.lit(None, pl.String).alias("notes"),
    )
    fit(table).save(tmp_path / "m.npz")
    filled = inftucker.load(tmp_path / "m.npz").impute()
    assert filled.schema == table.schema and filled.drop("mass", "heat").equals(
        table.drop("mass", "heat")
    )
    assert filled["mass"].null_count() == filled["heat"].null_count() == 0


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("layout", ["bare", "people"])
def test_the_imputer_gives_the_table_back(layout, library):
    table, names = random_table(layout, 0)
    table = table.drop(columns=["comment", "spare"], errors="ignore").astype({"heat": "float32"})
    imputer = TensorImputer(inftucker.InfTucker(random_state=0, **QUICK)).set_output(
        transform=library
    )
    if library == "polars":
        assert imputer.fit_transform(given := pl.from_pandas(table)).schema == given.schema
    else:
        assert_whole(imputer.fit_transform(table), table, names)


def test_the_imputer_takes_kinds_by_position_and_asks_for_a_dataframe():
    table = random_table("people", 0)[0][["sex", "mass"]].assign(zone=lambda t: t.mass // 1 % 3)
    imputer = TensorImputer(inftucker.InfTucker(**QUICK), kinds={2: "category"}).fit(table)
    assert imputer.model_.kinds_["zone"] == "category"
    with pytest.raises(ValueError, match="must be a dataframe"):
        imputer.transform(table.to_numpy())


def test_draws_of_a_replicate_vary_as_the_replicates_do():
    table = pd.concat([crossed(lake=LAKES, ion=["Na", "Ca"])] * 5, ignore_index=True)
    table["value"] = np.where(table.index < 12, np.nan, np.random.default_rng(0).normal(size=60))
    drawn = np.array([own.value[:12] for own in fit(table).imputations(20)])
    assert 0.5 < drawn.std(axis=0).mean() < 1.2


def test_signs_and_spellings_stay():
    votes = crossed(member=LAKES, bill=[*"abcde"]).assign(vote=[1, -1, np.nan, -1, -1] * 6)
    filled = fit(votes, likelihood="probit").impute()
    assert_whole(filled, votes, ["vote"])
    assert filled.vote.between(-1, 1).all()
    table, names = random_table("bare", 1)
    table["smokes"] = ["Yes", "yes", "NO ", "no", None] * 6
    table["gene"] = ["AA", "Aa", "aa"] * 10
    model = fit(table)
    assert_whole(model.impute(), table, [*names, "smokes"])
    assert (len(model.classes_["smokes"]), len(model.classes_["gene"])) == (2, 3)


def test_totals_come_back_and_are_no_entities(tmp_path):
    table = random_table("samples", 0)[0][["tube", "mass", "heat"]].reset_index(drop=True)
    table.loc[25] = ["Total", table.mass.sum(), np.nan]
    model = fit(table)
    assert model.shape_ == (25, 2)
    for result in (model.impute(), completed(table, tmp_path)):
        assert result.heat.isna().tolist() == [False] * 25 + [True]


def test_a_model_of_a_file_holds_none_of_its_notes(tmp_path):
    table = random_table("series", 0)[0].assign(seen_by=[f"secret {i}" for i in range(60)])
    completed(table, tmp_path, "--save", str(tmp_path / "m.npz"))
    assert b"secret" not in (tmp_path / "m.npz").read_bytes()


def test_arrays_from_a_file_keep_its_order(tmp_path):
    table = crossed(lake=LAKES, ion=["Na", "Ca", "K"]).assign(value=np.arange(18.0) ** 2)
    table.to_csv(tmp_path / "in.csv", index=False)
    np.save(tmp_path / "cells.npy", [[0, 0], [5, 1]])
    start = ["complete", str(tmp_path / "in.csv"), *FLAGS, "-o"]
    assert main([*start, str(tmp_path / "all.npz")]) == 0
    assert main([*start, str(tmp_path / "some.csv"), "--cells", str(tmp_path / "cells.npy")]) == 0
    with np.load(tmp_path / "all.npz") as found:
        assert found["labels_0"].tolist() == LAKES
        assert found["filled"].ravel().tolist() == table.value.tolist()
    assert pd.read_csv(tmp_path / "some.csv").iloc[:, :2].to_numpy().tolist() == [
        ["Tarn", "Na"],
        ["Pool", "Ca"],
    ]
