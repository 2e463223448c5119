"""Local kriging: each row's gaps from the examples that are nearest in its known columns."""

from libc.math cimport INFINITY, expf, sqrtf

from inftucker._core.cpu cimport Part, parts_for, run

import numpy as np

cdef enum:
    MOST_NEIGHBOURS = 64


cdef struct Examples:
    const float* values  # (columns, count)
    const unsigned char* are_fills  # likewise
    Py_ssize_t count
    Py_ssize_t width
    Py_ssize_t window
    int n_near
    float nugget
    float fill_noise


cdef void invert(float* matrix, int n) noexcept nogil:
    """Gauss and Jordan's method in place, for a positive definite matrix."""
    cdef float row[MOST_NEIGHBOURS]
    cdef float factor
    cdef float* own
    cdef int pivot, i, j
    for pivot in range(n):
        factor = 1 / matrix[pivot * n + pivot]
        matrix[pivot * n + pivot] = 1
        for j in range(n):
            row[j] = matrix[pivot * n + j] * factor
        for i in range(n):
            own = matrix + i * n
            factor = own[pivot]
            own[pivot] = 0
            for j in range(n):
                own[j] -= factor * row[j]
        for j in range(n):
            matrix[pivot * n + j] = row[j]


cdef void multiply(const float* matrix, const float* x, float* out, int n) noexcept nogil:
    """The product of a symmetric matrix and a vector."""
    cdef int i, j
    cdef float factor
    for j in range(n):
        out[j] = 0
    for i in range(n):
        factor = x[i]
        for j in range(n):
            out[j] += factor * matrix[i * n + j]


