/* Kernels behind spectrum.h. Each takes rows [begin, end); `scales` may be NULL. */

#define FOR_CELLS(clauses, ...)                                                  \
    if (scale) {                                                                 \
        SIMD(clauses)                                                            \
        for (ptrdiff_t j = 0; j < n; j++) {                                      \
            double x = row * columns[j] * scale[i * n + j];                      \
            __VA_ARGS__;                                                         \
        }                                                                        \
    } else {                                                                     \
        SIMD(clauses)                                                            \
        for (ptrdiff_t j = 0; j < n; j++) {                                      \
            double x = row * columns[j];                                         \
            __VA_ARGS__;                                                         \
        }                                                                        \
    }

/* Sums of x/(1+x) and x/(1+x)^2, or of log(1+x) alone. */
TARGET static void NAME(shrinkage_rows)(Outer spectrum, const void *scales, int want_log,
                                        ptrdiff_t begin, ptrdiff_t end, double *sums) {
    const REAL *scale = scales;
    const double *columns = spectrum.columns;
    ptrdiff_t n = spectrum.n_columns;
    double first = 0, second = 0;
    for (ptrdiff_t i = begin; i < end; i++) {
        double row = spectrum.rows[i];
        if (want_log) {
            FOR_CELLS(reduction(+ : first), first += simd_log(1 + x))
        } else {
            FOR_CELLS(reduction(+ : first, second), double kept = 1 / (1 + x); first += x * kept;
                      second += x * kept * kept)
        }
    }
    sums[0] = first, sums[1] = second;
}

/* Row sums and (added to what is there) column sums of x, or of x/(1+x). */
TARGET static void NAME(margin_rows)(Outer spectrum, const void *scales, int shrunk,
                                     ptrdiff_t begin, ptrdiff_t end, double *row_sums,
                                     double *column_sums) {
    const REAL *scale = scales;
    const double *columns = spectrum.columns;
    ptrdiff_t n = spectrum.n_columns;
    for (ptrdiff_t i = begin; i < end; i++) {
        double row = spectrum.rows[i], total = 0;
        if (shrunk) {
            FOR_CELLS(reduction(+ : total), x /= 1 + x; total += x; column_sums[j] += x)
        } else {
            FOR_CELLS(reduction(+ : total), total += x; column_sums[j] += x)
        }
        row_sums[i] = total;
    }
}

/* out = (constant + slope x)/(1 + x). */
TARGET static void NAME(filter_rows)(Outer spectrum, double constant, double slope,
                                     ptrdiff_t begin, ptrdiff_t end, void *out) {
    ptrdiff_t n = spectrum.n_columns;
    for (ptrdiff_t i = begin; i < end; i++) {
        REAL *cells = (REAL *)out + i * n;
        double row = spectrum.rows[i];
        SIMD()
        for (ptrdiff_t j = 0; j < n; j++) {
            double x = row * spectrum.columns[j];
            cells[j] = (REAL)((constant + slope * x) / (1 + x));
        }
    }
}

/* out += x. */
TARGET static void NAME(add_scaled_rows)(Outer spectrum, const void *scales, ptrdiff_t begin,
                                         ptrdiff_t end, void *out) {
    const REAL *scale = scales;
    const double *columns = spectrum.columns;
    ptrdiff_t n = spectrum.n_columns;
    for (ptrdiff_t i = begin; i < end; i++) {
        double row = spectrum.rows[i];
        FOR_CELLS(, ((REAL *)out)[i * n + j] += (REAL)x)
    }
}

#undef FOR_CELLS
