import csv
import gzip
import unicodedata

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from inftucker.io.files import limits, read_tensor
from inftucker.io.files.read import read_sheet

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
    with pytest.warns(UnicodeWarning, match="Zürich.*--encoding"):
        assert_is_clean(read(CLEAN.encode("cp1252")))
    russian = CLEAN.replace("Zürich", "Москва").encode("cp1251")
    with pytest.warns(UnicodeWarning, match="Ìîñêâà.*--encoding"):
        read(russian)
    with pytest.raises(ValueError, match=r"line 2.*--encoding"):
        read(russian, encoding="utf-8")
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
        (column("1", "n.d."), "line 3: 'n.d.'.*--na"),
        (column("1", "1_0"), "line 3: '1_0'"),
        (column("007", "012"), "two ways.*--value"),
        (CLEAN + "Oslo,7,1,5\n", "line 6 has 4 field"),
        (CLEAN + "Oslo,7\n", "line 6 has 2 field"),
        (CLEAN + "Oslo,,1249.25\n", "line 6 has no label in column 'sample'"),
        (CLEAN + '"Oslo,7,1\nRome,7,1\n', "line 6.*quote"),
        (CLEAN.partition("\n")[2], "no header: line 1"),
        ("u,3,1\nv,1,2\n", "no header.*a row per cell"),
        ("a,y\nu,1\n", "no header"),
        ("a,a,y\nu,v,1\n", "two columns 'a'"),
        ("a,b,y\n", "no rows"),
        ("\n", "empty"),
        (b"PK\x03\x04", "workbook"),
        (b"a,b,y\nu\0,v,1\n", "NUL"),
    ],
)
def test_ambiguous_tables_name_the_line_and_cause(read, table, message):
    with pytest.raises(ValueError, match=r"table\.csv: .*" + message):
        read(table)


def test_the_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 bytes"):
        read(gzip.compress(CLEAN.encode() * 100), "table.csv.gz")


DOSES = "plot,dose,yield\n" + "".join(f"{p},{d},{d}.{ord(p)}\n" for p in "pqr" for d in (1, 2, 5))


def test_codes_for_gaps(read):
    table = column("-9999,0", "n.d.", "1,5", "-9999")
    assert_array_equal(read(table, na=[-9999, "N.D."]).data.values, [np.nan, np.nan, 1.5, np.nan])
    assert np.isnan(read(column("-999", "2"), na="-999.0").data.values[0])


def test_limits_are_censored_values(read):
    tensor = read(column("<0,05", "> 100", "≤2", "3", ""))
    assert_array_equal(tensor.data.values, [0.05, 100, 2, 3, np.nan])
    assert_array_equal(tensor.censored, np.int8([-1, 1, -1, 0, 0]), strict=True)
    assert read(",x,y\nu,<1,2\nv,3,4\n").censored.tolist() == [[-1, 0], [0, 0]]
    assert read(CLEAN).censored is None


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (DOSES.replace("r,1,", "r,1.0,"), "'1' and '1.0' were taken as the same"),
        (DOSES.replace("r,1,", "R ,1,"), "'R' and 'r' were taken as the same"),
        (DOSES.replace("yield\n", "yield\n,mg,t/ha\n"), "line 2 .*'t/ha'.* as units"),
        (DOSES + "#spoilt,5,0.1\n", "line 11 .* as a comment"),
    ],
)
def test_rows_and_spellings_that_are_no_entities(read, table, warning):
    with pytest.warns(UserWarning, match=warning):
        tensor = read(table)
    assert tensor.data.shape == read(DOSES).data.shape and len(tensor.data.values) == 9


def test_dates_in_two_spellings(read):
    table = "a,day,y\nu,2024-03-04,1\nu,2024-05-06,2\nv,04/03/2024,3\nv,06/05/2024,4\n"
    with pytest.warns(UserWarning, match="'2024-03-04' and '04/03/2024'"):
        assert read(table).data.indices[:, 1].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("a,part,y\nu,1.1,1\nu,1.10,2\nv,1.1,3\n", "'1.1' and '1.10' stay apart"),
        (CLEAN + "new york,7,3\n", "'New York' and 'new york' stay apart"),
        (DOSES.replace("q,", "Total,"), "column 'plot', 'Total' is taken as an entity"),
    ],
)
def test_doubtful_labels_stay_with_a_warning(read, table, warning):
    with pytest.warns(UserWarning, match=warning):
        read(table)


@pytest.mark.filterwarnings("error")
def test_a_commented_row_is_skipped_and_a_numbered_label_is_not(read):
    assert len(read(DOSES.replace("q,2", "# q,2")).data.values) == 8
    assert read(DOSES.replace("p,", "#1,")).labels[0] == ("#1", "q", "r")
    assert read("# " + DOSES).modes == ("# plot", "dose")


@pytest.mark.parametrize("header", [",250,255,260", "nm,250,255,260", '"250","255","260"'])
def test_a_matrix_with_numbers_as_labels(read, header):
    header = header.replace('"2', '"x2')
    tensor = read(header + "\n300,1,5,2\n302,4,,7\n304,9,3,8\n")
    assert tensor.labels[0] == ("300", "302", "304")
    assert_array_equal(tensor.data, [[1, 5, 2], [4, np.nan, 7], [9, 3, 8]])


def test_cells_are_split_as_the_csv_module_splits_them(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "t.csv"
    cells = ["", "a", " a", "é ", '"a"', '"a,b"', "1.5", "long label " * 3, "12345678"]
    cells += [' "b"', '"two\nlines"', '"say ""a"""', 'in"ch', "x" * 300]
    for _ in range(60):
        rows = [",".join(["x", *rng.choice(cells, 2)]) for _ in range(12)]
        expected = list(csv.reader(rows, skipinitialspace=True))
        rows.insert(rng.integers(12), rng.choice(["", "# note", "p,q,r"]))
        path.write_bytes(rng.choice(["\n", "\r\n", "\r"]).join(["p,q,r", *rows]).encode())
        assert read_sheet(path, ["p"]).table.to_numpy().tolist() == expected
