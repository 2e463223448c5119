/* An entity's features and norms, and the way back to its mode's parameters.
 *
 * A point u is kept as (u, 1, |u|^2), and an inducing point z has the `partners` (z, 1, 0) and
 * (-2z, |z|^2, 1). Their products are u.z + 1 and |u - z|^2, so all tables are matrix products.
 * A table has a padded row for each of up to ROWS points, and then their values with themselves. */
#define TABLE_SIZE(m) (ROWS * ((m)->padded + 1))
#define OWN(table, m, count) ((table) + (count) * (m)->padded)

/* Sums over a mode's entities. */
#define BY_SPREAD(sums, m) (sums) /* twice the gradient by S */
#define CROSSED(sums, m) ((sums) + (m)->width * (m)->padded) /* (gradient by f)' f */
#define BY_PARTNERS(sums, m, is_radial) \
    ((sums) + (2 * (m)->width + (is_radial) * (m)->point_size) * (m)->padded)
#define BY_WEIGHTS(sums, m) BY_PARTNERS(sums, m, 2)
#define BY_SCALES(sums, m) (BY_WEIGHTS(sums, m) + (m)->n_terms)

/* The points of the rows from `at`, or the inducing points. */
TARGET APART void NAME(gather_points)(const Mode *m, int are_inducing, ptrdiff_t at,
                                      ptrdiff_t count, double *points) {
    ptrdiff_t rank = are_inducing ? m->dims : m->rank;
    for (ptrdiff_t i = at; i < at + count; i++, points += m->point_size) {
        ptrdiff_t row = are_inducing ? i : m->rows[i];
        const double *from = (are_inducing ? m->inducing : m->factors) + row * rank;
        double norm = 0;
        if (!are_inducing && i + ROWS < m->n_rows) {
            PREFETCH(m->factors + m->rows[i + ROWS] * rank);
            PREFETCH(m->factors + (m->rows[i + ROWS] + 1) * rank);
        }
        for (ptrdiff_t d = 0; d < rank; d++) points[d] = from[d], norm += points[d] * points[d];
        for (ptrdiff_t d = rank; d < m->dims; d++) {
            points[d] = m->known[row * m->n_known + d - rank] * m->scales[d - rank];
            norm += points[d] * points[d];
        }
        points[m->dims] = 1, points[m->dims + 1] = norm;
    }
}

/* One term's tables of values and slopes, which are the first two of three in `work`. */
TARGET APART void NAME(tabulate)(const Job *job, const Mode *m, int number, const double *points,
                                 ptrdiff_t count, double *work) {
    const Term term = m->terms[number];
    double *values = work, *slopes = values + TABLE_SIZE(m), *x = slopes + TABLE_SIZE(m);
    ptrdiff_t n = count * m->padded + PADDED(count);
    NAME(product)(0, count, m->dims + 2, m->padded, points, m->point_size, 1,
                  m->turned_partners[term.is_radial], m->padded, x);
    for (ptrdiff_t i = 0; i < PADDED(count); i++)
        OWN(x, m, count)[i] =
            term.is_radial ? 0 : 1 + points[LESSER(i, count - 1) * m->point_size + m->dims + 1];
    if (term.form == CALLED) {
        job->profile(job->owner, (int)(m - job->modes), number, n, x, values, slopes);
    } else if (term.form == IDENTITY) {
        SIMD()
        for (ptrdiff_t i = 0; i < n; i++) values[i] = x[i], slopes[i] = 1;
    } else if (term.form == DECAY) {
        SIMD()
        for (ptrdiff_t i = 0; i < n; i++) {
            double fall = simd_exp(-term.rate * x[i]);
            values[i] = fall < 1e-30 ? 0 : fall; /* no denormals later */
            slopes[i] = -term.rate * values[i];
        }
    } else {
        double shift = sqrt(term.softening), cusp = term.linear - 1;
        SIMD()
        for (ptrdiff_t i = 0; i < n; i++) {
            double s = sqrt(term.rate * fabs(x[i]) + term.softening), fall = simd_exp(shift - s);
            fall = fall < 1e-30 ? 0 : fall;
            values[i] = (1 + s * (term.linear + s * term.square)) * fall;
            slopes[i] = term.rate / 2 * fall
                        * (cusp / (s + 1e-100) + 2 * term.square - term.linear - s * term.square);
        }
    }
}

