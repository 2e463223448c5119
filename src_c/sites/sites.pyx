"""The built-in likelihoods' moments, and expectation-propagation updates of a grid's sites.

A `model` is (kind, parameters, offset), as in sites.h. A `state` is (mean, variance, precision,
natural_mean, reference): the posterior mean, the variance that the cells would have if their
sites had the Kronecker precision `reference`, and the sites.
"""

cimport numpy as cnp
from cython.parallel cimport prange

from inftucker._core.arrays cimport (
    Outer, as_outer, count_parts, double_data, is_single, part_start, real_data
)
from inftucker._core.cpu cimport isa

import numpy as np

cnp.import_array()

cdef extern from "sites.h" nogil:
    enum:
        PROBIT, ORDINAL, POISSON, STUDENT_T, GIVEN

    ctypedef struct Model:
        int kind
        const double *parameters
        Py_ssize_t n_parameters
        double offset

    ctypedef struct Sites:
        const void *y
        const void *mean
        const void *variance
        void *precision
        void *natural_mean
        Outer reference
        const double *given
        double damping

    double update_sites(
        int isa, bint single, const Model *model, const Sites *sites, Py_ssize_t begin,
        Py_ssize_t end, double *gradient,
    )
    void write_cavities(
        int isa, bint single, const Sites *sites, bint posterior, Py_ssize_t begin, Py_ssize_t end,
        void *out_mean, void *out_variance,
    )
    void integrate_cells(
        int isa, const Model *model, double **cells, bint of_log, Py_ssize_t begin, Py_ssize_t end,
        double **out, double *gradient,
    )

cdef enum:
    GRAIN = 1024
    PADDING = 16  # doubles between the threads' sums, so that they share no cache line

KINDS = {
    "probit": PROBIT, "ordinal": ORDINAL, "poisson": POISSON, "student_t": STUDENT_T, "given": GIVEN
}


cdef Model as_model(tuple model) except *:
    cdef int kind = KINDS[model[0]]
    cdef Py_ssize_t size = 1 if kind == POISSON else 2 if kind == STUDENT_T else len(model[1])
    return Model(kind, double_data(model[1], size), size, model[2])


cdef Sites as_sites(tuple state) except *:
    cdef Outer reference = as_outer(state[4])
    cdef bint single = is_single(state[0])
    cdef Py_ssize_t size = reference.n_rows * reference.n_columns
    return Sites(
        NULL, real_data(state[0], single, size), real_data(state[1], single, size),
        real_data(state[2], single, size), real_data(state[3], single, size), reference, NULL, 0,
    )


def update(tuple model, y, tuple state, given, double damping, int n_threads):
    """Update the sites in place. Return their share of the log evidence, and its gradient."""
    cdef Model likelihood = as_model(model)
    cdef Sites sites = as_sites(state)
    cdef bint single = is_single(state[0])
    cdef Py_ssize_t n_rows = sites.reference.n_rows, size = n_rows * sites.reference.n_columns
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    sites.y, sites.damping = real_data(y, single, size), damping
    if likelihood.kind == GIVEN:
        sites.given = double_data(given, 3 * size)
    partial = np.zeros((n_parts, 1 + likelihood.n_parameters + PADDING))
    cdef double[:, ::1] sums = partial
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        sums[part, 0] = update_sites(
            isa(), single, &likelihood, &sites, part_start(n_rows, part, n_parts),
            part_start(n_rows, part + 1, n_parts), &sums[part, 1],
        )
    totals = partial.sum(axis=0)
    return totals[0], totals[1:1 + likelihood.n_parameters]


def marginals(tuple state, bint posterior, out_mean, out_variance, int n_threads):
    """Write the cavity variances, or the posterior ones; and the cavity means unless None."""
    cdef Sites sites = as_sites(state)
    cdef bint single = is_single(state[0])
    cdef Py_ssize_t n_rows = sites.reference.n_rows, size = n_rows * sites.reference.n_columns
    cdef char *means = NULL if out_mean is None else real_data(out_mean, single, size)
    cdef char *variances = real_data(out_variance, single, size)
    cdef int part, n_parts = count_parts(size, 8 * GRAIN, n_threads)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        write_cavities(
            isa(), single, &sites, posterior, part_start(n_rows, part, n_parts),
            part_start(n_rows, part + 1, n_parts), means, variances,
        )


def integrate(tuple model, y, mean, variance, weights, bint of_log, int n_threads):
    """Return (3, n) terms as integrate_cells has them, and the weighted parameter gradient."""
    cdef Model likelihood = as_model(model)
    cdef Py_ssize_t size = y.size
    cdef double *cells[4]
    cdef double *out[3]
    cdef int part, n_parts = count_parts(size, GRAIN, n_threads)
    if likelihood.kind == GIVEN:
        raise ValueError("expected a built-in likelihood")
    for part, array in enumerate((y, mean, variance, weights)):
        cells[part] = double_data(array, size)
    terms = np.empty((3, size))
    for part in range(3):
        out[part] = double_data(terms, 3 * size) + part * size
    partial = np.zeros((n_parts, likelihood.n_parameters + PADDING))
    cdef double[:, ::1] sums = partial
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        integrate_cells(
            isa(), &likelihood, cells, of_log, part_start(size, part, n_parts),
            part_start(size, part + 1, n_parts), out, &sums[part, 0],
        )
    return terms, partial.sum(axis=0)[:likelihood.n_parameters]