cdef void add_squares(
    float* squares, const float* x, float centre, float weight, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        squares[i] += weight * (x[i] - centre) * (x[i] - centre)


cdef void choose(
    const float* squares, Py_ssize_t count, int n, Py_ssize_t* near, float* least
) noexcept nogil:
    """Find the `n` least of the `squares`, in order. The search works out from the middle."""
    cdef Py_ssize_t turn, i
    cdef int place
    cdef float worst = INFINITY
    for place in range(n):
        near[place], least[place] = 0, INFINITY
    for turn in range(count):
        i = count // 2 + turn if turn < count - count // 2 else count - 1 - turn
        if squares[i] < worst:
            place = n - 1
            while place and least[place - 1] > squares[i]:
                near[place], least[place] = near[place - 1], least[place - 1]
                place -= 1
            near[place], least[place] = i, squares[i]
            worst = least[n - 1]


cdef void krige_row(
    const Examples* examples,
    const float* row,
    const float* weights,
    const unsigned char* wanted,
    Py_ssize_t first,
    Py_ssize_t itself,
    float* squares,
    float* mean,
    float* variance,
) noexcept nogil:
    cdef float inverse[MOST_NEIGHBOURS * MOST_NEIGHBOURS]
    cdef float small[MOST_NEIGHBOURS * MOST_NEIGHBOURS]
    cdef float ties[MOST_NEIGHBOURS]
    cdef float shares[MOST_NEIGHBOURS]
    cdef float own[MOST_NEIGHBOURS]
    cdef float solved[MOST_NEIGHBOURS]
    cdef float part[MOST_NEIGHBOURS]
    cdef float lost[MOST_NEIGHBOURS]
    cdef Py_ssize_t near[MOST_NEIGHBOURS]
    cdef int filled[MOST_NEIGHBOURS]
    cdef int n = examples.n_near, n_filled, a, b
    cdef Py_ssize_t i, j, start
    cdef float rate, doubt, centre, total, size, more

    for i in range(examples.window):
        squares[i] = 0
    for j in range(examples.width):
        if weights[j] > 0:
            start = j * examples.count + first
            add_squares(squares, examples.values + start, row[j], weights[j], examples.window)
    if first <= itself < first + examples.window:
        squares[itself - first] = INFINITY
    choose(squares, examples.window, n, near, ties)

    for a in range(n * n):
        inverse[a] = 0
    for j in range(examples.width):
        if weights[j] > 0:
            for a in range(n):
                own[a] = examples.values[j * examples.count + first + near[a]]
            for a in range(n):
                add_squares(inverse + a * n, own, own[a], weights[j], a)
    # The kernel is an exponential, reaching twice the median distance, and a constant.
    rate = -0.5 / sqrtf(ties[n // 2] + 1e-6)
    for a in range(n):
        ties[a] = 1 + expf(rate * sqrtf(ties[a]))
        inverse[a * n + a] = 2 + examples.nugget
        for b in range(a):
            inverse[a * n + b] = 1 + expf(rate * sqrtf(inverse[a * n + b]))
            inverse[b * n + a] = inverse[a * n + b]
    invert(inverse, n)
    multiply(inverse, ties, shares, n)
    doubt = 2 + examples.nugget
    for a in range(n):
        doubt -= shares[a] * ties[a]

    for j in range(examples.width):
        if not wanted[j]:
            continue
        start, centre, n_filled = j * examples.count + first, 0, 0
        for a in range(n):
            own[a] = examples.values[start + near[a]]
            centre += own[a] / n
            if examples.are_fills[start + near[a]]:
                filled[n_filled] = a
                n_filled += 1
        for a in range(n):
            own[a] -= centre
        multiply(inverse, own, solved, n)
        total, size, more = centre, 0, 0
        for a in range(n):
            total += shares[a] * own[a]
            size += solved[a] * own[a] / n
        # Woodbury's identity adds the noise of the neighbours that are themselves fills.
        for a in range(n_filled):
            part[a] = shares[filled[a]]
            for b in range(n_filled):
                small[a * n_filled + b] = inverse[filled[a] * n + filled[b]]
            small[a * n_filled + a] += 1 / examples.fill_noise
        invert(small, n_filled)
        multiply(small, part, lost, n_filled)
        for a in range(n_filled):
            total -= lost[a] * solved[filled[a]]
            more += lost[a] * part[a]
        mean[j], variance[j] = total, size * (doubt + more)


cdef struct Job:
    Examples examples
    const float* rows
    const float* weights
    const unsigned char* wanted
    const long long* firsts
    const long long* selves
    float* scratch
    float* mean
    float* variance


cdef double krige_part(void* shared, Part part) noexcept nogil:
    cdef Job* job = <Job*>shared
    cdef Py_ssize_t i, at
    for i in range(part.begin, part.end):
        at = i * job.examples.width
        krige_row(
            &job.examples, job.rows + at, job.weights + at, job.wanted + at, job.firsts[i],
            job.selves[i], job.scratch + part.thread * job.examples.window, job.mean + at,
            job.variance + at,
        )
    return 0


def local(
    const float[:, ::1] values,
    const unsigned char[:, ::1] are_fills,
    const float[:, ::1] rows,
    const float[:, ::1] weights,
    const unsigned char[:, ::1] wanted,
    const long long[::1] firsts,
    const long long[::1] selves,
    Py_ssize_t window,
    int n_near,
    float nugget,
    float fill_noise,
    int n_threads,
):
    """Return the mean and the variance of the `wanted` cells of the `rows`.

    `values` are the examples, (columns, count). A row searches the `window` of them from its one
    of the `firsts`, but for its one of the `selves`.
    """
    cdef Py_ssize_t n_rows = rows.shape[0], width = values.shape[0], count = values.shape[1]
    shapes = {(own.shape[0], own.shape[1]) for own in map(np.asarray, (rows, weights, wanted))}
    if shapes != {(n_rows, width)} or not firsts.shape[0] == selves.shape[0] == n_rows:
        raise ValueError("the rows, weights, wanted cells, firsts and selves differ in shape")
    if are_fills.shape[0] != width or are_fills.shape[1] != count or not width:
        raise ValueError("the examples and their flags differ in shape")
    if not (0 < n_near <= MOST_NEIGHBOURS and n_near < window <= count and n_threads > 0):
        raise ValueError("the window must hold more examples than the 1 to 64 neighbours")
    if n_rows and not 0 <= np.min(firsts) <= np.max(firsts) <= count - window:
        raise ValueError("a window lies outside the examples")
    cdef Examples examples = Examples(
        &values[0, 0], &are_fills[0, 0], count, width, window, n_near, nugget, fill_noise
    )
    found = np.zeros((2, n_rows, width), np.float32)
    cdef float[:, :, ::1] out = found
    cdef float[:, ::1] scratch = np.empty((n_threads, window), np.float32)
    cdef Job job
    if n_rows:
        job = Job(
            examples, &rows[0, 0], &weights[0, 0], &wanted[0, 0], &firsts[0], &selves[0],
            &scratch[0, 0], &out[0, 0, 0], &out[1, 0, 0],
        )
        run(krige_part, &job, n_rows, parts_for(n_rows, 1), n_threads)
    return found[0], found[1]
