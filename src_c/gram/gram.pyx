"""Gram matrices of a tensor's unfoldings."""

cimport numpy as cnp
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk, sgemm, ssyrk

from inftucker._core.arrays cimport double_data, is_single, real_data
from inftucker._core.cpu cimport MAX_PARTS, Part, parts_for, run, share

import numpy as np

cnp.import_array()

cdef enum:
    BLOCK = 256  # fibres per BLAS call, which also keeps every size within 32 bits
    GRAIN = 150000
    MOST_SUMS = 16
    BAND = 48  # the fewest rows of a band

ctypedef struct Job:
    bint single
    char *left
    char *right
    char *blocks  # two for each thread
    char *sums  # one for each part
    Py_ssize_t n, inner
    double *total


cdef void add_product(
    bint single, bint by_rows, int n, int count, char *left, char *right, char *out
) noexcept nogil:
    # out += left rightᵀ, for blocks stored as [fibre][entity] if `by_rows`, else [entity][fibre].
    cdef char *first = b"N"
    cdef char *second = b"T"
    cdef int lead = n if by_rows else count
    cdef float one = 1
    cdef double unit = 1
    if not by_rows:
        first, second = second, first
    if left == right and single:
        ssyrk(b"L", first, &n, &count, &one, <float *>left, &lead, &one, <float *>out, &n)
    elif left == right:
        dsyrk(b"L", first, &n, &count, &unit, <double *>left, &lead, &unit, <double *>out, &n)
    elif single:
        sgemm(
            first, second, &n, &n, &count, &one, <float *>right, &lead, <float *>left, &lead, &one,
            <float *>out, &n,
        )
    else:
        dgemm(
            first, second, &n, &n, &count, &unit, <double *>right, &lead, <double *>left, &lead,
            &unit, <double *>out, &n,
        )


