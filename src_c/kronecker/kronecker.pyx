"""Mode products, and the Hadamard-weighted Kronecker multiply. kronecker.h has the method."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc

from inftucker._core.arrays cimport is_single, real_data, real_type
from inftucker._core.cpu cimport MAX_PARTS, Part, isa, parts_for, share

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
        bint fetches_cells, fetches_weights

    Py_ssize_t scratch_bytes(Py_ssize_t group_max)
    Py_ssize_t tile_width(int isa, bint single)
    void pack_matrix(
        int isa, bint single, const char *matrix, Py_ssize_t n_out, Py_ssize_t n_in,
        Py_ssize_t row_stride, Py_ssize_t column_stride, void *out,
    )
    void run_tiles(
        int isa, bint single, const Pass *work, Py_ssize_t begin, Py_ssize_t end,
        Py_ssize_t horizon, char *scratch,
    )

cdef enum:
    MAX_MODES = 32
    MAX_GROUP = 160  # cells per fibre; two tiles of more would overflow the nearest caches
    GRAIN = 150000  # multiply-adds
    PACKING_GRAIN = 30000  # bytes
    CACHED_BYTES = 1 << 20  # a smaller tensor stays in the cache between passes
    MAX_SLAB_BYTES = 400000
    MAX_SPARE = 1 << 23  # bytes
    MOVE_COST = 24  # of moving a cell into a tile and out again, in multiply-adds

MODE_LIMIT = MAX_MODES


cdef inline Py_ssize_t round_up(Py_ssize_t size, Py_ssize_t unit) noexcept nogil:
    return (size + unit - 1) // unit * unit


ctypedef struct Memory:
    char *start
    Py_ssize_t size


# The last chain's memory, kept for the next: fresh pages cost more than a mid-sized product.
# The GIL guards it.
cdef Memory spare[2]


cdef char *borrow(Memory *memory, int slot, Py_ssize_t size) except NULL:
    # Returns the first whole cache line of `size` bytes.
    if spare[slot].start and spare[slot].size >= size:
        memory[slot], spare[slot] = spare[slot], Memory(NULL, 0)
    else:
        memory[slot] = Memory(<char *>PyMem_Malloc(size + LINE), size)
    if not memory[slot].start:
        raise MemoryError()
    return <char *>round_up(<Py_ssize_t>memory[slot].start, LINE)


cdef void give_back(Memory *memory, int slot) noexcept:
    if spare[slot].size < memory[slot].size <= MAX_SPARE and memory[slot].start:
        memory[slot], spare[slot] = spare[slot], memory[slot]
    PyMem_Free(memory[slot].start)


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
    cdef char *given[MAX_MODES]  # each matrix where the caller has it, until it is packed
    cdef Py_ssize_t strides[2][MAX_MODES]
    cdef char *packed[2][MAX_MODES]  # each matrix, and its transpose
    cdef Memory memory[2]  # of the packed matrices, and of the threads' scratch
    cdef char *scratch
    cdef const Pass *running
    cdef int order, n_steps, n_passes, n_threads, isa
    cdef int nest_first, nest_stop  # the passes that each slab goes through while in the cache
    cdef Py_ssize_t n_slabs, slab_bytes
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
        self.weighted, self.n_threads, self.isa = weighted, min(n_threads, <int>MAX_PARTS), isa()
        self.size_in = self.span(0, self.order)
        self.pack(matrices)
        self.width = tile_width(self.isa, self.single)
        self.plan()
        self.plan_nest()
        self.size_out = self.span(0, self.order)
        for k in range(self.order):
            self.shape_out[k] = self.lengths[k]
        self.scratch = borrow(self.memory, 1, self.n_threads * self.scratch_size)
        self.work = [None] * self.n_passes

    def __dealloc__(self):
        give_back(self.memory, 0)
        give_back(self.memory, 1)

    cdef Py_ssize_t span(self, int first, int stop) noexcept:
        cdef Py_ssize_t size = 1
        cdef int k
        for k in range(first, stop):
            size *= self.lengths[k]
        return size

    cdef int pack(self, matrices) except -1:
        cdef cnp.ndarray matrix
        cdef Py_ssize_t total = 0
        cdef int k, flip, n_copies = 1 + self.weighted, n_parts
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
                or max(matrix.shape[0], matrix.shape[1]) >= 2**31
                or matrix.shape[0 if self.weighted else 1] != self.lengths[k]
            ):
                raise ValueError(f"the matrix of mode {k} has the wrong type or shape")
            self.rows[k], self.columns[k] = matrix.shape[0], matrix.shape[1]
            self.given[k] = <char *>cnp.PyArray_DATA(matrix)
            self.strides[0][k], self.strides[1][k] = matrix.strides[0], matrix.strides[1]
            total += round_up(self.rows[k] * self.columns[k] * 8, LINE)
        if total == 0 or self.size_in <= 0:
            raise ValueError("expected at least one matrix and one cell")
        place = borrow(self.memory, 0, n_copies * total)
        for flip in range(n_copies):
            for k in range(self.order):
                self.packed[flip][k] = place
                place += round_up(self.rows[k] * self.columns[k] * 8, LINE)
        n_parts = min(n_copies, parts_for(total, PACKING_GRAIN))
        share(pack_part, <void *>self, n_copies, n_parts, self.n_threads)
        return 0

    cdef void pack_all(self, bint flip) noexcept nogil:
        cdef Py_ssize_t *n_out = &self.columns[0] if flip else &self.rows[0]
        cdef Py_ssize_t *n_in = &self.rows[0] if flip else &self.columns[0]
        cdef int k
        for k in range(self.order):
            if self.rows[k]:
                pack_matrix(
                    self.isa, self.single, self.given[k], n_out[k], n_in[k], self.strides[flip][k],
                    self.strides[1 - flip][k], self.packed[flip][k],
                )

    cdef double group_cost(self, int first, int stop) noexcept:
        # The time of one pass over modes [first, stop), or -1 if they cannot share one. It leaves
        # the threads out, since the groups decide the rounding.
        cdef double cells = 1, per_cell = MOVE_COST
        cdef int k
        for k in range(first, stop):
            if not self.rows[k]:
                return 0 if stop - first == 1 else -1
            cells *= max(self.rows[k], self.columns[k])
            per_cell += min(self.rows[k], self.columns[k])
        if cells > MAX_GROUP and stop - first > 1:
            return -1
        cells *= round_up(self.span(0, first) * self.span(stop, self.order), self.width)
        return cells * per_cell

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

    cdef void plan_nest(self) noexcept:
        # The passes over the last modes leave the first ones alone. Where those cut the tensor
        # into small slabs, one trip to memory serves all of these passes.
        cdef Py_ssize_t item = 4 if self.single else 8, n_slabs, largest
        cdef Pass *current
        cdef int p, q, stop
        for p in range(self.n_passes):
            current = &self.passes[p]
            current.fetches_cells = current.n_fibres * current.group_max * item >= CACHED_BYTES
            current.fetches_weights = current.fetches_cells
        for p in range(self.n_passes):
            stop = self.n_passes - p if self.weighted else self.n_passes
            if stop - p < 2:
                return
            n_slabs, largest = self.passes[p].n_fibres // self.passes[p].inner, 0
            for q in range(p, stop):
                largest = max(largest, self.passes[q].n_fibres * self.passes[q].group_max * item)
            if (
                largest >= CACHED_BYTES
                and largest // n_slabs <= MAX_SLAB_BYTES
                and (n_slabs >= 16 * self.n_threads or n_slabs % self.n_threads == 0)
            ):
                self.nest_first, self.nest_stop = p, stop
                self.n_slabs, self.slab_bytes = n_slabs, largest // n_slabs
                for q in range(p + 1, stop):
                    self.passes[q].fetches_cells = False
                return

    cdef void run_slabs(self, Part part) noexcept nogil:
        # Each pass takes the whole tiles among the slabs that the one before has finished.
        cdef Py_ssize_t done[2 * MAX_MODES]
        cdef Py_ssize_t started = part.begin, end = part.end, ready, per_slab, stop
        cdef char *scratch = self.scratch + part.thread * self.scratch_size
        cdef int p
        for p in range(self.nest_first, self.nest_stop):
            done[p] = part.begin * (self.passes[p].n_fibres // self.n_slabs)
        while started < end:
            ready = started = min(started + 1 + MAX_SLAB_BYTES // 8 // self.slab_bytes, end)
            for p in range(self.nest_first, self.nest_stop):
                per_slab = self.passes[p].n_fibres // self.n_slabs
                stop = ready * per_slab
                if ready < end:
                    stop -= (stop - done[p]) % self.width
                run_tiles(
                    self.isa, self.single, &self.passes[p], done[p], stop, end * per_slab, scratch
                )
                done[p], ready = stop, stop // per_slab

    cdef void run_nest(self) noexcept nogil:
        # A part ends in half-empty tiles, so there are few.
        cdef Py_ssize_t n_parts = 1 if self.n_threads == 1 else 8 * self.n_threads
        share(nest_part, <void *>self, self.n_slabs, min(n_parts, self.n_slabs), self.n_threads)

    cdef void run_pass(self, const Pass *current) noexcept nogil:
        cdef Py_ssize_t n_tiles = round_up(current.n_fibres, self.width) // self.width
        cdef double work = MOVE_COST * current.group_in
        cdef const Step *step
        cdef int s, n_parts
        for s in range(current.n_steps):
            step = &current.steps[s]
            work += <double>step.outer * step.n_in * step.n_out * step.inner
        n_parts = 1 if self.n_threads == 1 else parts_for(work * current.n_fibres, GRAIN)
        self.running = current
        share(pass_part, <void *>self, n_tiles, min(n_parts, n_tiles), self.n_threads)

    cdef void run_some_tiles(self, Part part) noexcept nogil:
        cdef Py_ssize_t n_fibres = self.running.n_fibres
        run_tiles(
            self.isa, self.single, self.running, part.begin * self.width,
            min(part.end * self.width, n_fibres), n_fibres,
            self.scratch + part.thread * self.scratch_size,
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
                if not self.nest_first <= p < self.nest_stop:
                    self.run_pass(&self.passes[p])
                elif p == self.nest_first:
                    self.run_nest()
        return out


cdef double pack_part(void *chain, Part part) noexcept nogil:
    cdef Py_ssize_t flip
    for flip in range(part.begin, part.end):
        (<Chain>chain).pack_all(flip)
    return 0


cdef double pass_part(void *chain, Part part) noexcept nogil:
    (<Chain>chain).run_some_tiles(part)
    return 0


cdef double nest_part(void *chain, Part part) noexcept nogil:
    (<Chain>chain).run_slabs(part)
    return 0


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
