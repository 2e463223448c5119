"""How far each cell of a tensor lies from the known cells of its fibre."""

cimport numpy as cnp
from libc.stdint cimport uint16_t

from inftucker._core.arrays cimport typed_data
from inftucker._core.cpu cimport Part, parts_for, run

cnp.import_array()

cdef enum:
    GRAIN = 8192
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
