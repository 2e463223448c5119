"""What a file holds beside its gaps comes back, or a warning says that it does not."""

import resource
import subprocess
import sys

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import toy
import xarray as xr
import xlsxwriter
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import cross_validate, read_tensor
from inftucker.cli import main
from inftucker.data.observations import observe

pytestmark = pytest.mark.filterwarnings("always::UserWarning")

rng = np.random.default_rng(0)
FIELD = toy.hide((20 + toy.low_rank((10, 4, 3), rng, 0.05)).round(2), rng.random((10, 4, 3)) < 0.1)
DIMS = "time", "y", "x"


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complete(source, target, *flags):
    assert main(["complete", source, "-o", target, "--max-iter", "3", *flags]) == 0


def long_table():
    cells = pd.MultiIndex.from_product(
        [[*"ABCD"], [*"pqr"], [*"uvwxy"]], names=["site", "metal", "run"]
    )
    return cells.to_frame(index=False).assign(value=rng.normal(7, 1, 60).round(2))


def start(format="NETCDF4", group=None):
    file = netCDF4.Dataset("in.nc", "w", format=format)
    for dim, length in zip(DIMS, (None, 4, 3)):
        file.createDimension(dim, length)
    file.createVariable("time", "f8", ("time",))[:] = np.arange(55, 65)
    file["time"].units = "days since 2004-01-01"
    return file, file.createGroup(group) if group else file


@pytest.mark.parametrize(
    ("format", "group"), [("NETCDF3_CLASSIC", None), ("NETCDF4_CLASSIC", None), ("NETCDF4", "sea")]
)
def test_a_netcdf_file_comes_back_whole(format, group):
    file, place = start(format, group)
    with file:
        file.source = "Université".encode()
        file.createVariable("depth", "f4", ()).assignValue(3)
        salt = place.createVariable("salt", "i2", DIMS, fill_value=-1)
        salt.setncatts(
            {"scale_factor": 0.01, "units": "‰".encode(), "ancillary_variables": "salt_std"}
        )
        salt.valid_range = np.array([100, 3000], "i2")
        salt[:] = np.nan_to_num(FIELD, nan=99)
        other = place.createVariable("salt_std", "i1", DIMS)
        other.scale_factor, other[:] = 0.5, np.arange(120).reshape(FIELD.shape) / 2
    assert_allclose(read_tensor("in.nc").data, FIELD)
    complete("in.nc", "out.nc")
    with netCDF4.Dataset("in.nc") as old, netCDF4.Dataset("out.nc") as new:
        assert (new.source, new["depth"][...], new["time"].units) == (
            "Université",
            3,
            old["time"].units,
        )
        assert new.dimensions["time"].isunlimited()
        old, new = (own[group] if group else own for own in (old, new))
        assert_array_equal(new["salt_std"][:], old["salt_std"][:])
        assert new["salt_std"].dtype == "i1" and new["salt"].units == "‰"
        assert_allclose(np.where(new["salt_observed"][:], new["salt"][:], np.nan), FIELD)
        assert not np.ma.is_masked(new["salt"][:])


def test_unwritten_cells_land_and_an_unusual_calendar(capsys):
    file, _ = start()
    with file:
        file["time"].calendar = "360_day"
        file.createVariable("ice", "i4", DIMS)[:, 1:] = np.nan_to_num(FIELD[:, 1:] * 100, nan=2000)
    tensor = read_tensor("in.nc")
    assert np.isnan(tensor.data[:, 0]).all() and "2004-02-30 00:00:00" in tensor.labels[0]
    complete("in.nc", "out.nc", "--save", "m.npz", "--max-gap", "9")
    assert "3 of the 12 series along mode 'time' have no value" in capsys.readouterr().err
    assert main(["predict", "m.npz", "-o", "again.nc"]) == 0
    with xr.open_dataset("out.nc") as out, xr.open_dataset("again.nc") as again:
        assert np.isnan(out.ice[:, 0]).all() and out.indexes["time"].equals(again.indexes["time"])
    assert main(["aggregate", "m.npz", "--by", "month", "-o", "months.csv"]) == 0
    assert pd.read_csv("months.csv").cells.tolist() == [45, 45]  # without the land


def test_parquet_keeps_its_types(tmp_path):
    hours = pd.date_range("2022-11-06", periods=5, freq="h", tz="America/Chicago")
    table = long_table().replace({"site": dict(zip("ABCD", ["2.1", "2.10", "3", "4"]))})
    table["run"], table["metal"] = np.tile(hours, 12), np.tile(pd.interval_range(0, 3).repeat(5), 4)
    table = table.astype({"metal": "interval"}).assign(lot=[f"{n:04}" for n in range(990, 1050)])
    table.to_parquet("in.parquet")
    complete("in.parquet", "out.parquet")
    out = pd.read_parquet("out.parquet")
    pd.testing.assert_frame_equal(out[table.columns], pd.read_parquet("in.parquet"))
    long_table().replace("A", "0 7").to_parquet(
        tmp_path / "parts", partition_cols=["site", "metal"]
    )
    assert read_tensor("parts").labels[:2] == (("0 7", "B", "C", "D"), ("p", "q", "r"))


