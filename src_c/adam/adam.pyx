"""One step of Adam in one pass over the parameters, and the draws that a variational one needs."""

cimport numpy as cnp
from libc.stdint cimport uint64_t

from inftucker._core.arrays cimport double_data
from inftucker._core.cpu cimport Part, isa, parts_for, share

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
        const double *variance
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


cdef double step_part(void *shared, Part part) noexcept nogil:
    cdef Step *job = <Step *>shared
    cdef double *squares = job.scratch + part.index * (2 * TILE_ROWS + 1) * job.n_columns
    cdef double *tiles = squares + job.n_columns
    cdef double total = 0
    cdef Py_ssize_t k, begin, end, cost, before = 0
    cdef Block *block
    for k in range(job.n_columns):
        squares[k] = 0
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


def step(state, list plain, list posteriors, tuple settings, bint writes_reach, int n_threads):
    """Move `state`, (3, size): the position and its two moving averages.

    `settings` are the momentum, the memory, the share of the rates and the step's number. A plain
    block is (start, size, rate, low, high, gradient); with `writes_reach` its gradient is
    overwritten with each coordinate's step per unit of it. A posterior's block is (start, start of
    the log spreads, rate, their rate, spread share, prior variance, shifts, sign, gradient).

    Return the sum of the log spreads before the step, and of mean² + spread² in each column after.
    """
    cdef Step job
    cdef Block *block
    cdef list held = []
    cdef Py_ssize_t k, n, size = state.shape[1], work = 0
    cdef double *position = double_data(state, 3 * size)
    cdef double momentum, memory, pace, count
    momentum, memory, pace, count = settings
    job.rule = Rule(
        size, momentum, memory, pace / (1 - momentum**count), 1 / (1 - memory**count), writes_reach
    )
    job.n_blocks, job.n_columns = len(plain) + len(posteriors), 0
    cdef cnp.ndarray blocks = np.zeros(job.n_blocks * sizeof(Block), np.uint8)
    block = job.blocks = <Block *>cnp.PyArray_DATA(blocks)
    for start, n, rate, low, high, gradient in plain:
        block.n_rows, block.rank, block.rate, block.low, block.high = n, 1, rate, low, high
        block.gradient = double_data(gradient if writes_reach else as_doubles(gradient, held), n)
        block.position = within(position, size, start, n)
        work += n
        block += 1
    for start, logs, rate, log_rate, spread_share, variance, shifts, sign, gradient in posteriors:
        block.n_rows, block.rank = shifts.shape
        n = block.n_rows * block.rank
        block.rate, block.log_rate, block.spread_share = rate, log_rate, spread_share
        block.position = within(position, size, start, n)
        block.log_spreads = within(position, size, logs, n)
        block.variance = double_data(as_doubles(variance, held), block.rank)
        block.gradient = double_data(as_doubles(gradient, held), n)
        block.shifts, block.sign = double_data(shifts, n), sign
        job.n_columns += block.rank
        work += POSTERIOR_COST * n
        block += 1
    cdef int n_parts = min(parts_for(work, GRAIN), MOST_PARTS)
    scratch = np.empty((n_parts, (2 * TILE_ROWS + 1) * job.n_columns))
    job.scratch = double_data(scratch, scratch.size)
    cdef double total
    with nogil:
        total = share(step_part, &job, work, n_parts, n_threads)
    squares = np.zeros(job.n_columns)
    cdef double *sums = double_data(squares, job.n_columns)
    for n in range(n_parts):
        for k in range(job.n_columns):
            sums[k] += job.scratch[n * (2 * TILE_ROWS + 1) * job.n_columns + k]
    return total, squares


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
    with nogil:
        share(draw_part, &job, (size + DEVIATES - 1) // DEVIATES, parts_for(size, GRAIN), n_threads)
    return result
