/* Kernels behind rows.h. They work in float64, as a covariance matrix may be nearly singular. */

#if SINGLE
static int NAME(fill_rows)(const Rows *rows, double *scatter, double *work, ptrdiff_t *gaps,
                           ptrdiff_t begin, ptrdiff_t end) {
    return 1;
}
#else

/* Replaces the lower triangle of a positive definite block by minus that of its inverse, with the
 * sweep operator. Returns whether a pivot was not positive. */
TARGET static int NAME(sweep)(ptrdiff_t n, double *__restrict block, double *__restrict column) {
    ptrdiff_t stride = padded_length(n);
    for (ptrdiff_t p = 0; p < n; p++) {
        double *own = block + p * stride;
        if (!(own[p] > 0)) return 1;
        double inverse = 1 / own[p];
        for (ptrdiff_t b = 0; b < p; b++) column[b] = own[b];
        for (ptrdiff_t b = p; b < n; b++) column[b] = block[b * stride + p];
        for (ptrdiff_t a = 0; a < n; a++) {
            double factor = column[a] * inverse, *row = block + a * stride;
            for (ptrdiff_t at = 0; at <= a; at += ROW_PADDING) {
                SIMD()
                for (int b = 0; b < ROW_PADDING; b++) row[at + b] -= factor * column[at + b];
            }
        }
        for (ptrdiff_t b = 0; b < p; b++) own[b] = column[b] * inverse;
        for (ptrdiff_t b = p; b < n; b++) block[b * stride + p] = column[b] * inverse;
        own[p] = -inverse;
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
        double *pull = work, *block = work + stride;
        memset(work, 0, (n + 1) * stride * sizeof(double));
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
