"""Workbooks, Parquet, NetCDF and folders go in, and results come out in the same form."""

import datetime
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import read_tensor
from inftucker.data.observations import observe
from inftucker.io.files.read import read
from inftucker.io.files.write import check_capacity, write_results
from inftucker.io.intake import labelled

MAY, JUNE = datetime.datetime(2022, 5, 1), datetime.datetime(2022, 6, 1)
ROWS = [
    ["pond", "visit", "pH", "=O2"],
    ["007", MAY, 7.25, 9],
    ["007", JUNE, None, "<0.5"],
    ["=far", MAY, 6.5, 8.5],
]
GRID = [[[7.25, 9], [np.nan, 0.5]], [[6.5, 8.5], [np.nan, np.nan]]]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complete(source, target, **options):
    """Write 0.25 in the gaps, and 0.125 as every standard deviation."""
    tensor = read(Path(source), **options)
    known = tensor.data.on_grid()
    mean, observed = np.full(known.shape, 0.25), ~np.isnan(known) & (known != 0.5)
    filled = np.where(observed, known, mean)
    results = {"filled": filled, "mean": mean, "std": mean / 2, "observed": observed}
    return write_results(Path(target), tensor, results)


def workbook(merge=None, formula=False, **sheets):
    book = openpyxl.Workbook()
    book.active["A1"] = "Notes on the survey"
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if cell.data_type == "f"):
            cell.data_type = "f" if formula else "s"
        if merge:
            sheet.merge_cells(merge)
    book.save("a.xlsx")
    return "a.xlsx"


def test_a_workbook_as_people_lay_it_out():
    shifted = [["Survey"], [], *([None, *row] for row in ROWS)]
    for path in (lambda: workbook(data=ROWS), lambda: workbook("B4:B5", data=shifted)):
        tensor = read_tensor(path())
        assert tensor.labels == (("007", "=far"), ("2022-05-01", "2022-06-01"), ("pH", "=O2"))
        assert_array_equal(observe(tensor.data).on_grid(), GRID)


def test_sheets_are_chosen_or_asked_for():
    workbook(raw=ROWS, short=ROWS[:3])
    with pytest.raises(ValueError, match=r"'raw', 'short'.*--sheet"):
        read_tensor("a.xlsx")
    with pytest.raises(ValueError, match="no sheet is named 'x'"):
        read_tensor("a.xlsx", sheet="x")
    assert read_tensor("a.xlsx", sheet="short").data.shape == (2, 2)


def test_bad_cells_of_a_workbook_are_named():
    with pytest.raises(ValueError, match="row 5: '#DIV/0!' in column 'pH'"):
        read_tensor(workbook(data=[*ROWS, ["=far", JUNE, "#DIV/0!", 1]]))
    with pytest.raises(ValueError, match=r"cell D1 .* formula with no saved result"):
        read_tensor(workbook(formula=True, data=ROWS))


@pytest.mark.filterwarnings("ignore:.*lacks this of the input")
def test_a_workbook_comes_back_marked_with_its_text_and_dates():
    complete(workbook(data=ROWS), "out.xlsx")
    filled, std = openpyxl.load_workbook("out.xlsx")
    assert [list(row) for row in filled.values] == [
        *ROWS[:2],
        ["007", JUNE, 0.25, 0.25],
        ROWS[3],
        ["=far", JUNE, 0.25, 0.25],
    ]
    cells = [cell for row in filled for cell in row]
    assert [cell.coordinate for cell in cells if cell.fill.fill_type] == ["C3", "D3", "C5", "D5"]
    assert not any(cell.data_type == "f" for cell in cells)
    assert (std.title, std["C2"].value) == ("std", 0.125)
    with pytest.raises(ValueError, match="too many"):
        check_capacity(Path("a.xlsx"), labelled(np.zeros((1100, 1000))), None)


def test_a_wide_table_comes_back_in_its_own_dialect():
    Path("a.csv").write_text(
        "pond;day;pH;O2;note\n;;-;mg/L;\nA;1;7,50;9;\nA;2;;8,0;@ice\nB;1;6,5;<0,5;\n"
    )
    with pytest.warns(UserWarning, match="units"):
        paths = complete("a.csv", "out.csv")
    assert paths[0].read_text().splitlines()[2:] == [
        "A;1;7,50;9;",
        "A;2;0,25;8,0;'@ice",
        "B;1;6,5;0,25;",
        "B;2;0,25;0,25;",
    ]
    assert paths[1].name == "out.std.csv" and "A;1;0,125;0,125;" in paths[1].read_text()


def test_a_long_table_keeps_its_dialect_and_its_units():
    rows = [f"{p};{ion};{unit};1,5" for p in "ABCDEFG" for ion, unit in [("Ca", "g"), ("K", "mg")]]
    Path("a.csv").write_text("\n".join(["pond;ion;unit;y", *rows[:-1]]))
    lines = complete("a.csv", "out.csv")[0].read_text().splitlines()
    assert lines[0] == "pond;ion;unit;y;filled;mean;std;observed"
    assert lines[-1] == "G;K;mg;0,25;0,25;0,25;0,125;0"
    complete("a.csv", "out.xlsx")
    (filled,) = openpyxl.load_workbook("out.xlsx")
    assert filled["D15"].fill.fill_type and not filled["D14"].fill.fill_type
    assert [cell.value for cell in filled[14]] == ["G", "Ca", "g", 1.5, 1.5, 0.25, 0.125, 1]


def test_an_output_without_labels_warns_of_their_order():
    Path("a.csv").write_text("plot,day,y\nu,1,1\nu,10,2\nv,1,3\nv,2,4\nv,10,5\n")
    with pytest.warns(UserWarning, match="no labels.*'day' runs '1', '10', '2'"):
        complete("a.csv", "out.npy")


