"""Sweeps of alternating least squares for a CP decomposition, with or without a floor at 0."""

cimport numpy as cnp
from libc.math cimport fmax, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm

from inftucker._core.arrays cimport double_data, typed_data

import numpy as np

cnp.import_array()

cdef enum:
    MOST_MODES = 33
    HALS_ROUNDS = 4

ctypedef struct Problem:
    double *tensor
    double *factors[MOST_MODES]
    Py_ssize_t shape[MOST_MODES]
    Py_ssize_t sizes[2]  # of the tensor as a matrix, whose rows are the modes before `split`
    int order, split, rank
    bint nonnegative
    double *grams  # of each factor
    double *gram  # the product of all the others'
    double *root
    double *pull
    double *products  # of one side's factors, row by row
    double *partial  # the tensor times the other side's products


cdef void update_gram(Problem *p, int k) noexcept nogil:
    cdef int rank = p.rank, n = <int>p.shape[k]
    cdef double one = 1, zero = 0
    dgemm(
        "N", "T", &rank, &rank, &n, &one, p.factors[k], &rank, p.factors[k], &rank, &zero,
        p.grams + k * rank * rank, &rank,
    )


cdef void row_products(Problem *p, int first, int stop, int skip) noexcept nogil:
    # The Khatri-Rao product of some modes' factors, with ones for that to `skip`. It is built
    # from the end backwards, so that no row is overwritten before it has been used.
    cdef Py_ssize_t count = 1, i, j, rank = p.rank
    cdef int k, r
    cdef double *out
    cdef double *source
    for r in range(rank):
        p.products[r] = 1
    for k in range(first, stop):
        for i in range(count - 1, -1, -1):
            source = p.products + i * rank
            for j in range(p.shape[k] - 1, -1, -1):
                out = p.products + (i * p.shape[k] + j) * rank
                for r in range(rank):
                    out[r] = source[r] * (1 if k == skip else p.factors[k][j * rank + r])
        count *= p.shape[k]


cdef void contract_other_side(Problem *p, int side) noexcept nogil:
    cdef int rank = p.rank, own = <int>p.sizes[side], other = <int>p.sizes[1 - side]
    cdef int width = <int>p.sizes[1]
    cdef double one = 1, zero = 0
    cdef char turn = b"T" if side else b"N"
    row_products(p, 0 if side else p.split, p.split if side else p.order, -1)
    dgemm(
        "N", &turn, &rank, &own, &other, &one, p.products, &rank, p.tensor, &width, &zero,
        p.partial, &rank,
    )


