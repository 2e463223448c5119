"""Files and dataframes agree on which column is what."""

import io
import itertools
import math
import re
import shlex
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from inftucker import read_tensor
from inftucker.cli.run import _parser
from inftucker.data.observations import observe
from inftucker.io.intake import labelled

rng = np.random.default_rng(0)
LAKES, DAYS = ["Mere", "Tarn", "Loch", "Broad", "Llyn"], [f"2023-0{m}-15" for m in range(1, 7)]


def grid(**levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def noise(table, digits=3, centre=5.0, spread=2.0):
    return rng.normal(centre, spread, len(table)).round(digits)


def counts(table):
    return rng.poisson(6, len(table))


VISITS = grid(lake=LAKES, when=DAYS)
LONG = grid(lake=LAKES, when=DAYS, ion=["Ca", "Mg", "Na"]).assign(amount=noise)
WIDE = VISITS.assign(Ca=noise, Mg=noise, Na=noise)
SAMPLES = pd.DataFrame({"tube": [f"T{i}" for i in range(14)]})
TWICE = pd.concat([VISITS, VISITS], ignore_index=True)
SPARSE = pd.DataFrame(rng.integers(0, [30, 20, 4], (150, 3)), columns=list("abc")).assign(y=noise)
PEOPLE = pd.DataFrame({"age": rng.integers(18, 80, 40), "height": rng.integers(150, 195, 40)})
FULL = {"lake": 5, "when": 6, "variable": 3}
IONS = {"lake": 5, "when": 6, "ion": 3}

CASES = {
    "long": (LONG, IONS),
    "wide": (WIDE, FULL),
    "wide, rounded": (VISITS.assign(pH=lambda t: noise(t, 1, 7.4, 0.2), T=counts, O2=noise), FULL),
    "wide, labels last": (WIDE[["Ca", "Mg", "Na", "lake", "when"]], FULL),
    "wide counts": (VISITS.assign(perch=counts, pike=counts, roach=counts), FULL),
    "wide with gaps": (WIDE.assign(Ca=WIDE.Ca.mask(WIDE.Ca > 6)), FULL),
    "wide, an empty variable": (WIDE.assign(Mg=np.nan), FULL | {"variable": 2}),
    "wide replicates": (
        TWICE.assign(pike=counts, Ca=noise, Mg=noise),
        {"lake": 5, "when": 6, "repeat": 2, "variable": 3},
    ),
    "wide, numbered": (
        grid(a=range(5), b=[2, 4, 8, 16]).assign(Ca=noise, Mg=noise),
        {"a": 5, "b": 4, "variable": 2},
    ),
    "wide with ids": (WIDE.assign(id=range(30))[["id", *WIDE]], FULL),
    "wide with places": (WIDE.assign(northing=WIDE.lake.map(dict(zip(LAKES, noise(LAKES))))), FULL),
    "wide with notes": (WIDE.assign(comment=["ice"] + [None] * 29), FULL),
    "wide with an observer": (WIDE.assign(by=rng.choice(["AB", "CD"], 30)), FULL),
    "wide by calendar, with text inside": (
        grid(year=[2013, 2014], month=[1, 2, 3], mast=list("ABC"))
        .assign(dust=counts, wind=rng.choice(list("NSE"), 18), heat=noise)
        .pipe(lambda t: t[["year", "month", "dust", "wind", "heat", "mast"]]),
        {"year": 2, "month": 3, "mast": 3, "variable": 2},
    ),
    "wide, a variable named like a factor": (
        VISITS.assign(level=rng.integers(100, 300, 30), flow=noise),
        FULL | {"variable": 2},
    ),
    "many variables": (
        SAMPLES.assign(**{f"otu{k}": rng.poisson(0.5, 14) for k in range(60)}),
        {"tube": 14, "variable": 60},
    ),
    "wide with errors": (WIDE.assign(Ca_sd=lambda t: abs(noise(t))), FULL),
    "wide with a sum": (WIDE.assign(Total=WIDE.Ca + WIDE.Mg + WIDE.Na), FULL),
    "selenium": (SAMPLES.assign(As=noise, Se=noise), {"tube": 14, "variable": 2}),
    "matrix of counts": (SAMPLES.assign(x=counts, y=counts, z=counts), {"tube": 14, "variable": 3}),
    "matrix with groups": (
        SAMPLES.assign(diet=["lean", "rich"] * 7, x=noise, y=noise),
        {"tube": 14, "variable": 2},
    ),
    "matrix of years": (
        pd.DataFrame({"lake": LAKES, **{str(y): counts(LAKES) for y in (1990, 1995, 2005)}}),
        {"lake": 5, "column": 3},
    ),
    "matrix without labels": (
        PEOPLE.assign(height=noise, weight=noise),
        {"row": 40, "variable": 3},
    ),
    "unit": (LONG.assign(unit=LONG.ion.map({"Ca": "g", "Mg": "mg", "Na": "g"})), IONS),
    "one unit": (LONG.assign(unit="mg")[["lake", "when", "ion", "unit", "amount"]], IONS),
    "region": (LONG.assign(region=LONG.lake.str[0])[["region", *LONG]], IONS),
    "sample code": (LONG.assign(sample=LONG.lake + LONG.when)[["sample", *LONG]], IONS),
    "statistics": (
        LONG.rename(columns={"amount": "mean"}).assign(sd=lambda t: abs(noise(t)), n=counts),
        IONS,
    ),
    "year last": (
        grid(lake=LAKES, fish=["pike", "eel"], year=[2001, 2002]).assign(caught=counts)[
            ["lake", "fish", "caught", "year"]
        ],
        {"lake": 5, "fish": 2, "year": 2},
    ),
    "any factor last": (
        grid(lake=LAKES, fish=["pike", "eel"], mesh=[10, 25, 40]).assign(mass=noise)[
            ["lake", "fish", "mass", "mesh"]
        ],
        {"lake": 5, "fish": 2, "mesh": 3},
    ),
    "fractional factor": (
        grid(lake=LAKES, salt=[0.1, 0.5, 2.5], heat=[5, 20]).assign(y=noise).iloc[3:],
        {"lake": 5, "salt": 3, "heat": 2},
    ),
    "sparse positions": (SPARSE, {k: SPARSE[k].nunique() for k in "abc"}),
    "sparse positions, nested": (
        SPARSE.assign(b=SPARSE.a % 7, c=np.arange(150) % 50),
        {"a": SPARSE.a.nunique(), "b": 7, "c": 50},
    ),
    "latin square": (
        grid(p=list("abcd"), q=list("efgh")).assign(
            r=(np.arange(16) + np.arange(16) // 4) % 4, y=noise
        ),
        {"p": 4, "q": 4, "r": 4},
    ),
    "one entity": (LONG[LONG.lake == "Mere"], IONS | {"lake": 1}),
}


@pytest.fixture
def saved(tmp_path):
    def saved(table, **options):
        table.to_csv(tmp_path / "t.csv", **{"index": False} | options)
        return tmp_path / "t.csv"

    return saved


def sizes(frame, **options):
    tensor = labelled(frame, **options)
    return dict(zip(tensor.labels.mode_names, tensor.data.shape))


@pytest.mark.filterwarnings("ignore:column .* was left out")
@pytest.mark.parametrize("case", CASES)
def test_files_and_frames_are_read_alike(saved, case):
    table, expected = CASES[case]
    tensor = read_tensor(path := saved(table))
    assert list(zip(tensor.modes, tensor.data.shape)) == list(expected.items())
    assert sizes(table) == sizes(pl.read_csv(path)) == expected


def test_a_wide_table_has_each_value_in_its_place(saved):
    expected = WIDE[["Ca", "Mg", "Na"]].to_numpy().reshape(5, 6, 3)
    assert_array_equal(observe(read_tensor(saved(WIDE)).data).on_grid(), expected)
    for frame in (WIDE, WIDE.set_index(["lake", "when"]), dd.from_pandas(WIDE, 2)):
        assert_array_equal(labelled(frame).data.on_grid(), expected[np.argsort(LAKES)])


def test_columns_can_be_chosen(saved):
    path = saved(WIDE)
    assert read_tensor(path, modes=["lake", "when"]).data.shape == (5, 6, 3)
    assert read_tensor(path, value=["Na", "Ca"]).labels[2] == ("Na", "Ca")
    assert read_tensor(path, value="Mg").modes == ("lake", "when")
    assert sizes(WIDE, value=["Na", "Ca"]) == FULL | {"variable": 2}
    assert sizes(WIDE, value="Mg") == {"lake": 5, "when": 6}


def test_an_index_is_a_mode_unless_it_counts_rows(saved):
    by_lake = LONG.set_index("lake").rename_axis(None)
    numbered = by_lake.rename(index=dict(zip(LAKES, [3, 14, 15, 92, 65])))
    joined = pd.concat([LONG[:45], LONG[45:].reset_index(drop=True)])
    for table in (by_lake, numbered, joined, LONG.sample(frac=1, random_state=0)):
        assert read_tensor(saved(table, index=True)).data.shape == (5, 6, 3)
        assert labelled(table).data.shape == (5, 6, 3)


def test_a_column_of_errors_is_named_in_a_warning_or_used(saved):
    path = saved(LONG.assign(se=0.1 + rng.random(90)))
    with pytest.warns(UserWarning, match="'se' was left out.*--sigma"):
        assert read_tensor(path).name == "amount"
    with warnings.catch_warnings(action="error"):
        assert read_tensor(path, sigma="se").sigma.shape == (90,)
    with pytest.raises(ValueError, match="line 3 has a value, and no error"):
        read_tensor(saved(LONG.assign(e=[1, None] + [1] * 88)), sigma="e")


@pytest.mark.parametrize(
    ("table", "shapes"),
    [
        (PEOPLE.assign(weight=noise), [(PEOPLE.age.nunique(), PEOPLE.height.nunique()), (40, 3)]),
        (PEOPLE[:6].assign(weight=noise), [tuple(PEOPLE[:6].nunique()), (6, 3)]),
    ],
)
def test_two_readings_are_refused_with_flags_that_give_each(saved, table, shapes):
    with pytest.raises(ValueError, match=r"two ways.*value="):
        labelled(table)
    with pytest.raises(ValueError, match="two ways") as refusal:
        read_tensor(path := saved(table))
    for flags, shape in zip(
        re.findall(r"with (--[^;(]+)", str(refusal.value)), shapes, strict=True
    ):
        given = _parser().parse_args(["evaluate", "t.csv", *shlex.split(flags)])
        assert read_tensor(path, modes=given.modes, value=given.value).data.shape == shape


NUMBERINGS = {
    "positions": lambda n, rng: np.arange(n),
    "serial numbers": lambda n, rng: 1001 + np.arange(n),
    "wavelengths": lambda n, rng: 200 + 5 * np.arange(n),
    "quarters": lambda n, rng: 0.25 * np.arange(n),
    "doses": lambda n, rng: np.geomspace(0.01, 100, n).round(5),
    "ids": lambda n, rng: 10_000 + rng.choice(90_000, n, replace=False),
}


def designs(numbering, repeats):
    """Tables of nothing but numeric labels, full or sparse, sorted or shuffled."""
    rng = np.random.default_rng(0)
    for shape, share in [((7, 9), 1), ((40, 30), 0.3), ((9, 6, 12), 0.6), ((20, 30, 8, 5), 0.05)]:
        size = math.prod(shape)
        cells = np.sort(rng.choice(size, int(share * size), replace=repeats == "some"))
        cells = np.repeat(cells, 2 if repeats == "all" else 1)
        labels = [NUMBERINGS[numbering](n, rng) for n in shape]
        for rows in (cells, rng.permutation(cells)):
            columns = zip("abcd", labels, np.unravel_index(rows, shape))
            yield pd.DataFrame({name: own[at] for name, own, at in columns}), rng


@pytest.mark.parametrize("repeats", ["none", "some", "all"])
@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_long_tables_of_plain_numbers_stay_long(numbering, repeats):
    for table, rng in designs(numbering, repeats):
        for values in (rng.normal(5, 2, len(table)).round(3), rng.integers(1, 6, len(table))):
            assert labelled(table.assign(y=values)).data.shape == tuple(table.nunique())


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_wide_tables_of_plain_numbers_keep_their_modes(numbering):
    for table, rng in designs(numbering, "none"):
        x, y, z = rng.normal(50, 10, (3, len(table)))
        assert labelled(table.assign(x=x, y=y.round(), z=z)).data.shape == (*table.nunique(), 3)


def test_the_rows_of_a_matrix_are_not_merged_by_its_scores_or_counts():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 500))
    tallies = pd.DataFrame({"p": rng.poisson(20, 500), "q": rng.poisson(8, 500), "x": x, "y": y})
    assert sizes(tallies) == {"row": 500, "variable": 4}
    scores = tallies.assign(p=rng.integers(1, 6, 500), q=rng.integers(0, 2, 500))
    assert sizes(scores) == {"row": 500, "variable": 4}
    assert sizes(VISITS[["lake"]].assign(x=noise, y=noise)) == {"row": 30, "variable": 3}


