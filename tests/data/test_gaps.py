"""The kinds of a tensor's gaps, and observed cells hidden in the same shapes."""

import numpy as np
import pytest

from inftucker.data import gaps
from inftucker.detect.order import Axis


def axis(coordinates):
    return Axis(np.asarray(coordinates, float), "labels")


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_each_gap_gets_its_kind(is_shuffled):
    kinds, missing = np.zeros((5, 20, 3), int), np.zeros((5, 20, 3), bool)
    for where, kind in [
        (np.s_[0, 2:5, 0], gaps.SCATTERED),
        (np.s_[1, 5:9, 1], gaps.RUN),
        (np.s_[2, 11], gaps.FIBRE + 2),
        (np.s_[3, :, 0], gaps.FIBRE + 1),
        (np.s_[:, 17], gaps.SLICE),
    ]:
        missing[where], kinds[where] = True, kind
    order = np.random.default_rng(0).permutation(20) if is_shuffled else np.arange(20)
    assert np.array_equal(gaps.Pattern(missing[:, order], {1: axis(order)}).kinds, kinds[:, order])
    assert gaps.RUN not in gaps.Pattern(missing, {}).kinds


def test_runs_are_copied_as_runs_along_the_coordinates():
    rng, missing = np.random.default_rng(0), np.zeros((12, 200), bool)
    for row, start in enumerate(rng.integers(190, size=12)):
        missing[row, start : start + 10] = True
    order = rng.permutation(200)
    hidden = gaps.Pattern(missing[:, order], {1: axis(order)}).copy_onto(
        ~missing[:, order], 100, rng
    )
    assert 90 <= len(hidden.places) <= 115 and 0.7 <= np.mean(hidden.kinds == gaps.RUN) <= 0.86
    for gap in np.unique(hidden.gaps[hidden.kinds == gaps.RUN]):
        rows, columns = np.unravel_index(hidden.places[hidden.gaps == gap], missing.shape)
        assert (
            np.ptp(rows) == 0
            and min(np.ptp(order[columns]), np.ptp((order[columns] + 100) % 200)) < 10
        )


@pytest.mark.parametrize("seed", range(30))
def test_hidden_cells_are_free_distinct_and_leave_each_entity_half(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 14, size=rng.integers(2, 5)))
    missing = rng.random(shape) < rng.choice([0, 0.2, 0.8])
    for _ in range(rng.integers(3)):
        missing |= rng.random([rng.choice([1, n]) for n in shape]) < 0.2
    axes = {k: axis(rng.permutation(n)) for k, n in enumerate(shape) if rng.random() < 0.5}
    free, count = ~missing, int(np.sum(~missing)) // 10
    places, numbers, kinds = gaps.Pattern(missing, axes).copy_onto(free, count, rng)
    assert np.array_equal(free, ~missing) and free.flat[places].all()
    assert len(np.unique(places)) == len(places) <= 3 * count
    assert len(set(zip(numbers, kinds))) == len(set(numbers))
    for k, column in enumerate(np.unravel_index(places, shape)):
        degrees = np.moveaxis(free, k, 0).reshape(shape[k], -1).sum(axis=1)
        assert (2 * np.bincount(column, minlength=shape[k]) <= degrees).all()


def test_scattered_cells_are_no_more_than_are_free():
    hidden = gaps.scattered(np.eye(3, dtype=bool), 5, np.random.default_rng(0))
    assert hidden.places.tolist() == [0, 4, 8] and len(set(hidden.gaps)) == 3