cdef char *fibres(
    char *tensor, Py_ssize_t n, Py_ssize_t inner, Py_ssize_t item, Py_ssize_t first,
    Py_ssize_t count, char *block,
) noexcept nogil:
    # Fibres [first, first + count): in place for the last mode, else gathered into `block`.
    cdef Py_ssize_t done = 0, length, i
    cdef char *start
    if inner == 1:
        return tensor + first * n * item
    while done < count:
        length = min(inner - (first + done) % inner, count - done)
        start = tensor + ((first + done) // inner * n * inner + (first + done) % inner) * item
        for i in range(n):
            memcpy(block + (i * count + done) * item, start + i * inner * item, length * item)
        done += length
    return block


cdef double add_fibres(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    cdef Py_ssize_t item = 4 if job.single else 8, n = job.n, at = part.begin, count
    cdef char *blocks = job.blocks + part.thread * 2 * n * BLOCK * item
    cdef char *out = job.sums + part.index * n * n * item
    cdef char *first
    cdef char *second
    memset(out, 0, n * n * item)
    while at < part.end:
        count = min(<Py_ssize_t>BLOCK, part.end - at)
        first = second = fibres(job.left, n, job.inner, item, at, count, blocks)
        if job.right != job.left:
            second = fibres(job.right, n, job.inner, item, at, count, blocks + n * BLOCK * item)
        add_product(job.single, job.inner == 1, <int>n, <int>count, first, second, out)
        at += count
    return 0


cdef void add_up(const Job *job, int n_parts) noexcept nogil:
    # Where both tensors are one, each sum holds only its upper triangle.
    cdef Py_ssize_t n = job.n, i, j, at, first
    cdef bint is_symmetric = job.left == job.right
    cdef double *total = job.total
    cdef int part
    for i in range(n):
        first = i if is_symmetric else 0
        for part in range(n_parts):
            at = (part * n + i) * n
            if job.single:
                for j in range(first, n):
                    total[i * n + j] += (<float *>job.sums)[at + j]
            else:
                for j in range(first, n):
                    total[i * n + j] += (<double *>job.sums)[at + j]
        for j in range(first):
            total[i * n + j] = total[j * n + i]


cdef double fill_band(void *shared, Part part) noexcept nogil:
    # Some rows of the result, from unfoldings of `inner` columns. If both are one, the rows start
    # at the diagonal and are mirrored.
    cdef Job *job = <Job *>shared
    cdef bint is_symmetric = job.left == job.right
    cdef Py_ssize_t item = 4 if job.single else 8, n = job.n, i, j
    cdef Py_ssize_t first = part.begin if is_symmetric else 0
    cdef int depth = job.inner, height = part.end - part.begin, width = n - first, lead = n
    cdef char *rows = job.left + part.begin * depth * item
    cdef char *columns = job.right + first * depth * item
    cdef double *out = job.total + part.begin * n + first
    cdef float *band = <float *>job.blocks + part.thread * (2 * BAND + n // MAX_PARTS) * n
    cdef float one = 1, zero = 0
    cdef double unit = 1, nought = 0
    if job.single:
        sgemm(
            b"T", b"N", &width, &height, &depth, &one, <float *>columns, &depth, <float *>rows,
            &depth, &zero, band, &width,
        )
        for i in range(height):
            for j in range(width):
                out[i * n + j] = band[i * width + j]
    else:
        dgemm(
            b"T", b"N", &width, &height, &depth, &unit, <double *>columns, &depth, <double *>rows,
            &depth, &nought, out, &lead,
        )
    for j in range(width if is_symmetric else 0):
        for i in range(min(j, height)):
            out[j * n + i] = out[i * n + j]
    return 0


cdef in_bands(left, right, Py_ssize_t n, Py_ssize_t inner, int n_threads):
    cdef bint single = is_single(left)
    cdef Py_ssize_t size = left.size
    cdef int n_parts = parts_for(n, BAND)
    rows = columns = np.ascontiguousarray(left.reshape(-1, n, inner).swapaxes(0, 1))
    if real_data(left, single, size) != real_data(right, single, size):
        columns = np.ascontiguousarray(right.reshape(-1, n, inner).swapaxes(0, 1))
    bands = np.empty(
        max(1, min(n_threads, n_parts)) * (2 * BAND + n // MAX_PARTS) * n * single, np.float32
    )
    result = np.empty((n, n))
    cdef Job job = Job(
        single, real_data(rows, single, size), real_data(columns, single, size),
        real_data(bands, True, bands.size), NULL, n, size // n, double_data(result, n * n),
    )
    run(fill_band, &job, n, n_parts, n_threads)
    return result


def mode_gram(left, right, int mode, int n_threads):
    """Return left₍mode₎ right₍mode₎ᵀ in float64."""
    if left.shape != right.shape or not 0 <= mode < left.ndim or left.size == 0:
        raise ValueError("expected two tensors of one shape, and one of their modes")
    cdef bint single = is_single(left)
    cdef Py_ssize_t size = left.size, n = left.shape[mode], inner = 1
    for length in left.shape[mode + 1:]:
        inner *= length
    # A part with few fibres would spend longer on its own n × n sum than it saves.
    if n >= 2 * BAND and size // n < 4 * n:
        return in_bands(left, right, n, inner, n_threads)
    cdef int n_parts = min(
        parts_for(<double>size * n, GRAIN), parts_for(size // n, max(128, n)), MOST_SUMS
    )
    sums = np.empty(n_parts * n * n, left.dtype)
    blocks = np.empty(max(1, min(n_threads, n_parts)) * 2 * n * BLOCK, left.dtype)
    result = np.zeros((n, n))
    cdef Job job = Job(
        single, real_data(left, single, size), real_data(right, single, size),
        real_data(blocks, single, blocks.size), real_data(sums, single, sums.size), n, inner,
        double_data(result, n * n),
    )
    with nogil:
        share(add_fibres, &job, size // n, n_parts, n_threads)
        add_up(&job, n_parts)
    return result
