"""Batches of a partition's cells, and sums over them by hash. batches.h has the method."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint64_t

from inftucker._core.arrays cimport double_data, typed_data
from inftucker._core.cpu cimport Part, parts_for, share

import numpy as np

cnp.import_array()

cdef extern from "batches.h" nogil:
    enum:
        MAX_MODES

    ctypedef struct Alias:
        pass

    ctypedef struct Batch:
        int order, split
        Py_ssize_t number, count
        const int64_t *indices
        const double *values
        const uint64_t *table
        Py_ssize_t n_listed, table_size, n_drawn, n_zeros, n_uniform
        bint takes_all
        Py_ssize_t lengths[64]
        const Alias *aliases[64]
        double zero_weight
        uint64_t seed
        int64_t *rows
        int64_t *cells
        double *drawn
        double *weights

    uint64_t key_of(const int64_t *cell, int order, int skipped)
    Py_ssize_t owner_of(const int64_t *cell, int order, int split, Py_ssize_t count)
    Py_ssize_t list_cells(
        const int64_t *cells, Py_ssize_t n, int order, uint64_t *table, Py_ssize_t size
    )
    void fill_aliases(
        const double *weights, Py_ssize_t n, Py_ssize_t count, Alias *out, int64_t *stack
    )
    void draw_listed(const Batch *b, Py_ssize_t begin, Py_ssize_t end)
    void draw_zeros(const Batch *b, Py_ssize_t begin, Py_ssize_t end)
    Py_ssize_t close_up(const Batch *b)

cdef enum:
    GRAIN = 500


cdef int64_t *integers(array) except NULL:
    return <int64_t *>typed_data(array, cnp.NPY_INT64, array.size)


cdef int order_of(indices, int mode) except -1:
    if indices.ndim != 2 or not 0 <= mode < indices.shape[1] <= MAX_MODES:
        raise ValueError(f"expected (n, K) indices with a mode {mode}")
    return indices.shape[1]


def owners(indices, int split, Py_ssize_t count):
    """Return which of `count` partitions each cell belongs to."""
    cdef int order = order_of(indices, split)
    cdef const int64_t *cells = integers(indices)
    cdef Py_ssize_t i, n = len(indices)
    if count < 1:
        raise ValueError("expected at least one partition")
    result = np.empty(n, np.int64)
    cdef int64_t *out = integers(result)
    with nogil:
        for i in range(n):
            out[i] = owner_of(cells + i * order, order, split, count)
    return result


def key_table(indices):
    """Return a hash table of the cells, and how many of them differ."""
    cdef int order = order_of(indices, 0)
    cdef const int64_t *cells = integers(indices)
    cdef Py_ssize_t n_distinct, n = len(indices), size = 2 * n + 1
    table = np.zeros(size, np.int64)
    cdef uint64_t *keys = <uint64_t *>integers(table)
    with nogil:
        n_distinct = list_cells(cells, n, order, keys, size)
    return table, n_distinct


def alias_table(weights, Py_ssize_t count):
    """Return the table that draws entities by their `weights`, within each class mod `count`."""
    cdef Py_ssize_t n = len(weights)
    if count < 1:
        raise ValueError("expected at least one class")
    table, stack = np.empty((n, 4)), np.empty(n, np.int64)
    fill_aliases(
        double_data(weights, n), n, count, <Alias *>double_data(table, 4 * n), integers(stack)
    )
    return table


def sketch(indices, values, int mode, Py_ssize_t length, Py_ssize_t width):
    """Return an unfolding's row sums, and its columns hashed with random signs into `width`."""
    cdef int order = order_of(indices, mode)
    cdef Py_ssize_t i, row = 0, n = len(indices)
    cdef const int64_t *cells = integers(indices)
    cdef const double *given = double_data(values, n)
    cdef uint64_t key
    totals, hashed = np.zeros(length), np.zeros((length, width))
    cdef double *sums = double_data(totals, length)
    cdef double *out = double_data(hashed, length * width)
    if width < 1:
        raise ValueError("expected a width of at least 1")
    with nogil:
        for i in range(n):
            row, key = cells[i * order + mode], key_of(cells + i * order, order, mode) >> 20
            if not 0 <= row < length:
                raise ValueError(f"expected indices within the length of mode {mode}")
            sums[row] += given[i]
            out[row * width + (key >> 1) % width] += given[i] * (1 - 2 * <int>(key & 1))
    return totals, hashed


cdef double draw_part(void *shared, Part part) noexcept nogil:
    # `part` is of the product of both counts, so that it has its share of each.
    cdef Batch *b = <Batch *>shared
    cdef Py_ssize_t n_drawn = max(b.n_drawn, 1), n_zeros = max(b.n_zeros, 1)
    if b.n_drawn:
        draw_listed(b, part.begin // n_zeros, part.end // n_zeros)
    if b.n_zeros:
        draw_zeros(b, part.begin // n_drawn, part.end // n_drawn)
    return 0


def draw(tuple listed, Py_ssize_t n_drawn, zeros, uint64_t seed, int n_threads):
    """Return the rows drawn, and the batch's cells, values and weights, with its zeros last.

    `listed` is the indices and values; if `n_drawn` is their number, each is taken once. `zeros` is
    None or (how many, how many of them uniform, their weight, `key_table`, each mode's
    `alias_table`, the split mode, the partition's number, the count of partitions).
    """
    cdef Batch b
    indices, values = listed
    b.order, b.n_listed, b.indices = order_of(indices, 0), len(indices), integers(indices)
    b.values, b.seed, b.n_zeros = double_data(values, b.n_listed), seed, 0
    b.n_drawn, b.takes_all = n_drawn, n_drawn == b.n_listed
    if zeros is not None:
        b.n_zeros, b.n_uniform, b.zero_weight, table, aliases, b.split, b.number, b.count = zeros
        if len(aliases) != order_of(indices, b.split) or not len(table):
            raise ValueError("expected a table of keys, and one of aliases for each mode")
        if not 0 <= b.number < b.count or not 0 <= b.n_uniform <= b.n_zeros:
            raise ValueError("expected a number below the count, and a share of the zeros")
        b.table, b.table_size = <uint64_t *>integers(table), len(table)
        for k in range(b.order):
            b.lengths[k] = len(aliases[k])
            b.aliases[k] = <Alias *>double_data(aliases[k], 4 * b.lengths[k])
    if not 0 <= n_drawn <= b.n_listed:
        raise ValueError("expected to draw no more cells than are listed")
    cdef Py_ssize_t size = n_drawn + b.n_zeros
    rows, cells = np.empty(n_drawn, np.int64), np.empty((size, b.order), np.int64)
    drawn, weights = np.empty(size), np.empty(size)
    b.rows, b.cells = integers(rows), integers(cells)
    b.drawn, b.weights = double_data(drawn, size), double_data(weights, size)
    with nogil:
        share(draw_part, &b, max(n_drawn, 1) * max(b.n_zeros, 1), parts_for(size, GRAIN), n_threads)
        size = close_up(&b)
    return rows, cells[:size], drawn[:size], weights[:size]
