"""Entities' features from their covariances with inducing points. whitening.h has the terms."""

cimport numpy as cnp
from cython.parallel cimport prange

from inftucker._core.arrays cimport count_parts, double_data, part_start
from inftucker._core.cpu cimport isa

import numpy as np

cnp.import_array()

cdef extern from "whitening.h" nogil:
    enum:
        ROWS

    ctypedef struct Whitening:
        const double *whitener
        const double *spread
        Py_ssize_t width, n_rows

    void whiten_rows(
        int isa, const Whitening *w, const double *between, Py_ssize_t begin, Py_ssize_t end,
        double *scratch, double *features, double *norms,
    )
    void unwhiten_rows(
        int isa, const Whitening *w, const double *features, const double *by_norms,
        Py_ssize_t begin, Py_ssize_t end, double *scratch, double *by_features, double *sums,
    )

cdef enum:
    GRAIN = 2048


cdef Whitening as_whitening(rows, whitener, spread) except *:
    cdef Py_ssize_t t = len(whitener)
    return Whitening(double_data(whitener, t * t), double_data(spread, t * t), t, len(rows))


def forward(between, whitener, spread, int n_threads):
    """Return the features f = between R, and (2, n) norms: f S fᵀ and f fᵀ."""
    cdef Whitening w = as_whitening(between, whitener, spread)
    cdef Py_ssize_t size = w.n_rows * w.width
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    features, norms = np.empty((w.n_rows, w.width)), np.empty((2, w.n_rows))
    cdef const double *rows = double_data(between, size)
    cdef double *first = double_data(features, size)
    cdef double *second = double_data(norms, 2 * w.n_rows)
    cdef double[:, ::1] scratch = np.empty((n_parts, 2 * ROWS * w.width))
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        whiten_rows(
            isa(), &w, rows, part_start(w.n_rows, part, n_parts),
            part_start(w.n_rows, part + 1, n_parts), &scratch[part, 0], first, second,
        )
    return features, norms


def backward(features, transposed_whitener, spread, by_features, by_norms, int n_threads):
    """Overwrite `by_features` with the gradient by `between`. Return 2 ∂/∂S and gᵀf, stacked."""
    cdef Whitening w = as_whitening(features, transposed_whitener, spread)
    cdef Py_ssize_t size = w.n_rows * w.width
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    cdef const double *rows = double_data(features, size)
    cdef const double *pull = double_data(by_norms, 2 * w.n_rows)
    cdef double *out = double_data(by_features, size)
    partial = np.zeros((n_parts, 2 * w.width * w.width))
    cdef double[:, ::1] sums = partial, scratch = np.empty((n_parts, 2 * ROWS * w.width))
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        unwhiten_rows(
            isa(), &w, rows, pull, part_start(w.n_rows, part, n_parts),
            part_start(w.n_rows, part + 1, n_parts), &scratch[part, 0], out, &sums[part, 0],
        )
    return partial.sum(axis=0).reshape(2, w.width, w.width)