/* Leaves the table of covariances at the start of `work`, which holds four. */
TARGET APART void NAME(covariances)(const Job *job, const Mode *m, const double *points,
                                    ptrdiff_t count, double *work) {
    NAME(tabulate)(job, m, 0, points, count, work);
    for (int number = 1; number < m->n_terms; number++) {
        NAME(tabulate)(job, m, number, points, count, work + TABLE_SIZE(m));
        NAME(add)(work, exp(m->log_weights[number - 1]), work + TABLE_SIZE(m),
                  count * m->padded + PADDED(count));
    }
}

/* Turns the gradient by that table into one by the first `dims` of each point, and adds to sums. */
TARGET APART void NAME(pull_covariances)(const Job *job, const Mode *m, const double *points,
                                         ptrdiff_t count, const double *by_table, double *work,
                                         double *by_points, double *sums) {
    ptrdiff_t n = count * m->padded + PADDED(count), size = m->point_size, norm = m->dims + 1;
    double *pull = work + TABLE_SIZE(m);
    for (int number = 0; number < m->n_terms; number++) {
        int is_radial = m->terms[number].is_radial;
        double weight = number ? exp(m->log_weights[number - 1]) : 1;
        NAME(tabulate)(job, m, number, points, count, work);
        if (number) BY_WEIGHTS(sums, m)[number] += weight * NAME(dot)(by_table, work, n);
        FOR_STRIPS(j, n) STRIP(pull + j) *= weight * STRIP(by_table + j);
        NAME(product)(number > 0, count, m->width, size, pull, m->padded, 1,
                      m->partners[is_radial], size, by_points);
        NAME(product)(1, m->dims + 1, count, m->padded, points, 1, size, pull, m->padded,
                      BY_PARTNERS(sums, m, is_radial));
        for (ptrdiff_t i = 0; i < count && !is_radial; i++)
            by_points[i * size + norm] += OWN(pull, m, count)[i];
    }
    for (ptrdiff_t i = 0; i < count * size; i += size)
        for (ptrdiff_t d = 0; d < m->dims; d++)
            by_points[i + d] += 2 * points[i + d] * by_points[i + norm];
}

/* Makes the partners, R = chol(k(Z, Z))^-T and S. */
TARGET APART void NAME(factorise)(const Job *job, Mode *m, double *scratch) {
    ptrdiff_t t = m->width, p = m->padded, size = m->point_size, dims = m->dims;
    double *points = scratch, *among = points + ROWS * size, *work = among + t * p;
    for (ptrdiff_t d = 0; d < m->n_known; d++) m->scales[d] = exp(m->log_scales[d]);
    for (int is_radial = 0; is_radial < 2; is_radial++) {
        double *partners = memset(m->partners[is_radial], 0, t * size * sizeof(double));
        NAME(gather_points)(m, 1, 0, t, partners);
        for (double *z = partners; z < partners + t * size; z += size) {
            if (is_radial) NAME(scale)(z, -2, z, size), z[dims] = z[dims + 1] / -2;
            z[dims + 1] = is_radial;
        }
        for (ptrdiff_t d = 0; d < size; d++) /* padded with a real point, where terms are finite */
            for (ptrdiff_t j = 0; j < p; j++)
                m->turned_partners[is_radial][d * p + j] = partners[LESSER(j, t - 1) * size + d];
    }
    for (ptrdiff_t at = 0; at < t; at += ROWS) {
        ptrdiff_t count = LESSER(ROWS, t - at);
        NAME(gather_points)(m, 1, at, count, points);
        NAME(covariances)(job, m, points, count, work);
        memcpy(among + at * p, work, count * p * sizeof(double));
    }
    /* Row operations that turn k(Z, Z) into its upper factor turn I into the lower's inverse. */
    double *inverse = memset(m->inverse_root, 0, t * p * sizeof(double));
    for (ptrdiff_t j = 0; j < t; j++) among[j * p + j] *= 1 + job->jitter, inverse[j * p + j] = 1;
    for (ptrdiff_t j = 0; j < t; j++) {
        ptrdiff_t done = j / PAD * PAD;
        double *upper = among + j * p, unit = 1 / sqrt(upper[j]);
        if (!(upper[j] > 0)) m->is_singular = 1;
        NAME(scale)(upper + done, unit, upper + done, p - done);
        NAME(scale)(inverse + j * p, unit, inverse + j * p, done + PAD);
        for (ptrdiff_t i = j + 1; i < t; i++) {
            NAME(add)(among + i * p + done, -upper[i], upper + done, p - done);
            NAME(add)(inverse + i * p, -upper[i], inverse + j * p, done + PAD);
        }
    }
    NAME(transpose)(t, t, inverse, p, m->whitener);
    memset(m->root, 0, t * p * sizeof(double));
    for (ptrdiff_t i = 0; i < t; i++) {
        memcpy(m->root + i * p, m->stored_root + i * t, i * sizeof(double));
        m->root[i * p + i] = exp(m->stored_root[i * t + i]);
    }
    m->trace = NAME(dot)(m->root, m->root, t * p);
    NAME(transpose)(t, t, m->root, p, among);
    NAME(product)(0, t, t, p, m->root, p, 1, among, p, m->spread);
}

