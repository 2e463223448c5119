"""What the estimator promises, whichever engine or blend of engines ran."""

import pickle
from functools import cache

import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import load
from inftucker.candidates.process.candidate import FORMS

# For each: the tensor's shape, the period of its last mode, the options, and the engines that run.
WAYS = {
    "grid": ((6, 5, 24), 60, {"engine": "grid"}, ["grid"]),
    "entries": (
        (6, 5, 24),
        60,
        {"engine": "entries", "max_iter": 500, "basis_size": 8},
        ["entries"],
    ),
    "stationary": ((4, 3, 160), 60, {"engine": "stationary"}, ["stationary"]),
    "unordered stationary": (
        (4, 3, 160),
        60,
        {"engine": "stationary", "ordered": None},
        ["stationary"],
    ),
    "folded": ((4, 3, 720), 24, {"likelihood": "student_t"}, ["folded"]),
    "blend": ((4, 3, 160), 60, {}, ["grid", "stationary"]),
    "day and hour": ((4, 16, 12), 50, {}, ["grid", "stationary"]),
}
every_way = pytest.mark.parametrize("way", WAYS)


@cache
def fitted(way):
    shape, period, options, _ = WAYS[way]
    rng, length = np.random.default_rng(0), shape[-1] * (shape[1] if way == "day and hour" else 1)
    phases = 2 * np.pi * np.arange(length) / period
    full = rng.normal(size=(np.prod(shape) // length, 2)) @ [np.sin(phases), np.cos(phases)]
    full = 20 + 5 * (full.reshape(shape) + rng.normal(0, 0.15, shape))
    hidden = rng.random(shape) < 0.2
    if way not in ("entries", "unordered stationary"):
        hidden[..., 7] = True
    case = toy.Case(full, hidden, toy.hide(full, hidden))
    return case, toy.fit(case.data, **{"max_iter": 40} | options)


def test_every_engine_is_here():
    assert {name for *_, names in WAYS.values() for name in names} == {*FORMS, "stationary"} - {
        "classes"
    }


@every_way
def test_predictions_are_good_and_honest(way):
    case, model = fitted(way)
    assert set(WAYS[way][3]) <= set(model.validation_.weights)
    assert case.error(model.predict()) < 0.12
    assert 0.78 < toy.covered(model, case.full)[case.hidden].mean() < 0.98
    assert -3 < model.score(*case.held_out) < -0.8


@every_way
def test_listed_cells_get_the_answers_of_the_whole_grid(way):
    case, model = fitted(way)
    whole = np.array([*model.predict(return_std=True), *model.predict_interval()])
    cells = case.held_out[0]
    assert_allclose(
        [*model.predict(cells, True), *model.predict_interval(cells)], whole[:, case.hidden], 1e-6
    )
    assert_array_equal(model.impute(), np.where(case.hidden, whole[0], case.full))


@every_way
def test_draws_agree_with_the_predictions(way):
    case, model = fitted(way)
    cells = case.held_out[0]
    mean, std = model.predict(cells, return_std=True)
    scores = (model.sample(24, cells, noise=True) - mean) / std
    assert abs(scores.mean()) < 0.1 and 0.8 < scores.std() < 1.2
    assert model.sample(2).shape == (2, *case.full.shape)


@every_way
@pytest.mark.parametrize("mode", range(3))
def test_known_slices_are_folded_in_well(way, mode):
    case, model = fitted(way)
    rows = np.arange(3)
    folded = model.fold_in(case.data.take(rows, mode), mode)
    part = toy.Case(*(array.take(rows, mode) for array in case))
    assert folded.factors.shape == (3, 2) and model.factors_[mode].shape == (
        case.full.shape[mode],
        2,
    )
    assert part.error(folded.mean) < 0.6 and (folded.std > 0).all()


@every_way
def test_a_model_comes_back_whole_from_a_file_and_a_pickle(way, tmp_path):
    _, model = fitted(way)
    model.save(tmp_path / "model.npz")
    for again in (load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(again.predict(return_std=True), model.predict(return_std=True))
        assert_array_equal(again.sample(1), model.sample(1))
        assert again.summary() == model.summary()
        assert again.validation_.baselines == model.validation_.baselines
        assert_array_equal(again.factors_[2], model.factors_[2])
