import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from inftucker.analysis import folds
from inftucker.data.entries import Entries
from inftucker.data.observations import observe


def split(data, box, n_folds=4):
    return list(folds.split(data, box, n_folds, np.random.default_rng(0)))


def cells(indices):
    return set(map(tuple, indices.tolist()))


@pytest.mark.parametrize(
    ("options", "box"),
    [
        (("cells", None, None), (1, 1, 1)),
        (("fibres", None, None), (1, 1, 9)),
        (("fibres", 0, None), (5, 1, 1)),
        (("runs", 2, None), (1, 1, 2)),
        (("slices", 1, None), (5, 1, 9)),
        (("blocks", None, None), (2, 2, 3)),
        (("blocks", None, (1, 99, 4)), (1, 6, 4)),
    ],
)
def test_each_known_cell_is_hidden_once_with_its_whole_box(options, box):
    tensor = np.random.default_rng(0).normal(size=(5, 6, 9))
    tensor[tensor > 1] = np.nan
    assert folds.box_shape(tensor.shape, *options) == box
    times_hidden = np.zeros(tensor.shape)
    for fold in split(tensor, box):
        times_hidden[tuple(fold.indices.T)] += 1
        assert_array_equal(fold.values, tensor[tuple(fold.indices.T)])
        assert not cells(fold.indices // box) & cells(np.argwhere(~np.isnan(fold.training)) // box)
    assert_array_equal(times_hidden, ~np.isnan(tensor))


def test_repeated_cells_stay_in_one_fold():
    indices = np.random.default_rng(0).integers(4, size=(60, 2))
    for fold in split(Entries(indices, np.arange(60), (4, 4), unlisted="missing"), (1, 1)):
        assert not cells(fold.indices) & cells(fold.training.indices)
        assert len(fold.values) + len(fold.training.values) == 60


@pytest.mark.parametrize("shape", [(6, 7, 5), (30, 30, 30), (500, 400, 5), (10**7, 10**7, 10**7)])
def test_hidden_zeros_stand_for_all_zeros_and_keep_the_base_rate(shape):
    indices = np.unique(np.random.default_rng(0).integers(shape, size=(41, 3)), axis=0)
    values = np.r_[np.nan, np.ones(len(indices) - 1)]
    n_zeros = math.prod(shape) - len(indices)
    parts = split(Entries(indices, values, shape, unlisted="zero", unlisted_weight=0.5), (1, 1, 1))
    assert sum(f.weights[f.values == 0].sum() for f in parts) == pytest.approx(0.5 * n_zeros)
    assert sum(f.weights[f.values == 1].sum() for f in parts) == len(indices) - 1
    for fold in parts:
        training = fold.training
        gaps = cells(training.indices[np.isnan(training.values)])
        assert gaps == cells(fold.indices) | cells(indices[:1])
        left = training.unlisted_weight * (math.prod(shape) - len(training.indices))
        assert left == pytest.approx(0.75 * 0.5 * n_zeros, rel=0.05)


def test_a_hidden_fibre_takes_its_zeros_along():
    indices = np.random.default_rng(0).integers((500, 400, 5), size=(40, 3))
    entries = Entries(indices, np.ones(40), (500, 400, 5), unlisted="zero")
    for fold in split(entries, (1, 1, 5)):
        assert len(cells(fold.indices)) == 5 * len(cells(fold.indices[:, :2]))


def test_boxes_with_too_many_zeros_are_refused():
    entries = Entries([[0, 0, 0]], [1], (10**4,) * 3, unlisted="zero")
    with pytest.raises(ValueError, match="smaller blocks"):
        split(entries, (2500,) * 3)


@pytest.mark.parametrize("unlisted", [None, "missing", "zero"])
def test_forecasts_see_only_the_past_in_the_order_of_the_coordinates(unlisted):
    rng = np.random.default_rng(0)
    tensor, turns = rng.poisson(1.0, (3, 40)).astype(float), rng.permutation(40)
    listed = tensor != (0 if unlisted == "zero" else -1)
    data = tensor
    if unlisted:
        data = Entries(np.argwhere(listed), tensor[listed], tensor.shape, unlisted=unlisted)
    parts = list(folds.forecasts(data, folds.Order(1, turns), 2))
    for fold, start in zip(parts, (30, 35), strict=True):
        assert_array_equal(
            observe(fold.training).on_grid(), np.where(turns < start, tensor, np.nan)
        )
        assert sorted(turns[fold.indices[:, 1]]) == sorted([*range(start, start + 5)] * 3)
        assert_array_equal(fold.values, tensor[tuple(fold.indices.T)])


def test_runs_follow_the_order_of_the_coordinates():
    rng = np.random.default_rng(0)
    order = folds.Order(1, rng.permutation(20))
    for data in (np.ones((3, 20)), Entries([[0, 3]], [1], (3, 20), unlisted="zero")):
        for fold in folds.split(data, (1, 4), 3, rng, order):
            assert len(fold.values) == 4 * len(cells(order.apply(fold.indices) // (1, 4))) == 20


def test_mirrored_cells_are_hidden_together():
    rng = np.random.default_rng(0)
    for fold in folds.split(np.ones((6, 6, 2)), (1, 1, 1), 3, rng, mirror=(0, 1)):
        assert_array_equal(fold.training, fold.training.transpose(1, 0, 2))
    once = Entries([[0, 1], [4, 2]], [1, 1], (6, 6), unlisted="zero")
    for fold in folds.split(once, (1, 1), 3, rng, mirror=(0, 1)):
        assert not cells(fold.indices) & {(1, 0), (2, 4)}
