"""The entries engine's moments at listed cells, and their gradient. cells.h has the method."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport M_PI, exp, log
from libc.stdint cimport INT32_MAX, int64_t
from libc.string cimport memcpy, memset

from inftucker._core.arrays cimport double_data, typed_data
from inftucker._core.cpu cimport Part, isa, run

import numpy as np

cnp.import_array()

cdef extern from "cells.h" nogil:
    enum:
        MAX_MODES, MAX_CHORES
        IDENTITY, DECAY, DECAY_OF_ROOT, CALLED
        PREPARE, PROJECT, NEW_CORE, CONTRACT, REPORT, PULL_CELLS, PULL_LEAD, FINISH

    ctypedef struct Term:
        int form, is_radial
        double rate, softening, linear, square

    ctypedef struct Mode:
        Py_ssize_t length, rank, n_known, width, n_terms
        const double *factors
        const double *known
        const double *log_scales
        const double *log_weights
        const double *inducing
        const double *stored_root
        Term *terms
        double *by_factors
        double *by_log_scales
        double *by_log_weights
        double *by_inducing
        double *by_root
        bint has_bad_index, is_singular

    ctypedef struct Job:
        int order, keeps_partials, isa
        Py_ssize_t n_cells
        const int64_t *indices
        Mode *modes
        const double *core
        const double *by_mean
        const double *by_variance
        double amplitude, jitter
        double *mean
        double *variance
        double *residual
        double *by_core
        void (*profile)(void *, int, int, Py_ssize_t, const double *, double *, double *) noexcept
        void *owner

    size_t lay_out(Job *job, char *arena, int n_threads)
    int plan(Job *job, int stage)
    double do_chores(void *job, Part part)

cdef enum:
    LEAST_SHARED = 500000  # cells times the core's size
    MOST_KEPT = 1 << 26  # bytes

# The last arena, for the next step. Some allocators, such as a Dask worker's, would give its pages
# back to the system, and every step would fault them in again.
cdef list spare = []


cdef void call_profile(
    void *owner, int mode, int term, Py_ssize_t n, const double *x, double *values, double *slopes
) noexcept with gil:
    cdef Cells cells = <Cells>owner
    try:
        is_radial, profile = cells.terms[mode][term]
        table = np.empty((3, n))
        memcpy(double_data(table[0], n), x, n * sizeof(double))
        table[1], slope = profile(np.abs(table[0]) if is_radial else table[0])
        table[2] = 1 if slope is None else slope
        memcpy(values, double_data(table[1], n), n * sizeof(double))
        memcpy(slopes, double_data(table[2], n), n * sizeof(double))
    except BaseException as error:
        cells.error = cells.error or error
        memset(values, 0, n * sizeof(double))
        memset(slopes, 0, n * sizeof(double))


cdef Term as_term(bint is_radial, profile) except *:
    if profile is None or callable(profile):
        return Term(IDENTITY if profile is None else CALLED, is_radial, 0, 0, 0, 0)
    if len(profile) == 1:
        return Term(DECAY, is_radial, profile[0], 0, 0, 0)
    return Term(DECAY_OF_ROOT, is_radial, profile[0], profile[1], profile[2], profile[3])


cdef double *new_array(list arrays, int n_axes, Py_ssize_t first, Py_ssize_t second) except NULL:
    cdef cnp.npy_intp[2] shape = [first, second]
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(n_axes, shape, cnp.NPY_FLOAT64, 0)
    arrays.append(array)
    return <double *>cnp.PyArray_DATA(array)


@cython.final
@cython.no_gc_clear
cdef class Cells:
    """Cells(modes, indices, amplitude, jitter, keeps_partials, n_threads).

    A mode is its terms, its known features, and its parameters: factors, log scales, log weights,
    inducing points and stored root. A term is whether it is radial, and its profile: None for the
    identity, (rate,) or (rate, softening, linear, square) for a decay, or else a Python function.
    """

    cdef Job job
    cdef int n_threads
    cdef list terms, held
    cdef tuple core_shape
    cdef object core, error, arena

    def __cinit__(
        self, list modes, indices, double amplitude, double jitter, bint keeps_partials,
        int n_threads,
    ):
        cdef Job *job = &self.job
        cdef Py_ssize_t k, n_cells = len(indices), order = len(modes)
        if not 1 < order <= MAX_MODES or n_cells > INT32_MAX // 2:
            raise ValueError(f"expected 2 to {MAX_MODES} modes, and fewer than 2**30 cells")
        job.modes = <Mode *>PyMem_Calloc(order, sizeof(Mode))
        if not job.modes:
            raise MemoryError()
        job.order, job.n_cells, job.keeps_partials, job.isa = order, n_cells, keeps_partials, isa()
        job.amplitude, job.jitter = amplitude, jitter
        job.profile, job.owner = call_profile, <void *>self
        job.indices = <int64_t *>typed_data(indices, cnp.NPY_INT64, n_cells * order)
        self.terms, self.held = [], [indices]
        self.n_threads = max(1, min(n_threads, MAX_CHORES))
        cdef double core_size = 1
        for k in range(order):
            self.read_mode(job.modes + k, modes[k])
            core_size *= job.modes[k].width
        if not 0 < core_size <= INT32_MAX:
            raise ValueError(f"a core of {core_size:,.0f} cells cannot be used: lower basis_size")
        if core_size * n_cells < LEAST_SHARED:
            self.n_threads = 1
        self.core_shape = tuple([job.modes[k].width for k in range(order)])
        n_bytes = lay_out(job, NULL, self.n_threads)
        self.arena = spare.pop() if spare else ()
        if len(self.arena) < n_bytes:
            self.arena = np.empty(n_bytes, np.uint8)
        lay_out(job, <char *>cnp.PyArray_DATA(self.arena), self.n_threads)
        self.run_stage(PREPARE)
        for k in range(order):
            if job.modes[k].has_bad_index:
                raise ValueError(f"expected indices within the length of mode {k}")
            if job.modes[k].is_singular:
                raise np.linalg.LinAlgError(
                    f"the covariance of mode {k}'s inducing points is not positive definite"
                )

    def __dealloc__(self):
        for k in range(self.job.order):
            PyMem_Free(self.job.modes[k].terms)
        PyMem_Free(self.job.modes)
        if self.arena is not None and 0 < len(self.arena) <= MOST_KEPT and not spare:
            spare.append(self.arena)

    cdef const double *hold(self, given, Py_ssize_t size) except NULL:
        array = cnp.PyArray_FROM_OTF(given, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)
        self.held.append(array)
        return double_data(array, size)

    cdef int read_mode(self, Mode *m, tuple mode) except -1:
        terms, known, (factors, log_scales, log_weights, inducing, root) = mode
        m.length, m.rank = factors.shape
        m.n_known, m.width, m.n_terms = len(log_scales), len(inducing), len(terms)
        if m.length > INT32_MAX:
            raise ValueError("expected modes of fewer than 2**31 entities")
        m.factors = self.hold(factors, m.length * m.rank)
        m.known = self.hold(known, m.length * m.n_known)
        m.log_scales = self.hold(log_scales, m.n_known)
        m.log_weights = self.hold(log_weights, m.n_terms - 1)
        m.inducing = self.hold(inducing, m.width * (m.rank + m.n_known))
        m.stored_root = self.hold(root, m.width * m.width)
        m.terms = <Term *>PyMem_Calloc(m.n_terms, sizeof(Term))
        if not m.terms:
            raise MemoryError()
        self.terms.append(terms)
        for i in range(m.n_terms):
            m.terms[i] = as_term(terms[i][0], terms[i][1])
            if m.terms[i].form == CALLED:  # Python runs in the caller's thread and context
                self.n_threads = 1
        return 0

    cdef double run_stage(self, int stage) except? -1:
        cdef int n_chores = plan(&self.job, stage)
        cdef double total = run(do_chores, &self.job, n_chores, n_chores, self.n_threads)
        if self.error is not None:
            raise self.error
        return total

    def moments(self, core):
        """Return (3, n): the mean, the variance, and the part of it that no core carries."""
        cdef Job *job = &self.job
        if core.shape != self.core_shape:
            raise ValueError(f"expected a core of shape {self.core_shape}")
        array = cnp.PyArray_FROM_OTF(core, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)
        is_first, self.core = self.core is None, array
        job.core = double_data(array, array.size)
        result = np.empty((3, job.n_cells))
        job.mean = double_data(result, 3 * job.n_cells)
        job.variance, job.residual = job.mean + job.n_cells, job.mean + 2 * job.n_cells
        self.run_stage(PROJECT if is_first else NEW_CORE)
        self.run_stage(CONTRACT)
        self.run_stage(REPORT)
        return result

    def gradients(self, by_mean, by_variance):
        """Pull gradients by the last `moments` back, and add that of the core's divergence.

        Return that divergence from the prior, the gradients by the log amplitude and the
        core, and for each mode those by its factors, scales, weights, inducing points and root.
        """
        cdef Job *job = &self.job
        cdef Mode *m
        cdef int k
        cdef list by_modes = [], arrays
        if not job.keeps_partials or self.core is None:
            raise ValueError("expected cells that keep their partials, after their moments")
        job.by_mean = self.hold(by_mean, job.n_cells)
        job.by_variance = self.hold(by_variance, job.n_cells)
        by_core = np.empty(self.core_shape)
        job.by_core = <double *>cnp.PyArray_DATA(by_core)
        for k in range(job.order):
            m = job.modes + k
            arrays = []
            m.by_factors = new_array(arrays, 2, m.length, m.rank)
            m.by_log_scales = new_array(arrays, 1, m.n_known, 0)
            m.by_log_weights = new_array(arrays, 1, m.n_terms - 1, 0)
            m.by_inducing = new_array(arrays, 2, m.width, m.rank + m.n_known)
            m.by_root = new_array(arrays, 2, m.width, m.width)
            by_modes.append(arrays)
        cdef double by_amplitude = self.run_stage(PULL_CELLS)
        cdef double divergence = self.run_stage(PULL_LEAD)
        return divergence + self.run_stage(FINISH), by_amplitude, by_core, by_modes


def normal_loss(y, mean, variance, weights, double log_sd):
    """Return the weighted sum of −E[log N(y | latent, sd²)], for normal latent values.

    Then come its derivatives by the means, by the variances and by the log sd.
    """
    cdef Py_ssize_t i, n = len(y)
    cdef list by = []
    cdef const double *observed = double_data(y, n)
    cdef const double *centre = double_data(mean, n)
    cdef const double *spread = double_data(variance, n)
    cdef const double *weight = double_data(weights, n)
    cdef double *by_mean = new_array(by, 1, n, 0)
    cdef double *by_variance = new_array(by, 1, n, 0)
    cdef double gap, misfit = 0, total = 0, precision = exp(-2 * log_sd)
    for i in range(n):
        gap = centre[i] - observed[i]
        by_mean[i], by_variance[i] = weight[i] * precision * gap, weight[i] * precision / 2
        misfit += weight[i] * precision * (gap * gap + spread[i])
        total += weight[i]
    return misfit / 2 + total * (log_sd + log(2 * M_PI) / 2), by[0], by[1], total - misfit
