"""The instruction set and the threads that every compiled operation uses."""

cdef extern from "isa.h":
    int best_isa()
    bint HAS_OPENMP

cdef extern from "team.h" nogil:
    double share_parts(Task task, void *job, Py_ssize_t size, int n_parts, int n_threads)
    int allowed_threads()

NAMES = ("portable", "avx2", "avx512")

cdef int chosen = best_isa()


cdef int isa() noexcept nogil:
    return chosen


cdef double share(Task task, void *job, Py_ssize_t size, int n_parts, int n_threads) noexcept nogil:
    return share_parts(task, job, size, n_parts, n_threads)


def thread_limit():
    """OpenMP's thread count for this thread, which threadpoolctl can lower."""
    return allowed_threads()


def has_openmp():
    return HAS_OPENMP


def available():
    return NAMES[:best_isa() + 1]


def current():
    return NAMES[chosen]


def use(name):
    """Switch to one of `available()`. For tests and benchmarks."""
    global chosen
    chosen = available().index(name)
