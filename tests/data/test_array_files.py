import gzip
import io
import struct
import sys
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from inftucker.data.files import read_tensor

TENSOR = np.arange(24.0).reshape(2, 3, 4)
TENSOR[0, 1, 2] = np.nan
UNFOLDED = {"X": TENSOR.reshape(2, 12, order="F"), "DimX": [2, 3, 4], "y": np.ones((2, 3))}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_v73(name, **variables):
    h5py = pytest.importorskip("h5py")
    with h5py.File(name, "w", userblock_size=512) as root:
        for key, array in variables.items():
            root[key] = np.atleast_2d(array).T
            root[key].attrs["MATLAB_class"] = np.bytes_("double")
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def npy_header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def test_npy_of_any_layout():
    np.save("a.npy", np.asfortranarray(TENSOR.astype(">f4")))
    tensor = read_tensor("a.npy")
    assert_array_equal(tensor.data, TENSOR, strict=True)
    assert (tensor.modes[2], tensor.labels[2]) == ("mode_2", range(4))


def test_npz_prefers_the_tensor_and_reads_labels():
    np.savez_compressed("a.npz", x=TENSOR, y=np.eye(3), modes=list("abc"), labels_0=["007", "8"])
    tensor = read_tensor("a.npz")
    assert_array_equal(tensor.data, TENSOR)
    assert (tensor.modes, tensor.labels[:2]) == (("a", "b", "c"), (("007", "8"), range(3)))


def test_npz_with_a_list_of_cells():
    np.savez("a.npz", indices=[[0, 1], [2, 3]], values=[5, 6], shape=[10**6, 10**6])
    with pytest.raises(ValueError, match="--unlisted"):
        read_tensor("a.npz")
    assert read_tensor("a.npz", unlisted="zero").data.shape == (10**6, 10**6)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npz", np.savez),
        ("a.mat", lambda name, **arrays: scipy.io.savemat(name, arrays)),
        ("a.mat", save_v73),
    ],
)
def test_several_candidates_are_listed(name, save):
    save(name, first=TENSOR, second=-TENSOR)
    with pytest.raises(ValueError, match=r"'first' \(2x3x4.*'second'.*--variable"):
        read_tensor(name)
    with pytest.raises(ValueError, match=r"no variable 'third'.*'first'"):
        read_tensor(name, variable="third")
    assert_array_equal(read_tensor(name, variable="second").data, -TENSOR)


def test_pickles_are_never_loaded():
    objects = np.full((2, 2), {}, dtype=object)
    np.save("a.npy", objects)
    with pytest.raises(ValueError, match="never loaded"):
        read_tensor("a.npy")
    np.savez("a.npz", x=TENSOR, labels_0=objects[0], notes=objects)
    assert read_tensor("a.npz").labels[0] == range(2)
    with pytest.raises(ValueError, match="not an array of real numbers"):
        read_tensor("a.npz", variable="notes")


@pytest.mark.parametrize(
    ("shape", "message"),
    [((10**5,) * 3, "above the limit"), ((1000,) * 3, "cut short"), ((2,) * 33, "33 mode|limit")],
)
def test_headers_are_checked_before_allocating(tmp_path, shape, message):
    (tmp_path / "a.npy").write_bytes(npy_header(shape))
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("x.npy", npy_header(shape))
    for name in ["a.npy", "a.npz"]:
        with pytest.raises(ValueError, match=message):
            read_tensor(name)


@pytest.mark.parametrize(
    "options", [{}, {"do_compression": True}, {"format": "4"}], ids=["v6", "v7", "v4"]
)
def test_mat_folds_an_unfolded_tensor(options):
    scipy.io.savemat("a.mat", UNFOLDED | {"readme": "text"}, **options)
    tensor = read_tensor("a.mat")
    assert_array_equal(tensor.data, TENSOR)
    assert (tensor.name, tensor.labels[0]) == ("X", range(1, 3))


def test_mat_with_large_compressed_variables():
    array = np.random.default_rng(0).random((20, 20, 20))
    scipy.io.savemat("a.mat", {"m": array[0], "x": array, "s": {"a": 1}}, do_compression=True)
    assert_array_equal(read_tensor("a.mat").data, array)


def test_mat_with_an_object_beside_the_tensor():
    scipy.io.savemat("a.mat", {"x": TENSOR})
    opaque = struct.pack("=4I", 6, 8, 17, 0) + struct.pack("=I4s", 1 << 16 | 1, b"s") * 3
    with open("a.mat", "ab") as file:
        file.write(struct.pack("=2I", 14, len(opaque)) + opaque)
    assert_array_equal(read_tensor("a.mat").data, TENSOR)


def test_mat_sparse_matrix():
    scipy.io.savemat("a.mat", {"links": scipy.sparse.csc_array([[0, 2.0, 0], [0, 0, 0]])})
    entries = read_tensor("a.mat", unlisted="zero").data
    assert (entries.indices.tolist(), entries.values.tolist()) == ([[0, 1]], [2])


def test_v73_folds_and_names_its_extra(monkeypatch):
    save_v73("a.mat", **UNFOLDED)
    assert_array_equal(read_tensor("a.mat").data, TENSOR)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="hdf5"):
        read_tensor("a.mat")


def test_v73_reads_no_other_file_and_no_huge_array():
    h5py = pytest.importorskip("h5py")
    save_v73("other.mat", x=TENSOR)
    save_v73("a.mat")
    with h5py.File("a.mat", "r+") as root:
        root["link"] = h5py.ExternalLink("other.mat", "x")
        root.create_dataset("raw", (2, 2, 2), "f8", external=[("other.mat", 0, 64)])
        root.create_dataset("huge", (10**4,) * 3, "f8", chunks=(8, 8, 8))
    for variable, message in [("link", "no variable"), ("raw", "another file"), (None, "limit")]:
        with pytest.raises(ValueError, match=message):
            read_tensor("a.mat", variable=variable)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.tns.gz"])
def test_damaged_files_raise_value_error(tmp_path, name):
    np.save("a.npy", TENSOR)
    np.savez("a.npz", TENSOR)
    scipy.io.savemat("a.mat", {"x": TENSOR})
    (tmp_path / "a.tns.gz").write_bytes(gzip.compress(b"1 1 1\n" * 50))
    whole = (tmp_path / name).read_bytes()
    for content in [b"", whole[:10], whole[:-9], b"not a tensor\n" * 20]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ValueError, match=name):
            read_tensor(name)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (np.ones(3), {}, "1 mode"),
        (np.ones((0, 3)), {}, "length 0"),
        (np.full((2, 2), 1j), {}, "not a real number"),
        (np.full((2, 2), np.inf), {}, "infinite"),
        (TENSOR, {"value": "y"}, "--value.*does not apply to .npy"),
        (TENSOR, {"unlisted": "zero"}, "full array"),
    ],
)
def test_unusable_arrays_and_options(array, options, message):
    np.save("a.npy", array)
    with pytest.raises(ValueError, match=message):
        read_tensor("a.npy", **options)


def test_unknown_suffix_and_absent_file():
    with pytest.raises(ValueError, match=r"\.npy, \.npz"):
        read_tensor("a.xlsx")
    for name in ["a.npy", "a.npz", "a.mat", "a.tns", "a.csv"]:
        with pytest.raises(FileNotFoundError):
            read_tensor(name)
