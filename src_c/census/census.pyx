"""How far each cell of a tensor lies from the known cells of its fibre."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint16_t

from inftucker._core.arrays cimport typed_data
from inftucker._core.cpu cimport Part, parts_for, run

cnp.import_array()

cdef enum:
    GRAIN = 8192
    MIN_STEPS = 20000  # that a walk may take beyond one for each cell of the tensor
    NONE = 65535  # no known cell on that side; no distance is given as more than one below it

ctypedef struct Job:
    const unsigned char *known
    uint16_t *before
    uint16_t *after
    Py_ssize_t length, width

NO_NEIGHBOUR = NONE


cdef inline uint16_t further(unsigned char is_known, uint16_t distance) noexcept nogil:
    return 1 if is_known else distance + (distance < NONE - 1)


cdef double scan(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    cdef Py_ssize_t slab, i, width = job.width, size = job.length * job.width
    cdef const unsigned char *known
    cdef uint16_t *before
    cdef uint16_t *after
    for slab in range(part.begin, part.end):
        known = job.known + slab * size
        before, after = job.before + slab * size, job.after + slab * size
        for i in range(width):
            before[i] = after[size - 1 - i] = NONE
        for i in range(width, size):
            before[i] = further(known[i - width], before[i - width])
        for i in range(size - width - 1, -1, -1):
            after[i] = further(known[i + width], after[i + width])
    return 0


def distances(known, before, after, int n_threads):
    """Write the steps to the nearest other known cell on each side, along the middle of 3 modes."""
    cdef Py_ssize_t n_slabs, length, width, size = known.size
    n_slabs, length, width = known.shape
    cdef Job job = Job(
        <unsigned char *>typed_data(known, cnp.NPY_BOOL, size),
        <uint16_t *>typed_data(before, cnp.NPY_UINT16, size),
        <uint16_t *>typed_data(after, cnp.NPY_UINT16, size),
        length, width,
    )
    if size:
        run(scan, &job, n_slabs, parts_for(size, GRAIN), n_threads)


def walk(known, order, starts, ranks, Py_ssize_t stride, before, after):
    """Write the same steps for some cells only. Return False if scanning all would be quicker.

    Cell i's fibre begins at the flat position starts[i], and its entities lie `stride` apart. The
    cell is number ranks[i] in their `order`.
    """
    cdef Py_ssize_t size = known.size, length = len(order), count = len(starts), i, at, left = size
    cdef const unsigned char *flags = <unsigned char *>typed_data(known, cnp.NPY_BOOL, size)
    cdef const int64_t *line = <int64_t *>typed_data(order, cnp.NPY_INT64, length)
    cdef const int64_t *firsts = <int64_t *>typed_data(starts, cnp.NPY_INT64, count)
    cdef const int64_t *places = <int64_t *>typed_data(ranks, cnp.NPY_INT64, count)
    cdef uint16_t *back = <uint16_t *>typed_data(before, cnp.NPY_UINT16, count)
    cdef uint16_t *ahead = <uint16_t *>typed_data(after, cnp.NPY_UINT16, count)
    if not 0 < stride <= size // max(length, 1) or not (
        all_below(line, length, length)
        and all_below(places, count, length)
        and all_below(firsts, count, size - (length - 1) * stride)
    ):
        raise ValueError("expected cells of the tensor")
    with nogil:
        for i in range(count):
            at = places[i] - 1
            while at >= 0 and not flags[firsts[i] + line[at] * stride]:
                at -= 1
            back[i], left = NONE if at < 0 else min(places[i] - at, NONE - 1), left + at
            at = places[i] + 1
            while at < length and not flags[firsts[i] + line[at] * stride]:
                at += 1
            ahead[i], left = NONE if at == length else min(at - places[i], NONE - 1), left - at
            if left < -MIN_STEPS:
                break
    return left >= -MIN_STEPS


cdef bint all_below(const int64_t *values, Py_ssize_t count, Py_ssize_t stop) noexcept:
    cdef Py_ssize_t i
    for i in range(count):
        if not 0 <= values[i] < stop:
            return False
    return True
