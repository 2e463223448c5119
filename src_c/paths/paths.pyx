"""The paths between two entities of a graph, by the chain of relations that each follows.

Every link is an edge from both its ends. Its kind is 2 r from the head, and 2 r + 1 from the tail.
A chain is a number whose digits are 1 + the kinds of its edges, from the head to the tail. A path
visits no entity twice, and its weight is the product of its edges' weights.

The paths from one entity that lack a last edge are listed by where they end. The other entity's
edges then complete them.
"""

from libc.math cimport log1pf
from libc.stdint cimport int32_t, int64_t

from inftucker._core.cpu cimport Part, parts_for, run

import numpy as np

cdef enum:
    FEATURES = 6
    N_TOTALS = 8  # parts that each add up their own

N_FEATURES = FEATURES


cdef packed struct Stem:
    # A path that lacks its last edge. Read from the tail, the chain grows by multiples of `stride`.
    int32_t end, parent, sibling, chain, stride
    float weight


cdef struct Walk:
    Stem *stems
    int32_t *latest  # for each entity, its last stem, or -1
    int32_t count
    bint from_tail


cdef class Paths:
    """Those of up to `length` edges. Entity i has the edges from starts[i] to starts[i + 1].

    No entity may start more than `most_stems` walks of fewer edges than that.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] ends, kinds
    cdef const float[::1] weights
    cdef int length, base, most_stems, n_entities
    cdef readonly Py_ssize_t n_chains

    def __init__(self, starts, ends, kinds, weights, int n_relations, int length, int most_stems):
        self.starts, self.ends, self.kinds, self.weights = starts, ends, kinds, weights
        self.length, self.base, self.most_stems = length, 2 * n_relations + 1, most_stems
        self.n_entities, self.n_chains = len(starts) - 1, int(self.base) ** int(length)
        if not len(ends) == len(kinds) == len(weights) == starts[len(starts) - 1] or starts[0]:
            raise ValueError("the edges' arrays differ in length")
        if (np.diff(starts) < 0).any() or min(length, most_stems) < 1 or self.n_chains >= 2**31:
            raise ValueError("the starts must ascend, and the chains fit in 31 bits")
        require_below(ends, self.n_entities)
        require_below(kinds, 2 * n_relations)

    cdef inline int32_t extended(self, Walk *walk, Stem *stem, int kind) noexcept nogil:
        if walk.from_tail:
            return stem.chain + stem.stride * ((kind ^ 1) + 1)
        return stem.chain * self.base + kind + 1

    cdef void grow(self, Walk *walk, int32_t start) noexcept nogil:
        # Lists the stems from `start`, in place of the last entity's.
        cdef int32_t i, first = 0, stop, end
        cdef int64_t edge
        cdef Stem *stem
        for i in range(walk.count):
            walk.latest[walk.stems[i].end] = -1
        walk.stems[0], walk.count, walk.latest[start] = Stem(start, -1, -1, 0, 1, 1), 1, 0
        for _ in range(self.length - 1):
            stop = walk.count
            for i in range(first, stop):
                stem = walk.stems + i
                for edge in range(self.starts[stem.end], self.starts[stem.end + 1]):
                    end = self.ends[edge]
                    if walk.count < self.most_stems and not visits(walk, i, end):
                        walk.stems[walk.count] = Stem(
                            end, i, walk.latest[end], self.extended(walk, stem, self.kinds[edge]),
                            stem.stride * self.base, stem.weight * self.weights[edge],
                        )
                        walk.latest[end] = walk.count
                        walk.count += 1
            first = stop

    cdef void add_totals(self, Walk *walk, double *totals) noexcept nogil:
        cdef int32_t i
        cdef int64_t edge
        cdef Stem *stem
        for i in range(walk.count):
            stem = walk.stems + i
            for edge in range(self.starts[stem.end], self.starts[stem.end + 1]):
                if not visits(walk, i, self.ends[edge]):
                    totals[self.extended(walk, stem, self.kinds[edge])] += (
                        stem.weight * self.weights[edge]
                    )

    cdef bint complete(
        self, Walk *walk, int32_t other, int relation, float *table, float *features
    ) noexcept nogil:
        # Follows each path to `other` but the link itself. With no `features`, it adds their
        # weights to the relation's row of the `table`. Returns whether there are any.
        cdef float best = 0, weighed = 0, summed = 0, direct = 0, near = 0, weight, trust
        cdef int32_t i, chain
        cdef int64_t edge
        for edge in range(self.starts[other], self.starts[other + 1]):
            i = walk.latest[self.ends[edge]]
            while i >= 0:
                chain = self.extended(walk, walk.stems + i, self.kinds[edge] ^ 1)
                if chain != 2 * relation + 1 and not visits(walk, i, other):
                    weight = walk.stems[i].weight * self.weights[edge]
                    if features == NULL:
                        table[chain] += weight
                    else:
                        trust = table[chain]
                        best = max(best, trust)
                        weighed, summed = weighed + weight * trust, summed + trust
                        near, direct = near + weight, direct + (i == 0)
                i = walk.stems[i].sibling
        if near > 0:
            features[0], features[1] = log1pf(1e3 * best) / 3, log1pf(1e3 * weighed) / 3
            features[2], features[3] = log1pf(1e2 * summed) / 3, log1pf(1e2 * near) / 3
            features[4], features[5] = direct > 0, -log1pf(-0.98 * min(best, <float>1))
        return near > 0

    def totals(self, int n_threads):
        """Return the summed weight of all the paths of each chain."""
        cdef Job job = Job(self, False, n_threads)
        job.totals = found = np.zeros((N_TOTALS, self.n_chains))
        run(totals_part, <void *>job, self.n_entities, N_TOTALS, n_threads)
        return found.sum(axis=0)

    def hits(self, facts, int n_threads):
        """Return (relations, chains): the weight of the paths beside the (n, 3) `facts`.

        Those are a head, a relation and a tail each, and are sorted by their relations.
        """
        cdef Job job = Job(self, False, n_threads)
        job.take(facts, found := np.zeros((self.base // 2, self.n_chains), np.float32))
        if (np.diff(facts[:, 1]) < 0).any():
            raise ValueError("the facts must be sorted by their relations")
        job.firsts = np.searchsorted(facts[:, 1], np.arange(len(found) + 1)).astype(np.int64)
        run(hits_part, <void *>job, len(found), parts_for(len(found), 0.5), n_threads)
        return found

    def features(self, cells, table, bint from_tail, int n_threads):
        """Return what the paths say of each of the (n, 3) `cells`, by the `table` of their trust.

        A cell is an entity, a relation and another entity. The first is its head, unless it is
        seen `from_tail`. Cells with the same first entity should be neighbours.
        """
        cdef Job job = Job(self, from_tail, n_threads)
        job.take(cells, table)
        job.out = found = np.zeros((len(cells), FEATURES), np.float32)
        run(features_part, <void *>job, len(cells), parts_for(len(cells), 2000), n_threads)
        return found

    def add_rows(self, out, cells, table, weights, bint from_tail, int n_threads):
        """Add the features times a row of `weights` to each row of `out`.

        Its columns are the other entities, from the one of its row of `cells` on.
        """
        cdef Job job = Job(self, from_tail, n_threads)
        job.take(cells, table)
        job.out, job.weights = out, weights
        if weights.shape != (len(cells), FEATURES) or len(out) != len(cells):
            raise ValueError("each query needs a row of scores, and a row of weights")
        require_below(cells[:, 2], self.n_entities - out.shape[1] + 1)
        run(rows_part, <void *>job, len(cells), parts_for(len(cells), 1), n_threads)


cdef inline bint visits(Walk *walk, int32_t stem, int32_t entity) noexcept nogil:
    while stem >= 0 and walk.stems[stem].end != entity:
        stem = walk.stems[stem].parent
    return stem >= 0


cdef require_below(numbers, Py_ssize_t stop):
    if numbers.size and not 0 <= numbers.min() <= numbers.max() < stop:
        raise ValueError("an entity or a relation lies outside the graph")


cdef class Job:
    """One call's arrays, and each thread's stems."""

    cdef Paths paths
    cdef unsigned char[:, ::1] stems
    cdef int32_t[:, ::1] latest
    cdef int32_t[::1] counts
    cdef const int32_t[:, ::1] cells
    cdef const int64_t[::1] firsts
    cdef const float[:, ::1] weights
    cdef float[:, ::1] table, out
    cdef double[:, ::1] totals
    cdef bint from_tail

    def __init__(self, Paths paths, bint from_tail, int n_threads):
        self.paths, self.from_tail = paths, from_tail
        self.stems = np.empty((n_threads, paths.most_stems * sizeof(Stem)), np.uint8)
        self.latest = np.full((n_threads, paths.n_entities + 1), -1, np.int32)
        self.counts = np.zeros(n_threads, np.int32)

    cdef take(self, cells, table):
        self.cells, self.table = cells, table
        if cells.shape[1] != 3 or table.shape != (self.paths.base // 2, self.paths.n_chains):
            raise ValueError("a cell has three slots, and the table a row for each relation")
        require_below(cells[:, ::2], self.paths.n_entities)
        require_below(cells[:, 1], len(table))

    cdef Walk walk_from(self, int thread, int32_t start) noexcept nogil:
        cdef Walk walk = Walk(
            <Stem *>&self.stems[thread, 0], &self.latest[thread, 0], self.counts[thread],
            self.from_tail,
        )
        if not walk.count or walk.stems[0].end != start:
            self.paths.grow(&walk, start)
            self.counts[thread] = walk.count
        return walk

    cdef bint follow(self, int thread, Py_ssize_t i, float *features) noexcept nogil:
        cdef Walk walk = self.walk_from(thread, self.cells[i, 0])
        cdef int relation = self.cells[i, 1]
        return self.paths.complete(
            &walk, self.cells[i, 2], relation, &self.table[relation, 0], features
        )

    cdef void add_row(self, int thread, Py_ssize_t i) noexcept nogil:
        cdef float features[FEATURES]
        cdef Walk walk = self.walk_from(thread, self.cells[i, 0])
        cdef int32_t step, j, relation = self.cells[i, 1], first = self.cells[i, 2]
        for step in range(self.out.shape[1]):
            if self.paths.complete(
                &walk, first + step, relation, &self.table[relation, 0], features
            ):
                for j in range(FEATURES):
                    self.out[i, step] += self.weights[i, j] * features[j]


cdef double totals_part(void *job, Part part) noexcept nogil:
    cdef Walk walk
    cdef int32_t entity
    for entity in range(part.begin, part.end):
        walk = (<Job>job).walk_from(part.thread, entity)
        (<Job>job).paths.add_totals(&walk, &(<Job>job).totals[part.index, 0])
    return 0


cdef double hits_part(void *job, Part part) noexcept nogil:
    cdef Py_ssize_t i
    for i in range((<Job>job).firsts[part.begin], (<Job>job).firsts[part.end]):
        (<Job>job).follow(part.thread, i, NULL)
    return 0


cdef double features_part(void *job, Part part) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(part.begin, part.end):
        (<Job>job).follow(part.thread, i, &(<Job>job).out[i, 0])
    return 0


cdef double rows_part(void *job, Part part) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(part.begin, part.end):
        (<Job>job).add_row(part.thread, i)
    return 0


cdef struct Sums:
    const int64_t *spans
    const int32_t *members
    const int32_t *rows
    const float *matrix
    float *out
    Py_ssize_t width


cdef double sums_part(void *shared, Part part) noexcept nogil:
    cdef Sums *job = <Sums *>shared
    cdef const float *row
    cdef Py_ssize_t i, j
    cdef float total
    for i in range(part.begin, part.end):
        row, total = job.matrix + job.rows[i] * job.width, 0
        for j in range(job.spans[2 * i], job.spans[2 * i + 1]):
            total += row[job.members[j]]
        job.out[i] = total
    return 0


def sums(
    const float[:, ::1] matrix,
    const int32_t[::1] rows,
    const int32_t[::1] members,
    const int64_t[:, ::1] spans,
    int n_threads,
):
    """For each of some `rows` of the `matrix`, add up the columns members[start:stop] of a span."""
    found = np.zeros(rows.shape[0], np.float32)
    cdef float[::1] out = found
    cdef Sums job
    if spans.shape[0] != rows.shape[0] or spans.shape[1] != 2:
        raise ValueError("each row needs a start and a stop")
    require_below(np.asarray(rows), matrix.shape[0])
    require_below(np.asarray(members), matrix.shape[1])
    require_below(np.asarray(spans), members.shape[0] + 1)
    if rows.shape[0] and members.shape[0]:
        job = Sums(&spans[0, 0], &members[0], &rows[0], &matrix[0, 0], &out[0], matrix.shape[1])
        run(sums_part, &job, rows.shape[0], parts_for(rows.shape[0], 500), n_threads)
    return found
