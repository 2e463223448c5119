"""Vectors on the gaps of a tensor, and the fibre blocks that precondition a solve on them."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from inftucker._core.arrays cimport is_single, real_data
from inftucker._core.cpu cimport Part, isa, parts_for, run_light

import numpy as np

cnp.import_array()

cdef extern from "gaps.h" nogil:
    enum:
        MAX_BLOCK

    ctypedef struct Blocks:
        int32_t *members
        int32_t *positions
        int64_t *starts
        int64_t *offsets
        int64_t *fibres
        void *inverses

    ctypedef struct Source:
        const void *table
        const void *basis
        Py_ssize_t width

    Py_ssize_t padded_width(Py_ssize_t width)
    double invert_blocks(
        int isa, bint single, const Blocks *blocks, const Source *source, void *variances,
        Py_ssize_t begin, Py_ssize_t end,
    )
    void apply_blocks(
        int isa, bint single, const Blocks *blocks, const void *x, void *out, bint adds,
        Py_ssize_t begin, Py_ssize_t end,
    )
    void move_cells(
        bint single, bint gathers, const int64_t *cells, void *tensor, void *vector,
        Py_ssize_t begin, Py_ssize_t end,
    )

cdef enum:
    OVERRUN = 16  # values that a kernel may read past the last inverse
    GRAIN = 4000  # gaps to move; a tenth as many to ease, and a hundredth to invert

ctypedef struct Job:
    bint single, flag  # whether a move gathers, or an application adds
    const int64_t *cells
    const Blocks *blocks
    Source source
    char *given
    char *result


cdef double move_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    move_cells(job.single, job.flag, job.cells, job.given, job.result, part.begin, part.end)
    return 0


cdef double invert_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    return invert_blocks(
        isa(), job.single, job.blocks, &job.source, job.result, part.begin, part.end
    )


cdef double apply_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    apply_blocks(
        isa(), job.single, job.blocks, job.given, job.result, job.flag, part.begin, part.end
    )
    return 0


@cython.final
cdef class Gaps:
    """The True cells of a mask, numbered in C order."""

    cdef readonly Py_ssize_t count
    cdef readonly tuple shape
    cdef Py_ssize_t size
    cdef cnp.ndarray cells

    def __cinit__(self, mask):
        self.cells = np.flatnonzero(mask).astype(np.int64, copy=False)
        self.count, self.shape, self.size = len(self.cells), mask.shape, mask.size
        if self.count >= 2**31:
            raise ValueError("expected fewer than 2**31 gaps")

    cdef int move(self, bint gathers, tensor, vector, int n_threads) except -1:
        cdef Job job
        job.single, job.flag = is_single(tensor), gathers
        job.given = real_data(tensor, job.single, self.size)
        job.result = real_data(vector, job.single, self.count)
        job.cells = <int64_t *>cnp.PyArray_DATA(self.cells)
        run_light(move_part, &job, self.count, parts_for(self.count, GRAIN), n_threads)
        return 0

    def gather(self, tensor, out, int n_threads):
        """Copy the gaps' values from `tensor` to the vector `out`."""
        self.move(True, tensor, out, n_threads)

    def scatter(self, vector, tensor, int n_threads):
        """Copy `vector` to the gaps of `tensor`."""
        self.move(False, tensor, vector, n_threads)


