/* Kernels behind whitening.h, for rows [begin, end). `scratch` holds 2 ROWS rows. */
#if !SINGLE
#include "small_product.h"

/* `norms` is (2, n_rows). */
TARGET static void NAME(whiten_rows)(const Whitening *w, const double *between, ptrdiff_t begin,
                                     ptrdiff_t end, double *scratch, double *features,
                                     double *norms) {
    ptrdiff_t t = w->width;
    for (ptrdiff_t at = begin; at < end; at += ROWS) {
        ptrdiff_t count = end - at < ROWS ? end - at : ROWS;
        double *f = features + at * t;
        NAME(small_product)(0, count, t, t, between + at * t, t, 1, w->whitener, f);
        NAME(small_product)(0, count, t, t, f, t, 1, w->spread, scratch);
        for (ptrdiff_t i = 0; i < count; i++) {
            norms[at + i] = NAME(dot)(f + i * t, scratch + i * t, t);
            norms[w->n_rows + at + i] = NAME(dot)(f + i * t, f + i * t, t);
        }
    }
}

/* With g the whole gradient by the features: writes g R' over `by_features`, and adds twice the
 * gradient by S, then g'f, to `sums`. */
TARGET static void NAME(unwhiten_rows)(const Whitening *w, const double *features,
                                       const double *by_norms, ptrdiff_t begin, ptrdiff_t end,
                                       double *scratch, double *by_features, double *sums) {
    ptrdiff_t t = w->width;
    double *weighted = scratch, *whole = scratch + ROWS * t;
    for (ptrdiff_t at = begin; at < end; at += ROWS) {
        ptrdiff_t count = end - at < ROWS ? end - at : ROWS;
        const double *f = features + at * t;
        double *g = by_features + at * t;
        for (ptrdiff_t i = 0; i < count; i++) {
            double first = 2 * by_norms[at + i], second = 2 * by_norms[w->n_rows + at + i];
            SIMD()
            for (ptrdiff_t j = i * t; j < (i + 1) * t; j++)
                weighted[j] = first * f[j], whole[j] = g[j] + second * f[j];
        }
        NAME(small_product)(1, count, t, t, weighted, t, 1, w->spread, whole);
        NAME(small_product)(1, t, count, t, weighted, 1, t, f, sums);
        NAME(small_product)(1, t, count, t, whole, 1, t, f, sums + t * t);
        NAME(small_product)(0, count, t, t, whole, t, 1, w->whitener, g);
    }
}
#endif
