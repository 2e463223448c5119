/* Products of small matrices whose rows are padded, for one instruction set. */
#if defined(__GNUC__)
#define LANES (VECTOR_BYTES / 8)
typedef double NAME(strip) __attribute__((vector_size(VECTOR_BYTES), aligned(8)));
#else
#define LANES 1
typedef double NAME(strip);
#endif
#define STRIP(address) (*(NAME(strip) *)(address))
#define FOR_STRIPS(j, n) for (ptrdiff_t j = 0; j < (n); j += LANES)

#define BLOCKS(n_rows, n_strips)                                                             \
    for (; i + n_rows <= m; i += n_rows) {                                                   \
        NAME(strip) sum[n_rows][n_strips], zero = {0};                                       \
        const double *left = a + i * a_row, *right = b + j;                                  \
        double *to = out + i * n + j;                                                        \
        UNROLL for (int r = 0; r < n_rows; r++) UNROLL for (int v = 0; v < n_strips; v++)    \
            sum[r][v] = adds ? STRIP(to + r * n + v * LANES) : zero;                         \
        for (ptrdiff_t k = 0; k < depth; k++, left += a_depth, right += b_row)               \
            UNROLL for (int r = 0; r < n_rows; r++) UNROLL for (int v = 0; v < n_strips; v++) \
                sum[r][v] += left[r * a_row] * STRIP(right + v * LANES);                     \
        UNROLL for (int r = 0; r < n_rows; r++) UNROLL for (int v = 0; v < n_strips; v++)    \
            STRIP(to + r * n + v * LANES) = sum[r][v];                                       \
    }
#define COLUMNS(n_strips, n_rows)                              \
    for (; j + n_strips * LANES <= n; j += n_strips * LANES) { \
        ptrdiff_t i = 0;                                       \
        BLOCKS(n_rows, n_strips)                               \
        BLOCKS(2, n_strips)                                    \
        BLOCKS(1, n_strips)                                    \
    }

/* out (m, n) = a (m, depth) b (depth, n), or += if `adds`. n is padded. */
TARGET APART void NAME(product)(int adds, ptrdiff_t m, ptrdiff_t depth, ptrdiff_t n,
                                const double *a, ptrdiff_t a_row, ptrdiff_t a_depth,
                                const double *b, ptrdiff_t b_row, double *out) {
    ptrdiff_t j = 0;
    COLUMNS(3, 4)
    COLUMNS(2, 4)
    COLUMNS(1, 8)
}

TARGET INLINE double NAME(dot)(const double *a, const double *b, ptrdiff_t n) {
    NAME(strip) sum = {0};
    double lanes[LANES];
    FOR_STRIPS(j, n) sum += STRIP(a + j) * STRIP(b + j);
    memcpy(lanes, &sum, sizeof lanes);
    UNROLL for (int half = LANES / 2; half > 0; half /= 2)
        UNROLL for (int i = 0; i < half; i++) lanes[i] += lanes[i + half];
    return lanes[0];
}

/* out = factor x, and out += factor x. */
TARGET INLINE void NAME(scale)(double *out, double factor, const double *x, ptrdiff_t n) {
    FOR_STRIPS(j, n) STRIP(out + j) = factor * STRIP(x + j);
}

TARGET INLINE void NAME(add)(double *out, double factor, const double *x, ptrdiff_t n) {
    FOR_STRIPS(j, n) STRIP(out + j) += factor * STRIP(x + j);
}

/* out (n, m padded with zeros) is the transpose of the first n columns of a (m, a_row). */
TARGET APART void NAME(transpose)(ptrdiff_t m, ptrdiff_t n, const double *a, ptrdiff_t a_row,
                                  double *out) {
    ptrdiff_t padded = PADDED(m), i = 0;
    for (; i + PAD <= m; i += PAD)
        for (ptrdiff_t j = 0; j < n; j++)
            UNROLL for (int r = 0; r < PAD; r++) out[j * padded + i + r] = a[(i + r) * a_row + j];
    for (; i < padded; i++)
        for (ptrdiff_t j = 0; j < n; j++) out[j * padded + i] = i < m ? a[i * a_row + j] : 0;
}

#undef BLOCKS
#undef COLUMNS
