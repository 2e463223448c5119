"""Mode products, and the Hadamard-weighted Kronecker multiply. kronecker.h has the method."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc

from inftucker._core.arrays cimport is_single, real_data, real_type
from inftucker._core.cpu cimport BRIEF_PARTS, MAX_PARTS, Part, isa, parts_for, share

cnp.import_array()

cdef extern from "kronecker.h" nogil:
    enum:
        MAX_STEPS
        LINE
        ROW_UNIT
        THIN
        TILE_VECTORS
        GATHER, SCALE, SCATTER

    ctypedef struct Step:
        const void *matrix
        Py_ssize_t outer, n_in, n_out, inner, row_stride, column_stride

    ctypedef struct Pass:
        const void *source
        const void *weights
        void *target
        const Step *steps
        int n_steps
        Py_ssize_t n_fibres, inner, group_in, group_out, group_max
        bint fetches_cells, fetches_weights, is_long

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
    void move_tiles(
        int isa, bint single, const Pass *work, int how, Py_ssize_t group, Py_ssize_t begin,
        Py_ssize_t end, void *tiles, Py_ssize_t pitch,
    )
    void multiply_rows(
        int isa, bint single, const Step *step, Py_ssize_t n_fibres, Py_ssize_t begin,
        Py_ssize_t end, const void *tiles, void *results, Py_ssize_t pitch,
    )

cdef enum:
    MAX_MODES = 32
    MAX_GROUP = 160  # cells per fibre; two tiles of more would overflow the nearest caches
    GRAIN = 150000  # multiply-adds
    PACKING_GRAIN = 30000  # bytes
    CACHED_BYTES = 1 << 20  # a smaller tensor stays in the cache between passes
    FOLLOWED_STREAMS = 6  # the processor fetches ahead by itself in so few rows
    MAX_SLAB_BYTES = 400000
    MAX_SPARE = 1 << 23  # bytes
    MOVE_COST = 24  # of moving a cell into a tile and out again, in multiply-adds
    FIBRE_COST = 150  # each fibre's share of setting a tile up
    LONG_MODE = 100  # a mode is long from this length...
    FEW_FIBRES = 240  # ...if it has at most this many fibres
    VERY_LONG_MODE = 700  # or from this one, at which its matrix no longer stays in the cache

MODE_LIMIT = MAX_MODES


cdef inline Py_ssize_t round_up(Py_ssize_t size, Py_ssize_t unit) noexcept nogil:
    return (size + unit - 1) // unit * unit


cdef double work_of(const Pass *current) noexcept nogil:
    # In multiply-adds.
    cdef double work = MOVE_COST * current.group_in
    cdef const Step *step
    cdef int s
    for s in range(current.n_steps):
        step = &current.steps[s]
        work += <double>step.outer * step.n_in * step.n_out * step.inner
    return work * current.n_fibres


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


ctypedef struct Packing:
    Step *step
    const char *matrix


# One stage of a long pass.
ctypedef struct Stage:
    int isa, how
    bint single
    const Pass *work
    const Step *step
    Py_ssize_t group, pitch
    char *tiles
    char *results


cdef double move_part(void *shared, Part part) noexcept nogil:
    cdef Stage *s = <Stage *>shared
    move_tiles(s.isa, s.single, s.work, s.how, s.group, part.begin, part.end, s.tiles, s.pitch)
    return 0


cdef double rows_part(void *shared, Part part) noexcept nogil:
    cdef Stage *s = <Stage *>shared
    multiply_rows(
        s.isa, s.single, s.step, s.work.n_fibres, part.begin * ROW_UNIT, part.end * ROW_UNIT,
        s.tiles, s.results, s.pitch,
    )
    return 0


@cython.final
cdef class Chain:
    """A planned product of tensors of one shape with one matrix per mode.

    Chain(shape, matrices, weighted, n_threads) multiplies mode k by matrices[k], or leaves it
    alone if that is None. If `weighted`, it multiplies by the transposes, then cell by cell by
    the weights, then by the matrices. The matrices must not change while the chain is in use.
    Work arrays are kept between calls, so one chain serves one caller at a time.
    """

    cdef Step steps[MAX_STEPS]
    cdef Pass passes[2 * MAX_MODES]
    cdef Py_ssize_t lengths[MAX_MODES]  # of the tensor, at the point that planning has reached
    cdef Py_ssize_t rows[MAX_MODES]  # of each matrix; 0 where there is none
    cdef Py_ssize_t columns[MAX_MODES]
    cdef char *given[MAX_MODES]  # each matrix where the caller has it
    cdef Py_ssize_t strides[2][MAX_MODES]
    cdef Memory memory[2]  # of the packed matrices, and of the threads' scratch
    cdef char *scratch
    cdef Packing packings[2 * MAX_MODES]
    cdef int n_packings
    cdef const Pass *running
    cdef int order, n_steps, n_passes, n_threads, isa
    cdef int nest_first, nest_stop  # the passes that each slab goes through while in the cache
    cdef Py_ssize_t n_slabs, slab_bytes
    cdef bint single, weighted
    cdef Py_ssize_t width, size_in, size_weights, size_out, scratch_size, long_size
    cdef cnp.npy_intp shape_out[MAX_MODES]
    cdef cnp.ndarray large_scratch
    cdef list work
    cdef tuple matrices

    def __cinit__(self, shape, matrices, bint weighted, int n_threads):
        cdef int k
        cdef cnp.npy_intp size
        self.order = len(shape)
        if not 0 < self.order <= MAX_MODES or len(matrices) != self.order or n_threads < 1:
            raise ValueError(f"expected one matrix for each of 1 to {MAX_MODES} modes")
        for k in range(self.order):
            self.lengths[k] = shape[k]
        self.weighted, self.n_threads, self.isa = weighted, min(n_threads, <int>MAX_PARTS), isa()
        self.size_in = self.span(0, self.order)
        self.matrices = tuple(matrices)
        self.inspect()
        self.width = tile_width(self.isa, self.single)
        self.plan()
        self.plan_nest()
        self.pack()
        self.size_out = self.span(0, self.order)
        for k in range(self.order):
            self.shape_out[k] = self.lengths[k]
        size = max(self.n_threads * self.scratch_size, self.long_size)
        if size > MAX_SPARE:  # NumPy asks for huge pages, which are far quicker to get
            size += LINE
            self.large_scratch = cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, 0)
            self.scratch = <char *>round_up(<Py_ssize_t>cnp.PyArray_DATA(self.large_scratch), LINE)
        else:
            self.scratch = borrow(self.memory, 1, size)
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

    cdef int inspect(self) except -1:
        cdef cnp.ndarray matrix
        cdef int k, n_matrices = 0
        for k in range(self.order):
            matrix = self.matrices[k]
            if matrix is None and not self.weighted:
                continue
            if matrix is not None and n_matrices == 0:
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
            n_matrices += 1
        if n_matrices == 0 or self.size_in <= 0:
            raise ValueError("expected at least one matrix and one cell")
        return 0

    cdef int pack(self) except -1:
        cdef Py_ssize_t starts[2 * MAX_MODES + 1]
        cdef Step *step
        cdef int p, n = self.n_packings
        starts[0] = 0
        for p in range(n):
            step = self.packings[p].step
            starts[p + 1] = starts[p] + round_up(step.n_in * step.n_out * 8, LINE)
        cdef char *place = borrow(self.memory, 0, starts[n])
        for p in range(n):
            self.packings[p].step.matrix = place + starts[p]
        share(pack_part, <void *>self, n, parts_for(starts[n], PACKING_GRAIN), self.n_threads)
        return 0

    cdef void pack_one(self, const Packing *packing) noexcept nogil:
        cdef Step *step = packing.step
        pack_matrix(
            self.isa, self.single, packing.matrix, step.n_out, step.n_in, step.row_stride,
            step.column_stride, <void *>step.matrix,
        )

    cdef double group_cost(self, int first, int stop) noexcept:
        # The time of one pass over modes [first, stop), or -1 if they cannot share one. Modes
        # without a matrix may ride along. Threads are left out, as the groups decide the rounding.
        cdef Py_ssize_t inner = self.span(stop, self.order), lanes = self.width // TILE_VECTORS
        cdef double cells = 1, products = 0, move = MOVE_COST
        cdef int k
        for k in range(first, stop):
            cells *= max(self.rows[k], self.columns[k], self.lengths[k])
            products += min(self.rows[k], self.columns[k])
        if cells > MAX_GROUP and stop - first > 1:
            return -1
        if products == 0:
            return 0
        if inner == 1 and cells < lanes:  # too short to transpose as vectors
            move *= 3
        elif 1 < inner < self.width:  # in runs that leave vectors part empty
            move *= 1 + <double>lanes / inner
        return round_up(self.span(0, first) * inner, self.width) * (
            FIBRE_COST + cells * (move + products)
        )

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
            if self.group_cost(first, stops[first]) > 0:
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
        self.add_step(Step(NULL, 1, self.passes[self.n_passes - 1].group_out, 0, 1, 0, 0))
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
        opened.is_long = stop - first == 1 and (
            opened.n_fibres <= THIN
            or opened.n_fibres <= FEW_FIBRES
            and max(self.rows[first], self.columns[first]) >= LONG_MODE
            or min(self.rows[first], self.columns[first]) >= VERY_LONG_MODE
        )

    cdef void add_products(self, int first, int stop, bint flip) noexcept:
        cdef Pass *current = &self.passes[self.n_passes - 1]
        cdef Py_ssize_t n_out
        cdef int k
        for k in range(first, stop):
            if not self.rows[k]:
                continue
            n_out = self.columns[k] if flip else self.rows[k]
            if not current.is_long:
                self.packings[self.n_packings] = Packing(&self.steps[self.n_steps], self.given[k])
                self.n_packings += 1
            self.add_step(Step(
                self.given[k], self.span(first, k), self.lengths[k], n_out, self.span(k + 1, stop),
                self.strides[flip][k], self.strides[1 - flip][k],
            ))
            self.lengths[k] = n_out
            current.group_out = self.span(first, stop)
            current.group_max = max(current.group_max, current.group_out)
        if current.is_long:
            self.long_size = max(self.long_size, 2 * self.all_tiles(current))
        else:
            self.scratch_size = max(self.scratch_size, scratch_bytes(current.group_max))

    cdef void add_step(self, Step step) noexcept:
        self.steps[self.n_steps] = step
        self.n_steps += 1
        self.passes[self.n_passes - 1].n_steps += 1

    cdef Py_ssize_t all_tiles(self, const Pass *current) noexcept nogil:
        # The bytes that hold every tile of a long pass.
        cdef Py_ssize_t item = 4 if self.single else 8
        return round_up(current.n_fibres, self.width) * round_up(current.group_max, ROW_UNIT) * item

    cdef void plan_nest(self) noexcept:
        # The passes over the last modes leave the first ones alone. Where those cut the tensor
        # into small slabs, one trip to memory serves all of these passes.
        cdef Py_ssize_t item = 4 if self.single else 8, n_slabs, largest
        cdef Pass *current
        cdef int p, q, stop
        cdef bint has_long
        for p in range(self.n_passes):
            current = &self.passes[p]
            current.fetches_cells = (
                current.n_fibres * current.group_max * item >= CACHED_BYTES
                and current.group_max > FOLLOWED_STREAMS
            )
            current.fetches_weights = current.fetches_cells
        for p in range(self.n_passes):
            stop = self.n_passes - p if self.weighted else self.n_passes
            if stop - p < 2:
                return
            n_slabs, largest = self.passes[p].n_fibres // self.passes[p].inner, 0
            has_long = False
            for q in range(p, stop):
                largest = max(largest, self.passes[q].n_fibres * self.passes[q].group_max * item)
                has_long |= self.passes[q].is_long
            if (
                not has_long
                and largest >= CACHED_BYTES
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

    cdef void run_long(self, const Pass *current) noexcept nogil:
        cdef Py_ssize_t n_fibres = round_up(current.n_fibres, self.width), n_blocks
        cdef Stage stage = Stage(
            self.isa, GATHER, self.single, current, NULL, 0, round_up(current.group_max, ROW_UNIT),
            self.scratch, self.scratch + self.all_tiles(current),
        )
        cdef int s, n_parts
        # Short stretches of a thin product's columns would be slow to fetch.
        cdef int per_thread = 1 if current.n_fibres <= THIN else 4
        self.move_all(&stage, GATHER, current.group_in)
        for s in range(current.n_steps):
            stage.step = &current.steps[s]
            if not stage.step.matrix:
                self.move_all(&stage, SCALE, stage.step.n_in)
                continue
            n_blocks = round_up(stage.step.n_out, ROW_UNIT) // ROW_UNIT
            n_parts = min(
                parts_for(<double>n_fibres * stage.step.n_in * stage.step.n_out, GRAIN),
                parts_for(n_blocks, 2),
                1 if self.n_threads == 1 else per_thread * self.n_threads,
            )
            share(rows_part, &stage, n_blocks, n_parts, self.n_threads)
            stage.tiles, stage.results = stage.results, stage.tiles
        self.move_all(&stage, SCATTER, current.group_out)

    cdef void move_all(self, Stage *stage, int how, Py_ssize_t group) noexcept nogil:
        cdef Py_ssize_t n_tiles = round_up(stage.work.n_fibres, self.width) // self.width
        cdef int n_parts = parts_for(<double>MOVE_COST * stage.work.n_fibres * group, GRAIN)
        stage.how, stage.group = how, group
        share(move_part, stage, n_tiles, min(n_parts, n_tiles), self.n_threads)

    cdef void run_pass(self, const Pass *current) noexcept nogil:
        cdef Py_ssize_t n_tiles = round_up(current.n_fibres, self.width) // self.width
        cdef int n_parts = 1 if self.n_threads == 1 else parts_for(work_of(current), GRAIN)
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
        cdef double work = 0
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
            work += work_of(current)
        if work <= BRIEF_PARTS * GRAIN:  # as in `run_light`
            self.run_all()
        else:
            with nogil:
                self.run_all()
        return out

    cdef void run_all(self) noexcept nogil:
        cdef int p
        for p in range(self.n_passes):
            if self.passes[p].is_long:
                self.run_long(&self.passes[p])
            elif not self.nest_first <= p < self.nest_stop:
                self.run_pass(&self.passes[p])
            elif p == self.nest_first:
                self.run_nest()


cdef double pack_part(void *chain, Part part) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(part.begin, part.end):
        (<Chain>chain).pack_one(&(<Chain>chain).packings[p])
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
