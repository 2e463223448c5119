import datetime
import io
import json
import os
import zipfile
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from saved_models.write import answers, filled_table

from inftucker import Entries, load
from inftucker.candidates.table import POSTERIORS
from inftucker.inference import adam
from inftucker.storage.archive import VERSION

SAVED = Path(__file__).parents[1] / "saved_models"
VERSION_1 = SAVED / "version_1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


def reloaded(model, path):
    model.save(path)
    return load(path)


@pytest.mark.parametrize("engine", toy.ENGINES)
@pytest.mark.parametrize("likelihood", toy.LIKELIHOODS)
def test_a_loaded_model_answers_alike(likelihood, engine, path, monkeypatch):
    for pace in ("FOLDING_ON_GRID", "FOLDING_ON_BATCHES"):  # a few steps show any difference
        monkeypatch.setattr(adam, pace, replace(getattr(adam, pace), max_iter=4))
    model, case = toy.model(likelihood, engine), toy.case(likelihood)
    cells, values = case.held_out

    def everything(m):
        folded = m.fold_in(case.data[:1])
        return [
            [m.predict(return_std=True), m.predict_interval(cells), m.impute(), m.sample(2, cells)],
            [m.score(cells, values), folded.factors, folded.mean, folded.std],
            [m.factors_, m.history_, m.converged_, m.engine_, m.inference_, m.kernel_],
            [getattr(m, "classes_", None), getattr(m, "cell_weights_", None), m.get_params()],
        ]

    assert_equal(everything(reloaded(model, path)), everything(model))


@pytest.mark.parametrize(
    "options",
    [
        {"process": "t", "dof": 4, "rank": np.array([0, 1, 2]), "features": {0: np.arange(10)}},
        {"inference": "em", "basis_size": (4, None, np.int64(3)), "dtype": np.float64},
        {"random_state": np.random.default_rng(0), "kernel": ["rbf", "linear", "matern32"]},
    ],
)
def test_options_survive_and_can_fit_again(options, path):
    model = toy.fit(toy.case().data, **options)
    loaded = reloaded(reloaded(model, path), path)
    assert_equal(loaded.predict(return_std=True), model.predict(return_std=True))
    assert_equal(loaded.sample(random_state=0), model.sample(random_state=0))
    assert_equal(loaded.length_scales_, model.length_scales_)
    again = toy.fit(toy.case().data, features=options.get("features"), **loaded.get_params())
    assert again.kernel_ == model.kernel_


def test_unlisted_zeros_stay_zeros(path):
    data = Entries([[0, 1], [2, 2]], [1, np.nan], (3, 4), unlisted="zero", unlisted_weight=0.5)
    model = toy.fit(data, likelihood="probit")
    assert_array_equal(reloaded(model, path).impute(), model.impute())