cdef void normal_equations(Problem *p, int k) noexcept nogil:
    # Sets `pull` and `gram`, for which the factor's least squares are factor @ gram = pull.
    cdef int side = k >= p.split, stop = p.order if side else p.split, j, r, rank = p.rank
    cdef Py_ssize_t i, after = 1
    cdef double *out
    for j in range(k + 1, stop):
        after *= p.shape[j]
    row_products(p, p.split if side else 0, stop, k)
    memset(p.pull, 0, p.shape[k] * rank * sizeof(double))
    for i in range(p.sizes[side]):
        out = p.pull + (i // after % p.shape[k]) * rank
        for r in range(rank):
            out[r] += p.partial[i * rank + r] * p.products[i * rank + r]
    for r in range(rank * rank):
        p.gram[r] = 1
        for j in range(p.order):
            p.gram[r] *= 1 if j == k else p.grams[j * rank * rank + r]


cdef void solve_freely(Problem *p, double *factor, Py_ssize_t n) noexcept nogil:
    # By Cholesky's method. The slight ridge keeps a component that repeats another finite.
    cdef int a, b, c, rank = p.rank
    cdef Py_ssize_t i
    cdef double total
    cdef double *row
    for a in range(rank):
        for b in range(a + 1):
            total = p.gram[a * rank + b] * (1 + 1e-11 * (a == b))
            for c in range(b):
                total -= p.root[a * rank + c] * p.root[b * rank + c]
            if a == b:
                p.root[a * rank + a] = 1 / sqrt(total) if total > 1e-200 else 0
            else:
                p.root[a * rank + b] = total * p.root[b * rank + b]
    for i in range(n):
        row = factor + i * rank
        for a in range(rank):
            total = p.pull[i * rank + a]
            for c in range(a):
                total -= p.root[a * rank + c] * row[c]
            row[a] = total * p.root[a * rank + a]
        for a in range(rank - 1, -1, -1):
            total = row[a]
            for c in range(a + 1, rank):
                total -= p.root[c * rank + a] * row[c]
            row[a] = total * p.root[a * rank + a]


cdef void solve_above_zero(Problem *p, double *factor, Py_ssize_t n) noexcept nogil:
    # Hierarchical ALS: one column at a time. A floor just above 0 lets a dead column come back.
    cdef int a, c, rank = p.rank
    cdef Py_ssize_t i
    cdef double total, inverse
    for _ in range(HALS_ROUNDS):
        for a in range(rank):
            inverse = 1 / fmax(p.gram[a * rank + a], 1e-200)
            for i in range(n):
                total = p.pull[i * rank + a]
                for c in range(rank):
                    total -= p.gram[a * rank + c] * factor[i * rank + c]
                factor[i * rank + a] = fmax(factor[i * rank + a] + total * inverse, 1e-16)


cdef double gain(Problem *p, int k) noexcept nogil:
    # The tensor's sum of squares, less that of the residuals.
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(p.shape[k] * p.rank):
        total += 2 * p.pull[i] * p.factors[k][i]
    for i in range(p.rank * p.rank):
        total -= p.gram[i] * p.grams[k * p.rank * p.rank + i]
    return total


cdef double sweep(Problem *p, const unsigned char *free, double *shared) noexcept nogil:
    # The first mode comes last. `shared` holds what other tensors add to its pull and its gram.
    cdef int k, rank = p.rank
    cdef Py_ssize_t i, n_pull = p.shape[0] * rank
    cdef double own
    for k in range(p.order - 1, -1, -1):
        if k == p.order - 1 or k == p.split - 1:
            contract_other_side(p, k >= p.split)
        if not free[k] and k:
            continue
        normal_equations(p, k)
        for i in range(0 if k else n_pull + rank * rank):
            own = p.pull[i] if i < n_pull else p.gram[i - n_pull]
            shared[n_pull + rank * rank + i] = own
            (p.pull + i if i < n_pull else p.gram + (i - n_pull))[0] += shared[i]
        if free[k] and p.nonnegative:
            solve_above_zero(p, p.factors[k], p.shape[k])
        elif free[k]:
            solve_freely(p, p.factors[k], p.shape[k])
        update_gram(p, k)
    return gain(p, 0)


def sweeps(tensor, list factors, free, others, bint nonnegative, int count):
    """Improve the `free` modes' factors in place. Return the gain, and the first mode's equations.

    Those are its pull and its gram, end to end. `others` are the same from tensors that share that
    factor, and count in the gain too. The gain is the sum of squares that the components explain.
    """
    cdef Problem p
    cdef int k
    cdef double found = 0
    p.order, p.rank, p.nonnegative = tensor.ndim, factors[0].shape[1], nonnegative
    if not 2 <= p.order == len(factors) <= MOST_MODES or p.rank < 1 or not 0 < tensor.size < 2**31:
        raise ValueError("expected a tensor of two modes or more, and a factor for each")
    p.tensor = double_data(tensor, tensor.size)
    for k in range(p.order):
        p.shape[k] = tensor.shape[k]
        p.factors[k] = double_data(factors[k], p.shape[k] * p.rank)
    rows = np.cumprod(tensor.shape)[:p.order - 1]
    p.split = np.argmin(rows + tensor.size // rows) + 1
    p.sizes[0], p.sizes[1] = rows[p.split - 1], tensor.size // rows[p.split - 1]

    cdef Py_ssize_t square = p.rank * p.rank, n_shared = p.shape[0] * p.rank + square
    small = np.empty((p.order + 2, square))
    large = np.empty((3, max(p.sizes[0], p.sizes[1]) * p.rank))
    equations = np.zeros((2, n_shared))
    p.gram, p.pull = double_data(small, small.size), double_data(large, large.size)
    p.root, p.grams = p.gram + square, p.gram + 2 * square
    p.products = p.pull + <Py_ssize_t>large.shape[1]
    p.partial = p.products + <Py_ssize_t>large.shape[1]
    cdef double *shared = double_data(equations, 2 * n_shared)
    if others is not None:
        memcpy(shared, double_data(others, n_shared), n_shared * sizeof(double))
    cdef const unsigned char *flags = <unsigned char *>typed_data(free, cnp.NPY_BOOL, p.order)
    with nogil:
        for k in range(p.order):
            update_gram(&p, k)
        for _ in range(count):
            found = sweep(&p, flags, shared)
    return found, equations[1]
