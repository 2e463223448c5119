/* Kernels behind gaps.h. Each takes the blocks, or gaps, [begin, end). */

#define LANES (VECTOR_BYTES / (int)sizeof(REAL))
#if defined(__GNUC__)
typedef REAL NAME(lanes) __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
#define WIDE LANES
#else
typedef REAL NAME(lanes);
#define WIDE 1
#endif
#define AT(pointer) (*(NAME(lanes) *)(pointer))
#define AHEAD 4096 /* bytes of the inverses that are asked for before their turn */
#define CHUNK 64 /* columns of the basis that are gathered at once */

/* Rows are padded with zeros to whole vectors, so that no loop has a remainder. */
TARGET static void NAME(build_block)(const Source *source, const REAL *d, const int32_t *at, int n,
                                     REAL block[][MAX_BLOCK]) {
    int padded = (n + WIDE - 1) / WIDE * WIDE, rows = (n + 3) / 4 * 4;
    memset(block, 0, rows * sizeof *block);
    if (!source->basis) {
        for (int a = 0; a < n; a++)
            for (int b = 0; b < n; b++) block[a][b] = d[a > b ? at[a] - at[b] : at[b] - at[a]];
        return;
    }
    REAL columns[CHUNK][MAX_BLOCK];
    memset(columns, 0, (source->width < CHUNK ? source->width : CHUNK) * sizeof *columns);
    for (ptrdiff_t first = 0; first < source->width; first += CHUNK) {
        int count = source->width - first < CHUNK ? (int)(source->width - first) : CHUNK;
        for (int a = 0; a < n; a++) {
            const REAL *row = (const REAL *)source->basis + at[a] * source->width + first;
            for (int j = 0; j < count; j++) columns[j][a] = row[j];
        }
        for (int b = 0; b < padded; b += WIDE)
            for (int a = 0; a < rows; a += 4) {
                NAME(lanes) sums[4];
                UNROLL for (int i = 0; i < 4; i++) sums[i] = AT(&block[a + i][b]);
                for (int j = 0; j < count; j++) {
                    NAME(lanes) weighted = AT(&columns[j][b]) * d[first + j];
                    UNROLL for (int i = 0; i < 4; i++) sums[i] += columns[j][a + i] * weighted;
                }
                UNROLL for (int i = 0; i < 4; i++) AT(&block[a + i][b]) = sums[i];
            }
    }
}

/* Gauss-Jordan in place. Returns sum log(diagonal) - log det: how tied the gaps are. */
TARGET static double NAME(invert_block)(int n, REAL block[][MAX_BLOCK]) {
    /* Rounding must not make a block indefinite, and a preconditioner need not be exact. */
    const REAL ridge = SINGLE ? (REAL)3e-5 : (REAL)1e-12;
    int padded = (n + WIDE - 1) / WIDE * WIDE;
    REAL diagonal[MAX_BLOCK], row[MAX_BLOCK];
    double ties = 1;
    for (int a = 0; a < n; a++) diagonal[a] = block[a][a] *= 1 + ridge;
    for (int p = 0; p < n; p++) {
        REAL least = ridge * diagonal[p], pivot = block[p][p] > least ? block[p][p] : least;
        ties *= SINGLE ? diagonal[p] / pivot : sqrt(diagonal[p] / pivot);
        for (int b = 0; b < padded; b += WIDE) AT(row + b) = AT(&block[p][b]) * (1 / pivot);
        row[p] = 1 / pivot;
        for (int a = 0; a < n; a++) {
            REAL factor = block[a][p];
            for (int b = 0; b < padded; b += WIDE) AT(&block[a][b]) -= factor * AT(row + b);
            block[a][p] = -factor / pivot;
        }
        for (int b = 0; b < padded; b += WIDE) AT(&block[p][b]) = AT(row + b);
    }
    return (SINGLE ? 1 : 2) * log(ties);
}

/* Writes the inverses, and their diagonals to `variances`. Returns the sum of the ties. */
TARGET static double NAME(invert_blocks)(const Blocks *blocks, const Source *source,
                                         void *variances, ptrdiff_t begin, ptrdiff_t end) {
    REAL block[MAX_BLOCK][MAX_BLOCK];
    double ties = 0;
    for (ptrdiff_t i = begin; i < end; i++) {
        int64_t start = blocks->starts[i];
        int n = (int)(blocks->starts[i + 1] - start);
        REAL *out = (REAL *)blocks->inverses + blocks->offsets[i];
        const REAL *d = (const REAL *)source->table + blocks->fibres[i] * source->width;
        NAME(build_block)(source, d, blocks->positions + start, n, block);
        ties += NAME(invert_block)(n, block);
        for (int a = 0; a < n; a++) {
            memcpy(out + a * n, block[a], n * sizeof(REAL));
            ((REAL *)variances)[blocks->members[start + a]] = block[a][a];
        }
    }
    return ties;
}

/* out = inverses x, or += if `adds`. Reads up to a vector past the last inverse. */
TARGET static void NAME(apply_blocks)(const Blocks *blocks, const void *x, void *out, int adds,
                                      ptrdiff_t begin, ptrdiff_t end) {
    REAL given[MAX_BLOCK], result[MAX_BLOCK], *target = (REAL *)out;
    for (ptrdiff_t i = begin; i < end; i++) {
        const int32_t *members = blocks->members + blocks->starts[i];
        const REAL *inverse = (const REAL *)blocks->inverses + blocks->offsets[i];
        int n = (int)(blocks->starts[i + 1] - blocks->starts[i]);
        for (int a = 0; a < n; a++) given[a] = ((const REAL *)x)[members[a]];
        /* The inverses seldom fit in the cache. Two sums at once hide each other's latency. */
        for (int b = 0; b < n; b += 2 * WIDE) {
            NAME(lanes) sum = {0}, next = {0};
            const REAL *row = inverse + b;
            int second = b + WIDE < n ? WIDE : 0;
            for (int a = 0; a < n; a++, row += n) {
                PREFETCH((const void *)((uintptr_t)row + AHEAD));
                PREFETCH((const void *)((uintptr_t)(row + second) + AHEAD));
                sum += given[a] * AT(row);
                next += given[a] * AT(row + second);
            }
            AT(result + b) = sum;
            AT(result + b + second) = next;
        }
        for (int a = 0; a < n; a++)
            target[members[a]] = adds ? target[members[a]] + result[a] : result[a];
    }
}

/* Copies the gaps' values into the tensor's `cells`, or with `gathers` out of them. */
static inline void NAME(move_cells)(int gathers, const int64_t *cells, void *tensor, void *vector,
                                    ptrdiff_t begin, ptrdiff_t end) {
    REAL *whole = (REAL *)tensor, *part = (REAL *)vector;
    if (gathers)
        for (ptrdiff_t i = begin; i < end; i++) part[i] = whole[cells[i]];
    else
        for (ptrdiff_t i = begin; i < end; i++) whole[cells[i]] = part[i];
}

#undef LANES
#undef WIDE
#undef AT
#undef AHEAD
#undef CHUNK
