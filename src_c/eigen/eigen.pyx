"""Eigendecompositions of the modes' covariance matrices, side by side."""

cimport numpy as cnp
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_lapack cimport dsyevd, ssyevd

from inftucker._core.arrays cimport is_single, real_data
from inftucker._core.cpu cimport Part, run

import numpy as np

cnp.import_array()

cdef enum:
    MAX_JOBS = 64
    MAX_LENGTH = 32000  # LAPACK's work size, 2n², must fit in 32 bits
    NO_MEMORY = -1000

ctypedef struct Job:
    char *matrix
    char *values
    int n, info
    bint single


cdef double solve(void *jobs, Part part) noexcept nogil:
    cdef Job *job = <Job *>jobs + part.index
    cdef int n = job.n, n_reals = 2 * n * n + 70 * n + 1, n_integers = 5 * n + 3
    cdef void *reals = malloc(n_reals * sizeof(double))
    cdef int *integers = <int *>malloc(n_integers * sizeof(int))
    if not reals or not integers:
        job.info = NO_MEMORY
    elif job.single:
        ssyevd(
            b"V", b"L", &n, <float *>job.matrix, &n, <float *>job.values, <float *>reals, &n_reals,
            integers, &n_integers, &job.info,
        )
    else:
        dsyevd(
            b"V", b"L", &n, <double *>job.matrix, &n, <double *>job.values, <double *>reals,
            &n_reals, integers, &n_integers, &job.info,
        )
    free(reals)
    free(integers)
    return 0


def decompose(matrices, int n_threads):
    """Return each matrix's ascending eigenvalues, and overwrite its rows with the eigenvectors."""
    cdef Job jobs[MAX_JOBS]
    cdef int i, n_jobs = len(matrices)
    cdef bint single
    if n_jobs > MAX_JOBS or not all([0 < len(matrix) <= MAX_LENGTH for matrix in matrices]):
        raise ValueError(f"expected at most {MAX_JOBS} matrices of 1 to {MAX_LENGTH} rows")
    values = [np.empty(len(matrix), matrix.dtype) for matrix in matrices]
    lengths = [len(matrix) for matrix in matrices]
    longest_first = sorted(range(n_jobs), key=lengths.__getitem__, reverse=True)
    for i, k in enumerate(longest_first):
        single, n = is_single(matrices[k]), lengths[k]
        jobs[i] = Job(
            real_data(matrices[k], single, n * n), real_data(values[k], single, n), n, 0, single
        )
    n_threads = min(n_threads, sum([n >= 16 for n in lengths]))
    run(solve, jobs, n_jobs, n_jobs, n_threads)
    for i in range(n_jobs):
        if jobs[i].info == NO_MEMORY:
            raise MemoryError(f"no memory to decompose a mode of {jobs[i].n} entities")
        if jobs[i].info:
            raise np.linalg.LinAlgError("a mode's covariance matrix has no eigendecomposition")
    return values