def test_a_named_range_is_a_parquet_files_index():
    pd.DataFrame(FIELD[:, 0], pd.RangeIndex(5, 55, 5, name="depth"), [*"abc"]).to_parquet(
        "in.parquet"
    )
    assert read_tensor("in.parquet").labels[0][:2] == ("5", "10")


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_two_rows_of_names(suffix):
    rows = [["well", "May", None, "June", None], [None, "pH", "salt", "pH", "salt"]]
    rows += [[f"w{i}", *own] for i, own in enumerate(np.nan_to_num(FIELD[:, :, 0]).tolist())]
    table = pd.DataFrame(rows)
    (table.to_csv if suffix == "csv" else table.to_excel)(f"in.{suffix}", header=False, index=False)
    assert read_tensor(f"in.{suffix}").labels[1] == ("May pH", "May salt", "June pH", "June salt")


def test_a_workbook_keeps_its_digits_and_names_what_it_loses(capsys):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["well", "a", "b", "c"])
        for i, own in enumerate(np.nan_to_num(FIELD[:, 0]), 1):
            sheet.write_row(i, 0, [f"w{i}", *own[:2], f"=B{i + 1}*2"])
    with pytest.raises(ValueError, match=r"D2 .* formula with no saved result"):
        read_tensor("in.xlsx")
    book = openpyxl.load_workbook("in.xlsx")
    for (cell,) in book.active["D2:D11"]:
        cell.value, cell.data_type = repr(0.1 + 0.2 * cell.row), "n"
    book.create_sheet("Read me")["A1"] = "by Lab 4"
    book.save("in.xlsx")
    complete("in.xlsx", "out.xlsx")
    assert "the sheet 'Read me'" in capsys.readouterr().err
    assert_array_equal(read_tensor("out.xlsx", sheet="filled").data, read_tensor("in.xlsx").data)


def test_a_long_tables_other_columns(capsys):
    table = long_table().assign(unit="ppm", note=["", "thawed"] + [""] * 58).drop(index=9)
    table.insert(0, "id", range(59))
    table.to_csv("in.csv", index=False)
    complete("in.csv", "out.csv")
    out = pd.read_csv("out.csv")
    assert (out.unit == "ppm").all() and out.note.dropna().to_dict() == {1: "thawed"}
    complete("in.csv", "out.npz")
    assert "the columns 'id', 'unit', 'note'" in capsys.readouterr().err
    assert toy.fit(table).shape_ == toy.fit(long_table().set_index(["site", "metal", "run"])).shape_


def test_repeats_count_by_their_errors_and_limits_give_way():
    table = long_table().assign(se=0.1).astype({"value": object})
    more = [["A", "p", "u", 30, 50.0], ["A", "p", "v", "<1", 0.1]]
    pd.concat([table, pd.DataFrame(more, columns=table.columns)]).to_csv("in.csv", index=False)
    complete("in.csv", "out.csv", "--sigma", "se")
    assert_allclose(pd.read_csv("out.csv").filled[:2], table.value[:2].tolist(), atol=0.01)
    assert pd.read_csv("out.rows.csv").value[60:].tolist() == ["30", "<1"]


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "nc", "csv"])
def test_a_full_disk_keeps_the_older_file(suffix, tmp_path):
    np.save("in.npy", FIELD)
    (target := tmp_path / f"out.{suffix}").write_bytes(b"older")
    done = subprocess.run(
        [
            sys.executable,
            "-B",
            "-m",
            "inftucker",
            "complete",
            "in.npy",
            "-o",
            target,
            "--max-iter",
            "1",
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600)),
        capture_output=True,
    )
    assert (done.returncode, target.read_bytes(), len([*tmp_path.iterdir()])) == (1, b"older", 2)


@pytest.mark.parametrize("is_packed", [False, True])
def test_matlabs_sparse_truth_values(is_packed):
    links = rng.random((5, 6)) < 0.4
    scipy.io.savemat("in.mat", {"a": scipy.sparse.csc_array(links)}, do_compression=is_packed)
    assert_array_equal(observe(read_tensor("in.mat", unlisted="zero").data).on_grid(), links)


def test_cross_validation_of_a_labelled_network():
    pairs = [(f"n{i}", f"n{j}", i * j / 9) for i in range(8) for j in range(8) if i != j]
    table = pd.DataFrame(pairs, columns=["a", "b", "value"])
    model = toy.fit(table, shared=("a", "b"))
    with pytest.warns(UserWarning, match="too few|not converged"):
        assert cross_validate(model, table, n_folds=2).rmse.value < table.value.std()
