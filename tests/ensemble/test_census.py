"""The census, against counts made one cell at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inftucker.data.observations import Observations
from inftucker.detect.order import Axis
from inftucker.ensemble.census import OBSERVED, Census, clustering, distances, mismatch
from inftucker.ops import _inner


def census_of(values, coordinates=None):
    axes = {k: Axis(np.asarray(c, float), "features") for k, c in (coordinates or {}).items()}
    return Census.of(Observations(values.shape, values, None), axes)


def gappy(seed, shape=(4, 9, 5)):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < 0.4, np.nan, rng.normal(size=shape))


@pytest.mark.parametrize("seed", range(3))
def test_distances_follow_the_order_of_the_mode(seed):
    known, order = ~np.isnan(gappy(seed)), np.random.default_rng(seed).permutation(9)
    near, far = distances(known, 1, order)
    ranks = np.argsort(order)
    for i, j, k in np.argwhere(~known):
        steps = ranks[known[i, :, k]] - ranks[j]
        sides = [min(side, default=99) for side in (steps[steps > 0], -steps[steps < 0])]
        assert [min(near[i, j, k], 99), min(far[i, j, k], 99)] == sorted(sides)


@pytest.mark.parametrize("share", [0.0, 0.02, 0.6])
@pytest.mark.parametrize("mode", range(3))
def test_walking_from_a_few_cells_gives_the_same_distances(mode, share):
    rng = np.random.default_rng(mode)
    known = rng.random((4, 30, 5)) < share
    order, cells = rng.permutation(known.shape[mode]), rng.integers(known.shape, size=(50, 3))
    whole = np.array(distances(known, mode, order))
    assert_array_equal(_inner.distances_at(known, mode, order, cells), whole[:, *cells.T])


def test_a_walk_gives_up_where_a_scan_is_quicker():
    known, cells = np.zeros((2, 5000), bool), np.ones((100, 2), int)
    assert _inner.distances_at(known, 1, np.arange(5000), cells) is None


def test_columns_count_the_known_cells_of_each_slice_and_fibre():
    values = gappy(0)
    known, census = ~np.isnan(values), census_of(values)
    for i, j, k in np.argwhere(~known)[::7]:
        slices = [known[i].sum(), known[:, j].sum(), known[:, :, k].sum()]
        fibres = [known[:, j, k].sum(), known[i, :, k].sum(), known[i, j].sum()]
        columns = np.ravel(census.columns(np.array([[i, j, k]])))
        assert_allclose(np.expm1(columns[3:9]), slices + fibres, rtol=1e-5)


def test_the_whole_grid_agrees_with_a_list_of_its_cells():
    values = gappy(1)
    census, cells = census_of(values, {1: np.arange(9)}), np.argwhere(np.ones(values.shape))
    for grid, listed in zip(census.columns(None), census.columns(cells), strict=True):
        assert_array_equal(np.broadcast_to(grid, values.shape).ravel(), listed)
    assert_array_equal(census.classes(None).ravel(), census.classes(cells))


def test_hiding_cells_gives_the_census_of_the_data_without_them():
    values, axes = gappy(2), {1: np.arange(9)}
    places = np.flatnonzero(~np.isnan(values))[::5]
    cells, fewer = np.transpose(np.unravel_index(places, values.shape)), values.copy()
    fewer.flat[places] = np.nan
    own, fresh = census_of(values, axes).without(places, cells), census_of(fewer, axes)
    assert_array_equal(own.columns(cells)[3:], fresh.columns(cells)[3:])


def test_classes_tell_lone_gaps_from_runs_ends_and_empty_fibres():
    values = np.random.default_rng(0).normal(size=(5, 100))
    values[0, 50] = values[1, 10:90] = values[2, 20:] = values[3] = np.nan
    classes = census_of(values, {1: np.arange(100)}).classes(None)
    assert classes[4, 50] == OBSERVED
    assert len(set(classes[:, 50])) == 5
    assert classes[0, 50] == classes[1, 10] != classes[1, 13]


def test_gaps_in_runs_give_a_mode_an_order():
    values = np.random.default_rng(0).normal(size=(6, 80))
    for row in range(6):
        values[row, 11 * row : 11 * row + 15] = np.nan
    assert 1 in census_of(values).orders
    beside, anywhere = clustering(np.isnan(values), 1, np.arange(80))
    assert beside > 0.9 and anywhere == pytest.approx(14 / 79)


def test_mismatch_is_the_shift_between_two_distributions():
    column = np.random.default_rng(0).normal(size=500)
    assert mismatch([column, column], [column[::-1], column + 2]) == pytest.approx(2)
