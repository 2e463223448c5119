"""New slices in a fitted model."""

import pickle
from functools import cache

import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import Entries

CASE = toy.case()
both_engines = pytest.mark.parametrize("engine", toy.ENGINES)


@both_engines
def test_unseen_slices_are_completed_and_the_model_stays(engine):
    case = toy.case(shape=(16, 8, 6), missing=0.4)
    new = toy.Case(*(array[12:] for array in case))
    model = toy.learn(case.data[:12], engine)
    before = pickle.dumps(model)
    folded = model.fold_in(new.data)
    assert folded.factors.shape == (4, 2)
    assert folded.mean.shape == folded.std.shape == new.data.shape
    assert new.error(folded.mean) < 0.25
    assert np.mean(np.abs(folded.mean - new.full) < 2 * folded.std) > 0.8
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("likelihood", "engine"),
    [*((name, "grid") for name in toy.LIKELIHOODS), ("probit", "entries")],
)
def test_known_slices_land_near_themselves(likelihood, engine):
    case, model = toy.case(likelihood), toy.model(likelihood, engine)
    folded = model.fold_in(case.data, mode=1)
    assert case.error(folded.mean) < 0.6
    assert np.corrcoef(folded.factors[:, 0], model.factors_[1][:, 0])[0, 1] > 0.8


@both_engines
def test_a_slice_with_no_data_gets_the_prior(engine):
    data = CASE.data[:2].copy()
    data[1] = np.nan
    folded = toy.model("gaussian", engine).fold_in(data)
    assert np.isfinite([folded.mean, folded.std]).all()
    assert folded.std[1].mean() > 1.3 * folded.std[0].mean()
    assert np.abs(folded.mean[1] - CASE.full.mean(axis=0)).mean() < 0.5 * CASE.full.std()


@both_engines
def test_nothing_but_gaps(engine):
    folded = toy.model("gaussian", engine).fold_in(np.full((1, 8, 6), np.nan))
    assert np.isfinite([folded.mean, folded.std]).all() and np.isfinite(folded.factors).all()


@cache
def last_mode():
    return toy.model().fold_in(CASE.data[:, :, :1], mode=2)


@pytest.mark.parametrize(
    ("slices", "options"),
    [
        (CASE.data[:, :, 0], {"mode": -1}),
        (CASE.full[:, :, 0].tolist(), {"mode": "mode 2", "mask": ~CASE.hidden[:, :, 0]}),
        (np.ma.array(CASE.full, mask=CASE.hidden)[:, :, 0], {"mode": 2}),
        (toy.entries(CASE.data[:, :, :1]), {"mode": 2}),
    ],
)
def test_any_form_of_one_slice(slices, options):
    assert_allclose(toy.model().fold_in(slices, **options).mean, last_mode().mean)


def test_the_result_pickles():
    assert_array_equal(pickle.loads(pickle.dumps(last_mode())).std, last_mode().std)


@pytest.mark.parametrize(
    ("slices", "options", "message"),
    [
        (np.ones((2, 7, 6)), {}, r"slices has shape \(2, 7, 6\).*\(n_new, 8, 6\)"),
        (np.ones((0, 8, 6)), {}, "mode 0 of slices is empty"),
        (np.ones((2, 8, 6)), {"mode": 3}, "mode 3 is unknown"),
        (np.ones((2, 8, 6)), {"features": [1, 2]}, r"fitted with 0 feature"),
        (np.full((2, 8, 6), np.inf), {}, r"slices is infinite at cell \(0, 0, 0\)"),
        (np.full((2, 8, 6), 3), {}, r"slices is 3 at cell \(0, 0, 0\).*fitted levels"),
        ([[1, 2], [3]], {}, "slices is not a regular array"),
    ],
)
def test_bad_slices(slices, options, message):
    with pytest.raises(ValueError, match=message):
        toy.model("ordinal").fold_in(slices, **options)


@both_engines
def test_unlisted_zeros_are_refused_where_zero_is_no_level(engine):
    model = toy.fit(toy.case("ordinal").data, likelihood="ordinal", engine=engine)
    with pytest.raises(ValueError, match=r'47 zeros.*ordinal.*unlisted="missing"'):
        model.fold_in(Entries([[0, 1, 2]], [5], (1, 8, 6), unlisted="zero"))
