"""Normal values of which only an interval is known: their likelihood, and Gibbs draws of them.

An end of `OPEN` or beyond is no end. An interval whose ends are equal is an exact value.
"""

cimport numpy as cnp
from libc.math cimport erfc, fmax, fmin, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from scipy.special.cython_special cimport ndtri

from inftucker._core.arrays cimport double_data, typed_data
from inftucker._core.cpu cimport Part, parts_for, run

import numpy as np

cnp.import_array()

cdef extern from "normal.h" nogil:
    const double LOG_ROOT_2PI

    ctypedef struct Truncated:
        double log_mass, mean, variance, shift

    Truncated positive_part(double z)
    Truncated interval_part(double low, double high)

cdef extern from "draws.h" nogil:
    uint64_t random_bits(uint64_t seed, uint64_t position)
    double as_share(uint64_t bits)

cdef enum:
    GRAIN = 512  # cells

cdef double FAR = 1e10
cdef double ROOT_HALF = 0.7071067811865476
OPEN = FAR

ctypedef struct Terms:
    const double *low
    const double *high
    const double *mean
    const double *variance
    double *out
    Py_ssize_t size

ctypedef struct Sweep:
    const double *precision
    const double *low
    const double *high
    const double *centres
    const int64_t *winners
    double *values
    Py_ssize_t width, stride
    uint64_t seed


cdef double terms_part(void *shared, Part part) noexcept nogil:
    cdef Terms *job = <Terms *>shared
    cdef Py_ssize_t i
    cdef double scale, low, high, log_mass, slope, curvature
    cdef Truncated cut
    for i in range(part.begin, part.end):
        scale = 1 / sqrt(job.variance[i])
        low, high = (job.low[i] - job.mean[i]) * scale, (job.high[i] - job.mean[i]) * scale
        if job.low[i] == job.high[i]:
            log_mass, slope, curvature = log(scale) - low * low / 2 - LOG_ROOT_2PI, low, 1
        elif job.low[i] <= -FAR and job.high[i] >= FAR:
            log_mass = slope = curvature = 0
        elif job.low[i] <= -FAR or job.high[i] >= FAR:
            cut = positive_part(-low if job.high[i] >= FAR else high)
            slope = cut.shift if job.high[i] >= FAR else -cut.shift
            log_mass, curvature = cut.log_mass, cut.shift * cut.mean
        else:
            cut = interval_part(low, high)
            log_mass, slope, curvature = cut.log_mass, cut.mean, 1 - cut.variance
        job.out[i] = log_mass
        job.out[job.size + i] = slope * scale
        job.out[2 * job.size + i] = curvature * scale * scale
    return 0


def terms(low, high, mean, variance, int n_threads):
    """Return (3, n): each interval's log probability, and its slope and curvature in the mean."""
    cdef Py_ssize_t size = low.size
    out = np.empty((3, size))
    cdef Terms job = Terms(
        double_data(low, size), double_data(high, size), double_data(mean, size),
        double_data(variance, size), double_data(out, 3 * size), size,
    )
    run(terms_part, &job, size, parts_for(size, GRAIN), n_threads)
    return out


cdef inline double below(double x) noexcept nogil:
    return 0 if x < -40 else 1 if x > 9 else erfc(-x * ROOT_HALF) / 2


cdef inline double quantile_within(double share, double low, double high) noexcept nogil:
    # Of N(0, 1) cut to an interval. Only the lower tail's probabilities keep their digits.
    if low + high > 0:
        return -quantile_within(1 - share, -high, -low)
    cdef double start = below(low), mass = start + share * (below(high) - start)
    return fmin(fmax(ndtri(fmin(mass, 1 - 1e-16)), low), high) if mass > 1e-300 else high


cdef double sweep_part(void *shared, Part part) noexcept nogil:
    cdef Sweep *job = <Sweep *>shared
    cdef Py_ssize_t i, j, k, at, width = job.width
    cdef double low, high, pull, mean, spread, share
    cdef const double *row
    cdef double *values
    for i in range(part.begin, part.end):
        at, values = i * width, job.values + i * width
        for j in range(width):
            low, high = job.low[at + j], job.high[at + j]
            if job.winners[at + j] == j:
                for k in range(width):
                    if k != j and job.winners[at + k] == j:
                        low = fmax(low, values[k])
            elif 0 <= job.winners[at + j] < width:
                high = values[job.winners[at + j]]
            elif low == high or (low <= -FAR and high >= FAR):
                continue
            row, pull = job.precision + j * width, 0
            for k in range(width):
                pull += row[k] * (values[k] - job.centres[at + k])
            mean, spread = values[j] - pull / row[j], 1 / sqrt(row[j])
            share = as_share(random_bits(job.seed, i * job.stride + j))
            values[j] = mean + spread * quantile_within(
                share, (low - mean) / spread, (high - mean) / spread
            )
    return 0


def sweep(precision, centres, bounds, values, uint64_t seed, bint alike, int n_threads):
    """Draw each of the rows' `values` that is cut to an interval anew, given the rest of its row.

    `bounds` are the low and high ends, and the winners: for a cell that is one of several of which
    the highest is known, that one's column, and otherwise -1. Rows that are `alike` all use the
    same random numbers.
    """
    cdef Py_ssize_t n_rows = len(values), width = len(precision), size = n_rows * width
    cdef Sweep job = Sweep(
        double_data(precision, width * width), double_data(bounds[0], size),
        double_data(bounds[1], size), double_data(centres, size),
        <int64_t *>typed_data(bounds[2], cnp.NPY_INT64, size), double_data(values, size),
        width, 0 if alike else width, seed,
    )
    run(sweep_part, &job, n_rows, min(parts_for(size, GRAIN), parts_for(n_rows, 1)), n_threads)
