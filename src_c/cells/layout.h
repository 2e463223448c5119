/* Where a job's arrays lie, the order of its cells, and the chores of each stage. */

enum {
    SORT, FACTORISE, ARRANGE, FEATURES, MEANS, UNSORT, /* on the way to the moments */
    SLAB_SUMS, ENTITY_SUMS, CORE_SUM, MODE_SUM         /* and back */
};

/* How many chores `work` multiplications are worth: a power of two. */
static int chores_for(double work, double grain, int most) {
    int count = 1;
    while (count < most && 2 * count * grain <= work) count *= 2;
    return count;
}

static double entity_work(const Job *job, const Mode *m) {
    return (double)LESSER(m->length, job->n_cells) * m->padded * (m->width + 16);
}

static double slab_work(const Job *job) {
    const Mode *lead = job->lead;
    return ((double)LESSER(lead->length, job->n_cells) * lead->width + job->n_cells) * job->span;
}

static void fill_side(Side *side, Mode **modes, int n_modes) {
    side->n_modes = n_modes, side->size = 1;
    for (int k = 0; k < n_modes; k++) side->modes[k] = modes[k], side->size *= modes[k]->width;
    side->padded = PADDED(side->size);
    side->stride = side->padded + (n_modes > 1 ? PAD : 0), side->level[n_modes] = 0;
    for (ptrdiff_t k = 1, size = 1; k < n_modes; k++) {
        size *= modes[k - 1]->width;
        side->level[k] = side->stride, side->stride += PADDED(size) + PAD;
    }
}

/* Picks the lead, which costs a product per entity and leaves a slab per cell, and the sides. */
static void choose_shape(Job *job) {
    Mode *rest[MAX_MODES];
    double least = INFINITY;
    job->core_size = 1;
    for (int k = job->order - 1; k >= 0; k--) {
        Mode *m = job->modes + k;
        m->dims = m->rank + m->n_known, m->point_size = PADDED(m->dims + 2);
        m->padded = PADDED(m->width), m->stride = job->core_size, job->core_size *= m->width;
        double cost = LESSER(m->length, job->n_cells) + (double)job->n_cells / m->width;
        if (cost <= least) least = cost, job->lead = m;
    }
    int n_rest = 0, split = 0;
    for (Mode *m = job->modes; m < job->modes + job->order; m++)
        if (m != job->lead) rest[n_rest++] = m;
    least = INFINITY;
    for (ptrdiff_t k = 0, size = 1; k < n_rest; size *= rest[k++]->width) {
        ptrdiff_t other = job->core_size / job->lead->width / size;
        double cost = (size + 16.0) * PADDED(other) + (k ? other + 16.0 : 0) * PADDED(size);
        if (cost < least) least = cost, split = (int)k;
    }
    fill_side(job->sides, rest, split), fill_side(job->sides + 1, rest + split, n_rest - split);
    job->span = job->sides[0].size * job->sides[1].padded;
}

#define TAKE(pointer, count)                          \
    pointer = arena ? (void *)(arena + used) : NULL,  \
    used += ((size_t)(count) * sizeof *(pointer) + 63) / 64 * 64

/* Points the job's arrays into `arena`, unless that is NULL, and returns the bytes they take. */
static size_t lay_out(Job *job, char *arena, int n_threads) {
    size_t used = arena ? -(uintptr_t)arena % 64 : 64;
    choose_shape(job);
    const Side *a = job->sides, *b = a + 1;
    ptrdiff_t n = job->n_cells, keeps = job->keeps_partials, t = job->lead->width;
    ptrdiff_t most_groups = LESSER(job->lead->length, n) + n / GROUP;
    ptrdiff_t scratch = ROWS * (job->span + job->lead->padded + 2 * a->stride + 2 * b->stride)
                        + b->size * a->padded + 2 * PAD;
    for (Mode *m = job->modes; m < job->modes + job->order; m++) {
        ptrdiff_t most = LESSER(m->length, n), square = m->width * m->padded;
        m->n_shares = chores_for(entity_work(job, m) + 4.0 * n * m->padded, 1.2e5, 2 * MAX_SHARES);
        m->sums_size = PADDED(2 * square + 2 * m->point_size * m->padded + m->n_terms + m->n_known);
        TAKE(m->rows, most + 1), TAKE(m->slot, n), TAKE(m->order, n), TAKE(m->first, most + 2);
        TAKE(m->counts, m->length), TAKE(m->scales, m->n_known);
        for (int is_radial = 0; is_radial < 2; is_radial++) {
            TAKE(m->partners[is_radial], m->width * m->point_size);
            TAKE(m->turned_partners[is_radial], m->point_size * m->padded);
        }
        TAKE(m->whitener, square), TAKE(m->inverse_root, square);
        TAKE(m->root, square), TAKE(m->spread, square);
        TAKE(m->features, most * m->padded), TAKE(m->norms, most * 3);
        TAKE(m->partials, keeps * (m == job->lead ? most_groups : n) * m->padded);
        TAKE(m->sums, keeps * m->n_shares * m->sums_size);
        scratch = GREATER(scratch, ROWS * (2 * m->point_size + 6 * (m->padded + 1)) + 2 * square);
    }
    job->n_shares = chores_for(slab_work(job), 9e5, MAX_SHARES);
    job->scratch_size = PADDED(scratch);
    TAKE(job->sides[0].offsets, a->size), TAKE(job->sides[1].offsets, b->size);
    TAKE(job->place, n), TAKE(job->records, 4 * n);
    TAKE(job->group_start, most_groups + 1), TAKE(job->group_row, most_groups);
    TAKE(job->first_group, most_groups + 1);
    TAKE(job->slabs, t * job->span), TAKE(job->turned_slabs, keeps * job->span * PADDED(t));
    TAKE(job->slab_sums, keeps * job->n_shares * t * job->span);
    TAKE(job->scratch, n_threads * job->scratch_size);
    TAKE(job->chores, (job->order + 2) * MAX_CHORES);
    for (Side *side = job->sides; arena && side < job->sides + 2; side++) {
        side->offsets[0] = 0;
        for (ptrdiff_t k = side->n_modes, size = 1; k--; size *= side->modes[k]->width)
            for (ptrdiff_t j = size; j < size * side->modes[k]->width; j++)
                side->offsets[j] = side->offsets[j - size] + side->modes[k]->stride;
    }
    return used;
}

