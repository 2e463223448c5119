/* Kernels behind pairs.h, for rows or cells [begin, end). */

TARGET static void NAME(table_rows)(const Pairs *pairs, ptrdiff_t begin, ptrdiff_t end, void *out) {
    ptrdiff_t n = pairs->n_right, n_dims = pairs->n_dims;
    for (ptrdiff_t i = begin; i < end; i++) {
        REAL *row = (REAL *)out + i * n, start = pairs->is_radial ? 0 : 1;
        SIMD()
        for (ptrdiff_t j = 0; j < n; j++) row[j] = start;
        for (ptrdiff_t d = 0; d < n_dims; d++) {
            const REAL *others = (const REAL *)pairs->right + d * n;
            REAL own = ((const REAL *)pairs->left)[i * n_dims + d];
            if (pairs->is_radial) {
                SIMD()
                for (ptrdiff_t j = 0; j < n; j++) row[j] += (own - others[j]) * (own - others[j]);
            } else {
                SIMD()
                for (ptrdiff_t j = 0; j < n; j++) row[j] += own * others[j];
            }
        }
    }
}

/* The values, and their slopes by x. */
TARGET static void NAME(decay_cells)(Decay decay, const void *table, ptrdiff_t begin,
                                     ptrdiff_t end, void *values, void *slopes) {
    const REAL *x = table;
    REAL *value = values, *slope = slopes;
    REAL rate = (REAL)decay.rate, linear = (REAL)decay.linear, square = (REAL)decay.square;
    REAL softening = (REAL)decay.softening;
#define ROOT_OF(x) (SINGLE ? sqrtf((float)(x)) : (REAL)sqrt(x))
#define ROOT ROOT_OF(rate * x[i] + softening)
    REAL shift = ROOT_OF(softening); /* keeps the value at x = 0 equal to 1 */
#define FOR_CELLS(s_formula, slope_formula)                                             \
    SIMD()                                                                              \
    for (ptrdiff_t i = begin; i < end; i++) {                                           \
        REAL s = s_formula;                                                             \
        REAL fall = SINGLE ? falling_exp((float)(shift - s)) : (REAL)simd_exp(shift - s); \
        if (!SINGLE) fall = fall < 1e-30 ? 0 : fall; /* no denormals later */           \
        value[i] = (1 + s * (linear + s * square)) * fall;                              \
        slope[i] = rate * (slope_formula) * fall;                                       \
    }
    if (!decay.takes_root) {
        FOR_CELLS(rate * x[i], linear - 1 + s * (2 * square - linear - s * square))
    } else if (linear == 1) { /* smooth at 0: nothing divides by s */
        FOR_CELLS(ROOT, (2 * square - 1 - s * square) / 2)
    } else {
        FOR_CELLS(ROOT, ((linear - 1) / s + 2 * square - linear - s * square) / 2)
    }
#undef ROOT
#undef ROOT_OF
#undef FOR_CELLS
}

/* Given the gradient by a matrix of values whose `slopes` by the table are known (NULL: all 1),
 * writes that by the left points, and adds that by the right ones, transposed, to `by_right`.
 * `scratch` holds one row. */
TARGET static void NAME(pull_rows)(const Pairs *pairs, const void *by_matrix, const void *slopes,
                                   ptrdiff_t begin, ptrdiff_t end, void *scratch, void *by_left,
                                   void *by_right) {
    ptrdiff_t n = pairs->n_right, n_dims = pairs->n_dims;
    for (ptrdiff_t i = begin; i < end; i++) {
        const REAL *pull = (const REAL *)by_matrix + i * n;
        if (slopes) {
            SIMD()
            for (ptrdiff_t j = 0; j < n; j++)
                ((REAL *)scratch)[j] = pull[j] * ((const REAL *)slopes)[i * n + j];
            pull = scratch;
        }
        for (ptrdiff_t d = 0; d < n_dims; d++) {
            const REAL *others = (const REAL *)pairs->right + d * n;
            REAL own = ((const REAL *)pairs->left)[i * n_dims + d], total = 0;
            REAL *sums = (REAL *)by_right + d * n;
            if (pairs->is_radial) {
                SIMD(reduction(+ : total))
                for (ptrdiff_t j = 0; j < n; j++) {
                    REAL part = 2 * pull[j] * (own - others[j]);
                    total += part, sums[j] -= part;
                }
            } else {
                SIMD(reduction(+ : total))
                for (ptrdiff_t j = 0; j < n; j++)
                    total += pull[j] * others[j], sums[j] += pull[j] * own;
            }
            ((REAL *)by_left)[i * n_dims + d] = total;
        }
    }
}
