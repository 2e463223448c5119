"""The weighted multiply of matrices that are large enough for BLAS."""

import dense
import numpy as np
import pytest

from inftucker import ops


@pytest.mark.parametrize("order", "CF")
def test_it_is_right_and_the_same_on_any_threads(normal, dtype, tolerance, order):
    matrix, weights = normal(1003, 1010).copy(order), normal(1001, 1020)
    bases = [normal(1003, 1001).copy(order), normal(1010, 1020)]
    one, two, three = (ops.kron_hadamard(matrix, bases, weights, n_threads=n) for n in (1, 2, 3))
    left, right = (basis.astype(float) for basis in bases)
    assert one.dtype == dtype
    assert (
        dense.relative_error(one, left @ (left.T @ matrix @ right * weights) @ right.T) < tolerance
    )
    assert np.array_equal(one, two) and np.array_equal(one, three)


def test_its_weights_must_fit_the_bases():
    square = np.ones((1000, 1000))
    with pytest.raises(ValueError, match="weights has shape"):
        ops.kron_hadamard(square, [square, square], np.ones((1000, 1001)))
