"""Empty slices along an order: their kriging, and the local size of their errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from inftucker.candidates.slices.fill import fill_slices
from inftucker.candidates.slices.kriging import Kernel, Line
from inftucker.candidates.slices.volatility import Volatility

PLACES = np.arange(120.0)


def walks(sizes, seed=0):
    """Forty random walks, a column each, with steps of these `sizes`."""
    return np.cumsum(sizes[:, None] * np.random.default_rng(seed).normal(size=(len(sizes), 40)), 0)


def filled(series, known):
    return fill_slices(series.copy(), np.zeros_like(series), 0, known, PLACES)


@pytest.mark.parametrize("empty", [[0, 1], [50, 51, 52], [118, 119]])
def test_trials_agree_with_conditioning_on_the_other_slices(empty):
    line = Line(PLACES, ~np.isin(PLACES, empty))
    matrix, slices = line.regression(Kernel(2, 9, 0.01))[0], walks(np.ones(120))[line.known]
    ((_, trials),) = line.trials(matrix, slices)
    every = np.arange(len(slices))
    for rows, errors, variances in zip(trials.rows, trials.errors, trials.variances):
        before, after = every < rows.min(), every > rows.max()
        used = {1: before, -1: after, 0: before | after}[trials.side]
        weights = np.linalg.solve(matrix[np.ix_(used, used)], matrix[np.ix_(used, rows)]).T
        assert_allclose(errors, slices[rows] - weights @ slices[used], atol=1e-7)
        left = matrix[np.ix_(rows, rows)] - weights @ matrix[np.ix_(used, rows)]
        assert_allclose(variances, left.diagonal(), rtol=1e-7)


def test_gaps_in_calm_and_in_rough_stretches_get_their_own_error_bars():
    is_rough = PLACES // 30 % 2 == 1
    series, known = walks(np.where(is_rough, 5.0, 1.0)), PLACES % 10 != 5
    fill = filled(series, known)
    scores = (series[~known] - fill.mean) / np.sqrt(fill.variance)
    for stretch in (is_rough[~known], ~is_rough[~known]):
        assert 0.65 < scores[stretch].std() < 1.35


def test_an_even_series_gets_even_error_bars():
    fill = filled(walks(np.ones(120)), PLACES % 10 != 5)
    spreads = np.sqrt(fill.variance.mean(axis=1))
    assert spreads.max() < 1.15 * spreads.min()


@pytest.mark.parametrize("last", [0.2, 5.0])
def test_a_forecast_follows_the_latest_roughness(last):
    series = walks(np.repeat([1, 5, 0.2, 1, 5, 0.2, 1, last], 15))
    fill = filled(series, PLACES < 119)
    assert 0.5 < np.std((series[-1] - fill.mean) / np.sqrt(fill.variance)) < 1.5


def test_a_stretch_has_no_say_in_its_own_factor():
    line = Line(PLACES, PLACES != 5)
    matrix = line.regression(Kernel(1, 1e3, 1e-6))[0]
    slices = walks(np.where(PLACES // 30 % 2, 5.0, 1.0))[line.known]
    slices[15] += 30
    trials = [trial for _, trial in line.trials(matrix, slices)]
    volatility = Volatility(matrix, slices, trials)
    own, usual, beside = volatility.between(np.array([15, 75, 17]), np.array([16, 76, 18]))
    assert own == pytest.approx(usual, rel=0.25) and beside > 4 * usual


def test_constant_slices_stay_constant():
    fill = filled(np.full((120, 3), 2.0), PLACES % 10 != 5)
    assert_allclose(fill.mean, 2)
    assert_allclose(fill.variance, 0, atol=1e-12)
