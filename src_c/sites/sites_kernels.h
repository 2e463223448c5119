/* Kernels behind sites.h. Those for a grid take its rows [begin, end). */

#if !SINGLE
#include "sites_likelihoods.h"

/* `tilt`, leaving out cells of weight 0 if the likelihood is dearer than moving the others. */
TARGET static void NAME(tilt_observed)(const Model *model, Block *b, int n, double *gradient) {
    int places[BLOCK], count = 0;
    for (int i = 0; i < n && model->kind != PROBIT; i++)
        places[count] = i, count += b->weight[i] > 0;
    if (model->kind == PROBIT || count == n) {
        NAME(tilt)(model, b, n, gradient);
        return;
    }
    Block seen;
    int padded = (count + 7) / 8 * 8; /* a loop's ragged end would be scalar */
    for (int j = 0; j < padded; j++) {
        int i = places[j < count ? j : 0];
        seen.y[j] = b->y[i], seen.mean[j] = b->mean[i], seen.variance[j] = b->variance[i];
        seen.weight[j] = j < count ? b->weight[i] : 0;
    }
    if (count) NAME(tilt)(model, &seen, padded, gradient);
    for (int i = 0; i < n; i++) b->log_z[i] = b->slope[i] = b->curvature[i] = 0;
    for (int j = 0; j < count; j++) {
        int i = places[j];
        b->log_z[i] = seen.log_z[j], b->slope[i] = seen.slope[j];
        b->curvature[i] = seen.curvature[j];
    }
}

/* For listed cells [begin, end), with `cells` holding y, mean, variance and weight.
 * If `of_log`, writes E[log p] and its derivatives by the mean and the variance;
 * otherwise log Z, its slope and its curvature. */
TARGET static void NAME(integrate_cells)(const Model *model, double **cells, int of_log,
                                         ptrdiff_t begin, ptrdiff_t end, double **out,
                                         double *gradient) {
    Block b;
    for (ptrdiff_t at = begin; at < end; at += BLOCK) {
        int n = end - at < BLOCK ? (int)(end - at) : BLOCK;
        const double *mean = cells[1] + at, *variance = cells[2] + at, *weight = cells[3] + at;
        double *first = out[0] + at, *second = out[1] + at, *third = out[2] + at, spread[BLOCK];
        for (int i = 0; i < n; i++) {
            b.y[i] = cells[0][at + i], b.variance[i] = of_log ? 0 : variance[i];
            spread[i] = sqrt(variance[i]), first[i] = second[i] = third[i] = 0;
        }
        for (int q = 0; q < (of_log ? N_NODES : 1); q++) {
            double node = of_log ? NODE(q) : 0, share = of_log ? hermite_weight[q / 2] : 1;
            for (int i = 0; i < n; i++) {
                b.mean[i] = mean[i] + model->offset + node * spread[i];
                b.weight[i] = share * weight[i];
            }
            NAME(tilt)(model, &b, n, gradient);
            for (int i = 0; i < n; i++) {
                first[i] += share * b.log_z[i], second[i] += share * b.slope[i];
                third[i] += of_log ? share * node * b.slope[i] : b.curvature[i];
            }
        }
        for (int i = 0; of_log && i < n; i++) third[i] /= 2 * spread[i];
    }
}
#endif

/* The cavity: a cell's latent value given all the other cells. */
TARGET INLINE void NAME(cavities)(const Sites *sites, ptrdiff_t row, ptrdiff_t column, int n,
                                  double *__restrict mean, double *__restrict variance) {
    ptrdiff_t at = row * sites->reference.n_columns + column;
    const REAL *m = (const REAL *)sites->mean + at, *v = (const REAL *)sites->variance + at;
    const REAL *w = (REAL *)sites->precision + at, *h = (REAL *)sites->natural_mean + at;
    const double *columns = sites->reference.columns + column, scale = sites->reference.rows[row];
    for (int i = 0; i < n; i++) {
        double rest = 1 - scale * columns[i] * v[i];
        variance[i] = v[i] / (rest > 1e-6 ? rest : 1e-6);
        mean[i] = m[i] - variance[i] * (h[i] - (double)w[i] * m[i]);
    }
}

