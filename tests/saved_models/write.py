"""Write the model files that every later release must open, and what they must predict.

It adds the models that the newest version's folder lacks, and leaves all others as they
are: ``PYTHONPATH=tests python tests/saved_models/write.py``.
"""

import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import toy
import xarray as xr

from inftucker import Entries, read_tensor
from inftucker.storage.archive import VERSION

SHAPE = (6, 5, 4)
SITES = ["007", "$a$", "b", "c", "d", "é"]


def models():
    """Between them: every kind of posterior, likelihood, inference and container."""
    data = {name: toy.case(name, SHAPE).data for name in toy.LIKELIHOODS}
    days = pd.date_range("2024-01-01", periods=5, tz="Europe/Oslo")
    array = xr.DataArray(data["gaussian"], {"site": SITES, "day": days}, ["site", "day", "probe"])
    yield "gaussian_grid", toy.learn(array, process="t", features={"day": days})
    yield "gaussian_em", toy.learn(data["gaussian"], inference="em", kernel="rbf", basis_size=4)
    yield "student_t_grid", toy.learn(data["student_t"], likelihood="student_t", inference="map")
    yield "poisson_grid", toy.learn(data["poisson"], likelihood="poisson", kernel="matern32")
    listed = data["probit"] != 0
    links = Entries(
        np.argwhere(listed), data["probit"][listed], SHAPE, unlisted="zero", unlisted_weight=0.5
    )
    yield "probit_entries", toy.learn(links, "entries", likelihood="probit")
    mixed = [1, "two", 3.5, datetime.date(2024, 1, 4)]
    rows = pd.MultiIndex.from_product([SITES, range(5), mixed], names=["site", "week", "item"])
    table = pd.DataFrame({"stars": data["ordinal"].ravel()}, rows).reset_index()
    yield "ordinal_entries", toy.learn(table, "entries", likelihood="ordinal", kernel="exponential")
    sizes = np.exp(data["gaussian"] / 4) * [1e-3, 1, 1e3, 1e6]
    below = sizes < np.nanquantile(sizes, 0.1, axis=(0, 1))
    yield "scaled", toy.learn(sizes, scale=2, warp="log", sigma=0.05 * sizes, censored=-1 * below)
    words = np.where(np.isnan(data["ordinal"]), None, data["ordinal"].astype(str))
    yield "classes", toy.learn(words, likelihood="categorical", max_iter=10)
    half = np.where(np.tri(5)[..., None], data["probit"][:5], np.nan)
    yield "mirrored", toy.learn(half, likelihood="null_category", shared=(0, 1), symmetric=True)
    rng = np.random.default_rng(0)
    field = toy.drifting(12, 14, rng, 0.9).cumsum(axis=0)[..., None] * [1, 100] + [0, 1000]
    field[3:6, 4:8] = field[rng.random(field.shape) < 0.1] = np.nan
    yield "weighed", toy.learn(field, "auto", max_iter=6, ordered=[0, 1], scale=2)
    for name, length, options in (
        ("two_engines", 120, {}),
        ("folded", 720, {"likelihood": "student_t"}),
    ):
        series = (
            np.sin(np.arange(length) * np.pi / 12) * [[1], [2]] + toy.drifting(2, length, rng) / 9
        )
        series[rng.random(series.shape) < 0.1] = series[:, 50] = np.nan
        yield name, toy.learn(series, "auto", **options)
    people = toy.cohort(40, visits=3)[1].assign(note=[f"seen by {i}" for i in range(120)])
    yield "mixed", toy.learn(people, "auto", max_iter=6)
    study = {"assay": array, "age": xr.DataArray([30, 41, np.nan, 55], {"site": SITES[2:]})}
    yield "coupled", toy.learn(study, "auto", max_iter=6)
    ties = rng.random((30, 2, 30)) < 0.06
    ties[:, 0] |= ties[:, 0].T
    graph = Entries(np.argwhere(ties), np.ones(ties.sum()), ties.shape, unlisted="zero")
    yield "links", toy.learn(graph, "auto", likelihood="probit", shared=(0, 2), max_iter=6)
    stars = np.add.outer(*rng.normal(1.5, 0.7, (2, 40)))
    stars = rng.normal(stars, rng.lognormal(-1.5, 1, (40, 1))).round().clip(1, 5)
    stars[rng.random(stars.shape) < 0.8] = np.nan
    yield "ratings", toy.learn(stars, "auto", max_iter=6)
    degrees = pd.DataFrame(rng.uniform(40, 50, (14, 2)), columns=["lat", "lon"])
    weather = np.sin(degrees.to_numpy() / 4) @ rng.normal(size=(2, 20))
    weather[:2] = np.nan
    yield "sites", toy.learn(weather, "auto", max_iter=6, features={0: degrees})
    yield from labelled_models(array)


