"""Tables over all pairs of two sets of points, for covariance functions."""

cimport numpy as cnp

from inftucker._core.arrays cimport is_single, real_data
from inftucker._core.cpu cimport Part, isa, parts_for, run_light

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
    GRAIN = 2048
    MOST_SUMS = 16
    PADDING = 32  # cells between the parts' sums, so that they share no cache line

ctypedef struct Job:
    bint single
    Pairs pairs
    Decay formula
    char *given
    char *slopes
    char *out
    char *sums  # for each part: those by the right points, then a spare row
    Py_ssize_t stride


cdef Job as_job(left, columns, bint is_radial) except *:
    cdef Job job
    cdef Py_ssize_t n_dims = columns.shape[0], n_right = columns.shape[1]
    job.single = is_single(left)
    job.pairs = Pairs(
        real_data(left, job.single, len(left) * n_dims),
        real_data(columns, job.single, n_right * n_dims), n_right, n_dims, is_radial,
    )
    return job


cdef double table_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    table_rows(isa(), job.single, &job.pairs, part.begin, part.end, job.out)
    return 0


cdef double decay_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    decay_cells(
        isa(), job.single, job.formula, job.given, part.begin, part.end, job.out, job.slopes
    )
    return 0


cdef double pull_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    cdef Py_ssize_t item = 4 if job.single else 8
    cdef char *sums = job.sums + part.index * job.stride * item
    pull_rows(
        isa(), job.single, &job.pairs, job.given, job.slopes, part.begin, part.end,
        sums + job.pairs.n_dims * job.pairs.n_right * item, job.out, sums,
    )
    return 0


def table(left, columns, bint is_radial, int n_threads):
    """Return |u - v|², or u·v + 1, for each row u of `left` and each column v of `columns`."""
    cdef Job job = as_job(left, columns, is_radial)
    cdef Py_ssize_t n_left = len(left), size = n_left * job.pairs.n_right
    result = np.empty((n_left, job.pairs.n_right), left.dtype)
    job.out = real_data(result, job.single, size)
    run_light(table_part, &job, n_left, parts_for(size, GRAIN), n_threads)
    return result


def decay(x, tuple shape, int n_threads):
    """Return the values and slopes at `x` of a Decay, whose fields are in `shape`."""
    cdef Job job
    cdef Py_ssize_t size = x.size
    job.single, job.formula = is_single(x), Decay(shape[0], shape[1], shape[2], shape[3], shape[4])
    values, slopes = np.empty_like(x), np.empty_like(x)
    job.given = real_data(x, job.single, size)
    job.out, job.slopes = real_data(values, job.single, size), real_data(slopes, job.single, size)
    run_light(decay_part, &job, size, parts_for(size, GRAIN), n_threads)
    return values, slopes


def pull_back(left, columns, bint is_radial, by_matrix, slopes, int n_threads):
    """Turn the gradient by a function of the table into those by the two sets' points, as rows."""
    cdef Job job = as_job(left, columns, is_radial)
    cdef Py_ssize_t n_left = len(left), size = n_left * job.pairs.n_right, n_sums = columns.size
    cdef int n_parts = min(parts_for(size, GRAIN), MOST_SUMS)
    job.stride = n_sums + job.pairs.n_right + PADDING
    job.given = real_data(by_matrix, job.single, size)
    job.slopes = NULL if slopes is None else real_data(slopes, job.single, size)
    by_left, partial = np.empty_like(left), np.zeros((n_parts, job.stride), left.dtype)
    job.out = real_data(by_left, job.single, n_left * job.pairs.n_dims)
    job.sums = real_data(partial, job.single, n_parts * job.stride)
    run_light(pull_part, &job, n_left, n_parts, n_threads)
    return by_left, np.add.reduce(partial)[:n_sums].reshape(columns.shape).T
