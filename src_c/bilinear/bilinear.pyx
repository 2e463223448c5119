"""A complex vector for each entity and relation, whose triple product scores a link.

A fact is three rows of one table of vectors: its head, its relation and its tail. Each of these
slots in turn has to beat a list of rivals, in a softmax.
"""

from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport sgemm

from inftucker._core.cpu cimport Part, isa, parts_for, run

import numpy as np

cdef extern from "bilinear.h" nogil:
    void add_query(int isa, int slot, const float **fact, float factor, Py_ssize_t d, float *out)
    void add_penalty(int isa, const float *x, float penalty, Py_ssize_t d, float *out)
    float triple(int isa, const float *h, const float *r, const float *t, Py_ssize_t d)
    float softmax(
        int isa, float *scores, const float *log_weights, const int32_t *rivals, Py_ssize_t n,
        float own, int32_t id, float weight,
    )
    void adagrad(int isa, float *x, float *squares, float *gradient, float rate, Py_ssize_t n)

cdef enum:
    N_OWNERS = 8  # parts that the table's rows are divided among


cdef void product(
    char *turn_a, char *turn_b, int m, int n, int k, float *a, float *b, float *out
) noexcept nogil:
    # out = a b for C-ordered matrices, of (m, k) and (k, n) once they are turned by "T".
    cdef float one = 1, zero = 0
    cdef int lead_a = k if turn_a[0] == b"N" else m, lead_b = n if turn_b[0] == b"N" else k
    sgemm(turn_b, turn_a, &n, &m, &k, &one, b, &lead_b, a, &lead_a, &zero, out, &n)