def labelled_models(array):
    """One for each way in which a table, a file or a labelled array is kept."""
    array = array.assign_coords(probe=["pH", "O2", "N", "P"]).round(2).rename("amount")
    long = array.to_series().reset_index()
    wide = array.stack(row=["site", "day"]).T.to_pandas().rename_axis(columns=None)
    people = toy.cohort(40)[1]
    named = people.set_axis(pd.Index([f"p{i}" for i in range(40)], name="id"))
    described = array.assign_coords(height=("site", np.arange(6.0), {"units": "m"}))
    frames = {
        "long": long.dropna().sample(frac=1, random_state=0),
        "long_with_notes": long.assign(unit="mg", note=["thawed"] + [None] * 119)[2:],
        "wide": wide.reset_index()[3:],
        "wide_indexed": wide,
        "matrix": wide.loc["b"],
        "polars_wide": pl.from_pandas(wide.reset_index()[3:]),
        "polars_mixed": pl.from_pandas(people),
        "described": described.assign_attrs(units="ppb", valid=np.float32([0, 99])),
        "stacked": described.stack(pair=["site", "probe"]),
        "dataset": xr.Dataset({"a": array, "b": array.mean("day")}, attrs={"title": "Two"}),
        "coupled_frames": {"people": named, "more": named[["weight"]][5:]},
    }
    yield from ((name, toy.fit(data)) for name, data in frames.items())
    words = long.assign(amount=np.where(long.amount > 20, "high", "low"))[5:]
    yield "long_classes", toy.fit(words, likelihood="categorical")
    links = pd.DataFrame({"a": [*"pqrpq"], "b": [*"qrsrs"], "w": [1.5, 2, 3, 4, 2]})
    yield "network", toy.fit(links, shared=("a", "b"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        long.assign(se=0.1).to_csv(path, index=False)
        yield "file_long", toy.fit(read_tensor(path, sigma="se"))
        people.to_csv(path, index=False)
        yield "file_mixed", toy.fit(read_tensor(path))
        days = xr.date_range("2001-02-27", periods=5, calendar="360_day")
        array.assign_coords(day=days).to_netcdf(path.with_suffix(".nc"))
        yield "file_calendar", toy.fit(read_tensor(path.with_suffix(".nc")))


def filled_table(model):
    """The text of the table that `impute` gives, or None if it gives none."""
    filled = model.impute()
    filled = filled.to_pandas() if isinstance(filled, pl.DataFrame) else filled
    return filled.to_csv(float_format="%.4g") if isinstance(filled, pd.DataFrame) else None


def answers(model):
    """Two rows over the cells: the mean and the sd, or the chances of two classes."""
    if isinstance(model.shape_, dict):
        return np.hstack([answers(block) for block in model.blocks_.values()])
    cells = np.argwhere(np.ones(model.shape_))
    if model.likelihood == "categorical":
        return np.asarray(model.predict_proba(cells)).T[:2]
    mean, std = model.predict(cells, return_std=True)
    return np.array([[np.nan if isinstance(x, str) else x for x in mean], std])


def main():
    folder = Path(__file__).parent / f"version_{VERSION}"
    folder.mkdir(exist_ok=True)
    expected = dict(np.load(folder / "expected.npz")) if any(folder.iterdir()) else {}
    for name, model in models():
        if name not in expected:
            model.save(folder / f"{name}.npz")
            expected[name] = answers(model).astype(np.float32)
            if table := filled_table(model):
                (folder / f"{name}.csv").write_text(table, "utf-8")
    np.savez(folder / "expected.npz", **expected)


if __name__ == "__main__":
    main()