def test_parquet_keeps_its_types():
    table = pd.DataFrame(ROWS[1:], columns=ROWS[0]).assign(**{"=O2": [9, 0.5, 8.5]})
    table.astype({"pond": "category"}).set_index("pond").to_parquet("a.parquet")
    assert_array_equal(observe(read_tensor("a.parquet").data).on_grid(), GRID)
    back = pd.read_parquet(complete("a.parquet", "out.parquet")[0]).reset_index()
    assert back.pond.tolist() == ["007", "007", "=far", "=far"] and back.visit.dtype.kind == "M"
    assert back.pH.tolist() == [7.25, 0.25, 6.5, 0.25]


def dataset():
    values = np.arange(24.0).reshape(2, 3, 4)
    values[0, 1, 2] = np.nan
    coords = {
        "time": pd.to_datetime([MAY, JUNE]),
        "depth": ("depth", np.float32([0.1, 2, 5]), {"units": "m"}),
        "lat": ("buoy", [50.0, 51, 52, 53]),
    }
    heat = (("time", "depth", "buoy"), values, {"units": "K", "long_name": "=heat"})
    return xr.Dataset({"heat": heat, "crs": ((), 0, {"epsg": 4326})}, coords, {"title": "Buoys"})


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_keeps_its_metadata(engine):
    packed = {"heat": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    dataset().to_netcdf("a.nc", engine=engine, encoding=packed)
    tensor = read_tensor("a.nc")
    assert_array_equal(tensor.data, dataset().heat)
    assert tensor.labels == (("2022-05-01", "2022-06-01"), ("0.1", "2", "5"), range(4))
    complete("a.nc", "out.nc")
    back = xr.load_dataset("out.nc", engine=engine)
    xr.testing.assert_identical(back[["heat", "crs"]], dataset().fillna(0.25))
    assert back.heat_std.attrs["units"] == "K" and back.heat_observed.sum() == 23


@pytest.mark.filterwarnings("ignore:.*lacks this of the input")
def test_a_table_as_netcdf():
    complete(workbook(data=ROWS), "out.nc")
    back = xr.load_dataset("out.nc", engine="h5netcdf")
    assert back.value.sel(pond="007", visit=MAY, variable="pH") == 7.25


def test_netcdf_follows_no_link_and_trusts_no_size():
    with h5py.File("a.nc", "w") as root:
        root["x"] = h5py.ExternalLink("other.nc", "x")
    with h5py.File("b.nc", "w") as root:
        root.create_dataset("x", (980,) * 3, "f8", chunks=(8, 8, 8))
    for name, message in [("a.nc", "link"), ("b.nc", "declares")]:
        with pytest.raises(ValueError, match=message):
            read_tensor(name)


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.nc"])
def test_damaged_files_raise_value_error(name):
    workbook(data=ROWS)
    pd.DataFrame(ROWS[1:2], columns=ROWS[0]).to_parquet("a.parquet")
    dataset().to_netcdf("a.nc", engine="scipy")
    whole = Path(name).read_bytes()
    for content in [b"", whole[:10], whole[:-30], b"not a tensor\n" * 20]:
        Path(name).write_bytes(content)
        with pytest.raises(ValueError, match=name):
            read_tensor(name)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.xlsx", "openpyxl", "excel"),
        ("a.pq", "pyarrow", "parquet"),
        ("a.nc", "h5netcdf", "netcdf"),
    ],
)
def test_a_missing_library_names_its_extra(monkeypatch, name, module, extra):
    Path(name).write_bytes(b"")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"'{extra}' extra"):
        read_tensor(name)


def folder(**files):
    Path("scans").mkdir()
    for name, text in files.items():
        Path("scans", name + ".csv").write_text(text)
    return "scans"


def test_a_folder_comes_back_as_a_folder():
    folder(s10="nm;250;260\n300;1,5;2\n310;3;4\n", s2="Scan 2\nnm;250;260\n300;5;\n310;7;8,5\n")
    Path("scans/.hidden.csv").write_text("junk")
    tensor = read_tensor("scans")
    assert tensor.labels == (("s2", "s10"), ("300", "310"), ("250", "260"))
    assert_array_equal(tensor.data, [[[5, np.nan], [7, 8.5]], [[1.5, 2], [3, 4]]])
    complete("scans", "filled")
    assert_allclose(read_tensor("filled").data, np.nan_to_num(tensor.data, nan=0.25))
    assert Path("filled/std/s2.csv").read_text().splitlines()[1] == "300;0,125;0,125"
    with pytest.raises(FileExistsError):
        complete("scans", "filled")


def test_a_folder_is_lined_up_by_label():
    with pytest.warns(UserWarning, match="differ in their rows"):
        tensor = read_tensor(folder(a=",x,y\n1,1,2\n3,3,4\n", b=",y,x\n3.0,5,6\n2,7,8\n"))
    assert_array_equal(tensor.data[1], [[np.nan, np.nan], [8, 7], [6, 5]])


def test_a_folder_of_bare_numbers():
    tensor = read_tensor(folder(a="1,9,2\n4,,6\n", b="7,8,1\n0,5,2\n"))
    assert_array_equal(tensor.data[0], [[1, 9, 2], [4, np.nan, 6]])
    Path("scans/c.csv").write_text("1,9,2\n")
    with pytest.raises(ValueError, match=r"'a\.csv' and 'c\.csv' differ in their rows"):
        read_tensor("scans")


def test_a_bad_file_of_a_folder_is_named():
    with pytest.raises(ValueError, match=r"scans: b\.csv: line 3: 'oops'"):
        read_tensor(folder(a=",x,y\nu,1,2\nv,3,4\n", b=",x,y\nu,1,2\nv,3,oops\n"))
