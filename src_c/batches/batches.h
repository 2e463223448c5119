/* Draws of listed cells and of unlisted ones, for one partition of a tensor's cells.
 *
 * A cell belongs to partition (h + i) mod count, where i is its index in the `split` mode and h
 * is the top of the key of its other indices. A partition therefore draws those others first, and
 * then i from the one class, mod count, that makes the cell its own. */
#include "quick_build.h"

#include "draws.h"

#define MAX_MODES 64
#define AHEAD 64 /* cells whose memory is asked for before the first is needed */

/* One entity in Walker's alias table of its class: a draw that lands here stays with the chance
 * `stay`, or goes to `other`. `shares` are the chances of those two entities, over all draws. */
typedef struct {
    double stay, other, shares[2];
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

INLINE ptrdiff_t below(uint64_t bits, ptrdiff_t n) { return (ptrdiff_t)(as_share(bits) * n); }

INLINE ptrdiff_t owner_of(const int64_t *cell, int order, int split, ptrdiff_t count) {
    uint64_t turn = (key_of(cell, order, split) >> 33) + (uint64_t)cell[split];
    return (ptrdiff_t)(turn % (uint64_t)count);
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
        if (i + AHEAD < n)
            PREFETCH(table + below(key_of(cells + (i + AHEAD) * order, order, -1), size));
        uint64_t key = key_of(cells + i * order, order, -1);
        uint64_t *place = table + find(table, size, key);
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
            out[i] = (Alias){weights[i] / total * size, (double)i, {weights[i] / total, 0}};
            stack[out[i].stay < 1 ? n_small++ : --large] = i;
        }
        while (n_small && large < n) {
            int64_t small = stack[--n_small], giver = stack[large];
            out[small].other = (double)giver, out[giver].stay -= 1 - out[small].stay;
            if (out[giver].stay < 1) large++, stack[n_small++] = giver;
        }
        for (ptrdiff_t i = first; i < n; i += count)
            out[i].shares[1] = out[(ptrdiff_t)out[i].other].shares[0];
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

/* Draws mode k's index of zeros [at, at + n). Multiplies their `chances` if drawn by popularity,
 * and the `sizes` of which they are one if drawn uniformly; 0 means that there is no such cell. */
static void draw_mode(const Batch *b, int k, ptrdiff_t at, ptrdiff_t n, double *chances,
                      double *sizes) {
    int64_t *cells = b->cells + (b->n_drawn + at) * b->order;
    double coins[AHEAD];
    for (ptrdiff_t i = 0; i < n; i++) {
        int64_t *cell = cells + i * b->order;
        ptrdiff_t first = 0, count = 1, size = b->lengths[k];
        if (k == b->split && b->count > 1) {
            cell[k] = 0, count = b->count;
            first = (b->number + count - owner_of(cell, b->order, k, count)) % count;
            size = (size - first + count - 1) / count;
        }
        uint64_t position = (uint64_t)(b->n_drawn + (at + i) * b->order + k);
        double spot = as_share(random_bits(b->seed, position)) * size;
        cell[k] = size ? first + (ptrdiff_t)spot * count : 0;
        coins[i] = at + i < b->n_uniform ? -1 : spot - (ptrdiff_t)spot, sizes[i] *= size;
        PREFETCH(b->aliases[k] + cell[k]);
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        int64_t *index = cells + i * b->order + k;
        const Alias *alias = b->aliases[k] + *index;
        int moves = coins[i] >= alias->stay;
        *index += moves * ((int64_t)alias->other - *index), chances[i] *= alias->shares[moves];
    }
}

/* Zeros [begin, end) go after the listed cells, with their importance weights: 0 for those that
 * turn out to be listed. */
static void draw_zeros(const Batch *b, ptrdiff_t begin, ptrdiff_t end) {
    for (ptrdiff_t at = begin; at < end; at += AHEAD) {
        ptrdiff_t n = end - at < AHEAD ? end - at : AHEAD, place = b->n_drawn + at;
        double chances[AHEAD], sizes[AHEAD];
        uint64_t keys[AHEAD];
        for (ptrdiff_t i = 0; i < n; i++) chances[i] = sizes[i] = 1;
        for (int step = 1; step <= b->order; step++)
            draw_mode(b, (b->split + step) % b->order, at, n, chances, sizes);
        for (ptrdiff_t i = 0; i < n; i++) {
            keys[i] = key_of(b->cells + (place + i) * b->order, b->order, -1);
            PREFETCH(b->table + below(keys[i], b->table_size));
            double expected = b->n_uniform / sizes[i] + (b->n_zeros - b->n_uniform) * chances[i];
            b->drawn[place + i] = 0;
            b->weights[place + i] = sizes[i] ? b->zero_weight / expected : 0;
        }
        for (ptrdiff_t i = 0; i < n; i++)
            if (b->table[find(b->table, b->table_size, keys[i])]) b->weights[place + i] = 0;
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
            for (int k = 0; k < b->order; k++)
                b->cells[size * b->order + k] = b->cells[end * b->order + k];
        }
    }
    return size;
}