DAYS = pd.date_range("2024-03-30", periods=3)
LABELS = {
    "text": ["007", " a", "é $x$"],
    "integers": [2**62, -1, 5],
    "fractions": [0.1, 1e-30, 3.0],
    "dates": DAYS,
    "zoned dates": DAYS.tz_localize("Europe/Oslo"),
    "fixed offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
    "durations": DAYS - DAYS[0],
    "days": DAYS.date,
    "months": pd.period_range("2024-01", periods=3, freq="M"),
    "bins": pd.cut([1, 5, 9], [0, 2.5, 6, 10]),
    "date bins": pd.interval_range(DAYS[0], periods=3),
    "tuples": [("a", 1), ("a", 2), ("b", 1)],
    "mixed": [1, "1", datetime.time(9, 30)],
    "decimals": [Decimal("0.1"), Decimal("0.25"), Decimal(3)],
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_a_table_survive(kind, path):
    table = pd.DataFrame({"key": LABELS[kind], "other": ["x", "y", "x"], "y": [1.0, 2.0, 4.0]})
    model = toy.fit(table, max_iter=1, inference="map")
    loaded = reloaded(model, path)
    pd.testing.assert_frame_equal(loaded.impute(), model.impute())
    assert set(loaded.impute().key) == set(table.key)
    pd.testing.assert_series_equal(loaded.predict(table), model.predict(table))


def test_labels_of_an_xarray_survive(path):
    coords = {"day": LABELS["zoned dates"], "name": LABELS["text"]}
    array = xr.DataArray(toy.case(shape=(3, 3, 2)).data, coords, ["day", "name", "plain"], "y")
    model = toy.fit(array)
    xr.testing.assert_identical(reloaded(model, path).predict(), model.predict())
    xr.testing.assert_identical(load(path).fold_in(array[0]).mean, model.fold_in(array[0]).mean)


def test_the_file_is_a_plain_npz_under_the_name_given(tmp_path):
    toy.model().save(str(tmp_path / "model.v1"))
    assert os.listdir(tmp_path) == ["model.v1"]
    with np.load(tmp_path / "model.v1", allow_pickle=False) as arrays:
        assert json.loads(arrays["header"].item())["version"] == 4
        assert_array_equal(dict(arrays)["data.values"], toy.case().data)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    toy.model().save(path)
    before = path.read_bytes()

    def fill_the_disk(stream, **arrays):
        stream.write(b"PK half a file")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        toy.model("probit").save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_an_absent_file_or_folder(path):
    with pytest.raises(FileNotFoundError):
        load(path)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        toy.model().save(path / "model.npz")


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(share, path):
    toy.model().save(path)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(ValueError, match=r"model\.npz .*cut short"):
        load(path)


def test_a_changed_byte_is_noticed_or_harmless(path):
    model = toy.model()
    model.save(path)
    whole, n_noticed = path.read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(whole), size=60):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :])
        try:
            loaded = load(path)
        except ValueError as error:
            n_noticed += "damaged" in str(error)
        else:
            assert_array_equal(loaded.impute(), model.impute())
    assert n_noticed > 40


@pytest.mark.parametrize(
    "write",
    [
        lambda file: file.write(b"site,day,y\n"),
        lambda file: np.save(file, np.eye(3)),
        lambda file: np.savez(file, tensor=np.eye(3)),
        lambda file: np.savez(file, header=np.eye(3)),
        lambda file: np.savez(file, header='{"format": "other", "version": 7}'),
        lambda file: zipfile.ZipFile(file, "w").close(),
    ],
)
def test_a_foreign_file(write, path):
    with path.open("wb") as file:
        write(file)
    with pytest.raises(ValueError, match=r"not an inftucker model.*read_tensor"):
        load(path)


def rewrite(path, header=None, arrays=None):
    """Save a model with parts changed; an array of None is left out."""
    toy.model().save(path)
    with np.load(path) as saved:
        parts = dict(saved) | (arrays or {})
    parts["header"] = json.dumps(json.loads(parts["header"].item()) | (header or {}))
    np.savez(path, **{name: part for name, part in parts.items() if part is not None})


@pytest.mark.parametrize("version", [0, -1, 1.5, True, "1"])
def test_a_version_that_no_release_wrote(version, path):
    rewrite(path, {"version": version})
    with pytest.raises(ValueError, match="no release wrote its format version"):
        load(path)


def test_a_newer_file(path):
    rewrite(path, {"version": 5, "arrays": "laid out differently"})
    with pytest.raises(ValueError, match=r"format version 5.*up to 4: upgrade inftucker"):
        load(path)


