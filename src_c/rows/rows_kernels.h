/* Kernels behind rows.h. They work in float64, as a covariance matrix may be nearly singular. */

#if SINGLE
static int NAME(fill_rows)(const Rows *rows, double *scatter, double *work, ptrdiff_t *gaps,
                           ptrdiff_t begin, ptrdiff_t end) {
    return 1;
}
#else

/* Replaces the lower triangle of a positive definite block by minus that of its inverse, with the
 * sweep operator. PIVOTS pivots share one pass over the block. Returns whether one was not positive.
 * `work` has room for 2 PIVOTS of the block's rows. */
TARGET static int NAME(sweep)(ptrdiff_t n, double *__restrict block, double *__restrict work) {
    ptrdiff_t stride = padded_length(n);
    double *columns = work, *swept = work + PIVOTS * stride;
    for (ptrdiff_t first = 0; first < n; first += PIVOTS) {
        int count = n - first < PIVOTS ? (int)(n - first) : PIVOTS;
        double corner[PIVOTS][PIVOTS] = {{0}};
        for (int i = 0; i < count; i++) {
            ptrdiff_t p = first + i;
            double *column = columns + i * stride;
            for (ptrdiff_t b = 0; b < p; b++) column[b] = block[p * stride + b];
            for (ptrdiff_t b = p; b < n; b++) column[b] = block[b * stride + p];
            for (int j = 0; j < count; j++) corner[i][j] = column[first + j];
        }
        for (int p = 0; p < count; p++) { /* the corner becomes its inverse, by Gauss-Jordan */
            if (!(corner[p][p] > 0)) return 1;
            double inverse = 1 / corner[p][p];
            corner[p][p] = 1;
            for (int j = 0; j < PIVOTS; j++) corner[p][j] *= inverse;
            for (int i = 0; i < PIVOTS; i++) {
                double factor = i == p ? 0 : corner[i][p];
                corner[i][p] -= factor;
                for (int j = 0; j < PIVOTS; j++) corner[i][j] -= factor * corner[p][j];
            }
        }
        for (int i = 0; i < PIVOTS; i++) {
            SIMD()
            for (ptrdiff_t b = 0; b < stride; b++) {
                double sum = 0;
                UNROLL for (int j = 0; j < PIVOTS; j++) sum += corner[i][j] * columns[j * stride + b];
                swept[i * stride + b] = sum;
            }
        }
        for (ptrdiff_t at = 0; at < n; at += ROW_PADDING) {
            double part[PIVOTS][ROW_PADDING];
            UNROLL for (int i = 0; i < PIVOTS; i++)
                memcpy(part[i], columns + i * stride + at, sizeof part[i]);
            for (ptrdiff_t a = at; a < n; a++) {
                double *row = block + a * stride + at;
                SIMD()
                for (int b = 0; b < ROW_PADDING; b++) {
                    double sum = row[b];
                    UNROLL for (int i = 0; i < PIVOTS; i++) sum -= swept[i * stride + a] * part[i][b];
                    row[b] = sum;
                }
            }
        }
        for (int i = 0; i < count; i++) {
            ptrdiff_t p = first + i;
            for (ptrdiff_t b = 0; b < first; b++) block[p * stride + b] = swept[i * stride + b];
            for (int j = 0; j <= i; j++) block[p * stride + first + j] = -corner[i][j];
            for (ptrdiff_t b = first + count; b < n; b++) block[b * stride + p] = swept[i * stride + b];
        }
    }
    return 0;
}

/* Fills rows [begin, end), and adds their gaps' covariances to the lower triangle of `scatter`.
 * Neighbouring rows with the same gaps share one inverse. Returns whether it failed. */
TARGET static int NAME(fill_rows)(const Rows *rows, double *scatter, double *work, ptrdiff_t *gaps,
                                  ptrdiff_t begin, ptrdiff_t end) {
    ptrdiff_t width = rows->width;
    for (ptrdiff_t first = begin, stop; first < end; first = stop) {
        const unsigned char *missing = rows->missing + first * width;
        for (stop = first + 1; stop < end; stop++)
            if (memcmp(missing, rows->missing + stop * width, width)) break;
        ptrdiff_t n = 0;
        for (ptrdiff_t j = 0; j < width; j++) {
            gaps[n] = j;
            n += missing[j] != 0;
        }
        ptrdiff_t stride = padded_length(n);
        double *pull = work, *block = work + 2 * PIVOTS * stride;
        memset(work, 0, (n + 2 * PIVOTS) * stride * sizeof(double));
        for (ptrdiff_t a = 0; a < n; a++)
            for (ptrdiff_t b = 0; b <= a; b++)
                block[a * stride + b] = rows->precision[gaps[a] * width + gaps[b]];
        if (NAME(sweep)(n, block, pull)) return 1;
        for (ptrdiff_t a = 0; a < n; a++)
            for (ptrdiff_t b = 0; b <= a; b++) {
                block[b * stride + a] = block[a * stride + b];
                scatter[gaps[a] * width + gaps[b]] -= (stop - first) * block[a * stride + b];
            }
        /* The gaps' mean is -inverse(Q_gg) Q_go y. */
        for (ptrdiff_t i = first; i < stop; i++) {
            double *values = rows->values + i * width;
            for (ptrdiff_t a = 0; a < n; a++) values[gaps[a]] = 0;
            for (ptrdiff_t a = 0; a < n; a++) {
                const double *row = rows->precision + gaps[a] * width;
                double sum = 0;
                SIMD(reduction(+ : sum))
                for (ptrdiff_t j = 0; j < width; j++) sum += row[j] * values[j];
                pull[a] = sum;
            }
            for (ptrdiff_t a = 0; a < n; a++) {
                const double *row = block + a * stride;
                double sum = 0;
                SIMD(reduction(+ : sum))
                for (ptrdiff_t b = 0; b < n; b++) sum += row[b] * pull[b];
                values[gaps[a]] = sum;
                rows->variances[i * width + gaps[a]] = -row[a];
            }
        }
    }
    return 0;
}
#endif
