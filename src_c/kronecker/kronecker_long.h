/* A long mode with few fibres, or a very long one. Part of kronecker_kernels.h.
 *
 * Packing its matrix would cost as much as using it, and there are too few tiles to share out;
 * or it would be read from memory anew for each tile.
 * So all the tiles are gathered at once, the matrix is read where it lies, and threads share its
 * rows. A tile here has room for `pitch` cells per fibre. */

#define DEPTH 256 /* columns at a time, so that the tiles' share of them stays in the cache */
#define BREADTH ((ptrdiff_t)(1536 / sizeof(REAL)) / WIDTH * WIDTH) /* fibres at a time, likewise */
#define PACKED_TILES 11 /* from so many, it pays to copy a few rows of the matrix at a time */
#define STRETCH 1024 /* cells of one fibre that are copied side by side */

TARGET static void NAME(move_tiles)(const Pass *pass, int how, ptrdiff_t group, ptrdiff_t begin,
                                    ptrdiff_t end, void *tiles, ptrdiff_t pitch) {
    for (ptrdiff_t t = begin; t < end; t++) {
        ptrdiff_t first = t * WIDTH, left = pass->n_fibres - first;
        NAME(move)(pass, how, (REAL *)tiles + first * pitch, first, left < WIDTH ? left : WIDTH,
                   group);
    }
}

/* out[MAX_ROWS][n_vectors] = rows[MAX_ROWS][n] in[n][n_vectors], or += if `adds`. */
TARGET INLINE void NAME(strided_product)(const int n_vectors, int adds, ptrdiff_t n,
                                         const char *const *rows, const Step *step, const REAL *in,
                                         REAL *out) {
    ptrdiff_t at = 0, column_stride = step->column_stride;
    uintptr_t later_row = (uintptr_t)rows[0] + 2 * MAX_ROWS * step->row_stride;
    vec sum[MAX_ROWS][TILE_VECTORS], zero = {0};
    UNROLL for (int i = 0; i < MAX_ROWS; i++) UNROLL for (int v = 0; v < n_vectors; v++)
        sum[i][v] = adds ? ((vec *)(out + i * WIDTH))[v] : zero;
    for (const REAL *end = in + n * WIDTH; in < end; at += column_stride, in += WIDTH) {
        PREFETCH((const void *)(later_row + at));
        UNROLL for (int i = 0; i < MAX_ROWS; i++) UNROLL for (int v = 0; v < n_vectors; v++)
            sum[i][v] += *(const REAL *)(rows[i] + at) * ((const vec *)in)[v];
    }
    UNROLL for (int i = 0; i < MAX_ROWS; i++) UNROLL for (int v = 0; v < n_vectors; v++)
        ((vec *)(out + i * WIDTH))[v] = sum[i][v];
}

/* The same for a whole tile, and a matrix in [column][row] order. */
TARGET INLINE void NAME(packed_product)(int adds, ptrdiff_t n, const REAL *matrix, const REAL *in,
                                        REAL *out) {
    vec sum[MAX_ROWS][TILE_VECTORS], zero = {0};
    UNROLL for (int i = 0; i < MAX_ROWS; i++) UNROLL for (int v = 0; v < TILE_VECTORS; v++) {
        PREFETCH(out + i * WIDTH + v * LANES);
        sum[i][v] = zero;
    }
    for (const REAL *end = in + n * WIDTH; in < end; matrix += MAX_ROWS, in += WIDTH)
        UNROLL for (int i = 0; i < MAX_ROWS; i++) UNROLL for (int v = 0; v < TILE_VECTORS; v++)
            sum[i][v] += matrix[i] * ((const vec *)in)[v];
    UNROLL for (int i = 0; i < MAX_ROWS; i++) UNROLL for (int v = 0; v < TILE_VECTORS; v++) {
        vec *target = (vec *)(out + i * WIDTH) + v;
        if (adds) *target += sum[i][v];
        else *target = sum[i][v];
    }
}

/* With hardly any fibres, vectors run along the matrix instead: here along its rows. */
TARGET static void NAME(along_rows)(const Step *step, ptrdiff_t n_fibres, ptrdiff_t begin,
                                    ptrdiff_t end, const REAL *tile, REAL *out) {
    REAL fibres[THIN][STRETCH];
    for (ptrdiff_t k = 0; k < step->n_in; k += STRETCH) {
        ptrdiff_t n = step->n_in - k < STRETCH ? step->n_in - k : STRETCH, whole = n - n % LANES;
        for (ptrdiff_t f = 0; f < n_fibres; f++)
            for (ptrdiff_t j = 0; j < n; j++) fibres[f][j] = tile[(k + j) * WIDTH + f];
        for (ptrdiff_t row = begin; row < end; row += ROW_UNIT) {
            const REAL *rows[ROW_UNIT];
            for (int i = 0; i < ROW_UNIT; i++)
                rows[i] = k + (const REAL *)((const char *)step->matrix
                    + (row + i < step->n_out ? row + i : step->n_out - 1) * step->row_stride);
            for (ptrdiff_t f = 0; f < n_fibres; f++) {
                vec sum[ROW_UNIT] = {0};
                for (ptrdiff_t j = 0; j < whole; j += LANES)
                    UNROLL for (int i = 0; i < ROW_UNIT; i++)
                        sum[i] += *(const vec *)(rows[i] + j) * *(const vec *)(fibres[f] + j);
                for (int i = 0; i < ROW_UNIT; i++) {
                    REAL total = k ? out[(row + i) * WIDTH + f] : 0, lanes[LANES];
                    memcpy(lanes, sum + i, sizeof(lanes));
                    for (int lane = 0; lane < LANES; lane++) total += lanes[lane];
                    for (ptrdiff_t j = whole; j < n; j++) total += rows[i][j] * fibres[f][j];
                    out[(row + i) * WIDTH + f] = total;
                }
            }
        }
    }
}

