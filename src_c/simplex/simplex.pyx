"""Non-negative least squares from a small Gram matrix, by Lawson and Hanson's active sets."""

cimport numpy as cnp
from libc.math cimport sqrt

from inftucker._core.arrays cimport double_data

import numpy as np

cnp.import_array()

cdef double RIDGE = 1e-9  # on a diagonal of 1, so that twin candidates share their weight
cdef double TOLERANCE = 1e-13


cdef void solve_free(
    Py_ssize_t n, const double *matrix, const double *right, const double *is_free, double *root,
    double *out,
) noexcept:
    # Solve on the free unknowns by Cholesky's method. The others stay 0.
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(n):
        for j in range(i + 1):
            total = matrix[i * n + j] if is_free[i] and is_free[j] else i == j
            for k in range(j):
                total -= root[i * n + k] * root[j * n + k]
            root[i * n + j] = total / root[j * n + j] if j < i else sqrt(max(total, RIDGE / 10))
        total = right[i] * is_free[i]
        for k in range(i):
            total -= root[i * n + k] * out[k]
        out[i] = total / root[i * n + i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            out[i] -= root[k * n + i] * out[k]
        out[i] /= root[i * n + i]


cdef void least(Py_ssize_t n, const double *matrix, const double *right, double *work, double *x):
    # The x ≥ 0 with the least ½ xᵀ matrix x − rightᵀx. `x` and `work` are 0 at first.
    cdef double *is_free = work
    cdef double *aim = work + n
    cdef Py_ssize_t _, i, j, chosen
    cdef double slope, best, step
    for _ in range(10 * n):
        chosen, best = -1, TOLERANCE
        for i in range(n):
            slope = right[i]
            for j in range(n):
                slope -= matrix[i * n + j] * x[j]
            if slope > best and not is_free[i]:
                chosen, best = i, slope
        if chosen < 0:
            return
        is_free[chosen] = 1
        while chosen >= 0:  # go towards the free solution, until an unknown reaches 0
            solve_free(n, matrix, right, is_free, work + 2 * n, aim)
            chosen, step = -1, 1
            for i in range(n):
                if is_free[i] and aim[i] < 0 and x[i] < step * (x[i] - aim[i]):
                    chosen, step = i, x[i] / (x[i] - aim[i])
            for i in range(n):
                x[i] = max(x[i] + step * (aim[i] - x[i]), 0)
            if chosen >= 0:
                x[chosen] = is_free[chosen] = 0


def weights(gram):
    """Return the w ≥ 0, with a sum of 1, that makes wᵀ `gram` w least."""
    cdef Py_ssize_t n = len(gram), i, j
    cdef const double *given = double_data(gram, n * n)
    result, space = np.zeros(n), np.zeros(2 * n * n + 4 * n)
    cdef double *found = double_data(result, n)
    cdef double *matrix = double_data(space, space.size)
    cdef double *sizes = matrix + n * n
    cdef double *gains = sizes + n
    cdef double smallest = 0, total = 0
    for i in range(n):
        sizes[i] = sqrt(max(given[i * n + i], 0))
        smallest = min(smallest, sizes[i]) if i else sizes[i]
    if smallest == 0:  # those that make no error share all
        for i in range(n):
            found[i] = sizes[i] == 0
    else:
        # With w = u/Σu, the least uᵀGu + (1 − Σu)² gives the least wᵀGw.
        for i in range(n):
            gains[i] = smallest / sizes[i]
        for i in range(n):
            for j in range(n):
                matrix[i * n + j] = given[i * n + j] / sizes[i] / sizes[j] + gains[i] * gains[j]
            matrix[i * n + i] += RIDGE
        least(n, matrix, gains, gains + n, found)
        for i in range(n):
            found[i] *= gains[i]
    for i in range(n):
        total += found[i]
    if not 0 < total < 1e300:
        raise ValueError("expected a Gram matrix of finite numbers")
    for i in range(n):
        found[i] /= total
    return result