TARGET APART void NAME(project)(const Job *job, const Mode *m, ptrdiff_t begin, ptrdiff_t end,
                                double *scratch) {
    ptrdiff_t t = m->width, p = m->padded;
    double *points = scratch, *table = points + ROWS * m->point_size;
    double *spread = table + TABLE_SIZE(m);
    for (ptrdiff_t at = begin; at < end; at += ROWS) {
        ptrdiff_t count = LESSER(ROWS, end - at);
        double *f = m->features + at * p, *norms = m->norms + 3 * at;
        NAME(gather_points)(m, 0, at, count, points);
        NAME(covariances)(job, m, points, count, table);
        NAME(product)(0, count, t, p, table, p, 1, m->whitener, p, f);
        NAME(product)(0, count, t, p, f, p, 1, m->spread, p, spread);
        for (ptrdiff_t i = 0; i < count; i++, f += p, norms += 3) {
            norms[0] = NAME(dot)(f, spread + i * p, p) + 1e-30; /* they are divided by later */
            norms[1] = OWN(table, m, count)[i] + 1e-30;
            norms[2] = NAME(dot)(f, f, p) + 1e-30;
        }
    }
}

/* The gradient by one row's features and norms, from those by its cells. */
TARGET INLINE void NAME(collect)(const Job *job, const Mode *m, ptrdiff_t row, double *by_features,
                                 double *by_norms) {
    ptrdiff_t p = m->padded, last = job->n_cells - 1;
    double carried = 0, own = 0, explained = 0;
    int is_lead = m == job->lead;
    NAME(scale)(by_features, 0, m->whitener, p);
    for (ptrdiff_t at = m->first[row]; at < m->first[row + 1]; at++) {
        ptrdiff_t cell = m->order[at], place = job->place[cell];
        const double *record = job->records + 4 * place, pull = job->by_variance[cell];
        carried += pull * record[1], own += pull * record[2], explained += pull * record[3];
        if (is_lead) continue;
        ptrdiff_t next = job->place[m->order[LESSER(at + 12, last)]];
        for (ptrdiff_t j = 0; j < p; j += PAD) PREFETCH(m->partials + next * p + j);
        PREFETCH(job->records + 4 * next);
        NAME(add)(by_features, job->by_mean[cell], m->partials + place * p, p);
    }
    if (is_lead)
        for (ptrdiff_t group = job->first_group[row]; group < job->first_group[row + 1]; group++)
            NAME(add)(by_features, 1, m->partials + group * p, p);
    const double *norms = m->norms + 3 * row;
    by_norms[0] = carried / norms[0], by_norms[1] = own / norms[1];
    by_norms[2] = explained / norms[2];
}

/* Writes the gradient by the factors of some rows, with 0 for the entities among them. */
TARGET APART void NAME(pull_entities)(const Job *job, const Mode *m, Chore chore, double *scratch) {
    ptrdiff_t t = m->width, p = m->padded, size = m->point_size, rank = m->rank;
    ptrdiff_t begin = m->n_rows * chore.index / chore.count;
    ptrdiff_t end = m->n_rows * (chore.index + 1) / chore.count;
    ptrdiff_t cleared = !chore.index ? 0 : begin < m->n_rows ? m->rows[begin] : m->length;
    double *points = scratch, *by_points = points + ROWS * size, *whole = by_points + ROWS * size;
    double *weighted = whole + ROWS * p, *by_table = weighted + ROWS * p;
    double *sums = memset(m->sums + chore.index * m->sums_size, 0, m->sums_size * sizeof(double));
    for (ptrdiff_t at = begin, count;; at += count) {
        count = LESSER(ROWS, end - at);
        ptrdiff_t next = at + count < m->n_rows ? m->rows[at + count] : m->length;
        memset(m->by_factors + cleared * rank, 0, (next - cleared) * rank * sizeof(double));
        if (!count) return;
        const double *f = m->features + at * p;
        memset(OWN(by_table, m, count), 0, PADDED(count) * sizeof(double));
        for (ptrdiff_t i = 0; i < count; i++) {
            double by_norms[3];
            NAME(collect)(job, m, at + i, whole + i * p, by_norms);
            NAME(scale)(weighted + i * p, 2 * by_norms[0], f + i * p, p);
            NAME(add)(whole + i * p, 2 * by_norms[2], f + i * p, p);
            OWN(by_table, m, count)[i] = by_norms[1];
        }
        NAME(product)(1, count, t, p, weighted, p, 1, m->spread, p, whole);
        NAME(product)(1, t, count, p, weighted, 1, p, f, p, BY_SPREAD(sums, m));
        NAME(product)(1, t, count, p, whole, 1, p, f, p, CROSSED(sums, m));
        NAME(product)(0, count, t, p, whole, p, 1, m->inverse_root, p, by_table);
        NAME(gather_points)(m, 0, at, count, points);
        NAME(pull_covariances)(job, m, points, count, by_table, by_table + TABLE_SIZE(m),
                               by_points, sums);
        for (ptrdiff_t i = 0; i < count; i++) {
            const double *u = points + i * size, *by_u = by_points + i * size;
            double *out = m->by_factors + m->rows[at + i] * rank;
            for (ptrdiff_t d = 0; d < rank; d++) out[d] += by_u[d];
            for (ptrdiff_t d = rank; d < m->dims; d++)
                BY_SCALES(sums, m)[d - rank] += u[d] * by_u[d];
        }
        cleared = next;
    }
}