@cython.final
cdef class FibreBlocks:
    """The gaps of each fibre along `mode`, cut into blocks of at most `longest`."""

    cdef Blocks blocks
    cdef Py_ssize_t count, n_blocks, n_fibres, length, size
    cdef list arrays
    cdef object inverses

    def __cinit__(self, Gaps gaps not None, int mode, int longest):
        if not 0 <= mode < len(gaps.shape) or not 0 < longest <= MAX_BLOCK:
            raise ValueError(f"expected one of the tensor's modes, and blocks of 1 to {MAX_BLOCK}")
        cdef Py_ssize_t inner = 1
        self.count, self.length = gaps.count, gaps.shape[mode]
        self.n_fibres = gaps.size // max(self.length, 1)
        self.arrays = [np.zeros(self.count + 1, np.int32) for _ in range(2)]
        most = min(self.count, self.n_fibres + self.count // longest) + 1
        self.arrays += [np.zeros(most, np.int64) for _ in range(3)]
        self.blocks = Blocks(
            <int32_t *>cnp.PyArray_DATA(self.arrays[0]),
            <int32_t *>cnp.PyArray_DATA(self.arrays[1]),
            <int64_t *>cnp.PyArray_DATA(self.arrays[2]),
            <int64_t *>cnp.PyArray_DATA(self.arrays[3]),
            <int64_t *>cnp.PyArray_DATA(self.arrays[4]),
            NULL,
        )
        for length in gaps.shape[mode + 1:]:
            inner *= length
        counts = np.zeros(self.n_fibres + 1, np.int64)
        cdef int64_t *ends = <int64_t *>cnp.PyArray_DATA(counts)
        self.sort(<int64_t *>cnp.PyArray_DATA(gaps.cells), inner, ends)
        self.cut(ends, longest)

    cdef void sort(self, const int64_t *cells, Py_ssize_t inner, int64_t *ends) noexcept:
        # A counting sort of the gaps by fibre. `ends`, all 0 at first, gets where each fibre ends.
        cdef Py_ssize_t turn, i, fibre, first_fibre, position, slab_start, at
        cdef Py_ssize_t slab = self.length * inner
        for turn in range(2):
            first_fibre = slab_start = 0
            for i in range(self.count):
                while cells[i] >= slab_start + slab:  # the cells ascend
                    first_fibre, slab_start = first_fibre + inner, slab_start + slab
                position = cells[i] - slab_start if inner == 1 else (cells[i] - slab_start) // inner
                fibre = first_fibre + cells[i] - slab_start - position * inner
                if turn == 0:
                    ends[fibre + 1] += 1
                else:
                    at = ends[fibre]
                    ends[fibre] += 1
                    self.blocks.members[at] = <int32_t>i
                    self.blocks.positions[at] = <int32_t>position
            for fibre in range(self.n_fibres if turn == 0 else 0):
                ends[fibre + 1] += ends[fibre]

    cdef void cut(self, const int64_t *ends, int longest) noexcept:
        # A fibre's gaps are cut into the fewest blocks, of even sizes.
        cdef Blocks *blocks = &self.blocks
        cdef Py_ssize_t fibre, i, count, pieces, size, n = 0, start = 0, offset = 0
        for fibre in range(self.n_fibres):
            count = ends[fibre] - start
            pieces = (count + longest - 1) // longest
            for i in range(pieces):
                size = (count + i) // pieces
                start, offset = start + size, offset + size * size
                blocks.fibres[n], blocks.starts[n + 1], blocks.offsets[n + 1] = fibre, start, offset
                n += 1
        self.n_blocks, self.size = n, offset

    def invert(self, table, basis, variances, int n_threads):
        """Build and invert the blocks; gaps.h says how `table` and `basis` give them.

        `table` has a row per fibre. The inverses' diagonals go to `variances`. Return
        Σ log diagonal − log determinant over the blocks, which is 0 if they are diagonal.
        """
        cdef Job job
        if basis is not None and np.ndim(basis) != 2:
            raise ValueError("expected a basis that is a matrix")
        cdef Py_ssize_t width = self.length if basis is None else basis.shape[1]
        cdef int n_parts = parts_for(100.0 * self.count, GRAIN)
        job.single, job.blocks = is_single(table), &self.blocks
        job.source = Source(real_data(table, job.single, self.n_fibres * width), NULL, width)
        job.result = real_data(variances, job.single, self.count)
        if basis is not None:
            real_data(basis, job.single, self.length * width)
            padded = np.zeros((self.length, padded_width(width)), basis.dtype)
            padded[:, :width] = basis
            job.source.basis = cnp.PyArray_DATA(padded)
        if self.inverses is None or self.inverses.dtype != table.dtype:
            self.inverses = np.zeros(self.size + OVERRUN, table.dtype)
            self.blocks.inverses = cnp.PyArray_DATA(self.inverses)
        return run_light(invert_part, &job, self.n_blocks, n_parts, n_threads)

    def apply(self, x, out, bint adds, int n_threads):
        """Set `out` to the inverses times `x`, or add that to it."""
        cdef Job job
        if self.inverses is None:
            raise ValueError("expected blocks that have been inverted")
        job.single, job.blocks, job.flag = is_single(self.inverses), &self.blocks, adds
        job.given = real_data(x, job.single, self.count)
        job.result = real_data(out, job.single, self.count)
        run_light(apply_part, &job, self.n_blocks, parts_for(10.0 * self.count, GRAIN), n_threads)
