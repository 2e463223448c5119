"""Gram matrices of a tensor's unfoldings. This is the only file that calls BLAS."""

cimport numpy as cnp
from cython.parallel cimport prange
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm, dsyrk, sgemm, ssyrk

from inftucker._core.arrays cimport count_parts, is_single, part_start, real_data

import numpy as np

cnp.import_array()

cdef enum:
    BLOCK = 256  # fibres per BLAS call, which also keeps every size within 32 bits
    GRAIN = 500000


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
    cdef Py_ssize_t done = 0, run, i
    cdef char *start
    if inner == 1:
        return tensor + first * n * item
    while done < count:
        run = min(inner - (first + done) % inner, count - done)
        start = tensor + ((first + done) // inner * n * inner + (first + done) % inner) * item
        for i in range(n):
            memcpy(block + (i * count + done) * item, start + i * inner * item, run * item)
        done += run
    return block


cdef void add_fibres(
    bint single, char *left, char *right, Py_ssize_t n, Py_ssize_t inner, Py_ssize_t begin,
    Py_ssize_t end, char *blocks, char *out,
) noexcept nogil:
    cdef Py_ssize_t item = 4 if single else 8, count
    cdef char *first
    cdef char *second
    while begin < end:
        count = min(<Py_ssize_t>BLOCK, end - begin)
        first = second = fibres(left, n, inner, item, begin, count, blocks)
        if right != left:
            second = fibres(right, n, inner, item, begin, count, blocks + n * BLOCK * item)
        add_product(single, inner == 1, <int>n, <int>count, first, second, out)
        begin += count


def mode_gram(left, right, int mode, int n_threads):
    """Return left₍mode₎ right₍mode₎ᵀ in float64."""
    if left.shape != right.shape or not 0 <= mode < left.ndim or left.size == 0:
        raise ValueError("expected two tensors of one shape, and one of their modes")
    cdef bint single = is_single(left)
    cdef Py_ssize_t size = left.size, n = left.shape[mode], inner = 1, item = left.itemsize
    for length in left.shape[mode + 1:]:
        inner *= length
    cdef char *first = real_data(left, single, size)
    cdef char *second = real_data(right, single, size)
    # A part with few fibres would spend longer on its own n × n sum than it saves.
    cdef int part, n_parts = count_parts(
        <double>size * n, GRAIN, count_parts(size // n, 64, n_threads)
    )
    sums = np.zeros((n_parts, n, n), left.dtype)
    buffers = np.empty((n_parts, 2, n, BLOCK), left.dtype)
    cdef char *out = real_data(sums, single, sums.size)
    cdef char *blocks = real_data(buffers, single, buffers.size)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        add_fibres(
            single, first, second, n, inner, part_start(size // n, part, n_parts),
            part_start(size // n, part + 1, n_parts), blocks + part * 2 * n * BLOCK * item,
            out + part * n * n * item,
        )
    total = sums.sum(axis=0, dtype=np.float64)
    if first == second:
        total = total + total.T
        total.flat[::n + 1] /= 2
    return total
