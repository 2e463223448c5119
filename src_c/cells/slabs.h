/* The core, contracted with the features of each cell, and the way back. */

/* Copies rows [begin, end) of the slabs from the caller's core, times the root of the amplitude. */
TARGET APART void NAME(arrange)(const Job *job, ptrdiff_t begin, ptrdiff_t end) {
    const Side *a = job->sides, *b = a + 1;
    const Mode *lead = job->lead;
    double unit = sqrt(job->amplitude);
    for (ptrdiff_t i = begin; i < end; i++) {
        double *slabs = job->slabs + i * b->padded;
        for (ptrdiff_t j = 0; j < lead->width; j++) {
            const double *from = job->core + j * lead->stride + a->offsets[i];
            double *to = slabs + j * job->span;
            for (ptrdiff_t s = 0; s < b->size; s++) to[s] = unit * from[b->offsets[s]];
            for (ptrdiff_t s = b->size; s < b->padded; s++) to[s] = 0;
        }
        if (job->keeps_partials)
            NAME(transpose)(lead->width, b->padded, slabs, job->span,
                            job->turned_slabs + i * b->padded * lead->padded);
    }
}

/* The reverse, for the gradient. Returns those rows' part of the core's divergence. */
TARGET APART double NAME(finish_core)(const Job *job, ptrdiff_t begin, ptrdiff_t end,
                                      double *total) {
    const Side *a = job->sides, *b = a + 1;
    ptrdiff_t t = job->lead->width, n = (end - begin) * b->padded;
    double unit = sqrt(job->amplitude), squares = 0;
    for (ptrdiff_t j = 0; j < t; j++) {
        ptrdiff_t at = j * job->span + begin * b->padded;
        NAME(scale)(total, 1 / unit, job->slabs + at, n);
        squares += NAME(dot)(total, total, n);
        for (ptrdiff_t k = 0; k < job->n_shares; k++)
            NAME(add)(total, unit, job->slab_sums + k * t * job->span + at, n);
        for (ptrdiff_t i = begin; i < end; i++) {
            double *to = job->by_core + j * job->lead->stride + a->offsets[i];
            const double *from = total + (i - begin) * b->padded;
            for (ptrdiff_t s = 0; s < b->size; s++) to[b->offsets[s]] = from[s];
        }
    }
    return squares / 2;
}

#define FEATURES_OF(m, cell) ((m)->features + (m)->slot[cell] * (m)->padded)

/* Writes one side's vector, times its weight if there are any, for the sorted cells from `at`. */
TARGET APART void NAME(expand)(const Job *job, const Side *side, ptrdiff_t at, ptrdiff_t count,
                               const double *weights, double *out) {
    const int32_t *cells = job->lead->order;
    for (int k = 0; k < side->n_modes; k++) {
        const Mode *m = side->modes[k];
        if (m->n_rows * m->padded < NEAR) continue;
        for (ptrdiff_t i = at + ROWS; i < LESSER(at + ROWS + count, job->n_cells); i++)
            for (ptrdiff_t j = 0; j < m->padded; j += PAD) PREFETCH(FEATURES_OF(m, cells[i]) + j);
    }
    if (side->n_modes == 1) {
        const Mode *m = side->modes[0];
        for (ptrdiff_t i = at; i < at + count; i++, out += m->padded)
            NAME(scale)(out, weights ? weights[cells[i]] : 1, FEATURES_OF(m, cells[i]), m->padded);
        return;
    }
    for (ptrdiff_t i = at; i < at + count; i++, out += side->stride) {
        double weight = weights ? weights[cells[i]] : 1;
        const double *before = &weight;
        memset(out + side->padded - PAD, 0, PAD * sizeof(double)), *out = weight;
        for (ptrdiff_t k = 0, size = 1; k < side->n_modes; k++) {
            const Mode *m = side->modes[k];
            double *level = out + side->level[k + 1];
            for (ptrdiff_t s = 0; s < size; s++) /* each overwrites the padding of the last */
                NAME(scale)(level + s * m->width, before[s], FEATURES_OF(m, cells[i]), m->padded);
            before = level, size *= m->width;
        }
    }
}

/* Turns the derivatives by the vectors of a side of several modes into each mode's partials. */
TARGET APART void NAME(split_partials)(const Job *job, const Side *side, ptrdiff_t at,
                                       ptrdiff_t count, const double *vectors, double *by_vectors) {
    memset(by_vectors + count * side->padded, 0, PAD * sizeof(double));
    for (ptrdiff_t i = 0; i < count; i++) {
        double *by = by_vectors + i * side->padded;
        ptrdiff_t size = side->size;
        for (int k = side->n_modes - 1; k > 0; k--) {
            const Mode *m = side->modes[k];
            const double *f = FEATURES_OF(m, job->lead->order[at + i]);
            size /= m->width;
            NAME(product)(0, 1, size, m->padded, vectors + i * side->stride + side->level[k], 0, 1,
                          by, m->width, m->partials + (at + i) * m->padded);
            for (ptrdiff_t s = 0; s < size; s++) by[s] = NAME(dot)(by + s * m->width, f, m->padded);
        }
        const Mode *m = side->modes[0];
        NAME(scale)(m->partials + (at + i) * m->padded, 1, by, m->padded);
    }
}

TARGET APART void NAME(gather_leads)(const Job *job, ptrdiff_t group, ptrdiff_t count,
                                     double *out) {
    ptrdiff_t p = job->lead->padded;
    for (ptrdiff_t i = 0; i < count; i++)
        NAME(scale)(out + i * p, 1, job->lead->features + job->group_row[group + i] * p, p);
}

