"""The conditional normal distribution of each row's gaps, given the rest of the row."""

cimport numpy as cnp

from inftucker._core.arrays cimport double_data, typed_data
from inftucker._core.cpu cimport Part, isa, parts_for, run

import numpy as np

cnp.import_array()

cdef extern from "rows.h" nogil:
    enum:
        PIVOTS

    ctypedef struct Rows:
        const double *precision
        const unsigned char *missing
        double *values
        double *variances
        Py_ssize_t width

    Py_ssize_t padded_length(Py_ssize_t n)
    int fill_rows(
        int isa, const Rows *rows, double *scatter, double *work, Py_ssize_t *gaps,
        Py_ssize_t begin, Py_ssize_t end,
    )

cdef enum:
    GRAIN = 4096  # cells
    MOST_PARTS = 4  # each has a width x width sum of its own

ctypedef struct Job:
    Rows rows
    double *scatters
    double *work
    Py_ssize_t *gaps
    Py_ssize_t work_size


cdef double fill_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    cdef Py_ssize_t width = job.rows.width
    return fill_rows(
        isa(), &job.rows, job.scatters + part.index * width * width,
        job.work + part.index * job.work_size, job.gaps + part.index * width, part.begin, part.end,
    )


def fill(precision, missing, values, variances, int n_threads):
    """Write the gaps' means and variances, and return the sum of their covariance matrices.

    The rows have the mean 0. Those with the same gaps should be neighbours.
    """
    cdef Py_ssize_t n_rows = len(missing), width = len(precision), size = n_rows * width
    cdef int n_parts = min(parts_for(size, GRAIN), MOST_PARTS)
    cdef Job job
    job.rows = Rows(
        double_data(precision, width * width),
        <unsigned char *>typed_data(missing, cnp.NPY_BOOL, size),
        double_data(values, size), double_data(variances, size), width,
    )
    job.work_size = (width + 2 * PIVOTS) * padded_length(width)
    scatters, work = np.zeros((n_parts, width, width)), np.empty((n_parts, job.work_size))
    gaps = np.empty((n_parts, width), np.intp)
    job.scatters, job.work = double_data(scatters, scatters.size), double_data(work, work.size)
    job.gaps = <Py_ssize_t *>typed_data(gaps, cnp.NPY_INTP, gaps.size)
    if run(fill_part, &job, n_rows, n_parts, n_threads):
        raise np.linalg.LinAlgError("the rows' precision matrix is not positive definite")
    lower = scatters.sum(axis=0)
    return lower + np.tril(lower, -1).T
