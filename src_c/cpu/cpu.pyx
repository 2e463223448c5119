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


cdef double call_one(void *job, Part part) noexcept nogil:
    with gil:
        calls, results, errors = <tuple>job
        try:
            if not errors:
                results[part.index] = calls[part.index]()
        except BaseException as error:
            errors[part.index] = error
    return 0


def call_each(list calls, int n_threads):
    """Return what each function returns. After an error no more are begun, and it is raised."""
    cdef int n_calls = len(calls)
    if n_calls > MAX_PARTS:
        return call_each(calls[:MAX_PARTS], n_threads) + call_each(calls[MAX_PARTS:], n_threads)
    results, errors = [None] * n_calls, {}
    job = calls, results, errors
    run(call_one, <void *>job, n_calls, n_calls, n_threads)
    if errors:
        raise errors[min(errors)]
    return results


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
