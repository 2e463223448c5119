import csv

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData, numbered
from inftucker.io.files import fields, read_tensor, write
from inftucker.io.files.side_files import read_cells
from inftucker.io.files.write_text import spelled

MEAN = np.random.default_rng(0).normal(size=(3, 4))
RESULTS = {"mean": MEAN, "std": np.abs(MEAN)}
LABELS = (("007", "Zürich", 'a,"b"'), ("=1+1", "-5", "@x", "-cmd"))
TENSOR = TensorData(MEAN, ("+site", "std"), LABELS, "y")


@pytest.mark.filterwarnings("ignore:.*holds no labels")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.npy", {}),
        ("a.npz", {"variable": "mean"}),
        ("a.mat", {"variable": "predicted_mean"}),
        ("a.tns", {}),
        ("a.tns.gz", {}),
        ("a.csv", {"value": "mean", "modes": ["'+site", "std"]}),
        ("a.tsv.gz", {"value": "mean", "modes": ["'+site", "std"]}),
    ],
)
def test_values_come_back_exactly(tmp_path, monkeypatch, name, options):
    monkeypatch.setattr(fields, "BATCH", 5)
    write.write_results(tmp_path / name, TENSOR, RESULTS)
    data = read_tensor(tmp_path / name, **options).data
    assert_array_equal(data.values.reshape(3, 4) if isinstance(data, Entries) else data, MEAN)
    assert set(tmp_path.iterdir()) == set(write.output_paths(tmp_path / name))


def test_formulas_stay_text(tmp_path):
    write.write_results(tmp_path / "a.csv", TENSOR, RESULTS)
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'+site", "std", "mean", "std_"]
    assert [row[1] for row in rows[:4]] == ["'=1+1", "-5", "'@x", "'-cmd"]
    assert tuple(row[0] for row in rows[::4]) == LABELS[0]


def test_npz_keeps_labels(tmp_path):
    write.write_results(tmp_path / "a.npz", TENSOR, RESULTS)
    tensor = read_tensor(tmp_path / "a.npz", variable="std")
    assert (tensor.modes, tensor.labels) == (TENSOR.modes, LABELS)


@pytest.mark.parametrize("start", [0, 1])
def test_chosen_cells_count_as_each_format_does(tmp_path, start):
    tensor, cells = numbered(MEAN, "y", start=start), np.array([[2, 3], [0, 1]])
    for name in ["a.csv", "a.tns", "a.mat", "a.npz"]:
        write.write_results(tmp_path / name, tensor, {"mean": np.ones(2), "std": np.ones(2)}, cells)
    assert_array_equal(read_cells(tmp_path / "a.csv", tensor), cells)
    assert_array_equal(read_cells(tmp_path / "a.tns", tensor), cells)
    assert_array_equal(scipy.io.loadmat(tmp_path / "a.mat")["indices"], cells + 1)
    with np.load(tmp_path / "a.npz") as archive:
        assert_array_equal(archive["indices"], cells)


def test_cells_by_label(tmp_path):
    path = tmp_path / "cells.csv"
    path.write_text("std;+site\n'=1+1;Zürich\n-5;007\n", encoding="utf-8")
    assert read_cells(path, TENSOR).tolist() == [[1, 0], [0, 1]]
    path.write_text("std;+site\n-5;7\n")
    with pytest.raises(ValueError, match="line 2: '7' is not among"):
        read_cells(path, TENSOR)


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("largest", [-6, 0, 1, 5, 13, 20])
def test_numbers_are_spelled_as_python_spells_them(largest, decimal):
    rng = np.random.default_rng(0)
    values = rng.normal(size=3000) * 10.0 ** rng.integers(-8, largest + 1, 3000)
    rounded = [round(x, int(k)) for x, k in zip(values.tolist(), rng.integers(-2, 18, 3000))]
    edges = [0.0, -0.0, 1e-4, 9.9e-5, 0.1 + 0.2, np.nan, np.inf, -np.inf, 1 - 2**-53, 5e-324]
    edges += [10.0**largest, float(np.nextafter(10.0**largest, 0))]
    for numbers in (rounded + edges, edges):
        expected = [repr(x).replace(".", decimal).replace("nan", "") for x in numbers]
        assert spelled(np.array(numbers), decimal) == expected
