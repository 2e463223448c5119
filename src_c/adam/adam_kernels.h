/* Kernels behind adam.h, for rows [begin, end). They exist in float64 only. */
#if !SINGLE

/* Updates a coordinate's averages, and returns its step per unit of the first. */
TARGET INLINE double NAME(reach)(Rule rule, double *at, double slope, double rate) {
    double *first = at + rule.size, *second = first + rule.size;
    *first += (1 - rule.momentum) * (slope - *first);
    *second += (1 - rule.memory) * (slope * slope - *second);
    return rule.pace * rate / (sqrt(*second * rule.second_scale) + 1e-8);
}

TARGET static void NAME(move_plain)(Rule rule, Block block, ptrdiff_t begin, ptrdiff_t end) {
    double *x = block.position;
#define MOVE(also)                                                            \
    SIMD()                                                                    \
    for (ptrdiff_t i = begin; i < end; i++) {                                 \
        double reach = NAME(reach)(rule, x + i, block.gradient[i], block.rate); \
        double moved = x[i] - reach * x[rule.size + i];                       \
        moved = moved < block.low ? block.low : moved;                        \
        x[i] = moved > block.high ? block.high : moved;                       \
        also;                                                                 \
    }
    if (rule.writes_reach) {
        MOVE(block.gradient[i] = reach)
    } else {
        MOVE()
    }
#undef MOVE
}

/* Steps down the objective plus the divergence from the prior. Adds each column's new
 * mean^2 + spread^2 to `squares`, and returns the sum of the old log spreads. `scratch` holds two
 * tiles. */
TARGET static double NAME(move_posterior)(Rule rule, Block block, ptrdiff_t begin, ptrdiff_t end,
                                          double *scratch, double *squares) {
    ptrdiff_t rank = block.rank, tile = TILE_ROWS * rank, stop = end * rank;
    double *precision = scratch, *sums = scratch + tile, total = 0;
    for (ptrdiff_t j = 0; j < rank; j++) precision[j] = 1 / block.columns[j];
    for (ptrdiff_t j = rank; j < tile; j++) precision[j] = precision[j - rank];
    memset(sums, 0, tile * sizeof(double));
    for (ptrdiff_t at = begin * rank; at < stop; at += tile) {
        ptrdiff_t count = stop - at < tile ? stop - at : tile;
        double *mean = block.position + at, *logs = block.log_spreads + at;
        const double *gradient = block.gradient + at, *shifts = block.shifts + at;
        SIMD(reduction(+ : total))
        for (ptrdiff_t j = 0; j < count; j++) {
            double spread = simd_exp(logs[j]), rate = block.spread_share * spread;
            double by_mean = gradient[j] + mean[j] * precision[j];
            double by_log = gradient[j] * block.sign * shifts[j];
            by_log += spread * spread * precision[j] - 1;
            total += logs[j];
            /* Steps longer than the posterior is wide would only shake a well-known vector. */
            rate = rate < block.rate ? rate : block.rate;
            double reach = NAME(reach)(rule, mean + j, by_mean, rate);
            mean[j] -= reach * mean[rule.size + j];
            reach = NAME(reach)(rule, logs + j, by_log, block.log_rate);
            logs[j] -= reach * logs[rule.size + j];
        }
        SIMD()
        for (ptrdiff_t j = 0; j < count; j++) sums[j] += mean[j] * mean[j] + simd_exp(2 * logs[j]);
    }
    for (ptrdiff_t at = 0; at < tile; at += rank)
        for (ptrdiff_t j = 0; j < rank; j++) squares[j] += sums[at + j];
    return total;
}

/* For lots [begin, end) of DEVIATES cells: writes normal shifts, then mean + and - them. */
TARGET static void NAME(draw_mirrored)(const double *mean, const double *logs, ptrdiff_t size,
                                       uint64_t seed, ptrdiff_t begin, ptrdiff_t end, double *out) {
    double deviates[DEVIATES];
    for (ptrdiff_t at = begin * DEVIATES; at < end * DEVIATES; at += DEVIATES) {
        normals(seed, at, deviates);
        ptrdiff_t stop = size - at < DEVIATES ? size : at + DEVIATES;
        SIMD()
        for (ptrdiff_t i = at; i < stop; i++) {
            double shift = simd_exp(logs[i]) * deviates[i - at];
            out[i] = shift, out[size + i] = mean[i] + shift, out[2 * size + i] = mean[i] - shift;
        }
    }
}
#endif
