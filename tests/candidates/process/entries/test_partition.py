"""Batches of listed cells and of unlisted zeros."""

import numpy as np
import pytest

from inftucker.candidates.process.entries.partition import Partition, Sampling, owners
from inftucker.ops import _steps, _threads

SHAPE = (4, 5, 3)
TENSOR = np.random.default_rng(0).choice([0, 1, np.nan], SHAPE, p=[0.6, 0.3, 0.1])
INDICES, VALUES = np.argwhere(TENSOR != 0), TENSOR[TENSOR != 0]
POPULARITY = [np.random.default_rng(n).exponential(size=n) for n in SHAPE]


@pytest.mark.parametrize("count", [1, 3, 7])
def test_every_cell_gets_its_weight_on_average_and_from_its_owner(count):
    owner = owners(INDICES, SHAPE, count)
    sampling = Sampling.with_zeros(0.9, 1200 // count, 0.5, POPULARITY, count)
    totals = np.zeros(SHAPE)
    for p in range(count):
        part = Partition(INDICES[owner == p], VALUES[owner == p], True, p, count)
        batches = [part.batch(sampling, seed)[:3] for seed in range(300)]
        cells, drawn, weights = map(np.concatenate, zip(*batches))
        assert np.array_equal(TENSOR[*cells.T], drawn) and (owners(cells, SHAPE, count) == p).all()
        np.add.at(totals, tuple(cells.T), weights / 300)
    np.testing.assert_allclose(totals[TENSOR == 0], 0.5, rtol=0.08)
    np.testing.assert_allclose(totals[TENSOR == 1], 1, rtol=0.25)
    assert totals[TENSOR == 0].mean() == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("share", [0.5, 2.0])
def test_extras_go_with_their_entries_and_threads_change_nothing(share):
    extras = {"code": INDICES @ [100.0, 10, 1], "flag": INDICES[:, 0] > 1}
    part = Partition(INDICES, VALUES, True, extras=extras)
    sampling = Sampling.with_zeros(share, 3001, 1.0, POPULARITY)
    cells, values, weights, found = part.batch(sampling, 3)
    assert np.array_equal(found["code"], cells @ [100, 10, 1] * values)
    assert np.array_equal(found["flag"], (cells[:, 0] > 1) * values) and found["flag"].dtype == bool
    with _threads.running_on(3):
        again = part.batch(sampling, 3)
    assert np.array_equal(again.indices, cells) and np.array_equal(again.weights, weights)


def test_keys_tell_cells_apart_and_share_them_evenly():
    cells = np.argwhere(np.ones((40, 40, 40)))
    cells = np.vstack([cells, cells + 2**31, cells + 2**32, (cells + 1) * 2**56])
    assert Partition(cells[[*range(len(cells)), 0]], np.ones(256001), True).summary()[2] == 256000
    for listed in (cells, cells[cells[:, 0] % 7 == 0]):
        counts = np.bincount(owners(listed, (40, 40, 40), 7))
        np.testing.assert_allclose(counts, len(listed) / 7, rtol=0.15)


def test_a_sketch_keeps_the_sums_and_inner_products_of_an_unfolding():
    tensor = np.random.default_rng(0).normal(size=(6, 3, 5))
    indices = np.ascontiguousarray(np.argwhere(tensor))
    totals, sketch = _steps.sketch(indices, tensor.ravel(), 1, 3, 100003)
    np.testing.assert_allclose(totals, tensor.sum(axis=(0, 2)))
    np.testing.assert_allclose(sketch @ sketch.T, np.einsum("ijk,ilk->jl", tensor, tensor))
    with pytest.raises(ValueError, match="within the length"):
        _steps.sketch(indices, tensor.ravel(), 1, 2, 8)
