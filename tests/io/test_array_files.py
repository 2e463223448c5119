import gzip
import io
import struct
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from inftucker.data.observations import observe
from inftucker.io.files import read_tensor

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
        read_tensor("a.xyz")
    for name, advice in [
        ("a.xls", "save it .* as .xlsx"),
        ("a.pkl", "run code"),
        ("a.rds", "in R"),
    ]:
        with pytest.raises(ValueError, match=advice):
            read_tensor(name)
    for name in ["a.npy", "a.npz", "a.mat", "a.tns", "a.csv", "a.xlsx", "a.nc", "a.parquet", "a"]:
        with pytest.raises(FileNotFoundError):
            read_tensor(name)


def test_codes_for_gaps_in_an_array():
    np.save("a.npy", np.nan_to_num(TENSOR, nan=-999.9).astype(np.float32))
    assert_array_equal(read_tensor("a.npy", na=-999.9).data, TENSOR)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_sparse_matrices(form):
    scipy.sparse.save_npz("a.npz", scipy.sparse.coo_array([[0, 2.0, 0], [0, 0, 5]]).asformat(form))
    entries = read_tensor("a.npz", unlisted="zero").data
    assert observe(entries).on_grid().tolist() == [[0, 2, 0], [0, 0, 5]]


def test_lists_of_cells_are_never_taken_for_a_matrix():
    cells = np.array([[0, 1, 2], [1, 0, 0], [1, 2, 3]])
    np.savez("a.npz", coords=cells.T, data=[5, 6, 7], shape=[2, 3, 4], format="coo")
    assert_array_equal(read_tensor("a.npz", unlisted="missing").data.indices, cells)
    np.savez("a.npz", indices=cells, values=[5, 6, 7])
    with pytest.raises(ValueError, match=r"list cells.*--shape"):
        read_tensor("a.npz")
    assert_array_equal(read_tensor("a.npz", unlisted="zero", shape=(2, 3, 4)).data.indices, cells)


def cell_array(*rows):
    cells = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(cells.shape):
        cells[i, j] = rows[i][j]
    return cells


def matlab_object(name, /, **fields):
    record = np.empty((1, 1), [(key, object) for key in fields])
    record[0, 0] = tuple(fields.values())
    return scipy.io.matlab.MatlabObject(record, name)


def test_a_dreem_struct():
    eems = {"X": TENSOR, "Em": [400, 402.5, 405], "Ex": [[1], [2], [3], [4]], "nSample": 2}
    eems["filelist"] = cell_array(["dawn"], ["dusk"])
    scipy.io.savemat("a.mat", {"D": eems, "y": np.ones((2, 3))}, do_compression=True)
    for variable in (None, "D", "D.X"):
        tensor = read_tensor("a.mat", variable=variable)
        assert_array_equal(tensor.data, TENSOR)
        assert (tensor.name, tensor.modes) == ("D.X", ("sample", "Em", "Ex"))
        assert tensor.labels[:2] == (("dawn", "dusk"), ("400", "402.5", "405"))
    assert read_tensor("a.mat", variable="y").data.shape == (2, 3)


def test_a_pls_toolbox_dataset():
    label = cell_array([np.array(["a ", "bb"]), "batch"], ["", ""], ["", ""])
    scale = cell_array([[], ""], [[7.0, 8, 9], "nm"], [[], ""])
    dataset = matlab_object("dataset", name="d", data=TENSOR, label=label, axisscale=scale)
    scipy.io.savemat("a.mat", {"d": dataset, "y": np.ones((2, 3))})
    tensor = read_tensor("a.mat")
    assert tensor.modes == ("batch", "nm", "mode_2")
    assert tensor.labels == (("a", "bb"), ("7", "8", "9"), range(1, 5))


def test_tensor_toolbox_objects():
    scipy.io.savemat("a.mat", {"T": matlab_object("tensor", data=TENSOR, size=[2, 3, 4])})
    assert_array_equal(read_tensor("a.mat").data, TENSOR)
    listed = {"subs": [[1, 1, 1], [2, 3, 4]], "vals": [[5], [6]], "size": [2, 3, 4]}
    scipy.io.savemat("a.mat", {"T": matlab_object("sptensor", **listed)})
    assert read_tensor("a.mat", unlisted="zero").data.indices.tolist() == [[0, 0, 0], [1, 2, 3]]
    factors = {"lambda": [1, 1], "u": cell_array([np.eye(2)], [np.eye(2)])}
    scipy.io.savemat("a.mat", {"T": matlab_object("ktensor", **factors)})
    with pytest.raises(ValueError, match=r"save full\("):
        read_tensor("a.mat")


def test_v73_structs():
    h5py = pytest.importorskip("h5py")
    save_v73("a.mat", **{"D/X": TENSOR, "D/Em": [1, 2, 3], "D/Ex": [4, 5, 6, 7], "y": np.eye(2)})
    with h5py.File("a.mat", "r+") as root:
        for name in ("am", "pm"):
            root[f"#refs#/{name}"] = np.frombuffer(name.encode("utf-16-le"), "u2")[:, None]
            root[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        references = [[root["#refs#/am"].ref, root["#refs#/pm"].ref]]
        root.create_dataset("D/filelist", data=references, dtype=h5py.ref_dtype)
    tensor = read_tensor("a.mat")
    assert_array_equal(tensor.data, TENSOR)
    assert tensor.labels[0] == ("am", "pm")


def test_sizes_that_a_small_file_declares_are_not_allocated(tmp_path):
    h5py = pytest.importorskip("h5py")
    save_v73("a.mat")
    with h5py.File("a.mat", "r+") as root:
        root.create_dataset("x", (980,) * 3, "f8", chunks=(8, 8, 8))
    scipy.io.savemat("b.mat", {"s": {"x": TENSOR}})
    honest, false = (struct.pack("=3i", *shape) for shape in [(2, 3, 4), (980,) * 3])
    (tmp_path / "b.mat").write_bytes((tmp_path / "b.mat").read_bytes().replace(honest, false))
    tracemalloc.start()
    try:
        for name in ("a.mat", "b.mat"):
            with pytest.raises(ValueError, match="declares"):
                read_tensor(name)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_numbers_of_an_unknown_type_never_reach_scipy(tmp_path):
    scipy.io.savemat("a.mat", {"s": {"x": TENSOR}})
    honest, false = (struct.pack("=2I", kind, TENSOR.nbytes) for kind in (9, 200))
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes().replace(honest, false))
    with pytest.raises(ValueError, match="damaged"):
        read_tensor("a.mat")
