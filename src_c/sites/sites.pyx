"""The built-in likelihoods' moments, and expectation-propagation updates of a grid's sites.

A `model` is (kind, parameters, offset), as in sites.h. A `state` is (mean, variance, precision,
natural_mean, reference): the posterior mean, the variance that the cells would have if their
sites had the Kronecker precision `reference`, and the sites.
"""

cimport numpy as cnp

from inftucker._core.arrays cimport Outer, as_outer, double_data, is_single, real_data
from inftucker._core.cpu cimport Part, isa, parts_for, run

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
    GRAIN = 512
    PADDING = 16  # doubles between the parts' sums, so that they share no cache line

ctypedef struct Job:
    Model model
    Sites sites
    bint single, variant
    char *means
    char *variances
    double *cells[4]
    double *terms[3]
    double *gradients  # for each part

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


cdef zero_gradients(Job *job, int n_parts):
    gradients = np.zeros((n_parts, job.model.n_parameters + PADDING))
    job.gradients = double_data(gradients, gradients.size)
    return gradients[:, :job.model.n_parameters]


cdef inline double *gradient_of(Job *job, Part part) noexcept nogil:
    return job.gradients + part.index * (job.model.n_parameters + PADDING)


cdef double update_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    return update_sites(
        isa(), job.single, &job.model, &job.sites, part.begin, part.end, gradient_of(job, part)
    )


cdef double marginal_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    write_cavities(
        isa(), job.single, &job.sites, job.variant, part.begin, part.end, job.means, job.variances
    )
    return 0


cdef double integral_part(void *shared, Part part) noexcept nogil:
    cdef Job *job = <Job *>shared
    integrate_cells(
        isa(), &job.model, job.cells, job.variant, part.begin, part.end, job.terms,
        gradient_of(job, part),
    )
    return 0


def update(tuple model, y, tuple state, given, double damping, int n_threads):
    """Update the sites in place. Return their share of the log evidence, and its gradient."""
    cdef Job job
    job.model, job.sites, job.single = as_model(model), as_sites(state), is_single(state[0])
    cdef Py_ssize_t n_rows = job.sites.reference.n_rows
    cdef Py_ssize_t size = n_rows * job.sites.reference.n_columns
    cdef int n_parts = min(parts_for(size, GRAIN), parts_for(n_rows, 1))
    job.sites.y, job.sites.damping = real_data(y, job.single, size), damping
    if job.model.kind == GIVEN:
        job.sites.given = double_data(given, 3 * size)
    gradients = zero_gradients(&job, n_parts)
    evidence = run(update_part, &job, n_rows, n_parts, n_threads)
    return evidence, np.add.reduce(gradients)


def marginals(tuple state, bint posterior, out_mean, out_variance, int n_threads):
    """Write the cavity variances, or the posterior ones; and the cavity means unless None."""
    cdef Job job
    job.sites, job.single, job.variant = as_sites(state), is_single(state[0]), posterior
    cdef Py_ssize_t n_rows = job.sites.reference.n_rows
    cdef Py_ssize_t size = n_rows * job.sites.reference.n_columns
    job.means = NULL if out_mean is None else real_data(out_mean, job.single, size)
    job.variances = real_data(out_variance, job.single, size)
    run(marginal_part, &job, n_rows, parts_for(size, 8 * GRAIN), n_threads)


def integrate(tuple model, y, mean, variance, weights, bint of_log, int n_threads):
    """Return (3, n) terms as integrate_cells has them, and the weighted parameter gradient."""
    cdef Job job
    cdef Py_ssize_t size = y.size
    cdef int k, n_parts = parts_for(size, GRAIN)
    job.model, job.variant = as_model(model), of_log
    if job.model.kind == GIVEN:
        raise ValueError("expected a built-in likelihood")
    for k, array in enumerate((y, mean, variance, weights)):
        job.cells[k] = double_data(array, size)
    terms = np.empty((3, size))
    for k in range(3):
        job.terms[k] = double_data(terms, 3 * size) + k * size
    gradients = zero_gradients(&job, n_parts)
    run(integral_part, &job, size, n_parts, n_threads)
    return terms, np.add.reduce(gradients)
