"""Values of a Tucker model at listed cells, and their gradient. contraction.h has the method."""

cimport cython
cimport numpy as cnp
from cython.parallel cimport prange
from libc.stdint cimport int64_t

from inftucker._core.arrays cimport count_parts, double_data, part_start, typed_data
from inftucker._core.cpu cimport isa

import numpy as np

cnp.import_array()

cdef extern from "contraction.h" nogil:
    enum:
        MAX_MODES

    ctypedef struct Contraction:
        int order
        Py_ssize_t width[32]
        Py_ssize_t span[33]
        const double *slabs
        const double *features[32]
        const int64_t *slab_of
        const int64_t *entity_of[32]

    Py_ssize_t scratch_size(const Contraction *c)
    void contract_cells(
        int isa, const Contraction *c, Py_ssize_t begin, Py_ssize_t end, double *scratch,
        double *out,
    )
    void pull_back_cells(
        int isa, const Contraction *c, const double *pull, Py_ssize_t begin, Py_ssize_t end,
        double *scratch, double *by_slab, double **by_feature,
    )

cdef enum:
    GRAIN = 100000


cdef const int64_t *positions(array, Py_ssize_t size, Py_ssize_t limit, bint ordered) except NULL:
    cdef const int64_t *index = <int64_t *>typed_data(array, cnp.NPY_INT64, size)
    cdef Py_ssize_t i
    for i in range(size):
        if not (index[i - 1] if ordered and i else 0) <= index[i] < limit:
            raise ValueError("expected positions within range, and the slabs' in order")
    return index


@cython.final
cdef class Cells:
    """Cells(slabs, slab_of, features, entity_of, n_threads).

    Cell i has the value slabs[slab_of[i]] ×ₖ features[k][entity_of[k][i]]. `slab_of` is sorted.
    """

    cdef Contraction c
    cdef Py_ssize_t size
    cdef int n_parts
    cdef object slabs, features, indices
    cdef double[:, ::1] scratch

    def __cinit__(self, slabs, slab_of, features, entity_of, int n_threads):
        cdef int k, order = len(features)
        if not 0 < order < MAX_MODES or len(entity_of) != order:
            raise ValueError("expected features and entities for each mode of a slab")
        self.slabs, self.features = slabs, tuple(features)
        self.indices = (slab_of, *entity_of)
        self.size, self.c.order, self.c.span[order] = len(slab_of), order, 1
        for k in range(order - 1, -1, -1):
            n_entities, self.c.width[k] = features[k].shape
            self.c.span[k] = self.c.span[k + 1] * self.c.width[k]
            self.c.features[k] = double_data(features[k], n_entities * self.c.width[k])
            self.c.entity_of[k] = positions(entity_of[k], self.size, n_entities, False)
        self.c.slabs = double_data(slabs, len(slabs) * self.c.span[0])
        self.c.slab_of = positions(slab_of, self.size, len(slabs), True)
        self.n_parts = count_parts(<double>self.size * self.c.span[0], GRAIN, n_threads)
        self.scratch = np.empty((self.n_parts, scratch_size(&self.c)))

    cdef Py_ssize_t boundary(self, int part) noexcept nogil:
        # Parts meet between slabs, so that no two threads add to one.
        cdef Py_ssize_t at = part_start(self.size, part, self.n_parts)
        while 0 < at < self.size and self.c.slab_of[at] == self.c.slab_of[at - 1]:
            at += 1
        return at

    def values(self):
        """Return the cells' values."""
        result = np.empty(self.size)
        cdef double *out = double_data(result, self.size)
        cdef int part, n_parts = self.n_parts
        for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
            contract_cells(
                isa(), &self.c, part_start(self.size, part, n_parts),
                part_start(self.size, part + 1, n_parts), &self.scratch[part, 0], out,
            )
        return result

    def gradients(self, pull):
        """Return the gradients of sum(pull * values) by the slabs and by each mode's features."""
        cdef const double *weights = double_data(pull, self.size)
        cdef int k, part, n_parts = self.n_parts
        by_slab = np.zeros_like(self.slabs)
        by_feature = [np.zeros((n_parts, *matrix.shape)) for matrix in self.features]
        cdef double *slab_sums = double_data(by_slab, by_slab.size)
        cdef Py_ssize_t[:, ::1] feature_sums = np.empty((n_parts, self.c.order), np.intp)
        for k, sums in enumerate(by_feature):
            for part in range(n_parts):
                feature_sums[part, k] = <Py_ssize_t>double_data(sums[part], sums[part].size)
        for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
            pull_back_cells(
                isa(), &self.c, weights, self.boundary(part), self.boundary(part + 1),
                &self.scratch[part, 0], slab_sums, <double **>&feature_sums[part, 0],
            )
        return by_slab, [sums.sum(axis=0) for sums in by_feature]
