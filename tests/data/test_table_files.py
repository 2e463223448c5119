import gzip
import unicodedata

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from inftucker.data.files import limits, read_tensor

CLEAN = """\
site,sample,amount
Zürich,007,1234.5
Zürich,7,-2.25
New York,007,
New York,7,17
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_tensor(path, **options)

    return read


def assert_is_clean(tensor):
    assert (tensor.modes, tensor.name) == (("site", "sample"), "amount")
    assert tensor.labels == (("Zürich", "New York"), ("007", "7"))
    assert tensor.data.indices.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert_array_equal(tensor.data.values, [1234.5, -2.25, np.nan, 17])
    assert tensor.data.unlisted == "missing"


def column(*values, delimiter=";"):
    rows = [("a", "b", "y"), *((f"r{i}", "c", value) for i, value in enumerate(values))]
    return "\n".join(map(delimiter.join, rows))


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "semicolons": SEMICOLONS,
    "excel hint": "sep=;\n" + SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Assay results\nby Ann, March\n\n" + CLEAN,
    "padded title": "Results, raw, 2024;;\n" + SEMICOLONS,
    "comments": "# exported\n" + CLEAN + "# end\n",
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "quotes": CLEAN.replace("New York", ' "New York" '),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "row numbers": "".join(f"{i or ''},{row}\n" for i, row in enumerate(CLEAN.splitlines())),
    "repeated header": CLEAN.replace("New York,7", "site,sample,amount\nNew York,7"),
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "accent": CLEAN.replace("Zürich,7", unicodedata.normalize("NFD", "Zürich,7")),
    **{gap: CLEAN.replace("007,\n", f"007,{gap}\n") for gap in ["NA", "NaN", "#N/A", "null"]},
}


@pytest.mark.parametrize("form", SAVED)
def test_tables_as_people_save_them(read, form):
    assert_is_clean(read(SAVED[form]))


def test_compressed_and_upper_case_names(read):
    assert_is_clean(read(gzip.compress(CLEAN.encode()), "my.table.CSV.gz"))


def test_code_pages(read):
    with pytest.warns(UnicodeWarning, match="line 2.*Zürich.*--encoding"):
        assert_is_clean(read(CLEAN.encode("cp1252")))
    russian = CLEAN.replace("Zürich", "Москва").encode("cp1251")
    with pytest.raises(ValueError, match=r"line 2.*--encoding"):
        read(russian)
    assert read(russian, encoding="cp1251").labels[0][0] == "Москва"
    with pytest.raises(ValueError, match="not a text encoding"):
        read(russian, encoding="klingon")


def test_labels_that_look_like_gaps_or_formulas_stay(read):
    assert read("a,b,y\nNA,=1+1,2\n1.0,#2,3\n").labels == (("NA", "1.0"), ("=1+1", "#2"))


def test_choosing_columns(read):
    table = "Title\ny,b,note,a\n1.5,p,,u\n2.5,q,hi,v\n"
    tensor = read(table, modes=["a", "b"], value="y")
    assert tensor.labels == (("u", "v"), ("p", "q"))
    assert read("Value,a,b\n1.5,1,2\n").modes == ("a", "b")
    with pytest.raises(ValueError, match=r"'z'.*line 2 has 'y', 'b'"):
        read(table, value="z")
    with pytest.raises(ValueError, match="given twice"):
        read(table, modes=["a", "y"], value="y")


def test_a_repeated_cell_keeps_both_values(read):
    assert read("a,b,y\nu,v,1\nu,v,2\n").data.values.tolist() == [1, 2]


def test_a_list_of_ones_must_say_what_the_rest_is(read):
    links = "a,b,y\nu,v,TRUE\nv,u,1\n"
    with pytest.raises(ValueError, match="--unlisted"):
        read(links)
    assert read(links, unlisted="zero").data.unlisted == "zero"


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        (column("1,234", "0,5"), {}, [1.234, 0.5]),
        (column("1,234", "0.5"), {}, [1234, 0.5]),
        (column("1.234", "12"), {"decimal": ","}, [1234, 12]),
        (column("1.234", "12", delimiter=","), {}, [1.234, 12]),
        (column("1.234", "2.500", delimiter="\t"), {}, [1.234, 2.5]),
        (column("1 234,5", "-1,5E-3"), {}, [1234.5, -0.0015]),
    ],
)
def test_decimal_marks(read, table, options, expected):
    assert read(table, **options).data.values.tolist() == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (column("5", "1,234"), "line 3.*--decimal"),
        (column("1.234", "12"), "line 2.*--decimal"),
        (column("0.5", "0,5"), "line 3.*decimal mark.*line 2"),
        (column("1", "inf"), "line 3: 'inf'"),
        (column("1", "1e999"), "line 3: '1e999'"),
        (column("1", "<0.1"), "line 3: '<0.1'"),
        (column("1", "1_0"), "line 3: '1_0'"),
        (column("007", "012"), "line 2.*--value"),
        ("y,a,b\n1,u,v\n", "line 2: 'v'.*--value"),
        (CLEAN + "Oslo,7,1,5\n", "line 6 has 4 field"),
        (CLEAN + "Oslo,7\n", "line 6 has 2 field"),
        (CLEAN + "Total,,1249.25\n", "line 6 has no label in column 'sample'"),
        (CLEAN + '"Oslo,7,1\nRome,7,1\n', "line 6.*quote"),
        (CLEAN.partition("\n")[2], "no header: line 1"),
        ("site,2019,2020\nu,1,2\n", "no header.*a row per cell"),
        ("a,y\nu,1\n", "no header"),
        ("a,a,y\nu,v,1\n", "two columns 'a'"),
        ("a,b,y\n", "no rows"),
        ("\n", "empty"),
        (b"PK\x03\x04", "workbook"),
        (b"a,b,y\nu\0,v,1\n", "NUL"),
        ("id,a,b,y\n" + "".join(f"{i},{i % 3},{i % 4},2\n" for i in range(12)), "'id'.*--modes"),
        (",".join(f"c{k}" for k in range(34)) + "\n" + "1," * 33 + "1", "33 mode"),
    ],
)
def test_ambiguous_tables_name_the_line_and_cause(read, table, message):
    with pytest.raises(ValueError, match=r"table\.csv: .*" + message):
        read(table)


def test_the_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 bytes"):
        read(gzip.compress(CLEAN.encode() * 100), "table.csv.gz")
