"""The instruction set that every compiled operation uses."""

cdef extern from "isa.h":
    int best_isa()
    bint HAS_OPENMP

NAMES = ("portable", "avx2", "avx512")

cdef int chosen = best_isa()


cdef int isa() noexcept nogil:
    return chosen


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
