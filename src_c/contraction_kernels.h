/* Kernels behind contraction.h, for cells [begin, end). They exist in float64 only. */
#if !SINGLE

/* Columns go in strips that stay in registers while the rows stream past. */
#define FOR_STRIPS(n, strip, ...)                                                   \
    do {                                                                            \
        ptrdiff_t j = 0;                                                            \
        for (; j + 16 <= (n); j += 16) strip(16, j, __VA_ARGS__);                   \
        for (; j + 8 <= (n); j += 8) strip(8, j, __VA_ARGS__);                      \
        for (; j + 4 <= (n); j += 4) strip(4, j, __VA_ARGS__);                      \
        for (; j < (n); j++) strip(1, j, __VA_ARGS__);                              \
    } while (0)

TARGET INLINE void NAME(weigh_strip)(const int count, ptrdiff_t j, const double *weights,
                                     ptrdiff_t n_rows, const double *matrix, ptrdiff_t n,
                                     double *out) {
    double sum[16] = {0};
    for (ptrdiff_t i = 0; i < n_rows; i++) {
        SIMD()
        for (int c = 0; c < count; c++) sum[c] += weights[i] * matrix[i * n + j + c];
    }
    memcpy(out + j, sum, count * sizeof(double));
}

/* Multiplies out the modes before the last. partial[k] is what is left before mode k. */
TARGET INLINE void NAME(descend)(const Contraction *c, ptrdiff_t cell, const double **feature,
                                 const double **partial, double *scratch) {
    partial[0] = c->slabs + c->slab_of[cell] * c->span[0];
    for (int k = 0; k < c->order; k++)
        feature[k] = c->features[k] + c->entity_of[k][cell] * c->width[k];
    for (int k = 0; k + 1 < c->order; k++) {
        ptrdiff_t n = c->span[k + 1];
        FOR_STRIPS(n, NAME(weigh_strip), feature[k], c->width[k], partial[k], n, scratch);
        partial[k + 1] = scratch;
        scratch += n;
    }
}

TARGET static void NAME(contract_cells)(const Contraction *c, ptrdiff_t begin, ptrdiff_t end,
                                        double *scratch, double *out) {
    const double *feature[MAX_MODES], *partial[MAX_MODES];
    int last = c->order - 1;
    for (ptrdiff_t cell = begin; cell < end; cell++) {
        double total = 0;
        NAME(descend)(c, cell, feature, partial, scratch);
        SIMD(reduction(+ : total))
        for (ptrdiff_t j = 0; j < c->width[last]; j++) total += partial[last][j] * feature[last][j];
        out[cell] = total;
    }
}

/* Adds the gradient of sum(pull * value) to `by_slab` and `by_feature`. */
TARGET static void NAME(pull_back_cells)(const Contraction *c, const double *pull, ptrdiff_t begin,
                                         ptrdiff_t end, double *scratch, ptrdiff_t scratch_half,
                                         double *by_slab, double **by_feature) {
    const double *feature[MAX_MODES], *partial[MAX_MODES];
    int last = c->order - 1;
    for (ptrdiff_t cell = begin; cell < end; cell++) {
        NAME(descend)(c, cell, feature, partial, scratch);
        /* Going back up, `outer` is pull times the outer product of the later modes' features. */
        double *outer = scratch + scratch_half, *slab = by_slab + c->slab_of[cell] * c->span[0];
        double *row = by_feature[last] + c->entity_of[last][cell] * c->width[last];
        double weight = pull[cell];
        SIMD()
        for (ptrdiff_t j = 0; j < c->width[last]; j++) {
            row[j] += weight * partial[last][j];
            outer[j] = weight * feature[last][j];
        }
        for (ptrdiff_t j = 0; last == 0 && j < c->width[0]; j++) slab[j] += outer[j];
        for (int k = last - 1; k >= 0; k--) {
            ptrdiff_t n = c->span[k + 1];
            double *next = k ? outer + n : slab;
            if (k) memset(next, 0, c->span[k] * sizeof(double));
            row = by_feature[k] + c->entity_of[k][cell] * c->width[k];
            for (ptrdiff_t i = 0; i < c->width[k]; i++) {
                const double *from = partial[k] + i * n, scale = feature[k][i];
                double *to = next + i * n, total = 0;
                SIMD(reduction(+ : total))
                for (ptrdiff_t j = 0; j < n; j++) {
                    total += from[j] * outer[j];
                    to[j] += scale * outer[j];
                }
                row[i] += total;
            }
            outer = next;
        }
    }
}

#undef FOR_STRIPS
#endif
