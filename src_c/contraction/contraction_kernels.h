/* Kernels behind contraction.h, for cells [begin, end). They exist in float64 only.
 *
 * Cells of one slab go in runs, for which the slab's first mode is a matrix product. What is
 * left of each cell, the modes after that, is small. `scratch` is of scratch_size(). */
#if !SINGLE
#include "small_product.h"

#define FEATURES(k, cell) (c->features[k] + c->entity_of[k][cell] * c->width[k])

/* Gathers a run's features in the first mode, and multiplies that mode out. Returns its length. */
TARGET INLINE ptrdiff_t NAME(open_run)(const Contraction *c, ptrdiff_t at, ptrdiff_t end,
                                       double *gathered, double *rest) {
    ptrdiff_t count = 0, t = c->width[0];
    for (; count < RUN && at + count < end && c->slab_of[at + count] == c->slab_of[at]; count++) {
        memcpy(gathered + count * t, FEATURES(0, at + count), t * sizeof(double));
        for (int k = 0; k < c->order && at + count + RUN < end; k++)
            for (ptrdiff_t j = 0; j < c->width[k]; j += 8)
                PREFETCH(FEATURES(k, at + count + RUN) + j);
    }
    const double *slab = c->slabs + c->slab_of[at] * c->span[0];
    NAME(small_product)(0, count, t, c->span[1], gathered, t, 1, slab, rest);
    return count;
}

/* Multiplies out modes 1 to order - 2 of one cell. partial[k] is what is left before mode k. */
TARGET INLINE void NAME(descend)(const Contraction *c, ptrdiff_t cell, const double **partial,
                                 double *scratch) {
    for (int k = 1; k + 1 < c->order; scratch += c->span[++k]) {
        NAME(small_product)(0, 1, c->width[k], c->span[k + 1], FEATURES(k, cell), 0, 1,
            partial[k], scratch);
        partial[k + 1] = scratch;
    }
}

TARGET static void NAME(contract_cells)(const Contraction *c, ptrdiff_t begin, ptrdiff_t end,
                                        double *scratch, double *out) {
    const double *partial[MAX_MODES];
    double *rest = scratch + RUN * c->width[0], *spare = rest + RUN * c->span[1];
    int last = c->order - 1;
    for (ptrdiff_t at = begin, count; at < end; at += count) {
        count = NAME(open_run)(c, at, end, scratch, rest);
        for (ptrdiff_t i = 0; i < count; i++) {
            partial[1] = rest + i * c->span[1];
            NAME(descend)(c, at + i, partial, spare);
            out[at + i] =
                last ? NAME(dot)(partial[last], FEATURES(last, at + i), c->width[last]) : rest[i];
        }
    }
}

/* Adds the gradient of sum(pull * value) to `by_slab` and `by_feature`. */
TARGET static void NAME(pull_back_cells)(const Contraction *c, const double *pull, ptrdiff_t begin,
                                         ptrdiff_t end, double *scratch, double *by_slab,
                                         double **by_feature) {
    const double *partial[MAX_MODES];
    ptrdiff_t t = c->width[0], n = c->span[1];
    double *rest = scratch + RUN * t, *outers = rest + RUN * n, *turned = outers + RUN * n;
    double *spare = turned + t * n;
    for (ptrdiff_t at = begin, count; at < end; at += count) {
        count = NAME(open_run)(c, at, end, scratch, rest);
        for (ptrdiff_t i = 0; i < count; i++) {
            /* Going back up, `outer` is pull times the outer product of the later features. */
            double *outer = outers + i * n;
            partial[1] = rest + i * n, outer[0] = pull[at + i];
            NAME(descend)(c, at + i, partial, spare);
            for (int k = c->order - 1; k > 0; k--) {
                const double *feature = FEATURES(k, at + i), *from = partial[k];
                double *row = by_feature[k] + (feature - c->features[k]), weight = pull[at + i];
                ptrdiff_t span = c->span[k + 1];
                if (k == c->order - 1) {
                    SIMD()
                    for (ptrdiff_t j = 0; j < c->width[k]; j++)
                        row[j] += weight * from[j], outer[j] = weight * feature[j];
                    continue;
                }
                for (ptrdiff_t j = c->width[k] - 1; j >= 0; j--) { /* it grows in place */
                    row[j] += NAME(dot)(from + j * span, outer, span);
                    SIMD()
                    for (ptrdiff_t s = 0; s < span; s++)
                        outer[j * span + s] = feature[j] * outer[s];
                }
            }
        }
        ptrdiff_t slab = c->slab_of[at] * c->span[0];
        NAME(small_product)(1, t, count, n, scratch, 1, t, outers, by_slab + slab);
        if (at == begin || c->slab_of[at - 1] != c->slab_of[at])
            for (ptrdiff_t j = 0; j < t; j++)
                for (ptrdiff_t s = 0; s < n; s++) turned[s * t + j] = c->slabs[slab + j * n + s];
        NAME(small_product)(0, count, n, t, outers, n, 1, turned, scratch);
        for (ptrdiff_t i = 0; i < count; i++) {
            double *row = by_feature[0] + c->entity_of[0][at + i] * t;
            SIMD()
            for (ptrdiff_t j = 0; j < t; j++) row[j] += scratch[i * t + j];
        }
    }
}

#undef FEATURES
#endif
