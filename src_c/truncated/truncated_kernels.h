/* Kernels behind truncated.h. Each takes N(mean, 1) given (2y - 1) z > 0 in cells [begin, end). */

/* Returns whether any cell's mean is not finite, or its y not 0 or 1. */
TARGET static int NAME(truncated_moments)(const void *means, const void *labels, void *out_mean,
                                          void *out_variance, ptrdiff_t begin, ptrdiff_t end) {
    const REAL *__restrict mean = means, *__restrict y = labels;
    REAL *__restrict first = out_mean, *__restrict second = out_variance;
    uint64_t invalid = 0;
    for (ptrdiff_t i = begin; i < end; i++) {
        double label = y[i], sign = 2 * label - 1, z = sign * mean[i];
        Truncated part = positive_part(z);
        first[i] = (REAL)(sign * part.mean);
        second[i] = (REAL)part.variance;
        invalid |= to_bits(label * (label - 1) + (z - z)) << 1;
    }
    return invalid != 0;
}

/* The E-step of the paper's probit model, on a latent tensor centred on `offset`. Where y is NaN
 * there is no condition. Returns the sum of the conditions' log probabilities. */
TARGET static double NAME(expected_latent)(const void *means, const void *labels, double offset,
                                           void *out, ptrdiff_t begin, ptrdiff_t end) {
    enum { BLOCK = 256 };
    double total = 0, log_mass[BLOCK]; /* a sum inside the first loop would keep it scalar */
    for (ptrdiff_t at = begin; at < end; at += BLOCK) {
        const REAL *mean = (const REAL *)means + at, *y = (const REAL *)labels + at;
        REAL *expected = (REAL *)out + at;
        int n = end - at < BLOCK ? (int)(end - at) : BLOCK;
        for (int i = 0; i < n; i++) {
            double label = y[i], centre = mean[i], is_seen = label == label ? 1 : 0;
            double sign = label > 0 ? 1 : -1;
            Truncated part = positive_part(sign * (centre + offset));
            expected[i] = (REAL)(centre + is_seen * sign * part.shift);
            log_mass[i] = is_seen * part.log_mass;
        }
        SIMD(reduction(+ : total))
        for (int i = 0; i < n; i++) total += log_mass[i];
    }
    return total;
}