@pytest.mark.parametrize(
    ("header", "arrays", "cause"),
    [
        ({}, {"data.values": None}, "lacks 'data.values'"),
        ({}, {"member/0.grid.mean": np.zeros((2, 2, 2))}, "differ in shape"),
        ({}, {"member/0.mean.factors.1": np.zeros((3, 2))}, "differ in shape"),
        ({}, {"member/0.grid.variance": np.full(toy.SHAPE, np.nan)}, "not finite"),
        ({}, {"noise.unit": np.nan}, "not numbers"),
        ({"mode_names": ["one"]}, {}, "differ in shape"),
        ({"likelihood": "unheard of"}, {}, "unheard of"),
    ],
)
def test_parts_that_do_not_fit_together(header, arrays, cause, path):
    rewrite(path, header, arrays)
    with pytest.raises(ValueError, match=f"damaged model file.*{cause}"):
        load(path)


def test_a_pickle_in_the_file_is_never_run(path):
    trace = path.with_name("ran")

    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(trace),)

    rewrite(path, arrays={"history": np.array([Payload()])})
    with pytest.raises(ValueError, match="pickled objects, which are never loaded"):
        load(path)
    assert not trace.exists()


FILES = sorted(p for p in SAVED.glob("version_*/*.npz") if p.stem != "expected")


@pytest.mark.parametrize("file", FILES, ids=lambda p: f"{p.parent.name} {p.stem}")
def test_files_of_every_version_open_and_save_again(file, path):
    with np.load(file.with_stem("expected")) as expected:
        model, (mean, std) = load(file), expected[file.stem]
    for own in (model, reloaded(model, path)):
        assert_allclose(answers(own), [mean, std], rtol=1e-4, atol=1e-6)
    if model.likelihood != "categorical" and not isinstance(model.shape_, dict):
        # Draws are computed afresh from what is stored, and must agree with the rest.
        has_mean = ~np.isnan(mean)
        draws = np.asarray(model.sample(40, np.argwhere(np.ones(model.shape_))[has_mean]), float)
        assert np.mean(np.abs(draws.mean(axis=0) - mean[has_mean]) / std[has_mean]) < 0.3


@pytest.mark.parametrize(
    "text", sorted(SAVED.glob("*/*.csv")), ids=lambda p: f"{p.parent.name} {p.stem}"
)
def test_saved_tables_keep_their_rows_and_fills(text):
    """Version 3 gave a table's rows in another order, and numbered them afresh."""
    found, expected = (
        pd.read_csv(io.StringIO(own), dtype=str).drop(columns="Unnamed: 0", errors="ignore")
        for own in (filled_table(load(text.with_suffix(".npz"))), text.read_text("utf-8"))
    )
    assert sorted(found) == sorted(expected)
    assert sorted(map(str, found[expected.columns].values)) == sorted(map(str, expected.values))


def test_the_newest_files_hold_every_kind_of_posterior():
    def kinds(header):
        return {header["kind"]}.union(*map(kinds, header["parts"]))

    found = set()
    for file in (p for p in FILES if p.parent.name == f"version_{VERSION}"):
        with np.load(file) as arrays:
            header = json.loads(arrays["header"].item())
        for block in header.get("blocks", [header]):
            found.update(*map(kinds, block["members"]))
    assert found == set(POSTERIORS)


def test_version_1_files_have_the_later_options_off():
    model = load(VERSION_1 / "gaussian_grid.npz")
    assert (model.scale_, model.warp_, model.bounds_, model.validation_) == (None,) * 4
    assert model.ordered_ == [] and toy.PLAIN.items() <= model.get_params().items()
    assert "fitted by a release that had none" in model.summary()


def test_version_1_files_keep_labels_and_fold_in():
    model = load(VERSION_1 / "gaussian_grid.npz")
    filled = model.impute()
    assert filled.site.values.tolist() == ["007", "$a$", "b", "c", "d", "é"]
    assert str(filled.indexes["day"].tz) == "Europe/Oslo"
    assert np.abs(model.fold_in(filled).mean - filled).mean() < 0.3 * filled.std()
    table = load(VERSION_1 / "ordinal_entries.npz")
    assert set(table.labels_[2]) == {1, "two", 3.5, datetime.date(2024, 1, 4)}
    assert table.classes_.tolist() == [1, 2, 5, 9]
