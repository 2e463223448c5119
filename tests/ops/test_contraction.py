"""Listed cells of a Tucker model, and their gradient."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner, _threads

# Columns go in strips of 16, 8, 4 and 1.
WIDTHS = [(1,), (17,), (3, 3), (2, 4), (5, 15), (2, 16), (3, 29), (1, 7, 1), (3, 2, 4, 5)]


def check(widths, n_cells, n_slabs, n_threads):
    rng = np.random.default_rng(0)
    slabs, pull = rng.normal(size=(n_slabs, *widths)), rng.normal(size=n_cells)
    features = [rng.normal(size=(6, width)) for width in widths]
    slab_of = np.sort(rng.integers(n_slabs, size=n_cells))
    entity_of = list(rng.integers(6, size=(len(widths), n_cells)))
    with _threads.running_on(n_threads):
        cells = _inner.cells(slabs.reshape(n_slabs, -1), slab_of, features, entity_of)
    whole = dense.multi_mode_product(slabs, [None, *features])
    assert dense.relative_error(cells.values(), whole[slab_of, *entity_of]) < 1e-12

    pulls = np.zeros(whole.shape)
    np.add.at(pulls, (slab_of, *entity_of), pull)
    by_slab, by_features = cells.gradients(pull)
    expected = dense.multi_mode_product(pulls, [None, *(matrix.T for matrix in features)])
    assert dense.relative_error(by_slab, expected.reshape(n_slabs, -1)) < 1e-12
    for k in range(len(widths)):
        others = [None, *(None if j == k else matrix for j, matrix in enumerate(features))]
        rest = dense.unfold(dense.multi_mode_product(slabs, others), k + 1)
        assert dense.relative_error(by_features[k], dense.unfold(pulls, k + 1) @ rest.T) < 1e-12


@pytest.mark.parametrize("widths", WIDTHS, ids=str)
def test_values_and_gradients(isa, widths):
    for n_cells in (0, 1, 53):
        check(widths, n_cells, 5, 1)


@pytest.mark.parametrize("n_threads", [2, 3])
@pytest.mark.parametrize("n_slabs", [1, 2, 40])
def test_threads_share_out_the_slabs(isa, n_slabs, n_threads):
    check((9, 13), 3001, n_slabs, n_threads)


@pytest.mark.parametrize(
    ("slab_of", "entity_of"),
    [([1, 0], [0, 0]), ([0, 2], [0, 0]), ([-1, 0], [0, 0]), ([0, 1], [0, 4]), ([0, 1], [0])],
)
def test_positions_out_of_range_or_order_are_refused(slab_of, entity_of):
    with pytest.raises(ValueError, match="expected"):
        _inner.cells(np.ones((2, 3)), np.array(slab_of), [np.ones((4, 3))], [np.array(entity_of)])
