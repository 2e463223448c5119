"""Odd shapes, many gaps, degenerate values and repeated cells."""

import tracemalloc
import warnings

import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose

from inftucker import ConvergenceWarning, Entries, InfTucker

METHODS = [{}, {"inference": "map"}, {"inference": "em"}, {"engine": "entries"}]
every_method = pytest.mark.parametrize("method", METHODS, ids=["default", "map", "em", "entries"])
both_engines = pytest.mark.parametrize("engine", toy.ENGINES)


@every_method
@pytest.mark.parametrize(
    ("shape", "rank"),
    [((12, 9), 2), ((3, 4, 2, 3, 3), 2), ((9, 1, 8), 2), ((1, 1), 1), ((5, 4, 3), 7)],
)
def test_any_shape_fits(shape, rank, method):
    data = toy.case(shape=shape).data if shape != (1, 1) else np.array([[3.0]])
    model = toy.fit(data, rank=rank, **method)
    mean, std = model.predict(return_std=True)
    assert mean.shape == std.shape == shape
    assert np.isfinite(mean).all() and np.isfinite(std).all() and (std > 0).all()
    assert [factor.shape for factor in model.factors_] == [(n, rank) for n in shape]


@pytest.mark.parametrize("shape", [(12, 9), (3, 4, 2, 3, 3), (9, 1, 8)])
def test_odd_shapes_are_learned(shape):
    case = toy.case(shape=shape)
    assert case.error(toy.learn(case.data).predict()) < 0.4


@pytest.mark.parametrize("missing", [0.1, 0.5, 0.9])
def test_a_default_fit_beats_the_mean_or_warns(missing):
    case = toy.case(shape=(12, 10, 8), missing=missing)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model = InfTucker(random_state=0).fit(case.data)
    assert case.error(model.predict()) < 0.7 or any(
        warning.category is ConvergenceWarning for warning in caught
    )


@every_method
def test_a_missing_slice_keeps_its_place_and_gets_a_wide_prediction(method):
    case = toy.case()
    data = case.data.copy()
    data[3] = np.nan
    mean, std = toy.learn(data, **method).predict(return_std=True)
    assert mean.shape == data.shape and np.isfinite(mean).all()
    between_slices = case.full.std(axis=0).mean()
    assert 0.4 * between_slices < std[3].mean() < 5 * case.full.std()
    assert std[3].mean() > 1.3 * np.delete(std, 3, axis=0).mean()
    assert np.corrcoef(mean[4].ravel(), case.full[4].ravel())[0, 1] > 0.8


@every_method
@pytest.mark.parametrize("value", [0.0, -7.5])
def test_a_constant_tensor_or_one_cell_predicts_that_value(value, method):
    constant = np.where(toy.case(shape=(6, 5, 4)).hidden, np.nan, value)
    lone = np.full((4, 3, 3), np.nan)
    lone[1, 2, 0] = value
    for data in (constant, lone):
        mean, std = toy.fit(data, max_iter=10, **method).predict(return_std=True)
        assert_allclose(mean, value, atol=0.5)
        assert np.isfinite(std).all()


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_constant_tensor_stays_finite_through_a_long_fit(method):
    mean, std = toy.fit(np.full((4, 3, 3), 2.0), max_iter=60, tol=0, **method).predict(
        return_std=True
    )
    assert_allclose(mean, 2, atol=1e-3)
    assert (std < 1).all()


@both_engines
@pytest.mark.parametrize(
    ("likelihood", "value"),
    [("probit", 0), ("probit", 1), ("poisson", 0), ("ordinal", 3), ("student_t", 4)],
)
def test_other_likelihoods_on_a_constant(likelihood, value, engine):
    data = np.where(toy.case(shape=(6, 5, 4)).hidden, np.nan, value)
    model = toy.fit(data, likelihood=likelihood, engine=engine, max_iter=10)
    mean, std = model.predict(return_std=True)
    assert_allclose(mean, value, atol=0.3)
    assert np.isfinite(std).all()


def test_a_network_with_no_links():
    empty = Entries([], [], (30, 30, 4), unlisted="zero")
    assert toy.fit(empty, likelihood="probit", engine="entries").predict().max() < 0.05


@every_method
def test_duplicate_slices_get_like_predictions(method):
    data = toy.case().data[[0, 0, 0, 1, 2, 3, 4, 5]]
    mean = toy.fit(data, max_iter=12, **method).predict()
    assert np.abs(mean[0] - mean[1]).mean() < 0.1 * np.nanstd(data)


def test_a_hundred_entries_in_a_vast_shape():
    shape, rng = (15000, 15000, 10000), np.random.default_rng(0)
    data = Entries(rng.integers(shape, size=(100, 3)), rng.random(100), shape, unlisted="missing")
    tracemalloc.start()
    try:
        model = toy.fit(data)
        mean, std = model.predict([*data.indices, [14999, 14999, 9999]], return_std=True)
        for whole in (model.predict, model.predict_interval, model.impute, model.sample):
            with pytest.raises(MemoryError, match=r"2,250,000,000,000 cells.* GB.*indices"):
                whole()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.engine_ == "entries"
    assert peak < 100e6
    assert (np.abs(mean - 0.5) < 1).all() and np.isfinite(std).all()


def listed_again(likelihood, cell, values):
    data = toy.case(likelihood).data.copy()
    data[cell] = np.nan
    once = toy.entries(data)
    indices = [*once.indices, *[cell] * len(values)]
    return Entries(indices, [*once.values, *values], data.shape, unlisted="missing")


@both_engines
def test_a_cell_listed_twice_is_measured_twice(engine):
    cell = (2, 3, 1)
    truth = toy.case().full[cell]
    model = toy.learn(listed_again("gaussian", cell, [truth - 1, truth + 1] * 5), engine)
    assert model.impute()[cell] == pytest.approx(truth)
    assert model.predict(cell) == pytest.approx(truth, abs=1.5)


def test_repeated_binary_cells_hold_their_share_of_ones():
    data = listed_again("probit", (2, 3, 1), [1, 0, 0, 0])
    signed = Entries(data.indices, 2 * data.values - 1, data.shape, unlisted="missing")
    for coded in (data, signed):
        model = toy.fit(coded, likelihood="probit")
        assert model.engine_ == "entries"
        assert model.impute()[2, 3, 1] == 0.25


@pytest.mark.parametrize(
    "options", [{"likelihood": "probit", "engine": "grid"}, {"inference": "em"}]
)
def test_repeats_are_refused_by_name_where_they_cannot_count(options):
    with pytest.raises(ValueError, match=r"cell \(2, 3, 1\), which is listed twice"):
        toy.fit(listed_again("probit", (2, 3, 1), [1, 0]), **options)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_ordinal_levels_in_extreme_units(unit):
    data = toy.case("ordinal").data
    plain, scaled = (
        toy.fit(levels, likelihood="ordinal").predict(return_std=True)
        for levels in (data, unit * data)
    )
    assert_allclose(np.divide(scaled, unit), plain, rtol=1e-9)
