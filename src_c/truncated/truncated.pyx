"""Moments of truncated normal distributions."""

cimport numpy as cnp

from inftucker._core.arrays cimport is_single, real_data
from inftucker._core.cpu cimport Part, isa, parts_for, run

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
    GRAIN = 1024

ctypedef struct Job:
    bint single
    char *mean
    char *y
    char *first
    char *second
    double offset


cdef Job as_job(mean, y, first, second, double offset) except *:
    cdef bint single = is_single(mean)
    cdef Py_ssize_t size = mean.size
    return Job(
        single, real_data(mean, single, size), real_data(y, single, size),
        real_data(first, single, size), real_data(second, single, size), offset,
    )


cdef double moments_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    return truncated_moments(
        isa(), job.single, job.mean, job.y, job.first, job.second, part.begin, part.end
    )


cdef double expectation_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    return expected_latent(
        isa(), job.single, job.mean, job.y, job.offset, job.first, part.begin, part.end
    )


def moments(mean, y, out_mean, out_variance, int n_threads):
    """Write the moments of N(mean, 1) given (2y - 1) z > 0. Return whether the input was valid."""
    cdef Job job = as_job(mean, y, out_mean, out_variance, 0)
    return run(moments_part, &job, mean.size, parts_for(mean.size, GRAIN), n_threads) == 0


def probit_expectation(mean, y, double offset, out, int n_threads):
    """Write E[z] - offset for z ~ N(mean + offset, 1) given y. Return the sum of log P(y)."""
    cdef Job job = as_job(mean, y, out, out, offset)
    return run(expectation_part, &job, mean.size, parts_for(mean.size, GRAIN), n_threads)
