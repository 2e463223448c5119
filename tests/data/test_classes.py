"""Classes given as text."""

import numpy as np
import pandas as pd
import pytest

from inftucker.data import classes


def test_what_holds_text():
    for data in ([["a", None]], np.array([b"a"]), np.array([1, "a"], object), "a"):
        assert classes.holds_text(data)
    for data in ([[1, None]], np.ones(2), pd.DataFrame({"a": ["b"]}), {"a": 1}, None):
        assert not classes.holds_text(data)


def test_numbering_and_naming_undo_each_other():
    cells = np.array([["b", None, b"a", pd.NA], ["", "c", np.nan, "b"]], object)
    positions, found = classes.numbered("x", cells)
    assert found == ("a", "b", "c") and cells[0, 2] == b"a"
    np.testing.assert_array_equal(positions, [[1, np.nan, 0, np.nan], [np.nan, 2, np.nan, 1]])
    assert classes.named(positions[~np.isnan(positions)], found).tolist() == ["b", "a", "c", "b"]
    assert classes.named(np.array([1.0, 0]), (7, "a")).tolist() == ["a", 7]
    assert classes.named(positions, None) is positions


def test_masked_cells_are_gaps_and_no_classes():
    cells, is_seen = np.array([["a", "?"], ["?", "b"]]), np.eye(2, dtype=bool)
    for data, mask in ((cells, is_seen), (np.ma.array(cells, mask=~is_seen), None)):
        positions, found = classes.numbered("x", data, mask=mask)
        assert found == ("a", "b") and np.array_equal(np.isnan(positions), ~is_seen)


def test_known_classes_keep_their_order_and_admit_no_other():
    assert classes.numbered("x", ["a", "b"], ("c", "b", "a"))[0].tolist() == [2, 1]
    with pytest.raises(ValueError, match="x holds 'd', which is none of the classes"):
        classes.numbered("x", ["a", "d"], ("a", "b"))
