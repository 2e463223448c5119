/* A long mode with few fibres. Part of kronecker_kernels.h.
 *
 * Packing its matrix would cost as much as using it, and there are too few tiles to share out.
 * So all the tiles are gathered at once, the matrix is read where it lies, and threads share its
 * rows. A tile here has room for `pitch` cells per fibre. */

#define DEPTH 256 /* columns at a time, so that the tiles' share of them stays in the cache */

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

/* Rows [begin, end) of every tile. Both are multiples of ROW_UNIT, and so may pass the last row,
 * which is then repeated. */
TARGET static void NAME(multiply_rows)(const Step *step, ptrdiff_t n_fibres, ptrdiff_t begin,
                                       ptrdiff_t end, const void *tiles, void *results,
                                       ptrdiff_t pitch) {
    for (ptrdiff_t k = 0; k < step->n_in; k += DEPTH) {
        ptrdiff_t n = step->n_in - k < DEPTH ? step->n_in - k : DEPTH;
        for (ptrdiff_t row = begin; row < end; row += MAX_ROWS) {
            const char *rows[MAX_ROWS];
            for (int i = 0; i < MAX_ROWS; i++)
                rows[i] = (const char *)step->matrix + k * step->column_stride
                          + (row + i < step->n_out ? row + i : step->n_out - 1) * step->row_stride;
            for (ptrdiff_t first = 0; first < n_fibres; first += WIDTH) {
                const REAL *in = (const REAL *)tiles + first * pitch + k * WIDTH;
                REAL *out = (REAL *)results + first * pitch + row * WIDTH;
                ptrdiff_t left = n_fibres - first;
                if (left > 2 * LANES) NAME(strided_product)(3, k > 0, n, rows, step, in, out);
                else if (left > LANES) NAME(strided_product)(2, k > 0, n, rows, step, in, out);
                else NAME(strided_product)(1, k > 0, n, rows, step, in, out);
            }
        }
    }
}

#undef DEPTH