/* Here along its columns, of at least LANES cells. A last vector that would pass their end is
 * moved back, so every row gets the same arithmetic however the rows are shared out. */
TARGET static void NAME(along_columns)(const Step *step, ptrdiff_t n_fibres, ptrdiff_t begin,
                                       ptrdiff_t end, const REAL *tile, REAL *out) {
    vec sums[THIN][STRETCH / LANES];
    ptrdiff_t last = step->n_out - LANES;
    end = end < step->n_out ? end : step->n_out;
    for (ptrdiff_t row = begin; row < end; row += STRETCH) {
        ptrdiff_t n = end - row < STRETCH ? end - row : STRETCH, count = (n + LANES - 1) / LANES;
        for (ptrdiff_t f = 0; f < n_fibres; f++) memset(sums[f], 0, count * sizeof(vec));
        for (ptrdiff_t k = 0; k < step->n_in; k += ROW_UNIT) {
            for (ptrdiff_t f = 0; f < n_fibres; f++) {
                const REAL *columns[ROW_UNIT];
                REAL cells[ROW_UNIT];
                UNROLL for (int j = 0; j < ROW_UNIT; j++) {
                    int is_in = k + j < step->n_in;
                    columns[j] = (const REAL *)((const char *)step->matrix
                                                + (is_in ? k + j : k) * step->column_stride);
                    cells[j] = is_in ? tile[(k + j) * WIDTH + f] : 0;
                }
                for (ptrdiff_t v = 0; v < count; v++) {
                    ptrdiff_t at = row + v * LANES < last ? row + v * LANES : last;
                    vec sum = sums[f][v];
                    UNROLL for (int j = 0; j < ROW_UNIT; j++)
                        sum += cells[j] * *(const vec *)(columns[j] + at);
                    sums[f][v] = sum;
                }
            }
        }
        for (ptrdiff_t f = 0; f < n_fibres; f++) {
            const REAL *cells = (const REAL *)sums[f];
            for (ptrdiff_t i = 0; i < n; i++) {
                ptrdiff_t back = row + i - i % LANES - last;
                out[(row + i) * WIDTH + f] = cells[i + (back > 0 ? back : 0)];
            }
        }
    }
}

/* Rows [begin, end) of every tile. Both are multiples of ROW_UNIT, and so may pass the last row,
 * which is then repeated. */
TARGET static void NAME(multiply_rows)(const Step *step, ptrdiff_t n_fibres, ptrdiff_t begin,
                                       ptrdiff_t end, const void *tiles, void *results,
                                       ptrdiff_t pitch) {
    if (n_fibres <= THIN && step->column_stride == sizeof(REAL)) {
        NAME(along_rows)(step, n_fibres, begin, end, tiles, results);
        return;
    }
    if (n_fibres <= THIN && step->row_stride == sizeof(REAL) && step->n_out >= LANES) {
        NAME(along_columns)(step, n_fibres, begin, end, tiles, results);
        return;
    }
    int packs = n_fibres >= PACKED_TILES * WIDTH;
    REAL packed[DEPTH][MAX_ROWS];
    for (ptrdiff_t low = 0; low < n_fibres; low += BREADTH)
    for (ptrdiff_t k = 0; k < step->n_in; k += DEPTH) {
        ptrdiff_t high = n_fibres - low < BREADTH ? n_fibres : low + BREADTH;
        ptrdiff_t n = step->n_in - k < DEPTH ? step->n_in - k : DEPTH;
        for (ptrdiff_t row = begin; row < end; row += MAX_ROWS) {
            const char *rows[MAX_ROWS];
            for (int i = 0; i < MAX_ROWS; i++)
                rows[i] = (const char *)step->matrix + k * step->column_stride
                          + (row + i < step->n_out ? row + i : step->n_out - 1) * step->row_stride;
            for (ptrdiff_t j = 0; packs && j < n; j++) {
                uintptr_t later = (uintptr_t)rows[0] + 2 * MAX_ROWS * step->row_stride;
                PREFETCH((const void *)(later + j * step->column_stride));
                UNROLL for (int i = 0; i < MAX_ROWS; i++)
                    packed[j][i] = *(const REAL *)(rows[i] + j * step->column_stride);
            }
            for (ptrdiff_t first = low; first < high; first += WIDTH) {
                const REAL *in = (const REAL *)tiles + first * pitch + k * WIDTH;
                REAL *out = (REAL *)results + first * pitch + row * WIDTH;
                ptrdiff_t left = n_fibres - first;
                if (packs) NAME(packed_product)(k > 0, n, packed[0], in, out);
                else if (left > 2 * LANES) NAME(strided_product)(3, k > 0, n, rows, step, in, out);
                else if (left > LANES) NAME(strided_product)(2, k > 0, n, rows, step, in, out);
                else NAME(strided_product)(1, k > 0, n, rows, step, in, out);
            }
        }
    }
}

#undef BREADTH
#undef DEPTH
#undef PACKED_TILES
#undef STRETCH
