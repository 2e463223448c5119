"""Sums over the values of each slice of a mode, in one pass and with no temporary tensor."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int64_t

from inftucker._core.arrays cimport double_data, typed_data

import numpy as np

cnp.import_array()

ctypedef struct Frame:
    double unit, centre, low, high

ctypedef struct Sums:
    double count, total, squares, sizes


cdef inline void add(Sums *sums, const Frame *frame, double value) noexcept nogil:
    cdef double x = value / frame.unit
    cdef bint is_in = (x >= frame.low) & (x <= frame.high)  # and so not NaN
    cdef double[2] either = [0, x - frame.centre]  # a branch would often be foreseen wrongly
    x = either[is_in]
    sums.count += is_in
    sums.total += x
    sums.squares += x * x
    sums.sizes += fabs(x)


def sums(values, indices, int mode, frames):
    """Return (n, 4): each slice's count, and its sums of z, z² and |z|.

    `values` are an array, or those at (count, K) `indices`. `frames` is (n, 4): a unit, a centre
    and two bounds. z is value/unit − centre, and counts only if value/unit is within the bounds.
    """
    cdef Py_ssize_t size = values.size, length = len(frames), inner = 1, order, i, j, at = 0
    cdef const double *cells = double_data(values, size)
    cdef const Frame *own = <Frame *>double_data(frames, 4 * length)
    cdef const int64_t *keys
    cdef Sums local
    result = np.zeros((length, 4))
    cdef Sums *out = <Sums *>double_data(result, 4 * length)
    if indices is not None:
        order = indices.shape[1]
        keys = <int64_t *>typed_data(indices, cnp.NPY_INT64, size * order)
        with nogil:
            while 0 <= mode < order and at < size and 0 <= keys[at * order + mode] < length:
                j = keys[at * order + mode]
                add(out + j, own + j, cells[at])
                at += 1
    elif 0 <= mode < values.ndim and values.shape[mode] == length:
        for later in values.shape[mode + 1:]:
            inner *= later
        with nogil:
            while at < size:
                for j in range(length):
                    local = out[j]
                    for i in range(at, at + inner):
                        add(&local, own + j, cells[i])
                    out[j], at = local, at + inner
    if at < size:
        raise ValueError("expected a frame for each entity of one of the modes")
    return result