/* Where the derivatives by a side's vectors go: for one mode, they are its partials. */
#define BY_SIDE(side, at, spare)                            \
    (job->keeps_partials && (side)->n_modes == 1            \
         ? (side)->modes[0]->partials + (at) * (side)->padded : (spare))

/* Writes the records of one group's cells, and their partials if those are kept. */
TARGET APART void NAME(contract_group)(const Job *job, ptrdiff_t group, const double *slab,
                                       double *scratch) {
    const Side *a = job->sides, *b = a + 1;
    double *left = scratch, *right = left + ROWS * a->stride, *turned = right + ROWS * b->stride;
    double *spare = turned + b->size * a->padded;
    int pulls_left = job->keeps_partials && a->n_modes;
    if (pulls_left) NAME(transpose)(a->size, b->size, slab, b->padded, turned);
    for (ptrdiff_t at = job->group_start[group]; at < job->group_start[group + 1]; at += ROWS) {
        ptrdiff_t count = LESSER(ROWS, job->group_start[group + 1] - at);
        double *by_right = BY_SIDE(b, at, spare), *by_left = BY_SIDE(a, at, spare);
        NAME(expand)(job, a, at, count, NULL, left), NAME(expand)(job, b, at, count, NULL, right);
        NAME(product)(0, count, a->size, b->padded, left, a->stride, 1, slab, b->padded, by_right);
        for (ptrdiff_t i = 0; i < count; i++) {
            double *record = job->records + 4 * (at + i);
            double carried = job->amplitude, own = carried, explained = -carried;
            for (const Mode *m = job->modes; m < job->modes + job->order; m++) {
                const double *norms = m->norms + 3 * m->slot[job->lead->order[at + i]];
                carried *= norms[0], own *= norms[1], explained *= norms[2];
            }
            record[0] = NAME(dot)(by_right + i * b->padded, right + i * b->stride, b->padded);
            record[1] = carried, record[2] = own, record[3] = explained;
        }
        if (job->keeps_partials && b->n_modes > 1)
            NAME(split_partials)(job, b, at, count, right, by_right);
        if (!pulls_left) continue;
        NAME(product)(0, count, b->size, a->padded, right, b->stride, 1, turned, a->padded,
                      by_left);
        if (a->n_modes > 1) NAME(split_partials)(job, a, at, count, left, by_left);
    }
}

TARGET APART void NAME(contract)(const Job *job, ptrdiff_t begin, ptrdiff_t end, double *scratch) {
    ptrdiff_t p = job->lead->padded, span = job->span;
    double *leads = scratch, *slabs = leads + ROWS * p;
    for (ptrdiff_t group = begin; group < end; group += ROWS) {
        ptrdiff_t count = LESSER(ROWS, end - group);
        NAME(gather_leads)(job, group, count, leads);
        NAME(product)(0, count, job->lead->width, span, leads, p, 1, job->slabs, span, slabs);
        for (ptrdiff_t i = 0; i < count; i++)
            NAME(contract_group)(job, group + i, slabs + i * span, slabs + ROWS * span);
    }
}

/* Writes the gradient by some groups' lead features, and their `sums` for the core's. Returns
 * their part of the gradient by the log amplitude. */
TARGET APART double NAME(pull_slabs)(const Job *job, ptrdiff_t begin, ptrdiff_t end,
                                     double *scratch, double *sums) {
    const Side *a = job->sides, *b = a + 1;
    const Mode *lead = job->lead;
    ptrdiff_t p = lead->padded, span = job->span;
    double *leads = scratch, *by_slabs = leads + ROWS * p, *left = by_slabs + ROWS * span;
    double *right = left + ROWS * a->stride, by_amplitude = 0;
    if (begin == end) memset(sums, 0, lead->width * span * sizeof(double));
    for (ptrdiff_t group = begin; group < end; group += ROWS) {
        ptrdiff_t n_groups = LESSER(ROWS, end - group);
        for (ptrdiff_t i = 0; i < n_groups; i++) {
            ptrdiff_t start = job->group_start[group + i], stop = job->group_start[group + i + 1];
            for (ptrdiff_t at = start; at < stop; at += ROWS) {
                ptrdiff_t count = LESSER(ROWS, stop - at);
                NAME(expand)(job, a, at, count, job->by_mean, left);
                NAME(expand)(job, b, at, count, NULL, right);
                NAME(product)(at > start, a->size, count, b->padded, left, 1, a->stride, right,
                              b->stride, by_slabs + i * span);
            }
        }
        NAME(gather_leads)(job, group, n_groups, leads);
        NAME(product)(group > begin, lead->width, n_groups, span, leads, 1, p, by_slabs, span,
                      sums);
        for (ptrdiff_t s = 0; s < span; s += 2 * ROWS) /* in pieces that fit the nearest cache */
            NAME(product)(s > 0, n_groups, LESSER(2 * ROWS, span - s), p, by_slabs + s, span, 1,
                          job->turned_slabs + s * p, p, lead->partials + group * p);
    }
    for (ptrdiff_t at = job->group_start[begin]; at < job->group_start[end]; at++) {
        const double *record = job->records + 4 * at;
        by_amplitude += job->by_mean[lead->order[at]] * record[0] / 2
                        + job->by_variance[lead->order[at]] * (record[1] + record[2] + record[3]);
    }
    return by_amplitude;
}

TARGET APART void NAME(unsort)(const Job *job, ptrdiff_t begin, ptrdiff_t end) {
    for (ptrdiff_t cell = begin; cell < end; cell++) {
        const double *record = job->records + 4 * (ptrdiff_t)job->place[cell];
        double residual = record[2] + record[3], variance = record[1] + residual;
        job->mean[cell] = record[0];
        job->variance[cell] = variance < 1e-100 ? 1e-100 : variance;
        job->residual[cell] = residual < 0 ? 0 : residual;
    }
}
