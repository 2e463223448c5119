"""Eigendecompositions run side by side."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner, _threads


@pytest.mark.parametrize("n_threads", [1, 2, 3])
@pytest.mark.parametrize("lengths", [(), (1,), (2, 15, 61, 16, 26), (3,) * 64], ids=len)
def test_eigenpairs_rebuild_each_matrix(normal, dtype, tolerance, lengths, n_threads):
    matrices = [root @ root.T for root in (normal(n, n // 2 + 1) for n in lengths)]
    with _threads.running_on(n_threads):
        pairs = _inner.eigenpairs([matrix.copy() for matrix in matrices])
    assert len(pairs) == len(matrices)
    for matrix, (values, vectors) in zip(matrices, pairs):
        assert values.dtype == vectors.dtype == dtype
        assert dense.relative_error(values, np.linalg.eigvalsh(matrix.astype(float))) < tolerance
        assert dense.relative_error(vectors * values @ vectors.T, matrix) < tolerance
        assert dense.relative_error(vectors.T @ vectors, np.eye(len(matrix))) < tolerance


def test_one_call_takes_both_types():
    pairs = _inner.eigenpairs([np.diag(np.array([2, 1], kind)) for kind in ("f4", "f8")])
    assert [(values.tolist(), values.itemsize) for values, _ in pairs] == [([1, 2], 4), ([1, 2], 8)]
