"""Sums over a Kronecker spectrum, given as a pair (rows, columns) whose outer product it is."""

cimport numpy as cnp
from cython.parallel cimport prange

from inftucker._core.arrays cimport Outer, as_outer, count_parts, is_single, part_start, real_data
from inftucker._core.cpu cimport isa

import numpy as np

cnp.import_array()

cdef extern from "spectrum.h" nogil:
    void shrinkage_rows(
        int isa, bint single, Outer spectrum, const void *scales, bint want_log, Py_ssize_t begin,
        Py_ssize_t end, double *sums,
    )
    void margin_rows(
        int isa, bint single, Outer spectrum, const void *scales, bint shrunk, Py_ssize_t begin,
        Py_ssize_t end, double *row_sums, double *column_sums,
    )
    void add_scaled_rows(
        int isa, bint single, Outer spectrum, const void *scales, Py_ssize_t begin, Py_ssize_t end,
        void *out,
    )
    void filter_rows(
        int isa, bint single, Outer spectrum, double constant, double slope, Py_ssize_t begin,
        Py_ssize_t end, void *out,
    )

cdef enum:
    GRAIN = 8192


def shrinkage(tuple pair, scales, bint want_log, int n_threads):
    """With x = spectrum * scales: the sums of x/(1+x) and x/(1+x)², or of log(1+x) and 0."""
    cdef Outer x = as_outer(pair)
    cdef Py_ssize_t size = x.n_rows * x.n_columns
    cdef bint single = scales is not None and is_single(scales)
    cdef char *cells = NULL if scales is None else real_data(scales, single, size)
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    cdef double[:, ::1] sums = np.empty((n_parts, 2))
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        shrinkage_rows(
            isa(), single, x, cells, want_log, part_start(x.n_rows, part, n_parts),
            part_start(x.n_rows, part + 1, n_parts), &sums[part, 0],
        )
    return sum(sums[:, 0]), sum(sums[:, 1])


def margins(tuple pair, scales, bint shrunk, int n_threads):
    """With x = spectrum * scales: the row sums and column sums of x, or of x/(1+x)."""
    cdef Outer x = as_outer(pair)
    cdef Py_ssize_t size = x.n_rows * x.n_columns
    cdef bint single = scales is not None and is_single(scales)
    cdef char *cells = NULL if scales is None else real_data(scales, single, size)
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    rows, columns = np.empty(x.n_rows), np.zeros((n_parts, x.n_columns))
    cdef double[::1] row_sums = rows
    cdef double[:, ::1] column_sums = columns
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        margin_rows(
            isa(), single, x, cells, shrunk, part_start(x.n_rows, part, n_parts),
            part_start(x.n_rows, part + 1, n_parts), &row_sums[0], &column_sums[part, 0],
        )
    return rows, columns.sum(axis=0)


def fill_filter(tuple pair, double constant, double slope, out, int n_threads):
    """Write (constant + slope x)/(1 + x) for every x of the spectrum."""
    cdef Outer x = as_outer(pair)
    cdef Py_ssize_t size = x.n_rows * x.n_columns
    cdef bint single = is_single(out)
    cdef char *cells = real_data(out, single, size)
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        filter_rows(
            isa(), single, x, constant, slope, part_start(x.n_rows, part, n_parts),
            part_start(x.n_rows, part + 1, n_parts), cells,
        )


def add_scaled(out, tuple pair, scales, int n_threads):
    """Add spectrum * scales to `out`."""
    cdef Outer x = as_outer(pair)
    cdef Py_ssize_t size = x.n_rows * x.n_columns
    cdef bint single = is_single(out)
    cdef char *cells = real_data(scales, single, size)
    cdef char *sums = real_data(out, single, size)
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        add_scaled_rows(
            isa(), single, x, cells, part_start(x.n_rows, part, n_parts),
            part_start(x.n_rows, part + 1, n_parts), sums,
        )
