import numpy as np
import pytest
import scipy.sparse
import sparse
from numpy.testing import assert_array_equal

from inftucker import Entries
from inftucker.data.observations import observe

GOOD = {"indices": [[0, 1], [2, 0]], "values": [1, 2], "shape": (3, 2), "unlisted": "missing"}


def test_unlisted_has_no_default():
    with pytest.raises(TypeError, match="unlisted"):
        Entries([[0, 1]], [1], (3, 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unlisted": "nan"}, "unlisted='nan' is unknown.*'missing', 'zero'"),
        ({"unlisted_weight": 0.5}, "use it with unlisted=.zero."),
        ({"unlisted": "zero", "unlisted_weight": 0}, "unlisted_weight must be.*above 0"),
        ({"indices": [[0, 1], [3, 0]]}, r"row 1 of indices, \(3, 0\).*mode 0.*0 to 2"),
        ({"indices": [[0, -1], [2, 0]]}, r"row 0 of indices, \(0, -1\)"),
        ({"indices": [[0, 1, 0], [2, 0, 0]]}, r"\(n, 2\) integer array"),
        ({"values": [1]}, "one value per cell"),
        ({"values": None}, "values is missing"),
        ({"values": [1, np.inf]}, r"values is infinite at cell \(2, 0\)"),
        ({"values": ["a", "b"]}, "values holds 'a'"),
        ({"shape": None}, "shape must be a sequence of integers"),
        ({"shape": (3.0, 2)}, "shape must be a sequence of integers"),
        ({"shape": (3, 0)}, "mode 1 of shape is empty"),
        ({"shape": (2**63, 2)}, "number its entities afresh"),
        ({"indices": scipy.sparse.eye_array(2)}, "pass it alone"),
    ],
)
def test_bad_entries(change, message):
    with pytest.raises(ValueError, match=message):
        Entries(**GOOD | change)


@pytest.mark.parametrize("dtype", ["uint8", "int32", "uint64", "float64"])
def test_entries_own_their_arrays_whatever_the_type(dtype):
    indices, values = np.array(GOOD["indices"], dtype), np.array([1.0, 2.0])
    entries = Entries(indices, values, np.array([3, 2]), unlisted="zero")
    indices[:], values[:] = 0, 0
    assert_array_equal(entries.indices, np.array(GOOD["indices"], np.int64), strict=True)
    assert_array_equal(entries.values, [1, 2])
    assert repr(entries) == "Entries(2 listed, shape=(3, 2), unlisted='zero')"


def test_a_sparse_array_keeps_its_duplicates_and_stored_zeros():
    array = scipy.sparse.coo_array(([1.0, 3.0, 0.0], ([0, 0, 1], [1, 1, 0])), shape=(2, 2))
    data = observe(Entries(array, unlisted="missing"))
    assert data.repeated_cell() == (0, 1)
    assert_array_equal(data.on_grid(), [[np.nan, 2], [0, np.nan]])


@pytest.mark.parametrize(("fill", "unlisted"), [(1.0, "missing"), (np.nan, "zero")])
def test_a_fill_value_must_agree_with_unlisted(fill, unlisted):
    with pytest.raises(ValueError, match=f"fill_value is {fill}"):
        Entries(sparse.COO.from_numpy(np.eye(2), fill_value=fill), unlisted=unlisted)


def test_unlisted_zeros_count_by_their_weight():
    indices, values = [[0, 0], [0, 0], [1, 1]], [4, 6, np.nan]
    data = observe(Entries(indices, values, (3, 2), unlisted="zero", unlisted_weight=0.5))
    assert_array_equal(data.weighted_values(), [[4, 6, 0], [1, 1, 2]])
    assert_array_equal(data.on_grid(), [[5, 0], [0, np.nan], [0, 0]])


@pytest.mark.parametrize("unlisted", ["zero", "missing"])
@pytest.mark.parametrize("rows", [([0, 2], [0, 1]), ([1], [1])])
def test_a_block_is_that_part_of_the_grid(unlisted, rows):
    data, rows = observe(Entries(**GOOD | {"unlisted": unlisted})), [np.array(r) for r in rows]
    expected = data.on_grid()[np.ix_(*rows)]
    assert_array_equal(data.block(rows).on_grid(), expected)
    assert_array_equal(observe(data.on_grid()).block(rows).on_grid(), expected)
