"""Sums over a Kronecker spectrum, given as a pair (rows, columns) whose outer product it is."""

cimport numpy as cnp

from inftucker._core.arrays cimport Outer, as_outer, double_data, is_single, real_data
from inftucker._core.cpu cimport MAX_PARTS, Part, isa, parts_for, run_light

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
    GRAIN = 4096
    MOST_SUMS = 32

ctypedef struct Job:
    Outer x
    bint single, variant
    char *scales
    char *out
    double constant, slope
    double *row_sums
    double *sums  # for each part
    int n_parts


cdef Job as_job(tuple pair, scales, out) except *:
    cdef Job job
    job.x = as_outer(pair)
    cdef Py_ssize_t size = job.x.n_rows * job.x.n_columns
    typed = out if scales is None else scales
    job.single = typed is not None and is_single(typed)
    job.scales = NULL if scales is None else real_data(scales, job.single, size)
    job.out = NULL if out is None else real_data(out, job.single, size)
    job.n_parts = min(parts_for(size, GRAIN), parts_for(job.x.n_rows, 1))
    return job


cdef double shrinkage_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    cdef double sums[2]
    shrinkage_rows(isa(), job.single, job.x, job.scales, job.variant, part.begin, part.end, sums)
    job.sums[part.index] = sums[1]
    return sums[0]


cdef double margin_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    margin_rows(
        isa(), job.single, job.x, job.scales, job.variant, part.begin, part.end, job.row_sums,
        job.sums + part.index * job.x.n_columns,
    )
    return 0


cdef double filter_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    filter_rows(isa(), job.single, job.x, job.constant, job.slope, part.begin, part.end, job.out)
    return 0


cdef double add_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    add_scaled_rows(isa(), job.single, job.x, job.scales, part.begin, part.end, job.out)
    return 0


def outer(factors):
    """Return the Kronecker product of some vectors, in float64."""
    cdef list vectors = [
        cnp.PyArray_FROMANY(factor, cnp.NPY_FLOAT64, 1, 1, cnp.NPY_ARRAY_CARRAY_RO)
        for factor in factors
    ]
    cdef Py_ssize_t size = 1, n, i, j
    cdef const double *entries
    cdef double first
    total = 1  # a Python integer, which cannot overflow
    for vector in vectors:
        total *= len(vector)
    result = np.empty(total)
    cdef double *out = double_data(result, total)
    if total:
        out[0] = 1
        for vector in vectors:
            n = len(vector)
            entries = double_data(vector, n)
            for i in range(size - 1, -1, -1):  # backwards, so that it can spread in place
                first = out[i]
                for j in range(n):
                    out[i * n + j] = first * entries[j]
            size *= n
    return result


def fold(cells, tuple shape):
    """For each mode of a flat tensor of this shape, return its sums over the other modes."""
    cdef Py_ssize_t size = len(cells), n, i, j
    rest = cells.copy()
    cdef double *left = double_data(rest, size)
    cdef double *sums
    cdef double total
    cdef list margins = []
    for n in reversed(shape):
        if n < 1 or size % n:
            raise ValueError(f"expected the cells of a tensor of shape {shape}")
        margins.append(np.zeros(n))
        sums, size = double_data(margins[len(margins) - 1], n), size // n
        for i in range(size):
            total = 0
            for j in range(n):
                sums[j] += left[i * n + j]
                total += left[i * n + j]
            left[i] = total
    margins.reverse()
    return margins


def shrinkage(tuple pair, scales, bint want_log, int n_threads):
    """With x = spectrum * scales: the sums of x/(1+x) and x/(1+x)², or of log(1+x) and 0."""
    cdef Job job = as_job(pair, scales, None)
    cdef double seconds[MAX_PARTS]
    cdef double first, second = 0
    cdef int part
    job.variant, job.sums = want_log, seconds
    first = run_light(shrinkage_part, &job, job.x.n_rows, job.n_parts, n_threads)
    for part in range(job.n_parts):
        second += seconds[part]
    return first, second


def margins(tuple pair, scales, bint shrunk, int n_threads):
    """With x = spectrum * scales: the row sums and column sums of x, or of x/(1+x)."""
    cdef Job job = as_job(pair, scales, None)
    cdef int n_parts = min(job.n_parts, parts_for(job.x.n_rows, 2), MOST_SUMS)
    rows, columns = np.empty(job.x.n_rows), np.zeros((n_parts, job.x.n_columns))
    job.variant, job.row_sums = shrunk, double_data(rows, job.x.n_rows)
    job.sums = double_data(columns, n_parts * job.x.n_columns)
    run_light(margin_part, &job, job.x.n_rows, n_parts, n_threads)
    return rows, np.add.reduce(columns)


def fill_filter(tuple pair, double constant, double slope, out not None, int n_threads):
    """Write (constant + slope x)/(1 + x) for every x of the spectrum."""
    cdef Job job = as_job(pair, None, out)
    job.constant, job.slope = constant, slope
    run_light(filter_part, &job, job.x.n_rows, job.n_parts, n_threads)


def add_scaled(out not None, tuple pair, scales not None, int n_threads):
    """Add spectrum * scales to `out`."""
    cdef Job job = as_job(pair, scales, out)
    run_light(add_part, &job, job.x.n_rows, job.n_parts, n_threads)
