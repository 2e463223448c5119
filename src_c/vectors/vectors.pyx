"""Cell-by-cell updates of whole tensors. An output may be one of the inputs."""

cimport numpy as cnp
from libc.stdint cimport uint64_t

from inftucker._core.arrays cimport is_single, real_data
from inftucker._core.cpu cimport Part, isa, parts_for, run_light

cnp.import_array()

cdef extern from "vectors.h" nogil:
    enum:
        COMBINE, MULTIPLY, RESIDUAL, ACCUMULATE, CURVATURE, ADVANCE, REDIRECT
        DEVIATES

    void add_normals(
        int isa, bint single, void *cells, Py_ssize_t size, bint multiplies, double spread,
        uint64_t seed, Py_ssize_t begin, Py_ssize_t end,
    )
    double update_cells(
        int isa, bint single, int update, double first, double second, char **arrays,
        Py_ssize_t begin, Py_ssize_t end,
    )

cdef enum:
    GRAIN = 6000

ctypedef struct Job:
    int update
    bint single
    double first, second
    char *arrays[5]


cdef double update_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    return update_cells(
        isa(), job.single, job.update, job.first, job.second, job.arrays, part.begin, part.end
    )


cdef double apply(int update, double first, double second, tuple tensors, int n_threads) except? -1:
    cdef Job job
    cdef Py_ssize_t k, size = tensors[0].size
    job.update, job.single, job.first, job.second = update, is_single(tensors[0]), first, second
    for k in range(5):
        job.arrays[k] = real_data(tensors[k], job.single, size) if k < len(tensors) else NULL
    return run_light(update_part, &job, size, parts_for(size, GRAIN), n_threads)


def combine(out, double a, x, double b, y, int n_threads):
    """out = a x + b y. Return the sum of out²."""
    return apply(COMBINE, a, b, (out, x, y), n_threads)


def multiply(out, x, weights, int n_threads):
    """out = weights x. Return the sum of weights x²."""
    return apply(MULTIPLY, 0, 0, (out, x, weights), n_threads)


def residual(out, precision, natural_mean, mean, int n_threads):
    """out = natural_mean - precision mean. Return the sum of out²/precision."""
    return apply(RESIDUAL, 0, 0, (out, precision, natural_mean, mean), n_threads)


def accumulate(mean, squares, draw, int count, int n_threads):
    """Welford's update of a running mean and sum of squared deviations by draw number `count`."""
    apply(ACCUMULATE, 1.0 / count, 0, (mean, squares, draw), n_threads)


def curvature(image, direction, int n_threads):
    """image += direction. Return their dot product."""
    return apply(CURVATURE, 0, 0, (image, direction), n_threads)


def advance(solution, remainder, double step, direction, image, preconditioner, int n_threads):
    """solution += step direction; remainder -= step image. Return Σ preconditioner remainder²."""
    tensors = solution, remainder, direction, image, preconditioner
    return apply(ADVANCE, step, 0, tensors, n_threads)


def redirect(direction, double memory, remainder, preconditioner, int n_threads):
    """direction = preconditioner remainder + memory direction."""
    apply(REDIRECT, memory, 0, (direction, remainder, preconditioner), n_threads)


ctypedef struct Noise:
    bint single, multiplies
    char *cells
    Py_ssize_t size
    double spread
    uint64_t seed


cdef double noise_part(void *shared, Part part) noexcept nogil:
    cdef Noise *job = <Noise *>shared
    add_normals(
        isa(), job.single, job.cells, job.size, job.multiplies, job.spread, job.seed, part.begin,
        part.end,
    )
    return 0


def disturb(x, bint multiplies, double spread, uint64_t seed, int n_threads):
    """x += spread z for standard normal numbers z; or x *= z, if it `multiplies`."""
    cdef Py_ssize_t size = x.size
    cdef Noise job = Noise(
        is_single(x), multiplies, real_data(x, is_single(x), size), size, spread, seed
    )
    cdef Py_ssize_t n_blocks = (size + DEVIATES - 1) // DEVIATES
    run_light(noise_part, &job, n_blocks, parts_for(size, GRAIN), n_threads)
