"""Tables over all pairs of two sets of points, for covariance functions."""

cimport numpy as cnp
from cython.parallel cimport prange

from inftucker._core.arrays cimport count_parts, is_single, part_start, real_data
from inftucker._core.cpu cimport isa

import numpy as np

cnp.import_array()

cdef extern from "pairs.h" nogil:
    ctypedef struct Pairs:
        const void *left
        const void *right
        Py_ssize_t n_right, n_dims
        bint is_radial

    ctypedef struct Decay:
        double rate, softening, linear, square
        bint takes_root

    void table_rows(
        int isa, bint single, const Pairs *pairs, Py_ssize_t begin, Py_ssize_t end, void *out
    )
    void decay_cells(
        int isa, bint single, Decay decay, const void *table, Py_ssize_t begin, Py_ssize_t end,
        void *values, void *slopes,
    )
    void pull_rows(
        int isa, bint single, const Pairs *pairs, const void *by_matrix, const void *slopes,
        Py_ssize_t begin, Py_ssize_t end, void *scratch, void *by_left, void *by_right,
    )

cdef enum:
    GRAIN = 4096
    PADDING = 32  # cells between the threads' sums, so that they share no cache line


cdef Pairs as_pairs(left, columns, bint is_radial) except *:
    cdef bint single = is_single(left)
    cdef Py_ssize_t n_dims = columns.shape[0], n_right = columns.shape[1]
    return Pairs(
        real_data(left, single, len(left) * n_dims), real_data(columns, single, n_right * n_dims),
        n_right, n_dims, is_radial,
    )


def table(left, columns, bint is_radial, int n_threads):
    """Return |u - v|², or u·v + 1, for each row u of `left` and each column v of `columns`."""
    cdef Pairs pairs = as_pairs(left, columns, is_radial)
    cdef bint single = is_single(left)
    cdef Py_ssize_t n_left = len(left)
    result = np.empty((n_left, pairs.n_right), left.dtype)
    cdef char *out = real_data(result, single, result.size)
    cdef int part, n_parts = count_parts(result.size, GRAIN, n_threads)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        table_rows(
            isa(), single, &pairs, part_start(n_left, part, n_parts),
            part_start(n_left, part + 1, n_parts), out,
        )
    return result


def decay(x, tuple shape, int n_threads):
    """Return the values and slopes at `x` of a Decay, whose fields are in `shape`."""
    cdef Decay formula = Decay(shape[0], shape[1], shape[2], shape[3], shape[4])
    cdef bint single = is_single(x)
    cdef Py_ssize_t size = x.size
    values, slopes = np.empty_like(x), np.empty_like(x)
    cdef char *cells = real_data(x, single, size)
    cdef char *first = real_data(values, single, size)
    cdef char *second = real_data(slopes, single, size)
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        decay_cells(
            isa(), single, formula, cells, part_start(size, part, n_parts),
            part_start(size, part + 1, n_parts), first, second,
        )
    return values, slopes


def pull_back(left, columns, bint is_radial, by_matrix, slopes, int n_threads):
    """Turn the gradient by a function of the table into those by the two sets' points, as rows."""
    cdef Pairs pairs = as_pairs(left, columns, is_radial)
    cdef bint single = is_single(left)
    cdef Py_ssize_t n_left = len(left), size = n_left * pairs.n_right, item = left.itemsize
    cdef Py_ssize_t n_sums = columns.size, stride = n_sums + pairs.n_right + PADDING
    cdef char *pull = real_data(by_matrix, single, size)
    cdef char *scales = NULL if slopes is None else real_data(slopes, single, size)
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    by_left, partial = np.empty_like(left), np.zeros((n_parts, stride), left.dtype)
    cdef char *out = real_data(by_left, single, left.size)
    cdef char *sums = real_data(partial, single, partial.size)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        pull_rows(
            isa(), single, &pairs, pull, scales, part_start(n_left, part, n_parts),
            part_start(n_left, part + 1, n_parts), sums + (part * stride + n_sums) * item, out,
            sums + part * stride * item,
        )
    return by_left, partial[:, :n_sums].sum(axis=0).reshape(columns.shape).T
