import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from inftucker.io.files import read_tensor

CELLS = "# a comment\n1 1 2 0.5\r\n\n3\t2  1 nan\n1 1 2 1e3 # again\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "a.tns").write_bytes(text.encode())
        return read_tensor(tmp_path / "a.tns", **options).data

    return read


def test_indices_count_from_one(read):
    entries = read(CELLS, unlisted="zero")
    assert (entries.shape, entries.unlisted) == ((3, 2, 2), "zero")
    assert entries.indices.tolist() == [[0, 0, 1], [2, 1, 0], [0, 0, 1]]
    assert_array_equal(entries.values, [0.5, np.nan, 1000])


def test_gzip(tmp_path):
    (tmp_path / "a.tns.gz").write_bytes(gzip.compress(CELLS.encode()))
    assert read_tensor(tmp_path / "a.tns.gz", unlisted="missing").data.shape == (3, 2, 2)


def test_a_stated_shape(read):
    assert read(CELLS, unlisted="zero", shape=(5, 5, 5)).shape == (5, 5, 5)
    assert read("3 3\n4 5 6\n" + CELLS, unlisted="zero").shape == (4, 5, 6)
    with pytest.raises(ValueError, match="line 4: '3'"):
        read(CELLS, unlisted="zero", shape=(2, 2, 2))


def test_unlisted_is_needed_only_if_a_cell_is_left_out(read):
    assert read("1 1 5\n1 2 6\n").shape == (1, 2)
    with pytest.raises(ValueError, match="--unlisted"):
        read("1 2 5\n1 2 6\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1 2\n0 1 2\n", "line 2: '0'.*count from 1"),
        ("1 1.5 2\n", "line 1: '1.5'"),
        ("1 99999999999 2\n", "line 1.*100,000,000"),
        ("1 1 2\n\n1 2\n", "line 3 has 2 fields"),
        ("1 1 x\n", "line 1: 'x' is not a number"),
        ("1 1 inf\n", "line 1.*infinite"),
        ("1 " * 34, "33 mode"),
        ("3 9\n4 5 6\n" + CELLS, "promises 9"),
        ("# nothing\n", "no cells"),
    ],
)
def test_errors_name_the_line(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, unlisted="zero")
