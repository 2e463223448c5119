"""The stand-in for uneven precisions where whole fibres are empty, against a dense process."""

import numpy as np
import pytest
from problems import GridProblem, assert_gradient, observations

from inftucker.candidates.process.grid.level import Level

SHAPE = (9, 8, 7)


def without_fibres(mode, missing=0.0, shape=SHAPE):
    tensor = observations("gaussian", shape, missing)
    fibres = np.moveaxis(tensor, mode, -1)
    fibres[np.random.default_rng(4).random(fibres.shape[:-1]) < 0.35] = np.nan
    return tensor


def without_slices_too():
    tensor = without_fibres(1)
    tensor[2] = tensor[:, 5] = np.nan
    return tensor


CASES = {
    "first mode": (0, without_fibres(0)),
    "middle mode": (1, without_fibres(1)),
    "last mode, and scattered gaps": (2, without_fibres(2, 0.25)),
    "and missing slices": (1, without_slices_too()),
    "four modes": (2, without_fibres(2, shape=(5, 4, 6, 4))),
}


def level_of(tensor):
    return Level(np.where(np.isnan(tensor), 0.0, 1.0))


@pytest.mark.parametrize("case", CASES)
def test_empty_fibres_are_found(case):
    mode, tensor = CASES[case]
    level = level_of(tensor)
    assert level.fibre_mode == mode
    assert np.array_equal(level.filled, ~np.isnan(tensor).all(axis=mode, keepdims=True))


def test_fibres_that_chance_or_a_missing_slice_empties_do_not_count():
    by_chance, by_slice = observations("gaussian", (60, 60, 50), 0.9), np.ones(SHAPE)
    by_slice[[1, 4]] = by_slice[:, :, 0] = np.nan
    assert np.isnan(by_chance).all(axis=2).any()
    assert level_of(by_chance).fibre_mode is None
    assert level_of(by_slice).fibre_mode is None


@pytest.mark.parametrize("case", CASES)
def test_log_determinant_and_variances_are_close(case):
    mode, tensor = CASES[case]
    problem = GridProblem(tensor)
    problem.evaluate()
    exact = problem.exact()
    assert problem.log_determinant() == pytest.approx(exact.log_determinant, rel=0.03)
    errors = np.log(problem.variance() / exact.variance).reshape(tensor.shape)
    empty = np.broadcast_to(np.isnan(tensor).all(axis=mode, keepdims=True), tensor.shape)
    for part in (errors[empty], errors[~empty]):
        assert abs(part.mean()) < 0.2 and part.std() < 0.35


@pytest.mark.parametrize("case", CASES)
def test_gradient_matches_finite_differences(case):
    problem = GridProblem(CASES[case][1])
    _, gradient = problem.evaluate()
    assert_gradient(lambda at: problem.engine.evaluate(at)[0], problem.parameters, gradient)


def test_the_answer_does_not_depend_on_the_prior_before():
    fresh, used = (GridProblem(without_fibres(1, 0.25)) for _ in range(2))
    used.engine.evaluate({key: value + 1 for key, value in used.parameters.items()})
    assert used.evaluate()[0] == pytest.approx(fresh.evaluate()[0], rel=1e-9)
    np.testing.assert_allclose(used.variance(), fresh.variance(), rtol=1e-7)


def test_float32_is_close_to_float64():
    wide, narrow = (GridProblem(without_fibres(1), dtype=t) for t in (np.float64, np.float32))
    wide.evaluate(), narrow.evaluate()
    expected = wide.log_determinant()
    assert narrow.log_determinant() == pytest.approx(expected, rel=1e-3)
    np.testing.assert_allclose(narrow.variance(), wide.variance(), rtol=0.02)
