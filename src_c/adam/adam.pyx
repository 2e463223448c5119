"""One step of Adam, in one pass over the parameters."""

cimport numpy as cnp
from cython.parallel cimport prange
from libc.math cimport sqrt

from inftucker._core.arrays cimport count_parts, double_data, part_start

cnp.import_array()

cdef enum:
    GRAIN = 4096


cdef void move(
    double **arrays, double momentum, double memory, double pace, double second_scale,
    Py_ssize_t begin, Py_ssize_t end,
) noexcept nogil:
    cdef double *position = arrays[0]
    cdef double *first = arrays[1]
    cdef double *second = arrays[2]
    cdef double *gradient = arrays[3]
    cdef const double *rates = arrays[4]
    cdef double slope, reach
    cdef Py_ssize_t i
    for i in range(begin, end):
        slope = gradient[i]
        first[i] += (1 - momentum) * (slope - first[i])
        second[i] += (1 - memory) * (slope * slope - second[i])
        reach = pace * rates[i] / (sqrt(second[i] * second_scale) + 1e-8)
        position[i] -= reach * first[i]
        gradient[i] = reach


def step(tuple state, double momentum, double memory, double pace, int count, int n_threads):
    """Update `state`: the position, its two moving averages, the gradient and the rates.

    The gradient is overwritten with each coordinate's step per unit of it.
    """
    cdef Py_ssize_t size = state[0].size
    cdef double *arrays[5]
    cdef double second_scale = 1 / (1 - memory**count)
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    for part in range(5):
        arrays[part] = double_data(state[part], size)
    pace /= 1 - momentum**count
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        move(
            arrays, momentum, memory, pace, second_scale, part_start(size, part, n_parts),
            part_start(size, part + 1, n_parts),
        )
