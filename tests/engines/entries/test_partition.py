"""Batches of listed cells and of unlisted zeros."""

import numpy as np
import pytest

from inftucker.engines.entries.partition import Partition, Sampling, cell_keys, owners

SHAPE = (5, 4, 3)


@pytest.mark.parametrize("count", [1, 3])
def test_every_cell_gets_its_weight_on_average(count):
    rng = np.random.default_rng(0)
    tensor = rng.choice([0, 1, np.nan], SHAPE, p=[0.6, 0.3, 0.1])
    indices, values = np.argwhere(tensor != 0), tensor[tensor != 0]
    owner = owners(cell_keys(indices), count)
    parts = [
        Partition(indices[owner == p], values[owner == p], True, p, count) for p in range(count)
    ]
    sampling = Sampling(0.9, 400, 0.5, [rng.dirichlet(np.ones(n)) for n in SHAPE])
    totals = np.zeros(SHAPE)
    for seed in range(300):
        for part in parts:
            cells, drawn, weights = part.batch(sampling, seed)
            assert np.array_equal(tensor[*cells.T], drawn)
            np.add.at(totals, tuple(cells.T), weights / 300)
    np.testing.assert_allclose(totals[tensor == 0], 0.5, rtol=0.15)
    np.testing.assert_allclose(totals[tensor == 1], 1, rtol=0.25)
    assert totals[tensor == 0].mean() == pytest.approx(0.5, rel=0.02)


def test_keys_tell_cells_apart_and_share_them_evenly():
    cells = np.argwhere(np.ones((40, 40, 40)))
    keys = cell_keys(np.vstack([cells, cells + 2**31, cells + 2**32, (cells + 1) * 2**56]))
    assert len(np.unique(keys)) == len(keys)
    np.testing.assert_allclose(np.bincount(owners(keys, 7).astype(int)), len(keys) / 7, rtol=0.03)
