# How an operation uses threads. It calls `share`, never prange, so that a stalled thread holds
# nobody up (src_c/shared/team.h has the method):
#
#     ctypedef struct Job:  # whatever the parts need
#         const double *cells
#
#     cdef double add_up(void *job, Part part) noexcept nogil:
#         return kernel((<Job *>job).cells, part.begin, part.end)
#
#     with nogil:  # or call `run`, which lets go of the GIL itself
#         total = share(add_up, &job, size, parts_for(size, GRAIN), n_threads)
#
# `share` cuts range(size) into n_parts even parts, at most MAX_PARTS and perhaps empty, and runs
# the task once on each, in any order and on any thread. It returns the sum of what the tasks
# return, added in the parts' order. Several threads may call it at once.
#
# - Let n_parts depend on the sizes alone, and the result has the same bits on any thread count.
# - Keep sums of arrays per `part.index`, and add them in order afterwards. Where those are large,
#   cap n_parts, at 8 or 16 say.
# - Keep scratch per `part.thread`, which is below min(n_threads, n_parts).
# - A GRAIN is 3 to 10 microseconds of work. Parts should cost alike, or come longest first.
# - The job may be a cdef class: pass <void *>self, and call (<Class>job).method(part).

cdef extern from "part.h" nogil:
    enum:
        MAX_PARTS

    ctypedef struct Part:
        Py_ssize_t begin, end
        int index, thread

    ctypedef double (*Task)(void *job, Part part) noexcept nogil

cdef enum:
    BRIEF_PARTS = 8


cdef int isa() noexcept nogil
cdef double share(Task task, void *job, Py_ssize_t size, int n_parts, int n_threads) noexcept nogil


cdef inline double run(Task task, void *job, Py_ssize_t size, int n_parts, int n_threads) noexcept:
    # `share`, for a caller that holds the GIL.
    with nogil:
        return share(task, job, size, n_parts, n_threads)


cdef inline double run_light(
    Task task, void *job, Py_ssize_t size, int n_parts, int n_threads
) noexcept:
    # `run`, for parts of about a grain each. A few take less time than passing the GIL would.
    if n_parts <= BRIEF_PARTS:
        return share(task, job, size, n_parts, n_threads)
    return run(task, job, size, n_parts, n_threads)


cdef inline int parts_for(double work, double grain) noexcept nogil:
    # The most parts that each have a grain of the work; a power of two, which divides evenly.
    cdef int n_parts = 1
    while n_parts < MAX_PARTS and 2 * n_parts * grain <= work:
        n_parts *= 2
    return n_parts
