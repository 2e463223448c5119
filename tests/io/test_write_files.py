import csv

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from inftucker.data.entries import Entries
from inftucker.data.tensor_data import TensorData
from inftucker.io.files import read_tensor, write, write_text
from inftucker.io.files.read import read
from inftucker.io.files.side_files import read_cells
from inftucker.io.intake import labelled

MEAN = np.random.default_rng(0).normal(size=(3, 4))
RESULTS = {"mean": MEAN, "std": np.abs(MEAN), "observed": MEAN > 0}
LABELS = (("007", "Zürich", 'a,"b"'), ("=1+1", "-5", "@x", "-cmd"))
MODES = "+site", "std"
TENSOR = labelled(TensorData(MEAN, MODES, LABELS, "y"))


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
    monkeypatch.setattr(write_text, "_BATCH", 5)
    paths = write.write_results(tmp_path / name, TENSOR, RESULTS)
    data = read_tensor(tmp_path / name, **options).data
    assert_array_equal(data.values.reshape(3, 4) if isinstance(data, Entries) else data, MEAN)
    assert set(tmp_path.iterdir()) == set(paths)


def test_formulas_stay_text(tmp_path):
    write.write_results(tmp_path / "a.csv", TENSOR, RESULTS)
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'+site", "std", "mean", "std_", "observed"]
    assert [row[1] for row in rows[:4]] == ["'=1+1", "-5", "'@x", "'-cmd"]
    assert tuple(row[0] for row in rows[::4]) == LABELS[0]


def test_npz_keeps_labels(tmp_path):
    write.write_results(tmp_path / "a.npz", TENSOR, RESULTS)
    tensor = read_tensor(tmp_path / "a.npz", variable="std")
    assert (tensor.modes, tensor.labels) == (MODES, LABELS)


@pytest.mark.parametrize("start", [0, 1])
def test_chosen_cells_count_as_each_format_does(tmp_path, start):
    np.save(tmp_path / "in.npy", MEAN)
    scipy.io.savemat(tmp_path / "in.mat", {"y": MEAN})
    tensor, cells = read(tmp_path / ("in.npy", "in.mat")[start]), np.array([[2, 3], [0, 1]])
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