/* Writes the rest of a mode's gradient. Returns its part of the core's divergence. */
TARGET APART double NAME(finish_mode)(const Job *job, const Mode *m, double *scratch) {
    ptrdiff_t t = m->width, p = m->padded, size = m->point_size, dims = m->dims;
    double *sums = m->sums, *lower = CROSSED(sums, m), *by_among = scratch;
    double *points = by_among + t * p, *by_points = points + ROWS * size;
    double *by_table = by_points + ROWS * size, *spare = by_table + 4 * TABLE_SIZE(m);
    for (ptrdiff_t i = 1; i < m->n_shares; i++)
        NAME(add)(sums, 1, sums + i * m->sums_size, m->sums_size);

    double copies = (double)(job->core_size / t), others = 1;
    for (const Mode *other = job->modes; other < job->modes + job->order; other++)
        if (other != m) others *= other->trace;
    double divergence = (others * m->trace - job->core_size) / 2 / job->order;
    NAME(product)(0, t, t, p, BY_SPREAD(sums, m), p, 1, m->root, p, spare);
    NAME(add)(spare, others, m->root, t * p);
    memset(m->by_root, 0, t * t * sizeof(double));
    for (ptrdiff_t i = 0; i < t; i++) {
        memcpy(m->by_root + i * t, spare + i * p, i * sizeof(double));
        m->by_root[i * t + i] = spare[i * p + i] * m->root[i * p + i] - copies;
        divergence -= copies * m->stored_root[i * t + i];
        /* Through the Cholesky factor: keep the lower triangle, with half its diagonal. */
        NAME(scale)(lower + i * p, -1, lower + i * p, p), lower[i * p + i] /= 2;
        memset(lower + i * p + i + 1, 0, (p - i - 1) * sizeof(double));
    }
    NAME(product)(0, t, t, p, lower, p, 1, m->inverse_root, p, spare);
    NAME(product)(0, t, t, p, m->whitener, p, 1, spare, p, by_among);
    for (ptrdiff_t i = 0; i < t; i++) by_among[i * p + i] *= 1 + job->jitter;
    for (ptrdiff_t at = 0; at < t; at += ROWS) {
        ptrdiff_t count = LESSER(ROWS, t - at);
        memcpy(by_table, by_among + at * p, count * p * sizeof(double));
        memset(OWN(by_table, m, count), 0, PADDED(count) * sizeof(double));
        NAME(gather_points)(m, 1, at, count, points);
        NAME(pull_covariances)(job, m, points, count, by_table, by_table + TABLE_SIZE(m),
                               by_points, sums);
        for (ptrdiff_t i = 0; i < count; i++)
            memcpy(m->by_inducing + (at + i) * dims, by_points + i * size, dims * sizeof(double));
    }
    const double *inner = BY_PARTNERS(sums, m, 0), *radial = BY_PARTNERS(sums, m, 1);
    for (ptrdiff_t j = 0; j < t; j++)
        for (ptrdiff_t d = 0; d < dims; d++)
            m->by_inducing[j * dims + d] += inner[d * p + j] - 2 * radial[d * p + j]
                                            + 2 * m->inducing[j * dims + d] * radial[dims * p + j];
    memcpy(m->by_log_weights, BY_WEIGHTS(sums, m) + 1, (m->n_terms - 1) * sizeof(double));
    memcpy(m->by_log_scales, BY_SCALES(sums, m), m->n_known * sizeof(double));
    return divergence;
}