#define FOR_BLOCKS                                                                        \
    ptrdiff_t n_columns = sites->reference.n_columns;                                     \
    for (ptrdiff_t row = begin; row < end; row++)                                         \
        for (ptrdiff_t column = 0, at = row * n_columns; column < n_columns;              \
             column += BLOCK, at += BLOCK)

/* Writes the cavities, or with `posterior` the moments once each cell's own site is back in. */
TARGET static void NAME(write_cavities)(const Sites *sites, int posterior, ptrdiff_t begin,
                                        ptrdiff_t end, void *out_mean, void *out_variance) {
    double mean[BLOCK], variance[BLOCK];
    FOR_BLOCKS {
        int n = n_columns - column < BLOCK ? (int)(n_columns - column) : BLOCK;
        const REAL *w = (REAL *)sites->precision + at;
        NAME(cavities)(sites, row, column, n, mean, variance);
        for (int i = 0; i < n; i++)
            ((REAL *)out_variance)[at + i] =
                (REAL)(variance[i] / (1 + posterior * w[i] * variance[i]));
        for (int i = 0; out_mean && i < n; i++) ((REAL *)out_mean)[at + i] = (REAL)mean[i];
    }
}

/* One damped expectation-propagation update of every observed cell. Returns the cells' share of
 * the log evidence under the sites as they were. */
TARGET static double NAME(update_sites)(const Model *model, const Sites *sites, ptrdiff_t begin,
                                        ptrdiff_t end, double *gradient) {
    ptrdiff_t size = sites->reference.n_rows * sites->reference.n_columns;
    double total = 0, damping = sites->damping;
    Block b;
    FOR_BLOCKS {
        int n = n_columns - column < BLOCK ? (int)(n_columns - column) : BLOCK;
        const REAL *y = (const REAL *)sites->y + at, *m = (const REAL *)sites->mean + at;
        REAL *w = (REAL *)sites->precision + at, *h = (REAL *)sites->natural_mean + at;
        NAME(cavities)(sites, row, column, n, b.mean, b.variance);
        for (int i = 0; i < n; i++) { /* a missing cell rides along with weight 0 */
            double value = y[i];
            b.weight[i] = value == value ? 1 : 0, b.y[i] = value == value ? value : 0;
            b.mean[i] += model->offset;
        }
        if (model->kind == GIVEN) {
            memcpy(b.log_z, sites->given + at, n * sizeof(double));
            memcpy(b.slope, sites->given + size + at, n * sizeof(double));
            memcpy(b.curvature, sites->given + 2 * size + at, n * sizeof(double));
        } else {
            JOIN(JOIN(tilt_observed, ISA), f64)(model, &b, n, gradient);
        }
        SIMD(reduction(+ : total))
        for (int i = 0; i < n; i++) {
            double v = b.variance[i], old = w[i], pull = h[i] - old * m[i];
            double evidence = b.log_z[i] + (simd_log(1 + old * v) + pull * pull * v) / 2;
            double rest = 1 - b.curvature[i] * v;
            double precision = b.curvature[i] / (rest > 1e-9 ? rest : 1e-9);
            precision = precision > 1e-9 ? precision : 1e-9;
            double natural =
                precision * (b.mean[i] - model->offset) + b.slope[i] * (1 + precision * v);
            int is_observed = b.weight[i] > 0;
            total += is_observed ? evidence : 0;
            w[i] = (REAL)(is_observed ? old + damping * (precision - old) : 0);
            h[i] = (REAL)(is_observed ? h[i] + damping * (natural - h[i]) : 0);
        }
    }
    return total;
}

#undef FOR_BLOCKS
