"""Gram matrices of unfoldings."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner, _threads

# Fibres go to BLAS in blocks of 256.
SHAPES = [(1,), (1, 7, 1), (5, 255), (256, 5), (3, 257), (3, 5, 171), (2, 3, 4, 5), (41, 37, 43)]
# A mode of 96 or more, with few fibres, goes in bands of rows.
SHAPES += [(95, 3), (96,), (191, 2, 3), (3, 193, 5), (7, 130), (100, 400)]


@pytest.mark.parametrize("n_threads", [1, 2, 3])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_gram_of_every_mode(normal, tolerance, shape, n_threads):
    left, right = normal(*shape), normal(*shape)
    left.flags.writeable = False
    for mode in range(len(shape)):
        with _threads.running_on(n_threads):
            own, cross = (_inner.mode_gram(left, other, mode) for other in (left, right))
        rows = dense.unfold(left, mode)
        assert own.dtype == np.float64 and np.array_equal(own, own.T)
        assert dense.relative_error(own, rows @ rows.T) < tolerance
        assert dense.relative_error(cross, rows @ dense.unfold(right, mode).T) < tolerance