#undef TAKE

static int add_chores(Job *job, int at, int kind, const Mode *m, int count) {
    for (int index = 0; index < count; index++)
        job->chores[at++] = (Chore){kind, (int)(m - job->modes), index, count};
    return at;
}

/* Lists the chores of a stage, and returns how many there are. */
static int plan(Job *job, int stage) {
    const Mode *lead = job->lead;
    int at = 0, n_copies = chores_for((double)job->core_size, 3e3, MAX_SHARES);
    if (stage == CONTRACT)
        return add_chores(job, 0, MEANS, lead, chores_for(slab_work(job), 3e5, MAX_CHORES));
    if (stage == REPORT)
        return add_chores(job, 0, UNSORT, lead, chores_for((double)job->n_cells, 1e3, MAX_SHARES));
    if (stage == PULL_CELLS) at = add_chores(job, at, SLAB_SUMS, lead, (int)job->n_shares);
    for (const Mode *m = job->modes; m < job->modes + job->order; m++) {
        if (stage == PREPARE) {
            at = add_chores(job, add_chores(job, at, SORT, m, 1), FACTORISE, m, 1);
        } else if (stage == PROJECT) {
            at = add_chores(job, at, FEATURES, m, chores_for(entity_work(job, m), 6e4, MAX_CHORES));
        } else if (stage == (m == lead ? PULL_LEAD : PULL_CELLS)) {
            at = add_chores(job, at, ENTITY_SUMS, m, (int)m->n_shares);
        } else if (stage == (m == lead ? FINISH : PULL_LEAD)) {
            at = add_chores(job, at, MODE_SUM, m, 1);
        }
    }
    if (stage == PROJECT || stage == NEW_CORE) at = add_chores(job, at, ARRANGE, lead, n_copies);
    if (stage == FINISH) at = add_chores(job, at, CORE_SUM, lead, n_copies);
    return at;
}

static void group_cells(Job *job) {
    const Mode *m = job->lead;
    int32_t count = 0;
    for (int32_t row = 0; row < m->n_rows; row++) {
        job->first_group[row] = count;
        for (int32_t at = m->first[row]; at < m->first[row + 1]; at += GROUP)
            job->group_start[count] = at, job->group_row[count++] = row;
    }
    job->n_groups = job->first_group[m->n_rows] = count;
    job->group_start[count] = (int32_t)job->n_cells;
    for (int32_t at = 0; at < job->n_cells; at++) job->place[m->order[at]] = at;
}

/* A counting sort. */
static void sort_cells(Job *job, Mode *m) {
    int32_t n = (int32_t)job->n_cells, length = (int32_t)m->length, n_rows = 0, total = 0;
    int32_t *counts = memset(m->counts, 0, length * sizeof(int32_t));
    const int64_t *column = job->indices + (m - job->modes);
    for (ptrdiff_t cell = 0, order = job->order; cell < n; cell++) {
        int64_t entity = column[cell * order];
        if (entity < 0 || entity >= length) {
            m->has_bad_index = 1;
            return;
        }
        m->slot[cell] = (int32_t)entity, counts[entity]++;
    }
    m->first[0] = 0;
    for (int32_t entity = 0; entity < length; entity++) { /* a count gives way to its row */
        int32_t count = counts[entity];
        m->rows[n_rows] = entity, m->first[n_rows + 1] = total, counts[entity] = n_rows;
        total += count, n_rows += count > 0;
    }
    for (int32_t cell = 0; cell < n; cell++) { /* which moves each row's start to its end */
        int32_t row = m->slot[cell] = counts[m->slot[cell]];
        m->order[m->first[row + 1]++] = cell;
    }
    m->n_rows = n_rows;
    if (m == job->lead) group_cells(job);
}

/* The first group of chore `index` of `count`, for chores of equal cost. */
static ptrdiff_t first_group_of(const Job *job, int index, int count) {
    ptrdiff_t t = job->lead->width, low = 0, high = job->n_groups;
    int64_t goal = ((int64_t)high * t + job->n_cells) * index / count;
    while (low < high) {
        ptrdiff_t middle = (low + high) / 2;
        if ((int64_t)middle * t + job->group_start[middle] < goal) low = middle + 1;
        else high = middle;
    }
    return low;
}
