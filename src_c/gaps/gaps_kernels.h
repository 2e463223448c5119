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

TARGET INLINE REAL NAME(total)(NAME(lanes) vector) {
#if defined(__GNUC__)
    typedef REAL Short __attribute__((vector_size(16)));
    union { NAME(lanes) whole; Short parts[VECTOR_BYTES / 16]; } cut = {vector};
    Short sum = cut.parts[0];
    UNROLL for (int i = 1; i < VECTOR_BYTES / 16; i++) sum += cut.parts[i];
    return SINGLE ? (sum[0] + sum[1]) + (sum[2 * SINGLE] + sum[3 * SINGLE]) : sum[0] + sum[1];
#else
    return vector;
#endif
}

/* Rows are padded to whole vectors, so that no loop has a remainder. */
TARGET static void NAME(build_block)(const Source *source, const REAL *d, const int32_t *at, int n,
                                     REAL block[][MAX_BLOCK]) {
    int rows = (n + 3) / 4 * 4;
    memset(block, 0, rows * sizeof *block);
    if (!source->basis) {
        for (int a = 0; a < n; a++)
            for (int b = 0; b < n; b++) block[a][b] = d[a > b ? at[a] - at[b] : at[b] - at[a]];
        return;
    }
    /* Tiles of four rows of the basis by four, on the lower triangle. Both `d` and those rows end
     * in zeros, which fill their last vector. */
    ptrdiff_t pitch = padded_width(source->width), whole = source->width / WIDE * WIDE;
    const REAL *lines[MAX_BLOCK];
    REAL last[WIDE] = {0};
    memcpy(last, d + whole, (source->width - whole) * sizeof *d);
    for (int a = 0; a < rows; a++) lines[a] = (const REAL *)source->basis + at[a < n ? a : 0] * pitch;
    for (int a = 0; a < n; a += 4)
        for (int b = 0; b <= a; b += 4) {
            NAME(lanes) sums[4][4] = {0};
            for (ptrdiff_t j = 0; j < source->width; j += WIDE) {
                NAME(lanes) weights = AT(j < whole ? d + j : last);
                UNROLL for (int i = 0; i < 4; i++) {
                    NAME(lanes) weighted = AT(lines[a + i] + j) * weights;
                    UNROLL for (int k = 0; k < 4; k++) sums[i][k] += weighted * AT(lines[b + k] + j);
                }
            }
            UNROLL for (int i = 0; i < 4; i++)
                UNROLL for (int k = 0; k < 4; k++)
                    block[a + i][b + k] = block[b + k][a + i] = NAME(total)(sums[i][k]);
        }
}

static const REAL NAME(spike)[2 * MAX_BLOCK] = {[MAX_BLOCK] = 1};

/* Gauss-Jordan in place. Returns sum log(diagonal) - log det: how tied the gaps are. */
TARGET static double NAME(invert_block)(int n, REAL block[][MAX_BLOCK]) {
    /* Rounding must not make a block indefinite, and a preconditioner need not be exact. */
    const REAL ridge = SINGLE ? (REAL)3e-5 : (REAL)1e-12;
    int padded = (n + WIDE - 1) / WIDE * WIDE;
    REAL diagonal[MAX_BLOCK];
    double ties = 1;
    for (int a = 0; a < n; a++) diagonal[a] = block[a][a] *= 1 + ridge;
    for (int p = 0; p < n; p++) {
        REAL least = ridge * diagonal[p], pivot = block[p][p] > least ? block[p][p] : least;
        ties *= SINGLE ? diagonal[p] / pivot : sqrt(diagonal[p] / pivot);
        /* Only whole vectors are stored, as a load would wait for a store of one number in it.
         * The vector that holds column p goes last, since the others need that column. */
        for (int turn = p / WIDE * WIDE + WIDE, left = padded; left; turn += WIDE, left -= WIDE) {
            int b = turn < padded ? turn : turn - padded;
            NAME(lanes) unit = AT(NAME(spike) + MAX_BLOCK - p + b), kept = 1 - unit;
            NAME(lanes) row = (kept * AT(&block[p][b]) + unit) * (1 / pivot);
            for (int a = 0; a < n; a++)
                AT(&block[a][b]) = kept * AT(&block[a][b]) - block[a][p] * row;
            AT(&block[p][b]) = row;
        }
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
