"""Classes given as text."""

import numpy as np
import pandas as pd
import pytest

from inftucker.io.intake import labelled
from inftucker.io.labels.matching import class_numbers, holds_text
from inftucker.io.labels.record import class_names


def test_what_holds_text():
    for data in ([["a", None]], np.array([b"a"]), np.array([1, "a"], object)):
        assert holds_text(data)
    for data in ([[1, None]], np.ones(2), pd.DataFrame({"a": ["b"]}), {"a": 1}, None):
        assert not holds_text(data)


def test_numbering_and_naming_undo_each_other():
    cells = np.array([["b", None, b"a", pd.NA], ["", "c", np.nan, "b"]], object)
    positions, found = class_numbers("x", cells)
    assert found == ("a", "b", "c") and cells[0, 2] == b"a"
    np.testing.assert_array_equal(positions, [[1, np.nan, 0, np.nan], [np.nan, 2, np.nan, 1]])
    assert class_names(positions[~np.isnan(positions)], found).tolist() == ["b", "a", "c", "b"]
    assert class_names(np.array([1.0, 0, np.nan]), (7, "a")).tolist() == ["a", 7, None]


def test_masked_cells_are_gaps_and_no_classes():
    cells, is_seen = np.array([["a", "?"], ["?", "b"]]), np.eye(2, dtype=bool)
    for data, mask in ((cells, is_seen), (np.ma.array(cells, mask=~is_seen), None)):
        found = labelled(data, mask=mask, categorical=True)
        assert found.labels.classes == ("a", "b")
        assert np.array_equal(np.isnan(found.data.dense), ~is_seen)


def test_known_classes_keep_their_order_and_admit_no_other():
    assert class_numbers("x", ["a", "b"], ("c", "b", "a"))[0].tolist() == [2, 1]
    with pytest.raises(ValueError, match="x holds 'd', which is none of its fitted classes"):
        class_numbers("x", ["a", "d"], ("a", "b"))
