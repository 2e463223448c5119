"""Moments of truncated normal distributions."""

cimport numpy as cnp
from cython.parallel cimport prange

from inftucker._core.arrays cimport count_parts, is_single, part_start, real_data
from inftucker._core.cpu cimport isa

import numpy as np

cnp.import_array()

cdef extern from "truncated.h" nogil:
    int truncated_moments(
        int isa, bint single, const void *mean, const void *y, void *out_mean, void *out_variance,
        Py_ssize_t begin, Py_ssize_t end,
    )
    double expected_latent(
        int isa, bint single, const void *mean, const void *y, double offset, void *out,
        Py_ssize_t begin, Py_ssize_t end,
    )

cdef enum:
    GRAIN = 4096


def moments(mean, y, out_mean, out_variance, int n_threads):
    """Write the moments of N(mean, 1) given (2y - 1) z > 0. Return whether the input was valid."""
    cdef bint single = is_single(mean)
    cdef Py_ssize_t size = mean.size
    cdef char *centres = real_data(mean, single, size)
    cdef char *labels = real_data(y, single, size)
    cdef char *first = real_data(out_mean, single, size)
    cdef char *second = real_data(out_variance, single, size)
    cdef int part, n_invalid = 0, n_parts = count_parts(size, GRAIN, n_threads)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        n_invalid += truncated_moments(
            isa(), single, centres, labels, first, second, part_start(size, part, n_parts),
            part_start(size, part + 1, n_parts),
        )
    return n_invalid == 0


def probit_expectation(mean, y, double offset, out, int n_threads):
    """Write E[z] - offset for z ~ N(mean + offset, 1) given y. Return the sum of log P(y)."""
    cdef bint single = is_single(mean)
    cdef Py_ssize_t size = mean.size
    cdef char *centres = real_data(mean, single, size)
    cdef char *labels = real_data(y, single, size)
    cdef char *expected = real_data(out, single, size)
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    cdef double[::1] totals = np.empty(n_parts)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        totals[part] = expected_latent(
            isa(), single, centres, labels, offset, expected, part_start(size, part, n_parts),
            part_start(size, part + 1, n_parts),
        )
    return sum(totals)
