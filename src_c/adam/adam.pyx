"""One step of Adam in one pass over the parameters, and the draws that a variational one needs."""

cimport numpy as cnp
from libc.math cimport log
from libc.stdint cimport uint64_t

from inftucker._core.arrays cimport double_data
from inftucker._core.cpu cimport Part, isa, parts_for, run_light

import numpy as np

cnp.import_array()

cdef extern from "adam.h" nogil:
    enum:
        TILE_ROWS, DEVIATES

    ctypedef struct Rule:
        Py_ssize_t size
        double momentum, memory, pace, second_scale
        bint writes_reach

    ctypedef struct Block:
        double *position
        double *gradient
        Py_ssize_t n_rows, rank
        double rate, low, high
        double *log_spreads
        const double *shifts
        double *columns
        double sign, log_rate, spread_share

    void move_plain(int isa, Rule rule, Block block, Py_ssize_t begin, Py_ssize_t end)
    double move_posterior(
        int isa, Rule rule, Block block, Py_ssize_t begin, Py_ssize_t end, double *scratch,
        double *squares,
    )
    void draw_mirrored(
        int isa, const double *mean, const double *logs, Py_ssize_t size, uint64_t seed,
        Py_ssize_t begin, Py_ssize_t end, double *out,
    )

cdef enum:
    GRAIN = 4000
    MOST_PARTS = 64
    POSTERIOR_COST = 3  # of a mean with its spread, against a plain coordinate

ctypedef struct Step:
    Rule rule
    Block *blocks
    Py_ssize_t n_blocks, n_columns
    double *scratch  # for each part: its columns' squares, then two tiles

ctypedef struct Draw:
    const double *mean
    const double *logs
    double *out
    Py_ssize_t size
    uint64_t seed


cdef inline Py_ssize_t row_cost(const Block *block) noexcept nogil:
    return POSTERIOR_COST * block.rank if block.log_spreads else 1


cdef inline Py_ssize_t scratch_size(const Step *job) noexcept nogil:
    return (2 * TILE_ROWS + 1) * job.n_columns


cdef double step_part(void *shared, Part part) noexcept nogil:
    cdef Step *job = <Step *>shared
    cdef double *squares = job.scratch + part.index * scratch_size(job)
    cdef double *tiles = squares + job.n_columns
    cdef double total = 0
    cdef Py_ssize_t k, begin, end, cost, before = 0
    cdef Block *block
    for k in range(job.n_blocks):
        block = job.blocks + k
        cost = row_cost(block)
        if not cost:
            continue
        begin = max(part.begin - before, 0) // cost
        end = min((part.end - before) // cost, block.n_rows)
        before += cost * block.n_rows
        if block.log_spreads:
            if begin < end:
                total += move_posterior(isa(), job.rule, block[0], begin, end, tiles, squares)
            squares += block.rank
        elif begin < end:
            move_plain(isa(), job.rule, block[0], begin, end)
    return total


cdef double *within(double *state, Py_ssize_t size, Py_ssize_t start, Py_ssize_t n) except NULL:
    if not 0 <= start <= size - n:
        raise ValueError("expected blocks within the position")
    return state + start


cdef cnp.ndarray as_doubles(given, list held):
    held.append(cnp.PyArray_FROM_OTF(given, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY))
    return held[len(held) - 1]


cdef void *zeros(cnp.npy_intp n_bytes, list held) except NULL:
    held.append(cnp.PyArray_ZEROS(1, &n_bytes, cnp.NPY_UINT8, 0))
    return cnp.PyArray_DATA(held[len(held) - 1])


cdef inline double prior_variance(const Block *block, Py_ssize_t k) noexcept:
    cdef const double *columns = block.columns
    return min(max(columns[k], columns[block.rank + k]), columns[2 * block.rank + k])


def step(state, list plain, list posteriors, tuple settings, bint writes_reach, int n_threads):
    """Move `state`, (3, size): the position and its two moving averages.

    `settings` are the momentum, the memory, the share of the rates and the step's number. A plain
    block is (start, size, rate, low, high, gradient); with `writes_reach` its gradient is
    overwritten with each coordinate's step per unit of it.

    A posterior's block is (start, start of the log spreads, rate, their rate, spread share,
    columns, shifts, sign, gradient). `columns` is (3, rank): the average of mean² + spread², which
    is kept up to date here, and the bounds within which that is the prior's variance. Return the
    posteriors' divergence from those priors before the step.
    """
    cdef Step job
    cdef Block *block
    cdef list held = []
    cdef Py_ssize_t i, k, n, size = state.shape[1], work = 0
    cdef double *position = double_data(state, 3 * size)
    cdef double momentum, memory, pace, count
    momentum, memory, pace, count = settings
    job.rule = Rule(
        size, momentum, memory, pace / (1 - momentum**count), 1 / (1 - memory**count), writes_reach
    )
    job.n_blocks, job.n_columns = len(plain) + len(posteriors), 0
    block = job.blocks = <Block *>zeros(job.n_blocks * sizeof(Block), held)
    for start, n, rate, low, high, gradient in plain:
        block.n_rows, block.rank, block.rate, block.low, block.high = n, 1, rate, low, high
        block.gradient = double_data(gradient if writes_reach else as_doubles(gradient, held), n)
        block.position = within(position, size, start, n)
        work += n
        block += 1
    for start, logs, rate, log_rate, spread_share, columns, shifts, sign, gradient in posteriors:
        block.n_rows, block.rank = shifts.shape
        n = block.n_rows * block.rank
        block.rate, block.log_rate, block.spread_share = rate, log_rate, spread_share
        block.position = within(position, size, start, n)
        block.log_spreads = within(position, size, logs, n)
        block.columns = double_data(columns, 3 * block.rank)
        block.gradient = double_data(as_doubles(gradient, held), n)
        block.shifts, block.sign = double_data(shifts, n), sign
        job.n_columns += block.rank
        work += POSTERIOR_COST * n
        block += 1
    cdef int n_parts = min(parts_for(work, GRAIN), MOST_PARTS)
    job.scratch = <double *>zeros(n_parts * scratch_size(&job) * sizeof(double), held)
    cdef double variance, divergence = 0
    for i in range(len(plain), job.n_blocks):
        block = job.blocks + i
        for k in range(block.rank):  # its place holds the variance while the step is taken
            variance = prior_variance(block, k)
            divergence += block.n_rows * (block.columns[k] / variance + log(variance) - 1) / 2
            block.columns[k] = variance
    divergence -= run_light(step_part, &job, work, n_parts, n_threads)
    cdef const double *squares = job.scratch
    for i in range(len(plain), job.n_blocks):
        block = job.blocks + i
        for k in range(block.rank):
            block.columns[k] = 0
            for n in range(n_parts):
                block.columns[k] += squares[n * scratch_size(&job) + k] / block.n_rows
        squares += block.rank
    return divergence


cdef double draw_part(void *shared, Part part) noexcept nogil:
    cdef Draw *job = <Draw *>shared
    draw_mirrored(isa(), job.mean, job.logs, job.size, job.seed, part.begin, part.end, job.out)
    return 0


def mirrored(mean, log_spreads, uint64_t seed, int n_threads):
    """Return normal shifts with those spreads, the mean plus them, and the mean less them."""
    cdef Py_ssize_t size = mean.size
    result = np.empty((3, *mean.shape))
    cdef Draw job = Draw(
        double_data(mean, size), double_data(log_spreads, size), double_data(result, 3 * size),
        size, seed,
    )
    run_light(draw_part, &job, (size + DEVIATES - 1) // DEVIATES, parts_for(size, GRAIN), n_threads)
    return result