cdef class Learner:
    """Moves the (rows, 2 d) `vectors` by Adagrad, whose sums of `squares` it keeps up.

    A step takes up to `most_facts`, and `most_rivals` for each slot. Rows before `first_free`
    stay as they are.
    """

    cdef float[:, ::1] vectors, squares, gradient, shares
    cdef float[:, :, ::1] queries, mixed, gathered, pulls
    cdef float[:, ::1] scores
    cdef unsigned char[::1] is_touched
    cdef const int32_t[:, ::1] facts
    cdef const int32_t[::1] rivals
    cdef const float[::1] log_weights
    cdef int starts[4]
    cdef float weights[3]
    cdef float penalty, rate
    cdef int width, first_free

    def __init__(self, vectors, squares, int most_facts, int most_rivals, int first_free):
        if vectors.shape != squares.shape or vectors.shape[1] % 2 or not vectors.size:
            raise ValueError("the vectors need an even length, and squares of their shape")
        self.vectors, self.squares, self.first_free = vectors, squares, first_free
        self.gradient, self.width = np.zeros_like(vectors), vectors.shape[1]
        self.is_touched = np.zeros(len(vectors), np.uint8)
        self.queries, self.mixed = np.empty((2, 3, most_facts, self.width), np.float32)
        self.gathered, self.pulls = np.empty((2, 3, most_rivals, self.width), np.float32)
        self.scores = np.empty((3, most_facts * most_rivals), np.float32)
        self.shares = np.empty((3, most_facts), np.float32)

    def step(self, facts, rivals, log_weights, weights, float penalty, float rate, int n_threads):
        """Lower Σ weights[slot] × the softmax's loss + penalty Σ |z|³, over the (n, 3) `facts`.

        Each slot has its `rivals`, which count by their `log_weights`.
        """
        cdef int slot
        self.facts, self.rivals = facts, np.concatenate(rivals)
        self.log_weights, self.penalty, self.rate = np.concatenate(log_weights), penalty, rate
        sizes = [len(own) for own in rivals]
        if facts.shape[1] != 3 or not 0 < len(facts) <= self.queries.shape[1]:
            raise ValueError("a step needs some facts of three slots, and no more than planned")
        if sizes != [len(own) for own in log_weights] or len(sizes) != 3:
            raise ValueError("each of the three slots needs rivals, and a weight for each")
        if not 0 < min(sizes) <= max(sizes) <= self.gathered.shape[1]:
            raise ValueError("a step needs some rivals, and no more than planned")
        require_rows(len(self.vectors), facts, np.asarray(self.rivals))
        for slot in range(3):
            self.starts[slot + 1] = self.starts[slot] + sizes[slot]
            self.weights[slot] = weights[slot]
        run(compare_part, <void *>self, 3, 3, n_threads)
        run(add_part, <void *>self, N_OWNERS, N_OWNERS, n_threads)
        run(move_part, <void *>self, N_OWNERS, N_OWNERS, n_threads)

    cdef void find(self, Py_ssize_t i, const float **fact) noexcept nogil:
        cdef int slot
        for slot in range(3):
            fact[slot] = &self.vectors[self.facts[i, slot], 0]

    cdef void compare(self, int slot) noexcept nogil:
        # Leaves the gradient by the rivals in `pulls`, and that by each fact's query in `mixed`.
        cdef int n = <int>self.facts.shape[0], first = self.starts[slot], width = self.width
        cdef int count = self.starts[slot + 1] - first, i, j
        cdef float *queries = &self.queries[slot, 0, 0]
        cdef float *gathered = &self.gathered[slot, 0, 0]
        cdef float *scores = &self.scores[slot, 0]
        cdef float *mixed = &self.mixed[slot, 0, 0]
        cdef const float *fact[3]
        cdef float share
        memset(queries, 0, n * width * sizeof(float))
        for i in range(n):
            self.find(i, fact)
            add_query(isa(), slot, fact, 1, width // 2, queries + i * width)
        for j in range(count):
            memcpy(
                gathered + j * width, &self.vectors[self.rivals[first + j], 0],
                width * sizeof(float),
            )
        product(b"N", b"T", n, count, width, queries, gathered, scores)
        for i in range(n):
            self.find(i, fact)
            self.shares[slot, i] = softmax(
                isa(), scores + i * count, &self.log_weights[first], &self.rivals[first], count,
                triple(isa(), fact[0], fact[1], fact[2], width // 2), self.facts[i, slot],
                self.weights[slot],
            )
        product(b"N", b"N", n, width, count, scores, gathered, mixed)
        product(b"T", b"N", count, width, n, scores, queries, &self.pulls[slot, 0, 0])
        for i in range(n):
            self.find(i, fact)
            share = self.shares[slot, i]
            for j in range(width):
                mixed[i * width + j] -= share * fact[slot][j]

    cdef void gather(self, int owner) noexcept nogil:
        # Adds the gradient by those rivals whose rows are of one `owner`.
        cdef int slot, i, j, row, width = self.width
        cdef float *out
        cdef const float *pull
        for slot in range(3):
            for i in range(self.starts[slot], self.starts[slot + 1]):
                row = self.rivals[i]
                if row % N_OWNERS == owner and row >= self.first_free:
                    out, pull = &self.gradient[row, 0], &self.pulls[slot, i - self.starts[slot], 0]
                    self.is_touched[row] = True
                    for j in range(width):
                        out[j] += pull[j]

    cdef void add_facts(self, int owner) noexcept nogil:
        cdef int slot, other, i, row, d = self.width // 2
        cdef const float *fact[3]
        cdef float *out
        for i in range(self.facts.shape[0]):
            for slot in range(3):
                row = self.facts[i, slot]
                if row % N_OWNERS != owner or row < self.first_free:
                    continue
                out, self.is_touched[row] = &self.gradient[row, 0], True
                add_penalty(isa(), &self.vectors[row, 0], self.penalty, d, out)
                for other in range(3):
                    self.find(i, fact)
                    if other == slot:
                        add_query(isa(), slot, fact, -self.shares[slot, i], d, out)
                    else:
                        fact[other] = &self.mixed[other, i, 0]
                        add_query(isa(), slot, fact, 1, d, out)

    cdef void move(self, int owner, const int32_t *rows, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, row
        for i in range(count):
            row = rows[i]
            if row % N_OWNERS == owner and self.is_touched[row]:
                self.is_touched[row] = False
                adagrad(
                    isa(), &self.vectors[row, 0], &self.squares[row, 0], &self.gradient[row, 0],
                    self.rate, self.width,
                )

    cdef void move_all(self, int owner) noexcept nogil:
        self.move(owner, &self.facts[0, 0], 3 * self.facts.shape[0])
        self.move(owner, &self.rivals[0], self.starts[3])


cdef double compare_part(void *learner, Part part) noexcept nogil:
    (<Learner>learner).compare(part.index * 2 % 3)  # the relations last, as they are few
    return 0


cdef double add_part(void *learner, Part part) noexcept nogil:
    (<Learner>learner).gather(part.index)
    (<Learner>learner).add_facts(part.index)
    return 0


cdef double move_part(void *learner, Part part) noexcept nogil:
    (<Learner>learner).move_all(part.index)
    return 0


cdef require_rows(Py_ssize_t count, facts, rivals):
    for own in (facts, rivals):
        if own.size and not 0 <= own.min() <= own.max() < count:
            raise ValueError("a row lies outside the table of vectors")


cdef struct Scoring:
    const float *vectors
    const int32_t *cells
    float *out
    Py_ssize_t width


cdef double score_part(void *shared, Part part) noexcept nogil:
    cdef Scoring *job = <Scoring *>shared
    cdef Py_ssize_t i, width = job.width
    cdef const int32_t *cell
    for i in range(part.begin, part.end):
        cell = job.cells + 3 * i
        job.out[i] = triple(
            isa(), job.vectors + cell[0] * width, job.vectors + cell[1] * width,
            job.vectors + cell[2] * width, width // 2,
        )
    return 0


def scores(const float[:, ::1] vectors, const int32_t[:, ::1] cells, int n_threads):
    """Return the triple product of each of the (n, 3) `cells`."""
    found = np.zeros(cells.shape[0], np.float32)
    cdef float[::1] out = found
    cdef Scoring job
    if cells.shape[1] != 3:
        raise ValueError("a cell has three slots")
    require_rows(vectors.shape[0], np.asarray(cells), found[:0])
    if cells.shape[0] and vectors.shape[1]:
        job = Scoring(&vectors[0, 0], &cells[0, 0], &out[0], vectors.shape[1])
        run(score_part, &job, cells.shape[0], parts_for(cells.shape[0], 200), n_threads)
    return found
