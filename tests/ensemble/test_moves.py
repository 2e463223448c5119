"""Copies of the gaps land on known cells, and have the real gaps' shape."""

import numpy as np
import pytest
from toy import default, drifting, hide, low_rank

from inftucker.ensemble import layers
from inftucker.ensemble.moves import Move, Mover, scattered


def runs(rng, shape=(12, 300), length=20):
    mask = np.zeros(shape, bool)
    for row, start in zip(mask, rng.integers(shape[1] - length, size=shape[0])):
        row[start : start + length] = True
    return mask


@pytest.mark.parametrize("seed", range(5))
def test_every_move_hides_only_free_cells_and_each_once(seed):
    rng = np.random.default_rng(seed)
    mask = runs(rng) | (rng.random((12, 300)) < 0.02 * seed)
    mover = Mover(mask, {1: np.arange(300)}, rng)
    moves = [Move(), *mover.proposals()]
    assert len(moves) > 3
    for move in moves:
        places, gaps = mover.copy(move, ~mask, np.zeros_like(mask), 200, 200)
        assert 0 < len(places) == len(gaps) == len(set(places)) <= 200
        assert not mask.flat[places].any()


def test_a_shift_keeps_a_run_together():
    rng = np.random.default_rng(0)
    mask = runs(rng)
    mover = Mover(mask, {1: np.arange(300)}, rng)
    hidden = np.zeros_like(mask)
    hidden.flat[mover.copy(Move((1,), (1, 300)), ~mask, hidden.copy(), 200, 200).places] = True
    assert (hidden[:, 1:] & hidden[:, :-1]).sum() > 0.85 * hidden.sum()


def test_scattered_cells_are_gaps_of_their_own():
    free = np.arange(50) % 2 == 0
    places, gaps = scattered(free, 100, np.random.default_rng(0))
    assert places.tolist() == list(range(0, 50, 2)) and len(set(gaps)) == 25


def test_layers_part_slices_and_fibres_from_the_other_gaps():
    rng = np.random.default_rng(0)
    missing = rng.random((10, 12, 30)) < 0.1
    missing[:, 3] = missing[rng.random((10, 12)) < 0.15] = True
    found = layers.split(missing, missing)
    assert np.array_equal(sum(layer.gaps * 1 for layer in found), missing)
    assert found[0].gaps[:, 3].all() and found[0].gaps.sum() == 300
    assert np.array_equal(found[1].gaps.any(axis=2), found[1].gaps.all(axis=2))
    assert len(found) == 3


def rehearsed(model):
    hidden = np.zeros(model.shape_, bool)
    hidden[tuple(model.validation_.indices.T)] = True
    return hidden


def test_lost_fibres_are_rehearsed_as_fibres():
    rng = np.random.default_rng(0)
    full = low_rank((30, 20, 8), rng, noise=0.2)
    lost = np.broadcast_to(rng.random((30, 20, 1)) < 0.2, full.shape)
    hidden = rehearsed(default(hide(full, lost)))
    assert 8 * hidden.all(axis=2).sum() > 0.9 * hidden.sum()


def test_late_starts_are_rehearsed_as_long_runs():
    full = drifting(16, 400, np.random.default_rng(0))
    late = np.zeros(full.shape, bool)
    late[:3, :200] = True
    model = default(hide(full, late))
    assert model.validation_.n_cells > 50 * model.validation_.n_gaps