def test_shared_modes_get_one_set_of_entities(saved):
    links = pd.read_csv(io.StringIO("from,to,w\nelm,oak,2\noak,ash,3\nyew,elm,5\n"))
    tensor = read_tensor(saved(links), shared=["from", "to"])
    assert tensor.labels == (("elm", "oak", "yew", "ash"),) * 2
    assert tensor.data.indices.tolist() == [[0, 1], [1, 3], [2, 0]]
    assert labelled(read_tensor(saved(links)), shared=(0, 1)).data.shape == (4, 4)
    found = labelled(links, shared=("from", 1))
    entries, labels = found.data.entries, found.labels
    assert labels.entities[1].tolist() == ["ash", "elm", "oak", "yew"]
    assert entries.indices.tolist() == [[1, 2], [2, 0], [3, 1]]
    bare = read_tensor(saved(links[["from", "to"]]), shared=["from", "to"], unlisted="zero").data
    assert (bare.shape, bare.values.tolist()) == ((4, 4), [1, 1, 1])
    matrix = pd.DataFrame([[1, 2], [3, 4]], ["elm", "oak"], ["oak", "ash"])
    expected = [[np.nan, 1, 2], [np.nan, 3, 4], [np.nan] * 3]
    assert_array_equal(read_tensor(saved(matrix, index=True), shared=(0, 1)).data, expected)
    with pytest.raises(ValueError, match="shared mode 'w' is unknown"):
        labelled(links, value="w", shared=("from", "w"))


def test_text_classes(saved):
    table = VISITS.assign(ice=["none", "thin", None, "thick", "thin", "none"] * 5)
    with pytest.raises(ValueError, match=r"two ways.*categorical"):
        read_tensor(saved(table.dropna()))
    tensor = read_tensor(saved(table), categorical=True)
    found = labelled(table, categorical=True)
    entries, labels = found.data.entries, found.labels
    assert tensor.classes == labels.classes == ("none", "thick", "thin")
    for data in (tensor.data, entries):
        assert_array_equal(data.values[:4], [0, 2, np.nan, 1])
