"""Mode products, and the Hadamard-weighted Kronecker multiply. kronecker.h has the method."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cython.parallel cimport prange

from inftucker._core.arrays cimport count_parts, is_single, part_start, real_data, real_type
from inftucker._core.cpu cimport isa

cnp.import_array()

cdef extern from "kronecker.h" nogil:
    enum:
        MAX_STEPS
        LINE

    ctypedef struct Step:
        const void *matrix
        Py_ssize_t outer, n_in, n_out, inner

    ctypedef struct Pass:
        const void *source
        const void *weights
        void *target
        const Step *steps
        int n_steps
        Py_ssize_t n_fibres, inner, group_in, group_out, group_max

    Py_ssize_t scratch_bytes(Py_ssize_t group_max)
    Py_ssize_t tile_width(int isa, bint single)
    void pack_matrix(
        int isa, bint single, const char *matrix, Py_ssize_t n_out, Py_ssize_t n_in,
        Py_ssize_t row_stride, Py_ssize_t column_stride, void *out,
    )
    void run_tiles(
        int isa, bint single, const Pass *work, Py_ssize_t begin, Py_ssize_t end, char *scratch
    )

cdef enum:
    MAX_MODES = 32
    MAX_GROUP = 1024  # two tiles of this many cells per fibre stay in a 512 KiB cache
    GRAIN = 250000  # multiply-adds that pay for waking a thread
    MOVE_COST = 24  # of moving a cell into a tile and out again, in multiply-adds

MODE_LIMIT = MAX_MODES


cdef inline Py_ssize_t round_up(Py_ssize_t size, Py_ssize_t unit) noexcept nogil:
    return (size + unit - 1) // unit * unit


@cython.final
cdef class Chain:
    """A planned product of tensors of one shape with one matrix per mode.

    Chain(shape, matrices, weighted, n_threads) multiplies mode k by matrices[k], or leaves it
    alone if that is None. If `weighted`, it multiplies by the transposes, then cell by cell by
    the weights, then by the matrices. The matrices are copied. Work arrays are kept between
    calls, so one chain serves one caller at a time.
    """

    cdef Step steps[MAX_STEPS]
    cdef Pass passes[2 * MAX_MODES]
    cdef Py_ssize_t lengths[MAX_MODES]  # of the tensor, at the point that planning has reached
    cdef Py_ssize_t rows[MAX_MODES]  # of each matrix; 0 where there is none
    cdef Py_ssize_t columns[MAX_MODES]
    cdef char *packed[2][MAX_MODES]  # each matrix, and its transpose
    cdef char *matrix_memory
    cdef char *scratch_memory
    cdef int order, n_steps, n_passes, n_threads, isa
    cdef bint single, weighted
    cdef Py_ssize_t width, size_in, size_weights, size_out, scratch_size
    cdef cnp.npy_intp shape_out[MAX_MODES]
    cdef list work

    def __cinit__(self, shape, matrices, bint weighted, int n_threads):
        cdef int k
        self.order = len(shape)
        if not 0 < self.order <= MAX_MODES or len(matrices) != self.order or n_threads < 1:
            raise ValueError(f"expected one matrix for each of 1 to {MAX_MODES} modes")
        for k in range(self.order):
            self.lengths[k] = shape[k]
        self.weighted, self.n_threads, self.isa = weighted, n_threads, isa()
        self.size_in = self.span(0, self.order)
        self.pack(matrices)
        self.width = tile_width(self.isa, self.single)
        self.plan()
        self.size_out = self.span(0, self.order)
        for k in range(self.order):
            self.shape_out[k] = self.lengths[k]
        self.scratch_memory = <char *>PyMem_Malloc(n_threads * self.scratch_size + LINE)
        if not self.scratch_memory:
            raise MemoryError()
        self.work = [None] * self.n_passes

    def __dealloc__(self):
        PyMem_Free(self.matrix_memory)
        PyMem_Free(self.scratch_memory)

    cdef Py_ssize_t span(self, int first, int stop) noexcept:
        cdef Py_ssize_t size = 1
        cdef int k
        for k in range(first, stop):
            size *= self.lengths[k]
        return size

    cdef int pack(self, matrices) except -1:
        cdef cnp.ndarray matrix
        cdef char *data[MAX_MODES]
        cdef Py_ssize_t strides[2][MAX_MODES]
        cdef Py_ssize_t total = 0, size, length
        cdef int k, job, flip, n_copies = 1 + self.weighted, n_parts
        cdef char *place
        for k in range(self.order):
            matrix = matrices[k]
            if matrix is None and not self.weighted:
                continue
            if matrix is not None and total == 0:
                self.single = is_single(matrix)
            if (
                matrix is None
                or not cnp.PyArray_CheckExact(matrix)
                or matrix.ndim != 2
                or cnp.PyArray_TYPE(matrix) != real_type(self.single)
                or not cnp.PyArray_ISBEHAVED_RO(matrix)
                or cnp.PyArray_SIZE(matrix) == 0
                or matrix.shape[0 if self.weighted else 1] != self.lengths[k]
            ):
                raise ValueError(f"the matrix of mode {k} has the wrong type or shape")
            self.rows[k], self.columns[k] = matrix.shape[0], matrix.shape[1]
            data[k] = <char *>cnp.PyArray_DATA(matrix)
            strides[0][k], strides[1][k] = matrix.strides[0], matrix.strides[1]
            total += round_up(self.rows[k] * self.columns[k] * 8, LINE)
        if total == 0 or self.size_in <= 0:
            raise ValueError("expected at least one matrix and one cell")
        self.matrix_memory = <char *>PyMem_Malloc(n_copies * total + LINE)
        if not self.matrix_memory:
            raise MemoryError()
        place = <char *>round_up(<Py_ssize_t>self.matrix_memory, LINE)
        for flip in range(n_copies):
            for k in range(self.order):
                self.packed[flip][k] = place
                place += round_up(self.rows[k] * self.columns[k] * 8, LINE)
        n_parts = count_parts(total, 30000, min(n_copies, self.n_threads))
        for job in prange(
            n_copies * self.order, nogil=True, num_threads=n_parts, schedule="static",
            use_threads_if=n_parts > 1,
        ):
            flip, k = job // self.order, job % self.order
            if self.rows[k]:
                length = self.columns[k] if flip else self.rows[k]
                size = self.rows[k] * self.columns[k]
                pack_matrix(
                    self.isa, self.single, data[k], length, size // length, strides[flip][k],
                    strides[1 - flip][k], self.packed[flip][k],
                )
        return 0

    cdef double group_cost(self, int first, int stop) noexcept:
        # The time of one pass over modes [first, stop), or -1 if they cannot share one.
        cdef double cells = 1, per_cell = MOVE_COST, n_tiles
        cdef int k, n_parts
        for k in range(first, stop):
            if not self.rows[k]:
                return 0 if stop - first == 1 else -1
            cells *= max(self.rows[k], self.columns[k])
            per_cell += min(self.rows[k], self.columns[k])
        if cells > MAX_GROUP and stop - first > 1:
            return -1
        n_tiles = round_up(self.span(0, first) * self.span(stop, self.order), self.width)
        n_parts = count_parts(n_tiles * cells * per_cell, GRAIN, self.n_threads)
        return round_up(<Py_ssize_t>n_tiles // self.width, n_parts) // n_parts * cells * per_cell

    cdef void plan(self) noexcept:
        # Split the modes into the groups of least total cost, by dynamic programming.
        cdef double best[MAX_MODES + 1]
        cdef int stops[MAX_MODES]
        cdef int firsts[MAX_MODES]
        cdef int first, stop, n_groups = 0, g
        cdef double cost
        best[self.order] = 0
        for first in range(self.order - 1, -1, -1):
            for stop in range(first + 1, self.order + 1):
                cost = self.group_cost(first, stop)
                if cost < 0:
                    break
                if stop == first + 1 or cost + best[stop] < best[first]:
                    best[first], stops[first] = cost + best[stop], stop
        first = 0
        while first < self.order:
            if self.rows[first]:
                firsts[n_groups] = first
                n_groups += 1
            first = stops[first]
        for g in range(n_groups):
            self.open_pass(firsts[g], stops[firsts[g]])
            self.add_products(firsts[g], stops[firsts[g]], self.weighted)
        if not self.weighted:
            return
        # The last group goes there, through the weights and back without leaving its tile.
        self.size_weights = self.span(0, self.order)
        self.add_step(NULL, 1, self.passes[self.n_passes - 1].group_out, 0, 1)
        for g in range(n_groups - 1, -1, -1):
            if g < n_groups - 1:
                self.open_pass(firsts[g], stops[firsts[g]])
            self.add_products(firsts[g], stops[firsts[g]], False)

    cdef void open_pass(self, int first, int stop) noexcept:
        cdef Pass *opened = &self.passes[self.n_passes]
        self.n_passes += 1
        opened.steps = &self.steps[self.n_steps]
        opened.inner = self.span(stop, self.order)
        opened.n_fibres = self.span(0, first) * opened.inner
        opened.group_in = opened.group_max = self.span(first, stop)

    cdef void add_products(self, int first, int stop, bint flip) noexcept:
        cdef Pass *current = &self.passes[self.n_passes - 1]
        cdef Py_ssize_t n_out
        cdef int k
        for k in range(first, stop):
            n_out = self.columns[k] if flip else self.rows[k]
            self.add_step(
                self.packed[flip][k], self.span(first, k), self.lengths[k], n_out,
                self.span(k + 1, stop),
            )
            self.lengths[k] = n_out
            current.group_out = self.span(first, stop)
            current.group_max = max(current.group_max, current.group_out)
        self.scratch_size = max(self.scratch_size, scratch_bytes(current.group_max))

    cdef void add_step(
        self, const char *matrix, Py_ssize_t outer, Py_ssize_t n_in, Py_ssize_t n_out,
        Py_ssize_t inner,
    ) noexcept:
        self.steps[self.n_steps] = Step(matrix, outer, n_in, n_out, inner)
        self.n_steps += 1
        self.passes[self.n_passes - 1].n_steps += 1

    cdef void run_pass(self, const Pass *current) noexcept nogil:
        cdef char *scratch = <char *>round_up(<Py_ssize_t>self.scratch_memory, LINE)
        cdef Py_ssize_t n_tiles = round_up(current.n_fibres, self.width) // self.width
        cdef double work = MOVE_COST * current.group_in
        cdef const Step *step
        cdef int part, n_parts
        for part in range(current.n_steps):
            step = &current.steps[part]
            work += <double>step.outer * step.n_in * step.n_out * step.inner
        n_parts = count_parts(work * current.n_fibres, GRAIN, min(self.n_threads, n_tiles))
        if n_parts == 1:
            run_tiles(self.isa, self.single, current, 0, current.n_fibres, scratch)
            return
        for part in prange(n_parts, num_threads=n_parts, schedule="static"):
            run_tiles(
                self.isa, self.single, current, part_start(n_tiles, part, n_parts) * self.width,
                min(part_start(n_tiles, part + 1, n_parts) * self.width, current.n_fibres),
                scratch + part * self.scratch_size,
            )

    def __call__(self, cnp.ndarray tensor, cnp.ndarray weights=None, cnp.ndarray out=None):
        """Return the product, in `out` if given. `out` may be `tensor`."""
        cdef int kind = real_type(self.single)
        cdef char *source = real_data(tensor, self.single, self.size_in)
        cdef char *scales = NULL
        cdef char *result
        cdef Pass *current
        cdef cnp.npy_intp size
        cdef int p, last_resize = 0
        if self.weighted:
            scales = real_data(weights, self.single, self.size_weights)
        if out is None:
            out = cnp.PyArray_EMPTY(self.order, self.shape_out, kind, 0)
        result = real_data(out, self.single, self.size_out)
        # A pass that keeps the size works in place; one that changes it needs a new array.
        for p in range(self.n_passes):
            if self.passes[p].group_in != self.passes[p].group_out:
                last_resize = p
        for p in range(self.n_passes):
            current = &self.passes[p]
            current.source, current.weights = source, scales
            if p >= last_resize:
                source = result
            elif p == 0 or current.group_in != current.group_out:
                size = current.n_fibres * current.group_out
                if self.work[p] is None:
                    self.work[p] = cnp.PyArray_EMPTY(1, &size, kind, 0)
                source = real_data(self.work[p], self.single, size)
            current.target = source
        with nogil:
            for p in range(self.n_passes):
                self.run_pass(&self.passes[p])
        return out


def weighted_if_ready(tensor, bases, weights, int n_threads):
    """The weighted multiply if the arguments need no conversion and agree; otherwise None."""
    cdef Chain chain
    cdef int k
    if not (cnp.PyArray_CheckExact(tensor) and cnp.PyArray_CheckExact(weights)):
        return None
    try:
        chain = Chain.__new__(Chain, tensor.shape, bases, True, n_threads)
        if cnp.PyArray_NDIM(weights) != chain.order:
            return None
        for k in range(chain.order):
            if cnp.PyArray_DIM(weights, k) != chain.columns[k]:
                return None
        return chain(tensor, weights)
    except (TypeError, ValueError):
        return None
