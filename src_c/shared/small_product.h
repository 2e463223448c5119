/* Products of small float64 matrices where they lie, for one instruction set (see variants.h). */
#if defined(__GNUC__)
#define LANES (VECTOR_BYTES / 8)
typedef double NAME(strip) __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
#else
#define LANES 1
typedef double NAME(strip);
#endif

#define PRODUCT_BLOCK(type, lanes)                                                             \
    type sum[4][3], zero = {0};                                                                \
    UNROLL for (int i = 0; i < n_rows; i++) UNROLL for (int v = 0; v < n_strips; v++)          \
        sum[i][v] = adds ? *(type *)(out + i * n + v * lanes) : zero;                          \
    for (ptrdiff_t k = 0; k < depth; k++)                                                      \
        UNROLL for (int i = 0; i < n_rows; i++) UNROLL for (int v = 0; v < n_strips; v++)      \
            sum[i][v] += a[i * row_stride + k * depth_stride]                                  \
                         * *(const type *)(b + k * n + v * lanes);                             \
    UNROLL for (int i = 0; i < n_rows; i++) UNROLL for (int v = 0; v < n_strips; v++)          \
        *(type *)(out + i * n + v * lanes) = sum[i][v]

TARGET INLINE void NAME(product_block)(const int n_rows, const int n_strips, const int is_wide,
                                       int adds, ptrdiff_t depth, ptrdiff_t n, const double *a,
                                       ptrdiff_t row_stride, ptrdiff_t depth_stride,
                                       const double *b, double *out) {
    if (is_wide) {
        PRODUCT_BLOCK(NAME(strip), LANES);
    } else {
        PRODUCT_BLOCK(double, 1);
    }
}

#define PRODUCT_ROWS(n_rows)                                                   \
    for (; i + n_rows <= m; i += n_rows) {                                     \
        ptrdiff_t j = 0;                                                       \
        PRODUCT_STRIPS(n_rows, 3, 1, 3 * LANES);                               \
        PRODUCT_STRIPS(n_rows, 2, 1, 2 * LANES);                               \
        PRODUCT_STRIPS(n_rows, 1, 1, LANES);                                   \
        PRODUCT_STRIPS(n_rows, 3, 0, 3);                                       \
        PRODUCT_STRIPS(n_rows, 1, 0, 1);                                       \
    }
#define PRODUCT_STRIPS(n_rows, n_strips, is_wide, step)                                    \
    for (; j + step <= n; j += step)                                                       \
        NAME(product_block)(n_rows, n_strips, is_wide, adds, depth, n, a + i * row_stride, \
                            row_stride, depth_stride, b + j, out + i * n + j)

/* out (m, n) = a (m, depth) b (depth, n), or += if `adds`. Only `a` may be strided. */
TARGET static void NAME(small_product)(int adds, ptrdiff_t m, ptrdiff_t depth, ptrdiff_t n,
                                       const double *a, ptrdiff_t row_stride,
                                       ptrdiff_t depth_stride, const double *b, double *out) {
    ptrdiff_t i = 0;
    PRODUCT_ROWS(4)
    PRODUCT_ROWS(1)
}

TARGET INLINE double NAME(dot)(const double *a, const double *b, ptrdiff_t n) {
    NAME(strip) sum = {0};
    double lanes[LANES], total = 0;
    ptrdiff_t j = 0;
    for (; j + LANES <= n; j += LANES)
        sum += *(const NAME(strip) *)(a + j) * *(const NAME(strip) *)(b + j);
    memcpy(lanes, &sum, sizeof lanes);
    UNROLL for (int half = LANES / 2; half > 0; half /= 2)
        UNROLL for (int i = 0; i < half; i++) lanes[i] += lanes[i + half];
    for (; j < n; j++) total += a[j] * b[j];
    return total + lanes[0];
}

#undef LANES
#undef PRODUCT_BLOCK
#undef PRODUCT_ROWS
#undef PRODUCT_STRIPS
