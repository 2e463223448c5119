"""The highest few scores of each row."""

cimport cython
from libc.stdint cimport int64_t

from inftucker._core.cpu cimport Part, parts_for, run

import numpy as np


cdef struct Job:
    const void *scores
    int64_t *places
    Py_ssize_t width, n


cdef inline bint is_worse(const cython.floating *row, int64_t a, int64_t b) noexcept nogil:
    return row[a] < row[b] or (row[a] == row[b] and a > b)


cdef void sink(
    const cython.floating *row, int64_t *heap, Py_ssize_t i, Py_ssize_t n
) noexcept nogil:
    # Restores a heap that has the worst place on top.
    cdef Py_ssize_t child = 2 * i + 1
    while child < n:
        if child + 1 < n and is_worse(row, heap[child + 1], heap[child]):
            child += 1
        if not is_worse(row, heap[child], heap[i]):
            return
        heap[i], heap[child] = heap[child], heap[i]
        i, child = child, 2 * child + 1


cdef void choose(const cython.floating *scores, Job *job, Part part) noexcept nogil:
    cdef Py_ssize_t i, j, n = job.n
    cdef const cython.floating *row
    cdef int64_t *heap
    cdef double least
    for i in range(part.begin, part.end):
        row, heap = scores + i * job.width, job.places + i * n
        for j in range(n):
            heap[j] = j
        for j in range(n // 2, -1, -1):
            sink(row, heap, j, n)
        least = row[heap[0]]
        for j in range(n, job.width):
            if row[j] > least:
                heap[0] = j
                sink(row, heap, 0, n)
                least = row[heap[0]]
        for j in range(n - 1, 0, -1):
            heap[0], heap[j] = heap[j], heap[0]
            sink(row, heap, 0, j)


cdef double single_part(void *job, Part part) noexcept nogil:
    choose(<const float *>(<Job *>job).scores, <Job *>job, part)
    return 0


cdef double double_part(void *job, Part part) noexcept nogil:
    choose(<const double *>(<Job *>job).scores, <Job *>job, part)
    return 0


def places(const cython.floating[:, ::1] scores, Py_ssize_t n, int n_threads):
    """Return the columns of each row's `n` highest scores, best first. Ties keep their order."""
    if not 0 < n <= scores.shape[1]:
        raise ValueError("n must be from 1 to the length of a row")
    found = np.empty((scores.shape[0], n), np.int64)
    cdef int64_t[:, ::1] out = found
    cdef int n_parts = parts_for(<double>scores.shape[0] * scores.shape[1], 10000)
    cdef Job job
    if scores.shape[0]:
        job = Job(&scores[0, 0], &out[0, 0], scores.shape[1], n)
        if cython.floating is float:
            run(single_part, &job, scores.shape[0], n_parts, n_threads)
        else:
            run(double_part, &job, scores.shape[0], n_parts, n_threads)
    return found
