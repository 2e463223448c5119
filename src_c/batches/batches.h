/* Draws of listed cells and of unlisted ones, for one partition of a tensor's cells.
 *
 * A cell belongs to partition (h + i) mod count, where i is its index in the `split` mode and h
 * is the top of the key of its other indices. A partition therefore draws those others first, and
 * then i from the one class, mod count, that makes the cell its own. */
#include "draws.h"

#define MAX_MODES 64
#define AHEAD 32 /* cells whose memory is asked for before the first is needed */

/* One entity in Walker's alias table of its class: a draw that lands here stays with the chance
 * `stay`, or goes to `other`. In all, the entity has the chance `share`. */
typedef struct {
    double stay, other, share;
} Alias;

typedef struct {
    int order, split;
    ptrdiff_t number, count;
    const int64_t *indices;
    const double *values;
    const uint64_t *table; /* of the listed cells' keys: open addressing, with 0 for no key */
    ptrdiff_t n_listed, table_size, n_drawn, n_zeros, n_uniform;
    int takes_all;
    ptrdiff_t lengths[MAX_MODES];
    const Alias *aliases[MAX_MODES];
    double zero_weight;
    uint64_t seed;
    int64_t *rows, *cells;
    double *drawn, *weights;
} Batch;

/* Hashes a cell's indices but that of mode `skipped`. Flat positions could overflow. */
INLINE uint64_t key_of(const int64_t *cell, int order, int skipped) {
    uint64_t key = 0;
    for (int k = 0; k < order; k++) {
        if (k == skipped) continue;
        key = (key + (uint64_t)cell[k] + 1) * GOLDEN;
        key ^= key >> 29;
    }
    return key + !key;
}

INLINE ptrdiff_t below(uint64_t bits, ptrdiff_t n) { return (ptrdiff_t)(as_share(bits) * (double)n); }

INLINE ptrdiff_t owner_of(const int64_t *cell, int order, int split, ptrdiff_t count) {
    return (ptrdiff_t)(((key_of(cell, order, split) >> 33) + (uint64_t)cell[split]) % (uint64_t)count);
}

/* The place that holds `key`, or else the free one where it belongs. */
INLINE ptrdiff_t find(const uint64_t *table, ptrdiff_t size, uint64_t key) {
    ptrdiff_t at = below(key, size);
    while (table[at] && table[at] != key) at = at + 1 < size ? at + 1 : 0;
    return at;
}

/* Fills a table of zeros that is longer than the cells, and returns how many of them differ. */
static ptrdiff_t list_cells(const int64_t *cells, ptrdiff_t n, int order, uint64_t *table,
                            ptrdiff_t size) {
    ptrdiff_t n_distinct = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        if (i + AHEAD < n) PREFETCH(table + below(key_of(cells + (i + AHEAD) * order, order, -1), size));
        uint64_t key = key_of(cells + i * order, order, -1), *place = table + find(table, size, key);
        n_distinct += !*place, *place = key;
    }
    return n_distinct;
}

/* Vose's method, for each class mod `count` of positive weights. `stack` has room for n. */
static void fill_aliases(const double *weights, ptrdiff_t n, ptrdiff_t count, Alias *out,
                         int64_t *stack) {
    for (ptrdiff_t first = 0; first < count && first < n; first++) {
        double total = 0, size = (double)((n - first + count - 1) / count);
        ptrdiff_t n_small = 0, large = n; /* the stack's two ends */
        for (ptrdiff_t i = first; i < n; i += count) total += weights[i];
        for (ptrdiff_t i = first; i < n; i += count) {
            out[i] = (Alias){weights[i] / total * size, (double)i, weights[i] / total};
            stack[out[i].stay < 1 ? n_small++ : --large] = i;
        }
        while (n_small && large < n) {
            int64_t small = stack[--n_small], giver = stack[large];
            out[small].other = (double)giver, out[giver].stay -= 1 - out[small].stay;
            if (out[giver].stay < 1) large++, stack[n_small++] = giver;
        }
    }
}

static void draw_listed(const Batch *b, ptrdiff_t begin, ptrdiff_t end) {
    double weight = (double)b->n_listed / (double)b->n_drawn;
    for (ptrdiff_t i = begin; i < end + AHEAD; i++) {
        if (i < end) {
            b->rows[i] = b->takes_all ? i : below(random_bits(b->seed, (uint64_t)i), b->n_listed);
            PREFETCH(b->indices + b->rows[i] * b->order), PREFETCH(b->values + b->rows[i]);
            PREFETCH(b->indices + b->rows[i] * b->order + b->order - 1);
        }
        ptrdiff_t at = i - AHEAD;
        if (at < begin) continue;
        for (int k = 0; k < b->order; k++)
            b->cells[at * b->order + k] = b->indices[b->rows[at] * b->order + k];
        b->drawn[at] = b->values[b->rows[at]], b->weights[at] = weight;
    }
}

/* Draws zero number `i` into `cell`. Returns its importance weight, or 0 if there is no such cell. */
static double draw_zero(const Batch *b, ptrdiff_t i, int64_t *cell) {
    double uniform_size = 1, chance = 1;
    cell[b->split] = 0;
    for (int step = 1; step <= b->order; step++) {
        int k = b->split + step - (b->split + step < b->order ? 0 : b->order);
        ptrdiff_t first = 0, count = 1, size = b->lengths[k];
        if (k == b->split && b->count > 1) {
            count = b->count, first = (b->number + count - owner_of(cell, b->order, k, count)) % count;
            size = (size - first + count - 1) / count;
        }
        if (!size) return 0;
        double spot = as_share(random_bits(b->seed, (uint64_t)(b->n_drawn + i * b->order + k))) * size;
        ptrdiff_t whole = (ptrdiff_t)spot, landed = first + whole * count;
        const Alias *alias = b->aliases[k] + landed;
        ptrdiff_t choices[2] = {landed, (ptrdiff_t)alias->other};
        cell[k] = choices[(i >= b->n_uniform) & (spot - whole >= alias->stay)];
        chance *= b->aliases[k][cell[k]].share, uniform_size *= (double)size;
    }
    return b->zero_weight / (b->n_uniform / uniform_size + (b->n_zeros - b->n_uniform) * chance);
}

/* Zeros [begin, end) go after the listed cells. Those that turn out to be listed get weight 0. */
static void draw_zeros(const Batch *b, ptrdiff_t begin, ptrdiff_t end) {
    uint64_t keys[AHEAD];
    for (ptrdiff_t i = begin; i < end + AHEAD; i++) {
        ptrdiff_t at = b->n_drawn + i;
        uint64_t *key = keys + (size_t)i % AHEAD;
        if (i - AHEAD >= begin && b->table[find(b->table, b->table_size, *key)])
            b->weights[at - AHEAD] = 0;
        if (i >= end) continue;
        b->drawn[at] = 0, b->weights[at] = draw_zero(b, i, b->cells + at * b->order);
        *key = key_of(b->cells + at * b->order, b->order, -1);
        PREFETCH(b->table + below(*key, b->table_size));
    }
}

/* Closes the gaps of weight 0, and returns the batch's size. */
static ptrdiff_t close_up(const Batch *b) {
    ptrdiff_t size = b->n_drawn, end = b->n_drawn + b->n_zeros;
    while (size < end) {
        if (b->weights[size] != 0) {
            size++;
        } else {
            b->weights[size] = b->weights[--end];
            memmove(b->cells + size * b->order, b->cells + end * b->order, b->order * sizeof(int64_t));
        }
    }
    return size;
}
